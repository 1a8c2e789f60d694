"""PH's first iteration, which sets rho, the centre and the weights."""

import math

import numpy as np

from decomp.engine.evaluation import Evaluation
from decomp.engine.lp import Vector
from decomp.engine.ph_iterate import Iterate
from decomp.engine.ph_subproblems import solve_alone
from decomp.engine.search import NoFeasiblePlan, Search
from decomp.engine.start import mean_data_first_stage
from decomp.engine.workspace import Workspace


def start_hedging(work: Workspace, iterate: Iterate, search: Search) -> None:
    """Collective. Begin at the plan for mean data, with the weights that would hold were it optimal.

    Those weights cancel the differences between the scenarios' slopes, which PH is slow to learn from zero.
    """
    compiled = work.compiled
    wait_and_see = _solve_each_alone(work, iterate)
    if not search.least_cvar:
        search.prove(wait_and_see)
    evaluation = work.evaluate_near(mean_data_first_stage(work), attempts=3)
    plan = evaluation.plan
    search.offer(plan)
    size = max(abs(wait_and_see), 1.0) if math.isfinite(wait_and_see) else 1.0
    regret = plan.expected_cost - wait_and_see if plan else 0.01 * size
    iterate.choose_rho(float(np.clip(regret, 1e-3 * size, size)))
    if plan is None:
        return
    iterate.centre = plan.first_stage
    emphasis = np.full(len(compiled.local), 0.0 if search.least_cvar else 1.0)
    if search.has_risk:
        iterate.consensus.update(plan.costs)
        emphasis += iterate.consensus.multipliers[compiled.local]
    pull = emphasis[:, None] * _slopes(work, evaluation)
    iterate.weights = iterate.mean(pull) - pull


def _solve_each_alone(work: Workspace, iterate: Iterate) -> float:
    """The wait-and-see bound. How far the first stages disagree gives rho its scale."""
    compiled, bounds = work.compiled, {}
    for row, index in enumerate(compiled.local):
        if not work.control.due():
            alone = solve_alone(compiled, index)
            bounds[index] = alone and alone[1]
            if alone is not None:
                iterate.copies[row] = alone[0][: compiled.first]
    work.control.stop_if_due()
    every = list(work.ranks.merge(bounds).values())
    if None in every:
        raise NoFeasiblePlan
    iterate.average = iterate.mean(iterate.copies)
    return float(compiled.probabilities @ np.array(every))


def _slopes(work: Workspace, evaluation: Evaluation) -> Vector:
    """How the operating cost of each of this rank's scenarios changes with the first stage."""
    compiled = work.compiled
    slopes = np.zeros((len(compiled.local), compiled.first))
    for row, index in enumerate(compiled.local):
        slopes[row] = compiled.scenario(index).operating[: compiled.first]
        slopes[row, work.evaluator.linking] += evaluation.cuts[index].slope
    return slopes
