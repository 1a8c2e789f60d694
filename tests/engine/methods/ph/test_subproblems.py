"""What a scenario's subproblem gives, by either solver."""

import numpy as np
import pytest
from support.studies import random_study

import decomp
from decomp.engine.lp.constraints import Solution
from decomp.engine.methods.ph import subproblems
from decomp.engine.methods.ph.subproblems import Pull, Subproblems
from decomp.engine.search.workspace import Workspace
from decomp.engine.solver import Solver


@pytest.mark.parametrize("linearised", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_cut_touches_the_recourse_cost_at_its_solution_and_never_rises_above(monkeypatch, seed, linearised):
    if linearised:
        monkeypatch.setattr(subproblems, "solve_interior", lambda *args, **kwargs: Solution("failed"))
    random = np.random.default_rng(seed)
    study = decomp.load_study(random_study(seed, "bess", {"first_stage_market": "DA"}, count=2, steps=4))
    compiled = Solver(study.problem, method="ph").compiled
    work, first = Workspace(compiled, 0.5), compiled.first
    solves, scenario = Subproblems(compiled, work.evaluator.linking), compiled.scenario(1)
    ones, answers = np.ones(first), []
    for _ in range(4):
        on_x = Pull(random.uniform(0, 10, first), random.uniform(0.5, 5, first), 10 * ones)
        on_v = Pull(random.uniform(-3000, -2000), 1e-4, 1000.0)
        x, cost = solves.proximal(1, random.uniform(1, 3), random.normal(0, 20, first), on_x, on_v)
        assert work.evaluate(x).plan.costs[1] == pytest.approx(cost, abs=1e-2)
        answers.append((x, cost - scenario.operating[:first] @ x - scenario.operating_offset))
        answers[-1] += (solves.cuts.pop(1),)
    for own, _, cut in answers:
        for x, recourse, _ in answers:
            height = cut.constant + cut.slope @ x[work.evaluator.linking]
            assert height <= recourse + 1e-4
            assert x is not own or height == pytest.approx(recourse, abs=1e-2)
