"""One step from a first plan to near the optimum, with the mean scenario as a surrogate for all.

Its cost is tilted to match the plan's own slopes: once for the expectation, and once for the tail.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from decomp.engine.lp.constraints import Vector
from decomp.engine.lp.dispatch import solve_lp
from decomp.engine.program.compiled import Scenario
from decomp.engine.program.risk import tail_weights
from decomp.engine.program.stacking import money_unit
from decomp.engine.search.mean_start import NEAR_A_CORNER
from decomp.engine.search.plans import Plan
from decomp.engine.search.recourse import Recourse
from decomp.engine.search.search import Search
from decomp.engine.search.workspace import Workspace

_HIGHEST_PRICE = 3.0
"""A limit that seems to cost more is too far from the plan for its slopes to say."""


@dataclass(frozen=True, eq=False)
class Guess:
    first_stage: Vector
    multipliers: Vector
    """Per scenario: the limit's price times its weight in the tail."""
    gain: float
    """How much less than the plan it is expected to cost."""


def guess_optimum(
    work: Workspace, mean: Scenario, plan: Plan, slopes: Vector, search: Search
) -> Guess | None:
    """Collective. `slopes` has a row for each of this rank's scenarios."""
    compiled, limit = work.compiled, search.limit
    assert limit is not None
    tail = tail_weights(plan.costs, compiled.probabilities, work.alpha)
    expected_slope, tail_slope = (
        work.ranks.sum(weights[compiled.local] @ slopes) for weights in (compiled.probabilities, tail)
    )

    def solve() -> Guess | None:
        at_plan = _cost_and_slope(work, mean, plan.first_stage)
        if at_plan is None:
            return None
        first, (own_cost, own_slope) = compiled.first, at_plan
        cost, risk = compiled.total_cost(mean), mean.operating.copy()
        cost[:first] += expected_slope - own_slope
        risk[:first] += tail_slope - own_slope
        room = limit - plan.cvar + own_cost + (tail_slope - own_slope) @ plan.first_stage
        terms = risk[risk != 0]
        unit = money_unit(terms, len(terms))
        # An equation with columns for slack and overrun, since a long inequality slows the solver.
        program = mean.constraints.with_columns(np.zeros(2), np.full(2, np.inf))
        row, cost = sp.csr_array([np.r_[risk / unit, 1, -1]]), np.r_[cost, 0, _HIGHEST_PRICE * unit]
        price = 0.0
        # Twice, because the margin to keep from the limit depends on its price.
        for _ in range(2):
            level = (room - search.margin(plan, price, anchored=True)) / unit
            solution = solve_lp(program.with_rows(row, level, level), cost, accuracy=NEAR_A_CORNER)
            if solution.status != "solved":
                return None
            price = max(-float(solution.duals[-1]) / unit, 0.0)
        if price > 0.99 * _HIGHEST_PRICE:
            return None
        before = own_cost + (compiled.capital + expected_slope - own_slope) @ plan.first_stage
        return Guess(
            work.region.tidied(solution.x), price * tail / compiled.probabilities, before - cost @ solution.x
        )

    return work.ranks.from_root(solve)


def _cost_and_slope(work: Workspace, scenario: Scenario, first_stage: Vector) -> tuple[float, Vector] | None:
    """Of the operating cost without its constant, or None if there is no recourse."""
    first = len(first_stage)
    recourse = Recourse(scenario.constraints, first, work.evaluator.linking)
    fixed, cost = recourse.fix(first_stage), scenario.operating[first:]
    if not (fixed.consistent and len(cost)):
        return None
    solution = solve_lp(fixed.constraints, cost)
    if solution.status != "solved":
        return None
    slope = work.evaluator.slope(scenario, recourse.optimality_cut(fixed, cost, solution))
    return float(scenario.operating @ np.r_[first_stage, solution.x]), slope
