"""The best mix of known plans. Recourse cost and CVaR are convex, so it does at least as well as promised."""

import numpy as np
import scipy.sparse as sp

from decomp.engine.lp.constraints import Constraints, Vector, magnitude
from decomp.engine.lp.dispatch import solve_lp
from decomp.engine.program.risk import limit_slack, tail_weights
from decomp.engine.search.plans import Plan

_MOST_ROUNDS = 40


def best_mix(
    plans: list[Plan], probabilities: Vector, alpha: float, limit: float | None, useful: float
) -> Plan | None:
    """The cheapest mix under `limit`, or with no limit the safest, at the costs that it promises.

    None unless its cost, or its CVaR, is at most `useful`. Each tail that is met adds a row, so the program
    does not grow with the number of scenarios.
    """
    costs = np.array([plan.costs for plan in plans])
    expected = np.array([plan.expected_cost for plan in plans])
    tails = [costs @ tail_weights(row, probabilities, alpha) for row in costs]
    # Measured from the last plan, so that tolerances act on the differences.
    level, unit = plans[-1].cvar, magnitude(costs[-1]) / 1000
    count, most = len(plans), np.inf if limit is None else (limit - level) / unit
    goal = np.r_[np.zeros(count), unit] if limit is None else np.r_[expected - expected[-1], 0]
    for _ in range(_MOST_ROUNDS):
        rows = np.c_[(np.array(tails) - level) / unit, -np.ones(len(tails))]
        program = Constraints(
            sp.csr_array(np.vstack([np.r_[np.ones(count), 0], rows])),
            np.r_[1, np.full(len(tails), -np.inf)],
            np.r_[1, np.zeros(len(tails))],
            np.r_[np.zeros(count), -np.inf],
            np.r_[np.ones(count), most],
        )
        solution = solve_lp(program, goal)
        if solution.status != "solved":
            return None
        mix = solution.x[:count] / solution.x[:count].sum()
        promised = level + solution.x[-1] * unit if limit is None else limit
        if (promised if limit is None else mix @ expected) > useful:
            return None
        tails.append(costs @ tail_weights(mix @ costs, probabilities, alpha))
        if tails[-1] @ mix <= promised + limit_slack(promised) / 2:
            break
    first_stage = mix @ np.array([plan.first_stage for plan in plans])
    return Plan(first_stage, mix @ costs, float(mix @ expected), float(tails[-1] @ mix), discrete=False)
