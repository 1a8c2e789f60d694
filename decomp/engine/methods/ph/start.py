"""PH's first iteration, which sets rho, the centre and the weights."""

import math

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.engine.methods.ph.certificate import Certifier
from decomp.engine.methods.ph.cvar_admm import CvarConsensus
from decomp.engine.methods.ph.iterate import Iterate
from decomp.engine.methods.ph.mean_surrogate import guess_optimum
from decomp.engine.program.risk import meets, money_size
from decomp.engine.search.evaluation import Evaluation
from decomp.engine.search.mean_start import mean_data_first_stage
from decomp.engine.search.plans import Plan
from decomp.engine.search.workspace import Workspace

_MOST_GUESSES = 3


def start_hedging(certifier: Certifier, iterate: Iterate) -> bool:
    """Collective. Begin at a good plan, with the weights that would hold were it optimal.

    Those weights cancel the differences between the scenarios' slopes, which PH is slow to learn from zero.
    False if no plan was found to begin at, so that PH begins at the average with no weights.
    """
    work, search, compiled = certifier.work, certifier.search, certifier.work.compiled
    wait_and_see, chosen = certifier.wait_and_see()
    target = mean_data_first_stage(work)
    # How far the scenarios' own first stages disagree gives rho its scale.
    for row, index in enumerate(compiled.local):
        iterate.copies[row] = chosen.get(index, target)
    iterate.average = iterate.mean(iterate.copies)
    if wait_and_see == -math.inf:
        certifier.cuts.turn_on()
    evaluation = certifier.evaluate(target, "mean data")
    plan = evaluation.plan
    iterate.choose_rho(_regret(wait_and_see, plan))
    if plan is None:
        return False
    slopes, consensus = _slopes(work, evaluation), iterate.consensus
    if search.limit is not None and not meets(plan.cvar, search.limit):
        plan, slopes = _approach_limit(certifier, consensus, plan, slopes)
    if search.has_risk and not len(consensus.targets):
        consensus.update(plan.costs)
    emphasis = np.full(len(compiled.local), 0.0 if search.least_cvar else 1.0)
    if search.has_risk:
        emphasis += consensus.multipliers[compiled.local]
    pull = emphasis[:, None] * slopes
    iterate.centre, iterate.weights = plan.first_stage, iterate.mean(pull) - pull
    return True


def _regret(wait_and_see: float, plan: Plan | None) -> float:
    """The cost of not knowing the scenario, kept in proportion where a first plan pays a huge penalty."""
    known = [cost for cost in (wait_and_see, plan and plan.expected_cost) if cost and math.isfinite(cost)]
    size = money_size(known[0] if known else 0.0)
    if plan is None or wait_and_see == -math.inf:
        return 0.01 * size
    return float(np.clip(plan.expected_cost - wait_and_see, 1e-3 * size, size))


def _approach_limit(
    certifier: Certifier, consensus: CvarConsensus, plan: Plan, slopes: Vector
) -> tuple[Plan, Vector]:
    """Follow the surrogate's guesses while they improve. Left alone, the limit's price swings for long."""
    work, search = certifier.work, certifier.search
    assert search.limit is not None
    mean = work.compiled.mean_scenario()
    for attempt in range(_MOST_GUESSES):
        guess = None if mean is None else guess_optimum(work, mean, plan, slopes, search)
        if guess is None:
            break
        evaluation = certifier.evaluate(guess.first_stage, "mean data under the limit")
        found, price = evaluation.plan, float(work.compiled.probabilities @ guess.multipliers)
        if found is None or (
            attempt and found.expected_cost + price * found.cvar >= plan.expected_cost + price * plan.cvar
        ):
            break
        plan, slopes = found, _slopes(work, evaluation)
        consensus.start_at(plan.costs, guess.multipliers)
        consensus.limit = search.limit - search.margin(plan, price)
    return plan, slopes


def _slopes(work: Workspace, evaluation: Evaluation) -> Vector:
    """A row for each of this rank's scenarios."""
    compiled = work.compiled
    rows = [
        work.evaluator.slope(compiled.scenario(index), evaluation.cuts[index]) for index in compiled.local
    ]
    return np.reshape(rows, (len(rows), compiled.first))
