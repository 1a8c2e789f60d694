"""Frontiers: their points, the price of safety, and keeping finished work."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from support import shared
from support.running import decomp_json

import decomp
from decomp.commands.frontier.core import assemble
from decomp.commands.frontier.walk import Curve
from decomp.engine.solver import Solver
from decomp.runtime.stopping import STOP_REQUESTED
from decomp.study.value.point import Point

CREATOR = "mpisppy.tests.examples.farmer:scenario_creator"
FARMER = {"model": {"creator": CREATOR}, "scenarios": {"count": 3}, "risk": {"alpha": 0.8}}


def storage(kind, stages, **scenarios):
    return {
        "model": {"kind": kind},
        "stages": stages,
        "prices": {"synthetic": True, "hours": 24},
        "scenarios": {"count": 5, **scenarios},
        "risk": {"alpha": 0.6},
    }


def column(frontier, name):
    return [point[name] for point in frontier.points]


@pytest.fixture
def solved_limits(monkeypatch):
    """The limit of every solve that runs."""
    limits, solve = [], Solver.solve

    def recording(self, limit=None, **options):
        limits.append(limit)
        return solve(self, limit, **options)

    monkeypatch.setattr(Solver, "solve", recording)
    return limits


@pytest.mark.parametrize(("method", "count"), [("ef", 4), ("benders", 4), ("ph", 2)])
def test_points_run_from_neutral_to_the_least_cvar(method, count):
    found = decomp.frontier(FARMER, points=count, method=method)
    assert found.complete and column(found, "status") == ["optimal"] * count
    assert found.points[0]["cvar_limit"] is None
    assert found.points[0]["expected_cost"] == pytest.approx(-108_390, rel=1e-3)
    assert found.points[-1]["cvar"] == pytest.approx(-59_950, rel=2e-3)
    assert all(p["cvar"] <= p["cvar_limit"] + 0.06 for p in found.points[1:])
    assert column(found, "wait_and_see") == pytest.approx([-115_405.56] * count)


def test_given_limits_are_walked_loose_to_tight_and_settled_ones_not_solved(solved_limits):
    found = decomp.frontier(FARMER, limits=[-56_800, -70_000, 0, -55_000, -61_000], metrics=False)
    assert column(found, "cvar_limit") == [None, 0, -55_000, -56_800, -61_000, -70_000]
    assert solved_limits == [None, -55_000, -56_800, -61_000]
    assert column(found, "expected_cost")[:4] == pytest.approx([-108_390, -108_390, -107_428.57, -107_100])
    assert column(found, "status")[4:] == ["infeasible"] * 2
    assert column(found, "min_cvar")[4:] == pytest.approx([-59_950] * 2)
    slopes = [961.43 / 6180, 961.43 / 6180, 1290 / 7980, 328.57 / 1800]
    assert column(found, "safety_price")[:4] == pytest.approx(slopes, rel=1e-4)
    assert column(found, "safety_price")[4:] == [None, None]
    assert not found.baselines and set(column(found, "evpi")) == {None}


@pytest.mark.parametrize("case", ["bess_day_ahead", "ihs_design"])
def test_the_reference_limits(case):
    folder = shared("reference", case)
    expected = json.loads((folder / "expected.json").read_text())
    limits = [expected["limited"]["cvar_limit"], expected["infeasible_limit"]]
    _, limited, unreachable = decomp.frontier(folder / "study.toml", limits=limits, metrics=False).points
    assert limited["expected_cost"] == pytest.approx(expected["limited"]["expected_cost"], rel=1e-4)
    assert unreachable["min_cvar"] == pytest.approx(expected["min_cvar"], rel=1e-4)


def test_each_observation_time_is_the_study_written_with_that_time():
    found = decomp.frontier(storage("ihs", {"observe_at": 6}), points=3, observe_at=[12, 0])
    assert column(found, "observe_at") == [0, 0, 0, 12, 12, 12]
    for point in found.points[1::3]:
        written = storage("ihs", {"observe_at": point["observe_at"]})
        alone = decomp.metrics(written, cvar_limit=point["cvar_limit"])
        for name in ("expected_cost", "wait_and_see", "eev"):
            assert point[name] == pytest.approx(getattr(alone, name), rel=1e-6)
    assert np.all(np.diff(column(found, "safety_price")[:3]) > 0)


@pytest.mark.parametrize(
    ("study", "reason"),
    [
        (storage("bess", {}), "no decision is shared"),
        (storage("bess", {"observe_at": 12}, sigma=0), "all scenarios are the same"),
        (
            storage("bess", {"observe_at": 24}, sigma=1e-3, first_stage_prices="uncertain"),
            "already the safest",
        ),
    ],
)
def test_no_trade_off_is_one_point_and_a_reason(study, reason):
    found = decomp.frontier(study, metrics=False)
    assert found.complete and column(found, "cvar_limit") == [None]
    assert any("no trade-off" in note and reason in note for note in found.notes)


def test_gaps_wider_than_the_rise_in_cost_give_no_price():
    def point(limit, cvar, cost):
        return Point(
            cvar_limit=limit,
            status="feasible",
            method="ph",
            cvar=cvar,
            expected_cost=cost,
            lower_bound=cost - 5,
        )

    curve = Curve(None, {0: point(None, 30, 100), 1: point(20, 20, 102), 2: point(10, 10, 120)})
    found = assemble([curve], 0.9, complete=True, stopped=None, notes=[])
    assert column(found, "safety_price") == [None, 1.0, 1.8]
    assert found.points[0]["intervals"]["safety_price"] == (0, 0.7)
    assert found.notes == ["Point 1: The gaps are too wide to tell the price of safety; try a smaller --gap."]


def test_an_interrupted_sweep_resumes_with_only_what_is_missing(tmp_path, monkeypatch, solved_limits):
    recording = Solver.solve

    def signalled_in_the_third(self, *limit, **options):
        if len(solved_limits) == 2:
            STOP_REQUESTED.set()
        return recording(self, *limit, **options)

    monkeypatch.setattr(Solver, "solve", signalled_in_the_third)
    try:
        early = decomp.frontier(FARMER, points=4, out=tmp_path)
    finally:
        STOP_REQUESTED.clear()
    assert (early.stopped, early.complete, len(early.points)) == ("interrupted", False, 2)
    with pytest.raises(decomp.InputError, match="--resume"):
        decomp.frontier(FARMER, points=4, out=tmp_path)
    resumed = decomp.frontier(FARMER, points=4, out=tmp_path, resume=True)
    assert resumed.complete and solved_limits[3:] == column(resumed, "cvar_limit")[2:]
    whole = decomp.frontier(FARMER, points=4)
    assert column(resumed, "vss_cvar") == pytest.approx(column(whole, "vss_cvar"))


def test_resume_refuses_another_study(tmp_path):
    decomp.frontier(storage("ihs", {}), points=2, metrics=False, out=tmp_path)
    before = (tmp_path / "frontier.json").read_bytes()
    for study, options in [
        (storage("ihs", {}, seed=1), {"points": 2}),
        (storage("ihs", {}), {"points": 3}),
        (storage("ihs", {}), {"points": 2, "observe_at": [0, 6]}),
    ]:
        with pytest.raises(decomp.InputError, match="different study"):
            decomp.frontier(study, out=tmp_path, resume=True, **options)
    assert (tmp_path / "frontier.json").read_bytes() == before


def test_parts_side_by_side_are_gathered_on_two_ranks(tmp_path):
    study, out = tmp_path / "farmer.toml", tmp_path / "out"
    study.write_text(f'[model]\ncreator = "{CREATOR}"\n[scenarios]\ncount = 3\n[risk]\nalpha = 0.8\n')
    words = ("frontier", study, "--limits", "-55000,-5.68e4,-61000", "--out", out)
    with ThreadPoolExecutor() as pool:
        parts = list(pool.map(lambda k: decomp_json(*words, "--part", f"{k}/3"), (1, 2)))
    assert not (out / "frontier.json").exists() and not any(part["complete"] for part in parts)
    gathered = decomp_json(*words, "--resume", ranks=2)
    assert gathered["complete"] and gathered == json.loads((out / "frontier.json").read_text())
    assert gathered["points"][1]["seconds"] == parts[0]["points"][0]["seconds"]
    table = pd.read_csv(out / "frontier.csv")
    assert table.status.tolist() == ["optimal", "optimal", "optimal", "infeasible"]
    assert table.vss[:3].tolist() == pytest.approx([1150, 188.57, -140], abs=0.01)
    assert pd.read_csv(out / "frontier_baselines.csv").plan.tolist() == ["wait_and_see", "eev"]


def test_all_parts_leave_the_gather_nothing_to_solve(tmp_path, solved_limits):
    options = {"points": 3, "observe_at": [0, 12], "out": tmp_path}
    for k in (1, 0):
        decomp.frontier(storage("ihs", {}), part=(k, 2), **options)
    solved_limits.clear()
    gathered = decomp.frontier(storage("ihs", {}), resume=True, **options)
    assert gathered.complete and len(gathered.points) == 6 and not solved_limits


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        (FARMER, {"points": 1}, "from 2 to"),
        (FARMER, {"points": 3, "limits": [0]}, "not both"),
        (FARMER, {"limits": [float("nan")]}, "each of limits"),
        (FARMER, {"limits": -5}, "must be a list"),
        (FARMER, {"observe_at": [1]}, "built-in models"),
        (FARMER, {"part": (0, 2)}, "needs --out"),
        (storage("bess", {}), {"observe_at": [0, 25]}, "from 0 to the 24 hours"),
    ],
)
def test_bad_requests_are_refused(study, options, message):
    with pytest.raises(decomp.InputError, match=message):
        decomp.frontier(study, **options)
