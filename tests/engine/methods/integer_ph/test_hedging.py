"""PH with integers in both stages: its plans are checked and its bounds true, by enumeration."""

import numpy as np
import pyomo.environ as pyo
import pytest
from mpisppy.utils.sputils import attach_root_node
from support import ROOT
from support.enumerated import ALPHA, Model, assert_honest, limits_to_try
from support.running import python

import decomp
from decomp.engine import choice
from decomp.engine.methods.integer_ph import plans as planning
from decomp.engine.solver import Solver
from decomp.runtime.stopping import Stopped


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(s, marks=pytest.mark.exhaustive) for s in range(4, 30))]
)
def test_it_claims_no_more_than_enumeration_shows(seed):
    model = Model.draw(seed)
    plans, solver = model.plans(), Solver(model.problem, alpha=ALPHA, method="ph")
    for limit in limits_to_try(plans):
        result = solver.solve(limit)
        optimum = assert_honest(result, plans, limit)
        assert result.has_plan if optimum < np.inf else result.status == "infeasible"


def boilers(name, most=None):
    """Synthetic: continuous tanks, and boilers that are fired whole once demand is known."""
    rng, m = np.random.default_rng(int(name)), pyo.ConcreteModel()
    m.tank, m.fired = pyo.Var(range(2), bounds=(0, most)), pyo.Var(range(2), range(3), domain=pyo.Binary)
    m.rows = pyo.ConstraintList()
    for town, demand in enumerate(rng.uniform(2, 12, 2)):
        m.rows.add(m.tank[town] + sum(2**k * m.fired[town, k] for k in range(3)) >= demand)
    m.fuel = pyo.Expression(expr=sum((1 + 3 * 2**k) * fired for (_, k), fired in m.fired.items()))
    m.total = pyo.Objective(expr=2 * m.tank[0] + 2.5 * m.tank[1] + m.fuel)
    attach_root_node(m, 0, [m.tank])
    return m


def heating(count=12, **arguments):
    return decomp.Problem(boilers, [str(k) for k in range(count)], cost="fuel", arguments=arguments)


@pytest.mark.parametrize("most", [None, 15])
@pytest.mark.parametrize("limit", [None, 8])
def test_the_weights_close_most_of_what_foresight_leaves_open(limit, most):
    exact = Solver(heating(most=most), alpha=ALPHA, method="ef").solve(limit, gap=1e-7).expected_cost
    result = Solver(heating(most=most), alpha=ALPHA, method="ph").solve(limit)
    foresight = result.history[0].lower_bound
    assert foresight + 0.7 * (exact - foresight) < result.lower_bound <= exact + 1e-6
    assert exact - 1e-6 <= result.expected_cost <= 1.02 * exact and result.cvar <= (limit or np.inf) + 1e-5
    assert (result.status == "optimal") == (result.gap <= 1e-3)


def test_a_plan_without_room_for_the_extensive_form(monkeypatch):
    monkeypatch.setattr(planning, "memory_shortfall", lambda _: "too large")
    result = Solver(heating(), alpha=ALPHA, method="ph").solve(8)
    assert result.has_plan and result.cvar <= 8 + 1e-5 and "branching" not in " ".join(result.notes)


def test_it_resumes_on_more_ranks_than_scenarios(tmp_path):
    def stop_early(progress):
        if progress.iteration == 3:
            raise Stopped("iteration limit")

    checkpoint = tmp_path / "checkpoint.npz"
    stopped = Solver(heating(2), alpha=ALPHA, method="ph", progress=stop_early).solve(
        2, checkpoint=checkpoint
    )
    exact = Solver(heating(2), alpha=ALPHA, method="ef").solve(2).expected_cost
    script = f"""
import pathlib, runpy
tests = runpy.run_path({__file__!r})
solver = tests["Solver"](tests["heating"](2), alpha={ALPHA}, method="ph")
result = solver.solve(2, checkpoint=pathlib.Path({str(checkpoint)!r}), resume=True)
assert result.history[0].iteration > 3 and result.cvar <= 2.00001
assert {stopped.lower_bound} <= result.lower_bound <= {exact} + 1e-6 <= result.expected_cost + 1e-2
"""
    finished = python("-c", script, ranks=3, timeout=120, cwd=ROOT / "tests")
    assert finished.returncode == 0, finished.stderr


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (Model.draw(1, count=5).problem, "ef"),
        (Model.draw(1, count=160).problem, "benders"),
        (heating(100), "ef"),
        (heating(170), "ph"),
    ],
)
def test_auto_chooses_among_the_three(problem, method):
    assert Solver(problem).method == method


def test_auto_closes_a_gap_that_ph_leaves(monkeypatch):
    monkeypatch.setattr(choice, "_MANY_INTEGERS", 10)
    assert Solver(heating(), alpha=ALPHA, method="ph").solve(gap=1e-6).status == "feasible"
    result = Solver(heating(), alpha=ALPHA).solve(gap=1e-6)
    assert (result.method, result.status) == ("ph", "optimal") and "extensive form" in " ".join(result.notes)
