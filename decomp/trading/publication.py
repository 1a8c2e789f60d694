"""When each value of a market is published. One that was filled or averaged is, when its last input was."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from scenarios.history import timing
from scenarios.history_days import MarketDays
from scenarios.reader.provenance import last_source
from scenarios.series import PriceArray, Prices


@dataclass(frozen=True, eq=False)
class Publication:
    """Days are the calendar's. A DA or reserve price counts as published when its day starts."""

    calendar: MarketDays
    gate_hours: float | None
    id_delay_minutes: int | None
    """From the start of a step. If given, it also holds for a price that is the mean of shorter ones."""

    def gate_closure(self, day: int) -> datetime:
        return self.calendar.start(day) - timedelta(hours=self.gate_hours or 0)

    def times(self, prices: Prices) -> PriceArray:
        """As POSIX times."""
        line, times = prices.timeline, []
        for name, known in zip(line.rows, timing(line), strict=True):
            inputs = _starts(prices) + 60 * self._lags(prices, name)
            if known == "always":
                times.append(np.full(line.steps, -np.inf))
            else:
                times.append(self._day_starts(prices, inputs) if known == "day ahead" else inputs)
        return np.array(times)

    def usual_delay_steps(self, prices: Prices, moment: datetime) -> int:
        """Of an ID price, judged by the day before `moment`, or by the first."""
        step = prices.timeline.step_minutes
        if self.id_delay_minutes is not None or "ID" not in prices.timeline.markets:
            return -(-(self.id_delay_minutes or 0) // step)
        day = self.calendar.slots_per_day
        end = int(
            np.clip((moment - prices.timeline.start) // timedelta(minutes=step), day, prices.timeline.steps)
        )
        lags = self._lags(prices, "ID")[max(end - day, 0) : end]
        return int(np.median(lags % step) > 0)

    def as_made(self, forecast: Prices) -> Prices:
        """A value that was filled from a later day's forecast becomes the one before it."""
        line, values = forecast.timeline, forecast.values.copy()
        own_day = self._day_starts(forecast, _starts(forecast))
        for row, name in enumerate(line.rows):
            inputs = _starts(forecast) + 60 * np.maximum(last_source(forecast, name)[0], 0)
            in_time = self._day_starts(forecast, inputs) == own_day
            latest = np.maximum.accumulate(np.where(in_time, np.arange(line.steps), -1))
            values[row] = np.where(latest < 0, np.nan, values[row, latest])
        return replace(forecast, values=values)

    def _lags(self, prices: Prices, name: str) -> NDArray[np.int64]:
        """In minutes from each step's start."""
        lags, step = np.maximum(last_source(prices, name)[0], 0), prices.timeline.step_minutes
        if name == "ID" and self.id_delay_minutes is not None:
            return lags // step * step + self.id_delay_minutes
        return lags

    def _day_starts(self, prices: Prices, times: NDArray[np.float64]) -> NDArray[np.float64]:
        first = self.calendar.day_at(prices.timeline.start)
        days = range(first, first + int(times.max() - prices.timeline.start.timestamp()) // 86_400 + 3)
        starts = np.array([self.calendar.start(day).timestamp() for day in days])
        return starts[np.searchsorted(starts, times, side="right") - 1]


def lateness(prices: Prices, name: str) -> tuple[int, int]:
    """How many of a row's values rest on a later part of their own step, and how many on a later step."""
    if name not in prices.timeline.rows:
        return 0, 0
    lags, step = last_source(prices, name)[0], prices.timeline.step_minutes
    return int(((lags > 0) & (lags < step)).sum()), int((lags >= step).sum())


def _starts(prices: Prices) -> NDArray[np.float64]:
    line = prices.timeline
    return line.start.timestamp() + 60.0 * line.step_minutes * np.arange(line.steps)
