"""PH's first iteration, which sets rho, the centre and the weights."""

import math

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.engine.methods.ph.cvar_admm import CvarConsensus
from decomp.engine.methods.ph.iterate import Iterate
from decomp.engine.methods.ph.mean_surrogate import guess_optimum
from decomp.engine.methods.ph.subproblems import solve_alone
from decomp.engine.program.risk import meets
from decomp.engine.search.evaluation import Evaluation
from decomp.engine.search.mean_start import mean_data_first_stage
from decomp.engine.search.plans import Plan
from decomp.engine.search.search import NoFeasiblePlan, Search
from decomp.engine.search.workspace import Workspace

_MOST_GUESSES = 3


def start_hedging(work: Workspace, iterate: Iterate, search: Search) -> bool:
    """Collective. Begin at a good plan, with the weights that would hold were it optimal.

    Those weights cancel the differences between the scenarios' slopes, which PH is slow to learn from zero.
    False if no plan was found to begin at, so that PH begins at the average with no weights.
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
        return False
    slopes, consensus = _slopes(work, evaluation), iterate.consensus
    if search.limit is not None and not meets(plan.cvar, search.limit):
        plan, slopes = _approach_limit(work, consensus, search, plan, slopes)
    if search.has_risk and not len(consensus.targets):
        consensus.update(plan.costs)
    emphasis = np.full(len(compiled.local), 0.0 if search.least_cvar else 1.0)
    if search.has_risk:
        emphasis += consensus.multipliers[compiled.local]
    pull = emphasis[:, None] * slopes
    iterate.centre, iterate.weights = plan.first_stage, iterate.mean(pull) - pull
    return True


def _approach_limit(
    work: Workspace, consensus: CvarConsensus, search: Search, plan: Plan, slopes: Vector
) -> tuple[Plan, Vector]:
    """Follow the stand-in's guesses while they improve. Left to itself, the limit's price swings for long."""
    assert search.limit is not None
    mean = work.compiled.mean_scenario()
    for attempt in range(_MOST_GUESSES):
        guess = None if mean is None else guess_optimum(work, mean, plan, slopes, search)
        if guess is None:
            break
        evaluation = work.evaluate_near(guess.first_stage, attempts=3)
        found, price = evaluation.plan, float(work.compiled.probabilities @ guess.multipliers)
        search.offer(found)
        if found is None or (
            attempt and found.expected_cost + price * found.cvar >= plan.expected_cost + price * plan.cvar
        ):
            break
        plan, slopes = found, _slopes(work, evaluation)
        consensus.start_at(plan.costs, guess.multipliers)
        consensus.limit = search.limit - search.margin(plan, price)
    return plan, slopes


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
    """A row for each of this rank's scenarios."""
    compiled = work.compiled
    rows = [
        work.evaluator.slope(compiled.scenario(index), evaluation.cuts[index]) for index in compiled.local
    ]
    return np.reshape(rows, (len(rows), compiled.first))
