"""The size of a cost vector, judged so that a few huge penalties do not set it."""

import numpy as np

from decomp.engine.lp.constraints import Constraints, Vector

PENALTY_FACTOR = 1e6
"""A cost this many times the typical one is taken for a penalty."""
_SAMPLE = 256


def cost_sizes(cost: Vector) -> tuple[float, float, float]:
    """The smallest, typical and largest absolute cost other than zero; 1 where all are zero."""
    sizes = np.abs(cost[cost != 0])
    if not len(sizes):
        return 1.0, 1.0, 1.0
    sample = np.sort(sizes[:: 1 + len(sizes) // _SAMPLE])
    return float(sizes.min()), float(sample[(len(sample) - 1) // 3]), float(sizes.max())


def cost_unit(cost: Vector) -> float:
    """A simplex solver's dual tolerance is absolute, so its costs are counted in this."""
    _, typical, largest = cost_sizes(cost)
    return min(largest / 1000, typical)


def capped(constraints: Constraints, cost: Vector, most: float) -> Vector:
    """`cost` cut down to `most` on non-negative columns, or `cost` itself if none is that dear.

    A bound under these costs holds for the true ones, and so does an optimum that pays no penalty.
    """
    if cost.max(initial=0) <= most:
        return cost
    return np.where(constraints.lower >= 0, np.minimum(cost, most), cost)
