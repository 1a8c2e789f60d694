"""Making a solver's multipliers exact where a bound needs them to be."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from decomp.engine.lp.constraints import LONG_ROW, Constraints, Vector, magnitude
from decomp.engine.lp.costs import cost_sizes
from decomp.engine.lp.duality import DUAL_TOLERANCE

_ROUNDS = 4
_NOISE = 1e-13
_REGULARISATION = 1e-15


def sharpened(constraints: Constraints, cost: Vector, duals: Vector) -> Vector:
    """The nearest multipliers under which no unbounded column looks profitable, as far as they are found.

    Any multipliers prove a valid bound, so this can only decide whether that bound is finite.
    """
    is_even = np.isinf(constraints.lower) & np.isinf(constraints.upper)
    is_two_sided = np.isfinite(constraints.row_lower) & np.isfinite(constraints.row_upper)
    noise = _NOISE * max(np.abs(duals).max(initial=0), cost_sizes(cost)[1] * cost.any())
    for _ in range(_ROUNDS):
        duals, reduced, is_wrong = _judged(constraints, cost, duals)
        if not is_wrong.any():
            break
        # Multipliers that should be zero come out of a projection as noise.
        for quiet in (np.ones(len(duals), dtype=bool), constraints.absolute @ is_wrong > 0):
            flushed = np.where(quiet & (np.abs(duals) <= noise), 0.0, duals)
            if not _judged(constraints, cost, flushed)[2].any():
                return flushed
        # Mending one link of a chain breaks the next, unless that is held even too.
        is_unbounded = np.isinf(constraints.lower) | np.isinf(constraints.upper)
        is_even |= is_wrong | (is_unbounded & (np.abs(reduced) <= np.abs(reduced[is_wrong]).max()))
        # A multiplier that must keep its sign moves in proportion to its size.
        freedom = np.where(is_two_sided, 1.0, np.abs(duals) / magnitude(duals))
        block = sp.diags_array(np.sqrt(freedom)) @ constraints.matrix[:, is_even]
        duals = duals + np.sqrt(freedom) * _least_change(sp.csr_array(block), reduced[is_even])
    return duals


def _judged(constraints: Constraints, cost: Vector, duals: Vector) -> tuple[Vector, Vector, np.ndarray]:
    """The multipliers whose sign their row allows, the reduced costs, and the columns that spoil a bound."""
    duals = np.where(
        np.isfinite(np.where(duals > 0, constraints.row_lower, constraints.row_upper)), duals, 0.0
    )
    reduced = cost - constraints.transposed @ duals
    is_open = np.isinf(np.where(reduced > 0, constraints.lower, constraints.upper))
    terms = np.abs(cost) + np.abs(duals) @ constraints.absolute
    return duals, reduced, is_open & (np.abs(reduced) > DUAL_TOLERANCE * terms)


def _least_change(block: sp.csr_array, target: Vector) -> Vector:
    """The shortest y with block.T @ y = target. Long rows stay out, as they would fill the factors."""
    from scipy.sparse.linalg import splu  # Slow to load, and most runs never need it.

    lengths = np.diff(block.indptr)
    rows = np.flatnonzero((lengths > 0) & (lengths <= LONG_ROW))
    norms = np.sqrt(block[rows].power(2).sum(axis=0))
    norms[norms == 0] = 1.0
    used = block[rows] @ sp.diags_array(1 / norms)
    system = sp.block_array(
        [[sp.eye_array(len(rows)), used], [used.T, -_REGULARISATION * sp.eye_array(len(target))]],
        format="csc",
    )
    change = np.zeros(block.shape[0])
    with suppress(RuntimeError):  # Singular: the multipliers stay as they were.
        change[rows] = splu(system).solve(np.r_[np.zeros(len(rows)), target / norms])[: len(rows)]
    return change
