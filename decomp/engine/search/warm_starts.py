"""Which basis a scenario's next simplex solve starts from."""

from collections.abc import Collection
from statistics import fmean
from typing import Any


class WarmStarts:
    """Its own last one, unless the step is so long that a neighbour's fresh one takes fewer pivots."""

    def __init__(self) -> None:
        self._bases: dict[int, Any] = {}
        self._pivots_from_neighbour: dict[int, int] = {}
        self.begin_pass()

    @property
    def solved(self) -> Collection[int]:
        return self._bases.keys()

    def begin_pass(self) -> None:
        self._pivots_from_own: list[int] = []
        self._fresh: set[int] = set()

    def source(self, index: int, neighbour: int) -> int:
        """The scenario whose basis to take."""
        if index not in self._bases:
            return neighbour
        if neighbour in self._fresh and self._pivots_from_own:
            is_closer = self._pivots_from_neighbour.get(index, 0) < fmean(self._pivots_from_own)
            return neighbour if is_closer else index
        return index

    def basis(self, source: int) -> Any:
        return self._bases.get(source)

    def keep(self, index: int, source: int, basis: Any, pivots: int) -> None:
        if source != index:
            self._pivots_from_neighbour[index] = pivots
        elif index in self._bases:
            self._pivots_from_own.append(pivots)
        self._bases[index] = basis
        self._fresh.add(index)
