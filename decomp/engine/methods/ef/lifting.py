"""A bound that counts what exclusivity costs, by branching in one scenario at a time.

The objective is split into a part for each scenario that clashes, and a rest, at the relaxation's own
multipliers. Each part is bounded by itself with a first stage of its own, so the sum is a Lagrangian bound.
Branching on all scenarios at once proves the same, but its tree multiplies theirs.
"""

import time

import numpy as np

from decomp.engine.lp.constraints import Constraints, Solution, Vector
from decomp.engine.lp.dispatch import SIMPLEX_COLUMNS, branch, discrete_bound
from decomp.engine.lp.duality import dual_bound
from decomp.engine.program.stacking import Stack

_SECONDS = 30


def lifted_bound(stacked: Stack, program: Constraints, cost: Vector, relaxed: Solution, gap: float) -> float:
    """On min cost @ x with exclusivity. `program` starts with the stack's rows; `gap` is absolute."""
    first, matrix = stacked.starts[0], stacked.constraints.matrix.tocsc()
    clashing = program.clashes(relaxed.x).max(axis=1)
    scenarios = np.unique(np.searchsorted(stacked.starts, clashing[clashing >= first], side="right") - 1)
    owned = [np.arange(*stacked.starts[index : index + 2]) for index in scenarios]
    rows = [np.unique(matrix[:, own].indices).astype(np.intp) for own in owned]
    rest_cost, rest_duals = cost.copy(), relaxed.duals.copy()
    for own_rows in rows:
        rest_duals[own_rows] = 0.0
    priced_elsewhere = program.transposed @ rest_duals
    total, deadline = 0.0, time.monotonic() + _SECONDS
    for done, (own, own_rows) in enumerate(zip(owned, rows, strict=True)):
        columns, duals = np.r_[np.arange(first), own], relaxed.duals[own_rows]
        block = program.select(own_rows, columns)
        part = np.r_[(block.transposed @ duals)[:first], cost[own] - priced_elsewhere[own]]
        rest_cost[columns] -= part
        seconds = (deadline - time.monotonic()) / (len(owned) - done)
        alone = Solution("solved", relaxed.x[columns], duals)
        if block.columns > SIMPLEX_COLUMNS:
            total += discrete_bound(block, part, alone, gap / len(owned))
        else:
            total += branch(block, part, alone, gap / len(owned), seconds)[1]
    return total + dual_bound(program, rest_cost, Solution("solved", relaxed.x, rest_duals))
