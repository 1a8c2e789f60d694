"""The optimality cuts that Benders has collected."""

import math
from collections.abc import Mapping

import numpy as np

from decomp.engine.lp.constraints import Constraints, Indices, Vector, rows_from
from decomp.engine.search.recourse import Cut
from decomp.engine.search.region import cut_rows


class CutPool:
    """Optimality cuts. None depends on the limit, so all serve every point of a frontier."""

    _IDLE_SOLVES = 40
    _KEEP_PER_SCENARIO = 40

    def __init__(self, linking_count: int) -> None:
        self.scenarios = np.empty(0, dtype=np.intp)
        self.constants = np.empty(0)
        self.slopes = np.empty((0, linking_count))
        self._idle = np.empty(0, dtype=int)
        self.prunings = 0

    def __len__(self) -> int:
        return len(self.scenarios)

    def add(self, cuts: Mapping[int, Cut]) -> None:
        sound = {index: cut for index, cut in cuts.items() if math.isfinite(cut.constant)}
        slopes = np.reshape([cut.slope for cut in sound.values()], (len(sound), self.slopes.shape[1]))
        self._prune(len(cuts))
        self.extend(
            np.array(list(sound), dtype=np.intp), np.array([cut.constant for cut in sound.values()]), slopes
        )

    def extend(self, scenarios: Indices, constants: Vector, slopes: Vector) -> None:
        self.scenarios, self.constants = np.r_[self.scenarios, scenarios], np.r_[self.constants, constants]
        self.slopes = np.r_[self.slopes, slopes]
        self._idle = np.r_[self._idle, np.zeros(len(scenarios), dtype=int)]

    def highest(self, linked: Vector) -> Indices:
        """Each scenario's highest cut at these values of the linking variables, in scenario order."""
        order = np.lexsort((-(self.constants + self.slopes @ linked), self.scenarios))
        return order[np.unique(self.scenarios[order], return_index=True)[1]]

    def note_use(self, binding: np.ndarray) -> None:
        self._idle = np.where(binding, 0, self._idle + 1)

    def added_to(self, program: Constraints, linking: Indices, recourse: Indices, unit: float) -> Constraints:
        above = rows_from([(recourse[self.scenarios], 1)], program.columns)
        rows = above - cut_rows(list(self.slopes / unit), linking, program.columns)
        return program.with_rows(rows, self.constants / unit, np.inf)

    def _prune(self, scenario_count: int) -> None:
        """Drop long-idle cuts, in batches, because each pruning costs the master its basis."""
        keep = self._idle < self._IDLE_SOLVES
        if len(self) > self._KEEP_PER_SCENARIO * scenario_count and keep.mean() < 0.6:
            keep |= ~np.isin(self.scenarios, self.scenarios[keep])
            self.scenarios, self.constants = self.scenarios[keep], self.constants[keep]
            self.slopes, self._idle = self.slopes[keep], self._idle[keep]
            self.prunings += 1
