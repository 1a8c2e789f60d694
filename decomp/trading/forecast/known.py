"""All that a policy is told: the past at gate closure, and then a day's values as they are published."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scenarios.history import History
from scenarios.series import PriceArray, Prices

NEVER = np.iinfo(np.intp).max


@dataclass(frozen=True, eq=False)
class Known:
    """At one gate closure."""

    history: History | None
    """None where nothing is forecast from the past."""
    pool: Prices | None
    """The days that a bootstrap draws from."""
    nominal: PriceArray | None
    """The window in the study's prices, where those are its forecast."""
    has_own_history: bool
    """Whether `nominal` is the history sampler's centre, and other prices are its past."""
    delay_steps: int
    """From the start of a step until its ID price is known, as a rule."""


class Feed:
    """One or more paths of a window, of which each step is shown only what is published as it starts."""

    def __init__(self, paths: NDArray[np.float64], known_from: NDArray[np.intp]) -> None:
        """`paths` is shaped (paths, rows, steps). `known_from` has the first step that knows each value."""
        self._paths, self._known_from = paths, known_from

    def __len__(self) -> int:
        return len(self._paths)

    def __getitem__(self, chosen: slice) -> "Feed":
        return Feed(self._paths[chosen], self._known_from)

    def at(self, step: int) -> NDArray[np.float64]:
        """NaN stands for what is not yet known."""
        return np.where(self._known_from <= step, self._paths, np.nan)
