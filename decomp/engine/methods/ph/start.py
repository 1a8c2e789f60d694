"""PH's first iteration, which sets rho, the centre and the weights."""

import math

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.engine.methods.ph.certificate import Certifier
from decomp.engine.methods.ph.iterate import Iterate
from decomp.engine.program.risk import money_size
from decomp.engine.search.evaluation import Evaluation
from decomp.engine.search.mean_start import mean_data_first_stage
from decomp.engine.search.plans import Plan
from decomp.engine.search.workspace import Workspace


def start_hedging(certifier: Certifier, iterate: Iterate) -> None:
    """Collective. Begin at a good plan, with the weights that would hold were it optimal.

    Those weights cancel the differences between the scenarios' slopes, which PH is slow to learn from zero.
    """
    work, search, consensus = certifier.work, certifier.search, iterate.consensus
    consensus.forget()
    target = mean_data_first_stage(work)
    evaluation = certifier.evaluate(target, "mean data")
    _choose_rho(certifier, iterate, target, evaluation.plan)
    if (plan := evaluation.plan) is None:
        iterate.centre = iterate.average
        return
    emphasis = np.full(len(work.compiled.local), 0.0 if search.least_cvar else 1.0)
    if search.has_risk:
        consensus.update(plan.costs)
        emphasis += consensus.multipliers[work.compiled.local]
    pull = emphasis[:, None] * _slopes(work, evaluation)
    iterate.centre, iterate.weights = plan.first_stage, iterate.mean(pull) - pull
    if search.best is not None and not (search.done or certifier.cuts.bound_well):
        certifier.prove_by_multipliers(iterate)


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


def _slopes(work: Workspace, evaluation: Evaluation) -> Vector:
    """A row for each of this rank's scenarios."""
    compiled = work.compiled
    rows = [
        work.evaluator.slope(compiled.scenario(index), evaluation.cuts[index]) for index in compiled.local
    ]
    return np.reshape(rows, (len(rows), compiled.first))
