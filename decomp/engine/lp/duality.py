"""What row multipliers prove by weak duality. No solver's objective value or verdict is trusted."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from decomp.engine.lp.constraints import Constraints, Indices, Solution, Vector

DUAL_TOLERANCE = 1e-7
"""A reduced cost is rounding if it is at most this share of the terms that it is the sum of."""
_EPSILON = float(np.finfo(float).eps)
_MENDING_ROUNDS = 8
_RANGE_ROUNDS = 3


def dual_bound(constraints: Constraints, cost: Vector, solution: Solution) -> float:
    """A lower bound on min cost @ x, or minus infinity where the solution's multipliers prove none.

    It holds whatever program they were solved for. Where a column lacks a bound, the rows may imply one.
    """
    bound, duals = _bound(constraints, cost, solution.x, solution.duals)
    if bound > -math.inf:
        return bound
    ranged = with_implied_bounds(constraints)
    return affine_bound(ranged, cost, replace(solution, duals=duals))[0]


def affine_bound(constraints: Constraints, cost: Vector, solution: Solution) -> tuple[float, Vector]:
    """A bound that stays valid as finite sides and bounds move, and the multipliers that prove it.

    This is what a cut needs. Multipliers that price an unbounded column too well are shrunk.
    """
    bound, duals = _bound(constraints, cost, solution.x, solution.duals)
    for _ in range(_MENDING_ROUNDS):
        if bound > -math.inf:
            break
        bound, duals = _bound(constraints, cost, solution.x, _shrunk(constraints, cost, duals))
    return bound, duals


def proves_infeasible(constraints: Constraints, ray: Vector) -> bool:
    """Whether the rows, weighted by `ray`, add up to a contradiction (Farkas)."""
    nothing = np.zeros(constraints.columns)
    return dual_bound(constraints, nothing, Solution("solved", nothing, ray)) > 0


def with_implied_bounds(constraints: Constraints) -> Constraints:
    """The same feasible set, with missing column bounds filled in from the rows that imply them."""
    entries = constraints.matrix.tocoo()
    stored = entries.data != 0
    rows, columns, data = entries.row[stored], entries.col[stored], entries.data[stored]
    lower, upper = constraints.lower, constraints.upper
    for _ in range(_RANGE_ROUNDS):
        least, most = np.full(len(lower), -np.inf), np.full(len(lower), np.inf)
        for a, side in ((data, constraints.row_upper), (-data, -constraints.row_lower)):
            terms = a * np.where(a > 0, lower[columns], upper[columns])
            is_open = np.isinf(terms)
            terms[is_open] = 0.0
            total, size, opens = (np.bincount(rows, w, len(side)) for w in (terms, np.abs(terms), is_open))
            room = (side - total + 4 * _EPSILON * size)[rows] + terms
            room[opens[rows] > is_open] = np.inf
            np.minimum.at(most, columns[a > 0], (room / a)[a > 0])
            np.maximum.at(least, columns[a < 0], (room / a)[a < 0])
        lower, upper = np.where(np.isinf(lower), least, lower), np.where(np.isinf(upper), most, upper)
    return replace(constraints, lower=lower, upper=upper)


def _bound(constraints: Constraints, cost: Vector, x: Vector, duals: Vector) -> tuple[float, Vector]:
    """The bound, and `duals` without those that lean on a side that their row lacks."""
    sides = np.where(duals > 0, constraints.row_lower, constraints.row_upper)
    usable = np.isfinite(sides)
    duals, sides = np.where(usable, duals, 0.0), np.where(usable, sides, 0.0)
    reduced = cost - constraints.transposed @ duals
    corner = np.where(reduced > 0, constraints.lower, constraints.upper)
    open_ended = np.flatnonzero(np.isinf(corner))
    corner[open_ended] = x[open_ended]
    doubt = 0.0
    if len(off := open_ended[reduced[open_ended] != 0]):
        if len(_beyond_rounding(constraints, cost, duals, reduced, off)):
            return -math.inf, duals
        # Rounding or not, it is charged as if the column could move by the largest value of any.
        doubt = float(np.abs(reduced[off]).sum() * np.abs(x).max())
    # Huge multipliers that cancel leave few digits.
    doubt += 4 * _EPSILON * float(np.abs(duals) @ np.abs(sides) + np.abs(reduced) @ np.abs(corner))
    bound = float(duals @ sides + reduced @ corner) - doubt
    return bound if math.isfinite(bound) else -math.inf, duals


def _beyond_rounding(
    constraints: Constraints, cost: Vector, duals: Vector, reduced: Vector, columns: Indices
) -> Indices:
    """Each column is judged by its own terms, so that no other column's price can hide its error."""
    columns = columns[~(np.abs(reduced[columns]) <= DUAL_TOLERANCE * np.abs(cost[columns]))]
    if not len(columns):
        return columns
    terms = np.abs(cost[columns]) + (np.abs(duals) @ constraints.absolute)[columns]
    return columns[~(np.abs(reduced[columns]) <= DUAL_TOLERANCE * terms)]


def _shrunk(constraints: Constraints, cost: Vector, duals: Vector) -> Vector:
    """Multipliers under which the unbounded columns that looked profitable break even."""
    reduced = cost - constraints.transposed @ duals
    is_open = np.isinf(np.where(reduced > 0, constraints.lower, constraints.upper))
    wrong = _beyond_rounding(constraints, cost, duals, reduced, np.flatnonzero(is_open))
    entries = sp.coo_array(constraints.matrix[:, wrong])
    pushes = -entries.data * duals[entries.row] * np.sign(reduced[wrong])[entries.col]
    rows, columns = entries.row[pushes > 0], entries.col[pushes > 0]
    push = np.bincount(columns, pushes[pushes > 0], len(wrong))
    kept = np.ones(len(duals))
    np.minimum.at(kept, rows, np.maximum(1 - np.abs(reduced[wrong])[columns] / push[columns], 0))
    return duals * np.where(kept > DUAL_TOLERANCE, kept, 0.0)
