"""Many small scenarios that differ only in their costs, solved a few at a time as one program.

Setting up a warm solve takes longer than its handful of pivots, and so does Python's part in it.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from decomp.engine.lp.constraints import Constraints, Indices, Vector
from decomp.engine.lp.highs import Highs
from decomp.engine.program.compiled import Compiled
from decomp.engine.search.cuts import Cuts
from decomp.engine.search.recourse import Recourse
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
        self._first, self._size, self._start = compiled.first, size, compiled.local.start
        self._constraints = compiled.scenario(0).constraints
        self._recourse = Recourse(self._constraints, compiled.first, linking)
        self.operating = np.empty((len(compiled.local), self._constraints.columns))
        self.offsets = np.empty(len(compiled.local))
        for row, index in enumerate(compiled.local):
            scenario = compiled.scenario(index)
            self.operating[row], self.offsets[row] = scenario.operating, scenario.operating_offset
        self._highs: Highs | None = None
        self._bases: dict[int, Any] = {}

    def solve(self, first_stage: Vector) -> Iterator[Solved]:
        """Leaves out the scenarios of any bundle that has no solution, and all that follow it."""
        fixed, count = self._recourse.fix(first_stage), len(self.offsets)
        if not fixed.consistent:
            return
        highs, step = self._loaded(fixed.constraints), self._size * _BUNDLES_AT_ONCE
        for start in range(0, count, step):
            rows = np.arange(start, min(start + step, count))
            costs, found = self.operating[rows, self._first :], []
            for begin in range(0, len(rows), self._size):
                if start + begin in self._bases:
                    highs.start_from(self._bases[start + begin])
                # The last bundle is filled up with repeats.
                cost = np.resize(costs[begin : begin + self._size], self._size * costs.shape[1])
                found.append(highs.solve(cost))
                if found[-1].status != "solved":
                    return
                self._bases[start + begin] = highs.basis
            shape = len(found) * self._size
            x = np.reshape([each.x for each in found], (shape, costs.shape[1]))[: len(rows)]
            duals = np.reshape([each.duals for each in found], (shape, len(fixed.constraints.row_lower)))
            duals = duals[: len(rows)]
            cuts = Cuts(self._start + rows, *self._recourse.optimality_cuts(fixed, costs, x, duals))
            yield Solved(self._constraints, fixed, self.operating[rows], self.offsets[rows], x, duals, cuts)

    def _loaded(self, one: Constraints) -> Highs:
        if self._highs is None:
            self._matrix = sp.csr_array(sp.block_diag([one.matrix] * self._size))
        sides = {name: np.tile(getattr(one, name), self._size) for name in _SIDES}
        if self._highs is None:
            self._highs = Highs(Constraints(self._matrix, **sides), presolve="off", **LEAN_SIMPLEX)
        else:
            self._highs.set_bounds(Constraints(self._matrix, **sides))
        return self._highs
