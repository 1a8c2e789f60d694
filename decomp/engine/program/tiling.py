"""Stretching a short model's matrices over a long horizon.

Pyomo takes seconds and hundreds of megabytes for a year, to say the same thing 8,760 times.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from decomp.engine.lp.constraints import Constraints, Indices


def sample_steps(steps: int, period: int) -> int:
    """The shortest horizon with a first period, a typical one, and the same ending as `steps`."""
    return min(steps, 3 * period + steps % period)


@dataclass(frozen=True, eq=False)
class Tiling:
    """The sample's columns are `fixed` timeless ones, then one run of `sample_steps` for each series.

    Its second period is repeated. A row belongs to the latest step that it mentions, and may look back
    by at most one period.
    """

    fixed: int
    series: Mapping[str, Indices]
    """Each series' columns over the whole horizon."""
    period: int

    def stretch(self, sample: Constraints) -> Constraints:
        wanted = np.array(list(self.series.values()))
        count, steps = wanted.shape
        short = sample_steps(steps, self.period)
        step_of = np.r_[np.full(self.fixed, -1), np.tile(np.arange(short), count)]
        series_of = np.r_[np.zeros(self.fixed, dtype=int), np.repeat(np.arange(count), short)]

        def moved(columns: Indices, shifts: Indices) -> Indices:
            return np.where(
                columns < self.fixed, columns, wanted[series_of[columns], step_of[columns] + shifts]
            )

        columns, shifts = self._copies(step_of, steps - short)
        source = np.empty(len(columns), dtype=np.intp)
        source[moved(columns, shifts)] = columns

        latest = np.maximum.reduceat(step_of[sample.matrix.indices], sample.matrix.indptr[:-1])
        rows, shifts = self._copies(latest, steps - short)
        block = sample.matrix[rows]
        indices = moved(block.indices, np.repeat(shifts, np.diff(block.indptr))).astype(np.int32)
        matrix = sp.csr_array((block.data, indices, block.indptr), shape=(len(rows), len(source)))
        matrix.sort_indices()

        pairs, shifts = self._copies(step_of[sample.exclusive[:, 0]], steps - short)
        return Constraints(
            matrix,
            sample.row_lower[rows],
            sample.row_upper[rows],
            sample.lower[source],
            sample.upper[source],
            moved(sample.exclusive[pairs], shifts[:, None]),
        )

    def _copies(self, step: Indices, added: int) -> tuple[Indices, Indices]:
        """For each copy in the long horizon: which item of the sample it is, and how many steps later."""
        block = step // self.period
        repeats = np.where(block == 1, added // self.period + 1, 1)
        items = np.repeat(np.arange(len(step)), repeats)
        number = np.arange(len(items)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        return items, np.where(block[items] > 1, added, number * self.period)
