import pytest
from support.running import decomp_json

import decomp
from decomp.engine.solver import Solver

DAY_AHEAD = {"first_stage_market": "DA"}


@pytest.mark.parametrize(
    ("model", "stages", "hours", "count", "method"),
    [
        ({"kind": "bess", "netting": True}, DAY_AHEAD, 48, 20, "ef"),
        ({"kind": "bess", "netting": True}, DAY_AHEAD, 48, 500, "benders"),
        ({"kind": "bess"}, DAY_AHEAD, 48, 500, "benders"),
        ({"kind": "ihs"}, DAY_AHEAD, 48, 300, "ef"),
        ({"kind": "ihs"}, DAY_AHEAD, 48, 5000, "benders"),
        ({"kind": "ihs"}, {}, 744, 35, "benders"),
        ({"kind": "bess"}, DAY_AHEAD, 8760, 35, "ph"),
    ],
)
def test_auto_weighs_links_against_scenarios(model, stages, hours, count, method):
    prices = {"synthetic": True, "hours": hours}
    study = {"model": model, "stages": stages, "prices": prices, "scenarios": {"count": count}}
    assert Solver(decomp.load_study(study).problem).method == method


def month(tmp_path, sampler, count=10):
    study = tmp_path / "study.toml"
    study.write_text(
        '[model]\nkind = "bess"\n[stages]\nfirst_stage_market = "DA"\n[prices]\nsynthetic = true\n'
        f'hours = 1008\n[scenarios]\ncount = {count}\nsampler = "{sampler}"\n[risk]\nalpha = 0.8\n'
    )
    return study


def test_the_start_is_tried_only_on_enough_scenarios_that_are_alike(tmp_path):
    for sampler, count, is_tried in (("level", 10, True), ("bootstrap", 10, False), ("level", 9, False)):
        solver = Solver(decomp.load_study(month(tmp_path, sampler, count)).problem)
        assert solver.method == "ef" and ("PH's start" in solver.reason) == is_tried


def test_the_result_names_the_method_that_closed_the_gap(tmp_path):
    study = month(tmp_path, "level")
    started = decomp_json("solve", study, "--out", tmp_path / "run", ranks=2)
    assert (started["status"], started["method"], started["iterations"]) == ("optimal", "ph", 1)
    assert started["gap"] <= 1e-4
    exact = decomp.solve(study, gap=2e-7)
    assert (exact.status, exact.method, exact.iterations) == ("optimal", "ef", 2)
    assert started["lower_bound"] <= exact.expected_cost and exact.lower_bound <= started["expected_cost"]
    resumed = decomp.solve(study, out=tmp_path / "run", resume=True)
    assert resumed.expected_cost == pytest.approx(started["expected_cost"], rel=1e-7)
