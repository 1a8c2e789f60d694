"""The optimality cuts of many scenarios, as arrays."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from decomp.engine.lp.constraints import Indices, Vector
from decomp.engine.search.recourse import Cut


class Cuts(Mapping[int, Cut]):
    """A row for each of some scenarios."""

    def __init__(self, scenarios: Indices, constants: Vector, slopes: Vector) -> None:
        self.scenarios, self.constants, self.slopes = scenarios, constants, slopes

    @classmethod
    def of(cls, cuts: Mapping[int, Cut]) -> "Cuts":
        if isinstance(cuts, Cuts):
            return cuts
        constants, slopes = [cut.constant for cut in cuts.values()], [cut.slope for cut in cuts.values()]
        return cls(np.array(list(cuts), dtype=np.intp), np.array(constants), np.array(slopes))

    @classmethod
    def joined(cls, parts: Sequence["Cuts"]) -> "Cuts":
        parts = [part for part in parts if len(part)]
        if len(parts) <= 1:
            return parts[0] if parts else cls.of({})
        return cls(
            np.concatenate([part.scenarios for part in parts]),
            np.concatenate([part.constants for part in parts]),
            np.concatenate([part.slopes for part in parts]),
        )

    def __getitem__(self, scenario: int) -> Cut:
        row = self._rows[scenario]
        return Cut(float(self.constants[row]), self.slopes[row])

    def __iter__(self) -> Iterator[int]:
        return iter(sorted(self._rows))

    def __len__(self) -> int:
        return len(self.scenarios)

    @cached_property
    def _rows(self) -> dict[int, int]:
        return {scenario: row for row, scenario in enumerate(self.scenarios.tolist())}
