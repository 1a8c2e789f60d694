"""One scenario solved by itself, with a bound: what WS and the mean-value plan are made of."""

import math
from dataclasses import dataclass, field

import numpy as np

from decomp.engine.compiled import Compiled, Scenario
from decomp.engine.errors import SolverError
from decomp.engine.lp import Constraints, Vector, dual_bound
from decomp.engine.plans import checked_outcome
from decomp.engine.solvers import BRANCHING_COLUMNS, branch, dive, solve_lp

_BRANCHING_SECONDS = 30


@dataclass(frozen=True, eq=False)
class Alone:
    """Costs include capital. With a `failure` there is no solution."""

    failure: str | None = None
    """Completes the sentence "It ..."."""
    cost: float = math.inf
    bound: float = -math.inf
    x: Vector = field(default_factory=lambda: np.empty(0))


def _is_continuous(program: Constraints) -> bool:
    return not (len(program.exclusive) or len(program.integer))


def solve_alone(compiled: Compiled, name: str, scenario: Scenario, gap: float) -> Alone:
    """The least cost when the first stage serves this scenario only. Exclusivity and integrality hold."""
    program, cost = scenario.constraints, compiled.total_cost(scenario)
    offset = scenario.operating_offset + compiled.capital_offset
    # Exclusivity can be read only from a sharply converged solution.
    accuracy = float(np.clip(gap / 100, 1e-9, 1e-6)) if _is_continuous(program) else 1e-9
    relaxed = solve_lp(program, cost, accuracy=accuracy)
    if relaxed.status in ("infeasible", "unbounded"):
        return Alone(f"is {relaxed.status}")
    if relaxed.status != "solved":
        raise SolverError(f"scenario {name}: the solve on its own ended as {relaxed.status}")
    bound = dual_bound(program, cost, relaxed)
    found = [relaxed]
    if not program.is_discrete(relaxed.x):
        allowed = gap / 4 * max(abs(float(cost @ relaxed.x) + offset), 1.0)
        found = [dive(program, cost, relaxed)]
        found = [s for s in found if s.status == "solved" and program.is_discrete(s.x)]
        if not found or (cost @ found[0].x > bound + allowed and program.columns <= BRANCHING_COLUMNS):
            branched, branching_bound = branch(program, cost, allowed, _BRANCHING_SECONDS)
            bound = max(bound, branching_bound)
            # A search that ran out of time can still hold a solution.
            found += [branched] if len(branched.x) and program.is_discrete(branched.x) else []
    if not found:
        return Alone("gave no solution that respects exclusivity and integrality", bound=bound + offset)
    x = min((solution.x for solution in found), key=lambda x: float(cost @ x))
    checked_outcome(name, scenario, x)
    value = float(cost @ x)
    return Alone(None, value + offset, min(bound, value) + offset, x)
