"""PH's first iteration, which sets rho, the centre and the weights."""

import math

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.engine.methods.ph.certificate import Certifier
from decomp.engine.methods.ph.cvar_admm import CvarConsensus
from decomp.engine.methods.ph.iterate import Iterate
from decomp.engine.methods.ph.mean_surrogate import guess_optimum
from decomp.engine.program.risk import allowance, meets, money_size
from decomp.engine.search.evaluation import Evaluation
from decomp.engine.search.mean_start import mean_data_first_stage
from decomp.engine.search.plans import Plan
from decomp.engine.search.workspace import Workspace

_MOST_GUESSES = 3
_WORTH_A_PASS = 0.4
"""The share of the gap that a guess must promise to gain on a plan that meets the limit."""


def start_hedging(certifier: Certifier, iterate: Iterate, *, goes_on: bool = True) -> None:
    """Collective. Begin at a good plan, with the weights that would hold were it optimal.

    Those weights cancel the differences between the scenarios' slopes, which PH is slow to learn from zero.
    Rho costs a pass, so it is chosen only if the gap stays open and PH `goes_on`.
    """
    work, search, consensus = certifier.work, certifier.search, iterate.consensus
    consensus.forget()
    target = mean_data_first_stage(work)
    evaluation = certifier.evaluate(target, "mean data")
    if (plan := evaluation.plan) is None:
        if goes_on:
            _choose_rho(certifier, iterate, target, None)
            iterate.centre = iterate.average
        return
    slopes = _slopes(work, evaluation)
    if search.limit is not None and not meets(plan.cvar, search.limit):
        plan, slopes = _approach_limit(certifier, consensus, plan, slopes)
    elif search.limit is not None:
        consensus.start_at(plan.costs, np.zeros(len(plan.costs)))
    if search.has_risk and not len(consensus.targets):
        # With no guess at the limit's price, it takes a step of the CVaR's own, which needs rho.
        if not goes_on:
            return
        _choose_rho(certifier, iterate, target, evaluation.plan)
        consensus.update(plan.costs)
    emphasis = np.full(len(work.compiled.local), 0.0 if search.least_cvar else 1.0)
    if search.has_risk:
        emphasis += consensus.multipliers[work.compiled.local]
    pull = emphasis[:, None] * slopes
    iterate.centre, iterate.weights = plan.first_stage, iterate.mean(pull) - pull
    if search.best is not None and not (search.done or certifier.cuts.bound_well):
        certifier.prove_by_multipliers(iterate)
    if goes_on and not (search.done or iterate.started):
        _choose_rho(certifier, iterate, target, evaluation.plan)


def _choose_rho(certifier: Certifier, iterate: Iterate, target: Vector, plan: Plan | None) -> None:
    """From how far the scenarios' own first stages disagree."""
    wait_and_see, chosen = certifier.wait_and_see()
    for row, index in enumerate(certifier.work.compiled.local):
        iterate.copies[row] = chosen.get(index, target)
    iterate.average = iterate.mean(iterate.copies)
    if wait_and_see == -math.inf:
        certifier.cuts.turn_on()
    iterate.choose_rho(_regret(wait_and_see, plan))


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
    price = 0.0
    for attempt in range(_MOST_GUESSES):
        guess = None if mean is None else guess_optimum(work, mean, plan, slopes, search)
        if guess is None or (
            plan is search.best and guess.gain < _WORTH_A_PASS * allowance(search.gap, plan.expected_cost)
        ):
            break
        evaluation = certifier.evaluate(guess.first_stage, "mean data under the limit")
        # By the higher price, or a guess that forgets the limit would count as better.
        found, price = evaluation.plan, max(price, float(work.compiled.probabilities @ guess.multipliers))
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
