"""What a trader believes about the rest of a window at each of its steps."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from decomp.engine.lp.constraints import Indices, Vector
from scenarios.history import timing
from scenarios.series import PriceArray, Timeline


class IntradayForecast:
    """An ID price is forecast as its DA price, plus the expected spread, plus the last surprise as it fades.

    A load or an availability is forecast as its expected value, plus the same. How fast a surprise fades
    is read from the day's scenarios.
    """

    def __init__(
        self,
        timeline: Timeline,
        day_ends: Indices,
        expected: PriceArray,
        paths: NDArray[np.float64],
        delay: int,
    ) -> None:
        """`paths` are the scenarios' values. An ID price is known `delay` steps after its step starts."""
        self.expected, self._delay = expected, delay
        self._day_end = day_ends[np.searchsorted(day_ends, np.arange(timeline.steps), side="right")]
        known = np.array(timing(timeline))
        self._day_ahead = np.flatnonzero(known == "day ahead")
        self.has_intraday = "ID" in timeline.markets
        self.measured = [
            int(row) for row in np.flatnonzero(known == "in real time") if row >= len(timeline.markets)
        ]
        """The rows that are quantities, each known from the start of its step."""
        self.low, self.high = paths.min(axis=0), paths.max(axis=0)
        surprises = paths - expected
        if self.has_intraday:
            surprises[:, 1] -= surprises[:, 0]
        per_hour = max(60 // timeline.step_minutes, 1)
        self._lasting = {
            int(row): _persistence(surprises[:, row], per_hour) ** (np.arange(timeline.steps) / per_hour)
            for row in np.flatnonzero(known == "in real time")
        }

    def at(self, step: int, values: PriceArray, sold: Vector) -> PriceArray:
        """`values` as far as they are known when `step` is traded, and forecasts beyond.

        `sold` is each step's DA sale as a share of the power. There a rise in the ID price is taken to
        last, so that the charge behind a sale is not sold early in the hope that a spike will pass.
        """
        belief, end = self.expected.copy(), self._day_end[step]
        belief[self._day_ahead, :end] = values[self._day_ahead, :end]
        if self.has_intraday:
            intraday, seen = belief[1], step - self._delay
            intraday += belief[0] - self.expected[0]
            if seen >= 0:
                surprise, lasting = values[1, seen] - intraday[seen], self._lasting[1][: len(intraday) - seen]
                intraday[seen:] += surprise * (
                    lasting + sold[seen:] * (1 - lasting) if surprise > 0 else lasting
                )
        for row in self.measured:
            ahead = belief[row, step:]
            ahead += (values[row, step] - ahead[0]) * self._lasting[row][: len(ahead)]
            belief[row] = np.clip(belief[row], self.low[row], self.high[row])
            belief[row, : step + 1] = values[row, : step + 1]
        return belief


def _persistence(surprises: NDArray[np.float64], lag: int) -> float:
    """The rank correlation of surprises `lag` steps apart, which a few spikes cannot decide."""
    ranks = pd.Series(surprises.ravel().round(9)).rank().to_numpy().reshape(surprises.shape)
    earlier, later = (part.ravel() - part.mean() for part in (ranks[:, :-lag], ranks[:, lag:]))
    size = np.linalg.norm(earlier) * np.linalg.norm(later)
    return float(np.clip(earlier @ later / size, 0, 1)) if size else 0.0
