"""A proximal subproblem as a linear program, for where the quadratic solver fails."""

import numpy as np
import scipy.sparse as sp

from decomp.engine.lp.constraints import Constraints, Indices, Solution, Vector
from decomp.engine.lp.dispatch import solve_lp

_BREAKPOINTS = np.r_[0.0, np.geomspace(1e-5, 1e3, 24)]
"""In sizes of the variable. They crowd towards the centre, so that PH can still converge closely."""


def solve_linearised(
    program: Constraints, cost: Vector, pulled: Indices, centre: Vector, rho: Vector, size: Vector
) -> Solution:
    """Minimise `cost @ x + rho @ (x[pulled] - centre)**2 / 2`, with chords in place of each parabola."""
    count, rows = len(pulled), len(program.row_lower)
    widths = np.r_[np.diff(_BREAKPOINTS)[:-1], np.inf]
    slopes = (_BREAKPOINTS[:-1] + _BREAKPOINTS[1:]) / 2
    upper = np.outer(size, np.tile(widths, 2)).ravel()
    distance = sp.kron(sp.eye_array(count), np.repeat([[-1.0, 1.0]], len(widths), axis=1))
    definitions = sp.hstack([sp.eye_array(program.columns, format="csr")[pulled], distance])
    wide = program.with_columns(np.zeros(len(upper)), upper).with_rows(definitions, centre, centre)
    found = solve_lp(wide, np.r_[cost, np.outer(rho * size, np.tile(slopes, 2)).ravel()])
    return Solution(found.status, found.x[: program.columns], found.duals[:rows])
