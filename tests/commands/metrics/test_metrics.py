"""WS, EEV and the differences built on them."""

import json
import math

import pandas as pd
import pyomo.environ as pyo
import pytest
from support import shared
from support.running import decomp_json

import decomp
from decomp.output.progress import open_solver
from decomp.runtime.stopping import STOP_REQUESTED
from decomp.study.value.baselines import Baseline, Baselines, find_baselines
from decomp.study.value.differences import differences
from decomp.study.value.point import Point, id_da_ratio

FARMER = """
[model]
creator = "mpisppy.tests.examples.farmer:scenario_creator"
[scenarios]
count = 3
[risk]
alpha = 0.8
"""
CASES = (
    "bess_day_ahead",
    "bess_delayed",
    "bess_negative_quarter_hours",
    "bess_no_first_stage",
    "ihs_delayed",
    "ihs_design",
)


def stock_study(demands, prices=None, *, backorders=True, whole=False, extra_row=False):
    """Buy stock at `prices` before the demand is known, and pay 3 a unit for what is then short."""

    def creator(name):
        from mpisppy.utils.sputils import attach_root_node

        index = int(name)
        model = pyo.ConcreteModel()
        model.stock = pyo.Var(bounds=(0, 100), within=pyo.Integers if whole else pyo.Reals)
        model.short = pyo.Var(bounds=(0, 100 if backorders else 0))
        model.demand = pyo.Constraint(expr=model.stock + model.short >= demands[index])
        if extra_row and index:
            model.room = pyo.Constraint(expr=model.stock + 2 * model.short <= 500)
        model.running = pyo.Expression(expr=3 * model.short)
        purchase = (prices[index] if prices else 1) * model.stock
        model.total = pyo.Objective(expr=purchase + model.running)
        attach_root_node(model, purchase, [model.stock])
        return model

    names = [str(index) for index in range(len(demands))]
    return decomp.Study(decomp.Problem(creator, names, cost="running"), alpha=0.5)


def point(cost, bound, cvar, limit=None):
    return Point(
        cvar_limit=limit, status="feasible", method="ef", expected_cost=cost, lower_bound=bound, cvar=cvar
    )


def baselines(wait_and_see, eev):
    return Baselines(*(Baseline(expected_cost=value, lower_bound=value) for value in (wait_and_see, eev)))


def test_the_farmer_gives_the_textbook_values_on_more_ranks_than_scenarios(tmp_path):
    (tmp_path / "farmer.toml").write_text(FARMER)
    found = decomp_json(
        "metrics", tmp_path / "farmer.toml", "--cvar-limit=-55000", "--out", tmp_path, ranks=4
    )
    assert found["wait_and_see"] == pytest.approx(-115_405.56, abs=0.01)
    assert found["eev"] == pytest.approx(-107_240)
    assert found["expected_cost"] == pytest.approx(-107_428.57, abs=0.01)
    assert found["evpi"] == pytest.approx(115_405.56 - 107_428.57, abs=0.02)
    assert found["vss_cvar"] == pytest.approx(188.57 + (55_000 - 48_820) - (108_390 - 107_428.57), abs=0.02)
    assert sorted(found["plans"]["eev"]["design"].values()) == pytest.approx([80, 120, 300])
    assert found["id_da_ratio"] is None
    assert any("twice" in note for note in found["notes"])
    assert json.loads((tmp_path / "metrics.json").read_text()) == found
    assert pd.read_csv(tmp_path / "metrics.csv", index_col=0).value["vss"] == pytest.approx(found["vss"])


@pytest.mark.parametrize("case", CASES)
def test_wait_and_see_matches_the_reference_and_the_three_costs_are_in_order(case):
    folder = shared("reference", case)
    expected = json.loads((folder / "expected.json").read_text())
    found = decomp.metrics(folder / "study.toml", cvar_limit=math.inf, gap=1e-6)
    low, high = found.intervals["wait_and_see"]
    assert low == pytest.approx(expected["wait_and_see"], rel=2e-6)
    assert high == pytest.approx(expected["wait_and_see"], rel=2e-6)
    rounding = 2e-6 * abs(found.expected_cost)
    assert found.wait_and_see - rounding <= found.expected_cost <= found.eev + rounding
    assert found.intervals["eev"][0] == pytest.approx(found.eev, rel=2e-6)
    assert found.vss_cvar == found.vss
    assert ("evpi" in found.may_be_zero) == (case == "bess_no_first_stage")


def test_foresight_pays_each_scenario_its_own_capital_cost():
    found = decomp.metrics(stock_study([10, 30], prices=[1, 2]))
    assert found.wait_and_see == pytest.approx((1 * 10 + 2 * 30) / 2)
    assert found.plans["wait_and_see"]["design"] == pytest.approx({"stock": 20})
    assert found.eev == pytest.approx(1.5 * 20 + 3 * 10 / 2)


def test_foresight_keeps_integers_whole():
    found = decomp.metrics(stock_study([10.5, 30.5], whole=True))
    assert found.intervals["wait_and_see"] == pytest.approx((21, 21))
    assert found.eev == pytest.approx(21 + 3 * 9.5 / 2)


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"backorders": False}, "leaves scenario 1 without"), ({"extra_row": True}, "no mean")],
)
def test_a_missing_eev_is_explained(options, reason):
    found = decomp.metrics(stock_study([10, 30], **options))
    assert (found.eev, found.vss, found.vss_cvar) == (None, None, None)
    assert found.evpi == pytest.approx(10)
    assert any(reason in note for note in found.notes)


def test_an_unreachable_limit_still_gives_the_baselines():
    found = decomp.metrics(stock_study([10, 30]), cvar_limit=-1)
    assert (found.status, found.evpi, found.vss) == ("infeasible", None, None)
    assert found.wait_and_see == pytest.approx(20)


def test_eq_42_gives_the_row_of_table_5():
    found = differences(point(2748, 2748, 5750, limit=5750), point(2735, 2735, 5810), baselines(2716, 2798))
    assert {name: d.value for name, d in found.items()} == {"evpi": 32, "vss": 50, "vss_cvar": 97}


def test_a_difference_inside_the_gap_may_be_zero():
    loose = point(100, 95, 120)
    found = differences(loose, loose, baselines(97, 104))
    assert (found["evpi"].interval, found["evpi"].may_be_zero) == ((0, 3), True)
    assert (found["vss"].interval, found["vss"].may_be_zero) == ((4, 9), False)
    assert differences(point(100, None, 120), None, baselines(97, 104))["vss"].interval == (4, None)


def test_the_ratio_needs_two_markets_and_a_day_ahead_cost():
    assert id_da_ratio({"DA": -4.0, "ID": 2.0}) == -0.5
    assert id_da_ratio({"DA": 1e-9, "ID": 2.0}) is None
    assert id_da_ratio({"DA": 4.0}) is None


def test_a_signal_during_wait_and_see_leaves_no_partial_mean():
    study = stock_study([10, 30])
    solver = open_solver(study, "ef", progress=False)
    neutral = Point.of(solver.solve())

    def signal_at_ws(label):
        if label.startswith("WS"):
            STOP_REQUESTED.set()

    try:
        found = find_baselines(solver, study.problem, neutral, gap=None, time_limit=None, tell=signal_at_ws)
    finally:
        STOP_REQUESTED.clear()
    assert (found.stopped, found.wait_and_see.expected_cost) == ("interrupted", None)
    assert found.eev.expected_cost == pytest.approx(35)
