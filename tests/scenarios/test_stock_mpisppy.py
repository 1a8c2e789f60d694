"""Our creators under mpi-sppy and Pyomo, with none of our methods."""

import pyomo.environ as pyo
import pytest
from support.studies import random_study

import decomp
from decomp.engine.solver import Solver

STUDIES = [
    ("ihs", {}),
    ("ihs", {"observe_at": 4}),
    ("bess", {}),
    ("bess", {"observe_at": 4}),
    ("bess", {"first_stage_market": "DA"}),
]


@pytest.mark.parametrize(("kind", "stages"), STUDIES)
def test_the_stock_extensive_form_solves_our_creators(kind, stages):
    from mpisppy.opt.ef import ExtensiveForm

    study = decomp.load_study(random_study(0, kind, stages, count=3, steps=8))
    stock = ExtensiveForm({"solver": "appsi_highs"}, study.scenario_names, study.scenario_creator)
    stock.solve_extensive_form(solver_options={"mip_rel_gap": 1e-8})
    assert pyo.value(stock.ef.EF_Obj) == pytest.approx(decomp.solve(study, gap=1e-8).expected_cost, rel=1e-6)


@pytest.mark.parametrize(("kind", "stages"), STUDIES[1::3])
def test_a_named_solver_gives_the_same_limited_answer_and_least_cvar(kind, stages):
    study = decomp.load_study(random_study(0, kind, stages, count=3, steps=8))
    ours = Solver(study.problem, alpha=study.alpha)
    neutral, least = ours.solve(gap=1e-8).cvar, ours.least_cvar(gap=1e-8).cvar
    limit = (neutral + least) / 2
    named = decomp.solve(study, solver="highs", cvar_limit=limit, gap=1e-6)
    assert named.status == "optimal"
    assert named.expected_cost == pytest.approx(ours.solve(limit, gap=1e-8).expected_cost, rel=1e-6)
    unreachable = decomp.solve(study, solver="highs", cvar_limit=2 * least - neutral, gap=1e-6)
    assert (unreachable.status, unreachable.min_cvar) == ("infeasible", pytest.approx(least, rel=1e-6))
