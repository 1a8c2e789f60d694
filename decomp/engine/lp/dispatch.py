"""Choosing a solver for a program, and enforcing exclusivity only where it is broken."""

import math
import time
from dataclasses import replace

import numpy as np

from decomp.engine.lp.constraints import Constraints, Indices, Solution, Vector, dual_bound, rows_from
from decomp.engine.lp.highs import Highs
from decomp.engine.lp.piqp import solve_interior

SIMPLEX_COLUMNS = 4_000
"""Up to this size a cold simplex solve is about as quick as the interior-point method, and exact."""
BRANCHING_COLUMNS = 50_000
"""Up to this size branch and bound has a fair chance to finish."""
_REPAIR_SECONDS = 30
_GATE_ALL_FACTOR = 10
"""Where one pair in this many clashes, gating a few at a time only moves the clashes elsewhere."""


def solve_lp(
    constraints: Constraints, cost: Vector, *, seconds: float = math.inf, accuracy: float = 1e-8
) -> Solution:
    """Solve the relaxation. Only HiGHS is trusted to call a program infeasible or unbounded."""
    if constraints.columns <= SIMPLEX_COLUMNS:
        return Highs(constraints).solve(cost, seconds)
    solution = solve_interior(constraints, cost, accuracy=accuracy)
    if solution.status == "solved":
        return solution
    return Highs(constraints, solver="ipx").solve(cost, seconds)


def make_discrete(
    constraints: Constraints, cost: Vector, relaxed: Solution, gap: float, *, branch_up_to: int | None = None
) -> tuple[Solution, float]:
    """A discrete solution near `relaxed`, or `relaxed` itself if none is found, and any bound from branching.

    `gap` is absolute. Beyond `branch_up_to` columns, branching is only the last resort.
    """
    bound = -math.inf
    if constraints.is_discrete(relaxed.x):
        return relaxed, bound
    found = [] if len(constraints.integer) else [dive(constraints, cost, relaxed)]
    found = [solution for solution in found if solution.status == "solved"]
    is_small = constraints.columns <= (branch_up_to or SIMPLEX_COLUMNS)
    if not found or (is_small and cost @ found[0].x > cost @ relaxed.x + gap):
        branched, bound = branch(constraints, cost, relaxed, gap, _REPAIR_SECONDS)
        found.append(branched)
    return min((s for s in found if s.status == "solved"), key=lambda s: cost @ s.x, default=relaxed), bound


def dive(constraints: Constraints, cost: Vector, solution: Solution) -> Solution:
    """Close the smaller side of every clashing pair and solve again, until none clashes."""
    while solution.status == "solved" and len(clashes := constraints.clashes(solution.x)):
        constraints = _closed(constraints, clashes, solution.x)
        solution = solve_lp(constraints, cost)
    return solution


def branch(
    constraints: Constraints, cost: Vector, relaxed: Solution, gap: float, seconds: float
) -> tuple[Solution, float]:
    """The best discrete solution found, and a bound. Pairs get a binary once they have clashed.

    `gap` is absolute.
    """
    deadline = time.monotonic() + seconds
    gated = np.empty((0, 2), dtype=np.intp)
    bound = -math.inf
    if not len(constraints.integer):
        if relaxed.status != "solved":
            return Solution(relaxed.status), bound
        gated = constraints.clashes(relaxed.x)
        if not len(gated):
            return relaxed, dual_bound(constraints, cost, relaxed)
        if len(constraints.exclusive) <= _GATE_ALL_FACTOR * len(gated):
            gated = constraints.exclusive
    while True:
        program = _with_gates(constraints, gated)
        highs = Highs(program, integer=True, mip_feasibility_tolerance=1e-8)
        found, proven = highs.branch(np.r_[cost, np.zeros(len(gated))], deadline - time.monotonic(), gap)
        if not len(found.x):
            return found, bound
        bound = max(bound, proven)
        x = found.x[: constraints.columns]
        clashes = constraints.clashes(x)
        if not len(clashes):
            return Solution("solved", x), bound
        grown = np.unique(np.r_[gated, clashes], axis=0)
        if found.status == "stopped" or len(grown) == len(gated):
            return dive(_closed(constraints, gated, x), cost, Solution("solved", x)), bound
        gated = grown


def _closed(constraints: Constraints, pairs: Indices, x: Vector) -> Constraints:
    upper = constraints.upper.copy()
    upper[pairs[np.arange(len(pairs)), x[pairs].argmin(axis=1)]] = 0.0
    return replace(constraints, upper=upper)


def _with_gates(constraints: Constraints, pairs: Indices) -> Constraints:
    """Add one binary per pair that says which side may be positive."""
    gates = constraints.columns + np.arange(len(pairs))
    wide = constraints.with_columns(np.zeros(len(pairs)), np.ones(len(pairs)))
    first, second = pairs.T
    most = constraints.upper
    wide = wide.with_rows(rows_from([(first, 1), (gates, -most[first])], wide.columns), -np.inf, 0)
    wide = wide.with_rows(
        rows_from([(second, 1), (gates, most[second])], wide.columns), -np.inf, most[second]
    )
    return replace(wide, integer=np.r_[constraints.integer, gates])
