"""What is expected of a window when its DA trades are fixed: a forecast, and scenarios around it."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from decomp.trading.days import Days
from decomp.trading.forecast.known import Feed, Known
from scenarios.history import timing
from scenarios.history_window import HistoryWindow
from scenarios.sampled import SampledScenarios, Sampler, SamplerError
from scenarios.series import PriceArray, Prices, ScenarioSet, Timeline
from scenarios.stages import Stages

DAY_AHEAD_FIRST = Stages(first_stage_market="DA")
FIRST_STREAM = 1000
_COMES_TRUE = 1_000_000
"""A scenario number beyond any `count`, so that studies of different sizes meet the same prices."""


@dataclass(frozen=True, eq=False)
class Outlook:
    days: Days
    day: int
    known: Known
    sampler: Sampler
    count: int

    @property
    def from_history(self) -> bool:
        return self.sampler.kind == "history"

    @cached_property
    def timeline(self) -> Timeline:
        return self.days.timeline(self.day, self.days.planned(self.day))

    @cached_property
    def steps(self) -> int:
        """Of the day that is traded."""
        return self.days.steps(self.day)

    @cached_property
    def limited_steps(self) -> int:
        """Those whose cost is under the limit."""
        return self.days.steps(self.day, self.days.length(self.day))

    @cached_property
    def gate_step(self) -> int:
        """The next day's gate closes as this step begins."""
        line = self.timeline
        return (self.days.gate_closure(self.day + 1) - line.start) // timedelta(minutes=line.step_minutes)

    @cached_property
    def scenarios(self) -> ScenarioSet:
        if self.from_history:
            return self.window.scenarios(self.count)
        return self._sample(self.days.planned(self.day), self.count, first=0)

    @cached_property
    def paths(self) -> NDArray[np.float64]:
        return np.array([self.scenarios.prices(index) for index in range(len(self.scenarios.names))])

    @cached_property
    def feed(self) -> Feed:
        """The scenarios, published as values usually are."""
        days = range(self.days.planned(self.day))
        lengths = [self.days.steps(self.day + day) for day in days]
        steps = np.arange(self.timeline.steps)
        usual = {
            "always": 0 * steps,
            "day ahead": np.repeat(np.cumsum(lengths) - lengths, lengths),
            "in real time": steps,
        }
        known_from = np.array([usual[known] for known in timing(self.timeline)])
        known_from[np.array(self.timeline.rows) == "ID"] += self.known.delay_steps
        return Feed(self.paths, known_from)

    @cached_property
    def expected(self) -> PriceArray:
        """The window's values to trade on, where one series must stand for all scenarios."""
        if self.from_history:
            return self.window.expected
        scenarios = self.scenarios
        mean = np.zeros((len(scenarios.timeline.rows), scenarios.timeline.steps))
        for index, probability in enumerate(scenarios.probabilities):
            mean += probability * scenarios.prices(index)
        return mean

    def forecast(self, days: int) -> Prices:
        line, known = self.days.timeline(self.day, days), self.known
        if self.from_history:
            return Prices(line, self.window.expected[:, : line.steps])
        if known.nominal is not None:
            return Prices(line, known.nominal[:, : line.steps])
        assert known.history is not None and self.days.forecast_days
        today, (lead, slot) = self.days.market_day(self.day), self.days.calendar.places(line)
        ahead = []
        for row, when in enumerate(timing(line)):
            if when == "always":
                ahead.append(known.history.tariff(row, today, days)[lead - today, slot])
                continue
            unfinished = int(self.days.gate_hours is not None and when == "in real time")
            past = known.history.before(row, today - unfinished)[unfinished - self.days.forecast_days :]
            if not len(past):
                raise SamplerError("history", f"no whole day of {line.rows[row]} is known at the first gate")
            ahead.append(past.mean(axis=0)[slot])
        return Prices(line, np.array(ahead))

    @cached_property
    def drawn(self) -> PriceArray:
        """One more scenario of the day, drawn apart from those that the plan was made for."""
        if not self.from_history:
            return self._sample(1, 1, first=_COMES_TRUE).prices(0)
        weights = self.window.weights
        seeds = np.random.SeedSequence(self.sampler.seed, spawn_key=(FIRST_STREAM + self.day, _COMES_TRUE))
        past = np.random.RandomState(np.random.PCG64(seeds)).choice(len(weights), p=weights)
        return self.window.paths[past, :, : self.steps]

    @cached_property
    def window(self) -> HistoryWindow:
        known, day, days, centre = self.known, self.day, self.days.planned(self.day), None
        assert known.history is not None
        if known.has_own_history and known.nominal is not None:
            centre = self.days.calendar.by_day(Prices(self.timeline, known.nominal), range(day, day + days))
        return HistoryWindow(
            known.history, self.days.market_day(day), days, self.sampler.half_life_days, centre
        )

    def _sample(self, days: int, count: int, first: int) -> SampledScenarios:
        forecast, stream = self.forecast(days), FIRST_STREAM + self.day
        try:
            return SampledScenarios(
                forecast, self.sampler, DAY_AHEAD_FIRST, count, first, stream, history=self.known.pool
            )
        except SamplerError as error:
            cause = f"with --forecast-days, only the days before each window count: {error}"
            raise SamplerError(error.name, cause) from None
