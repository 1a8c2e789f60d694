"""Many small scenarios that differ only in their costs, solved a few at a time as one program.

Setting up a warm solve takes longer than its handful of pivots, and so does Python's part in it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from decomp.engine.lp.constraints import FEASIBILITY_TOLERANCE, Constraints, Indices, Vector
from decomp.engine.lp.highs import Highs
from decomp.engine.program.compiled import Compiled
from decomp.engine.search.cuts import Cuts
from decomp.engine.search.recourse import FixedStage, Recourse
from decomp.engine.search.stage import LEAN_SIMPLEX, Solved

_BUNDLE_COLUMNS = 2_000
"""Beyond this, pivots slow down by more than fewer solves save."""
_BUNDLES_AT_ONCE = 16
"""For the array operations, which are quickest while they fit in the processor's cache."""
_SIDES = ("row_lower", "row_upper", "lower", "upper")


def bundle_size(compiled: Compiled) -> int:
    """How many scenarios to solve as one. Less than 2 if that does not pay."""
    if compiled.outline is None or not compiled.shares_constraints:
        return 1
    columns = compiled.outline.columns - compiled.first
    return min(_BUNDLE_COLUMNS // columns, len(compiled.local) // 2) if columns else 1


class Bundles:
    """This rank's scenarios. Their costs are kept, and a basis for each bundle."""

    def __init__(self, compiled: Compiled, linking: Indices, size: int) -> None:
        self._first, self._size, self._local = compiled.first, size, compiled.local
        self._constraints = compiled.scenario(0).constraints
        self._recourse = Recourse(self._constraints, compiled.first, linking)
        self.operating = np.empty((len(compiled.local), self._constraints.columns))
        self.offsets = np.empty(len(compiled.local))
        for row, index in enumerate(compiled.local):
            scenario = compiled.scenario(index)
            self.operating[row], self.offsets[row] = scenario.operating, scenario.operating_offset
        self._highs: Highs | None = None
        self._bases: dict[int, Any] = {}

    def solve(self, first_stage: Vector) -> Iterator[Solved | range]:
        """Run by run: the checked solutions or, after any trouble, the scenarios to solve singly."""
        fixed, step = self._recourse.fix(first_stage), self._size * _BUNDLES_AT_ONCE
        highs = self._loaded(fixed.constraints)
        for start in range(0, len(self._local), step):
            rows = slice(start, start + step)
            solved = self._solve_run(highs, first_stage, fixed, rows) if fixed.consistent else None
            yield solved or self._local[rows]

    def _solve_run(self, highs: Highs, first_stage: Vector, fixed: FixedStage, rows: slice) -> Solved | None:
        costs, found = self.operating[rows, self._first :], []
        count, columns = costs.shape
        for begin in range(0, count, self._size):
            if rows.start + begin in self._bases:
                highs.start_from(self._bases[rows.start + begin])
            # The last bundle is filled up with repeats.
            found.append(highs.solve(np.resize(costs[begin : begin + self._size], self._size * columns)))
            if found[-1].status != "solved":
                return None
            self._bases[rows.start + begin] = highs.basis
        x = np.vstack([each.x.reshape(self._size, -1) for each in found])[:count]
        duals = np.vstack([each.duals.reshape(self._size, -1) for each in found])[:count]
        whole = np.hstack([np.tile(first_stage, (count, 1)), x])
        if not self._constraints.violation(whole) <= FEASIBILITY_TOLERANCE:
            return None
        cuts = Cuts(np.array(self._local[rows]), *self._recourse.optimality_cuts(fixed, costs, x, duals))
        return Solved(self._constraints, fixed, self.operating[rows], self.offsets[rows], whole, duals, cuts)

    def _loaded(self, one: Constraints) -> Highs:
        if self._highs is None:
            self._matrix = sp.csr_array(sp.block_diag([one.matrix] * self._size))
        sides = {name: np.tile(getattr(one, name), self._size) for name in _SIDES}
        if self._highs is None:
            self._highs = Highs(Constraints(self._matrix, **sides), presolve="off", **LEAN_SIMPLEX)
        else:
            self._highs.set_bounds(Constraints(self._matrix, **sides))
        return self._highs
