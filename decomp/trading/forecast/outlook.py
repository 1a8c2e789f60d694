"""What is known about a day when its DA trades are fixed: a forecast, and scenarios around it."""

import hashlib
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np

from scenarios.history import History, timing
from scenarios.history_days import MarketDays
from scenarios.history_window import HistoryWindow
from scenarios.sampled import SampledScenarios, SamplerError
from scenarios.series import PriceArray, Prices, ScenarioSet, Timeline

FIRST_STREAM = 1000
_COMES_TRUE = 1_000_000
"""A scenario number beyond any `count`, so that studies of different sizes meet the same prices."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """Days count from the first that is traded. It holds no prices to settle at, so no plan can see them."""

    sampled: SampledScenarios
    calendar: MarketDays
    window_days: int
    wrap: bool
    forecast_days: int | None
    gate_hours: float | None = None
    """How long before a day its DA trades are fixed. None is the paper's way, with all earlier days known."""
    _windows: dict[int, HistoryWindow] = field(default_factory=dict, init=False, repr=False)

    @property
    def from_history(self) -> bool:
        return self.sampled.sampler.kind == "history"

    @cached_property
    def nominal_days(self) -> int:
        return len(self.calendar.within(self.sampled.timeline))

    @cached_property
    def history(self) -> History:
        """The study's prices count as its past only where they are not its forecast."""
        sampled = self.sampled
        apart = [sampled.history] if sampled.history and self.from_history else []
        own = [sampled.nominal] if self.forecast_days or not apart else []
        return History(self.calendar, [*apart, *own], sampled.forecast)

    def market_day(self, day: int) -> int:
        return day + (self.forecast_days or 0)

    def start_of(self, day: int) -> str:
        return f"{self.timeline(day, 1).start:%Y-%m-%dT%H:%M:%SZ}"

    def timeline(self, day: int, days: int) -> Timeline:
        return self.calendar.span(self.market_day(day), days)

    def gate_closure(self, day: int) -> datetime:
        return self.timeline(day, 1).start - timedelta(hours=self.gate_hours or 0)

    def length(self, day: int) -> int:
        endless = self.wrap or self.forecast_days
        return self.window_days if endless else min(self.window_days, self.nominal_days - day)

    def scenarios(self, day: int) -> ScenarioSet:
        if self.from_history:
            return self.window(day).scenarios(self.sampled.count)
        return self._sample(day, self.length(day), self.sampled.count, first=0)

    def expected(self, day: int) -> PriceArray:
        """The window's values to trade on, where one series must stand for all scenarios."""
        if self.from_history:
            return self.window(day).expected
        scenarios = self.scenarios(day)
        mean = np.zeros((len(scenarios.timeline.rows), scenarios.timeline.steps))
        for index, probability in enumerate(scenarios.probabilities):
            mean += probability * scenarios.prices(index)
        return mean

    def forecast(self, day: int, days: int) -> Prices:
        line = self.timeline(day, days)
        if self.from_history:
            return Prices(line, self.window(day).expected[:, : line.steps])
        if not self.forecast_days:
            return Prices(line, self.nominal(day, days))
        today, (lead, slot) = self.market_day(day), self.calendar.places(line)
        ahead = []
        for row, known in enumerate(timing(line)):
            if known == "always":
                ahead.append(self.history.tariff(row, today, days)[lead - today, slot])
                continue
            unfinished = int(self.gate_hours is not None and known == "in real time")
            past = self.history.before(row, today - unfinished)[unfinished - self.forecast_days :]
            ahead.append(past.mean(axis=0)[slot])
        return Prices(line, np.array(ahead))

    def nominal(self, day: int, days: int) -> PriceArray:
        """The study's prices. After their last whole day they start again."""
        steps, whole = self.calendar.steps(day, days), self.calendar.steps(0, self.nominal_days)
        return self.sampled.nominal.values[:, whole.start + (np.array(steps) - whole.start) % len(whole)]

    def drawn(self, day: int) -> PriceArray:
        """One more scenario of the day, drawn apart from those that the plan was made for."""
        if not self.from_history:
            return self._sample(day, 1, 1, first=_COMES_TRUE).prices(0)
        window = self.window(day)
        seeds = np.random.SeedSequence(self.sampled.sampler.seed, spawn_key=(FIRST_STREAM + day, _COMES_TRUE))
        past = np.random.RandomState(np.random.PCG64(seeds)).choice(len(window.weights), p=window.weights)
        return window.paths[past, :, : self.timeline(day, 1).steps]

    def digest(self, day: int) -> str:
        """Of all that the day's plan and those before it may have read, so that a file can grow."""
        sampled, window = self.sampled, self.timeline(day, self.length(day))
        ends = window.start, window.start, window.time_of(window.steps)
        sources = zip((sampled.nominal, sampled.history, sampled.forecast), ends, strict=True)
        read = b"".join(_before(prices, end).values.round(8).tobytes() for prices, end in sources if prices)
        return hashlib.sha256(read).hexdigest()

    def window(self, day: int) -> HistoryWindow:
        """Only the day in hand is kept."""
        if day not in self._windows:
            sampled, days, centre = self.sampled, self.length(day), None
            if sampled.history and not (self.forecast_days or sampled.forecast):
                nominal = Prices(self.timeline(day, days), self.nominal(day, days))
                centre = self.calendar.by_day(nominal, range(day, day + days))
            self._windows.clear()
            self._windows[day] = HistoryWindow(
                self.history, self.market_day(day), days, sampled.sampler.half_life_days, centre
            )
        return self._windows[day]

    def _sample(self, day: int, days: int, count: int, first: int) -> SampledScenarios:
        forecast, history = self.forecast(day, days), self.sampled.history
        if history is not None and self.forecast_days:
            history = _before(history, self.timeline(day - (self.gate_hours is not None), 1).start)
        try:
            return replace(
                self.sampled,
                nominal=forecast,
                count=count,
                first=first,
                stream=FIRST_STREAM + day,
                history=history,
            )
        except SamplerError as error:
            cause = f"with --forecast-days, only the days before each window count: {error}"
            raise SamplerError(error.name, cause) from None


def _before(history: Prices, moment: datetime) -> Prices:
    past = history.timeline
    steps = min(max((moment - past.start) // timedelta(minutes=past.step_minutes), 0), past.steps)
    return Prices(replace(past, steps=steps), history.values[:, :steps])
