"""What a backtest knows about prices on the morning of each day, and what then comes true."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from decomp.runtime.errors import InputError
from decomp.study.study import Study, StudyLike, as_study, storage_of
from scenarios.errors import PriceDataError
from scenarios.reader import PriceSource, read_prices
from scenarios.sampled import SampledScenarios, SamplerError
from scenarios.series import PriceArray, Prices, Timeline

ActualLike: TypeAlias = StudyLike | pd.DataFrame

FIRST_STREAM = 1000
_COMES_TRUE = 1_000_000
"""A scenario number beyond any `count`, so that studies of different sizes meet the same prices."""


@dataclass(frozen=True, eq=False)
class Outlook:
    """Forecasts and scenarios. It holds no actual prices, so no plan can see them."""

    sampled: SampledScenarios
    window_days: int
    wrap: bool
    forecast_days: int | None

    @property
    def steps_per_day(self) -> int:
        return 24 * 60 // self.sampled.timeline.step_minutes

    @property
    def nominal_days(self) -> int:
        return self.sampled.timeline.steps // self.steps_per_day

    def timeline(self, day: int, days: int) -> Timeline:
        whole = self.sampled.timeline
        start = whole.start + timedelta(days=day + (self.forecast_days or 0))
        return replace(whole, start=start, steps=days * self.steps_per_day)

    def length(self, day: int) -> int:
        endless = self.wrap or self.forecast_days
        return self.window_days if endless else min(self.window_days, self.nominal_days - day)

    def forecast(self, day: int, days: int) -> Prices:
        values = self.sampled.nominal.values[:, : self.nominal_days * self.steps_per_day]
        by_day = values.reshape(len(values), self.nominal_days, self.steps_per_day)
        if self.forecast_days:
            ahead = np.tile(by_day[:, day : day + self.forecast_days].mean(axis=1), days)
        else:
            ahead = by_day[:, np.arange(day, day + days) % self.nominal_days].reshape(len(values), -1)
        return Prices(self.timeline(day, days), ahead)

    def scenarios(self, day: int) -> SampledScenarios:
        return self._sample(day, self.length(day), self.sampled.count, first=0)

    def drawn(self, day: int) -> PriceArray:
        """One more scenario of the day, which no plan was made for."""
        return self._sample(day, 1, 1, first=_COMES_TRUE).prices(0)

    def _sample(self, day: int, days: int, count: int, first: int) -> SampledScenarios:
        forecast, history = self.forecast(day, days), self.sampled.history
        if history is not None and self.forecast_days:
            history = _before(history, forecast.timeline)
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
            raise InputError(
                f"with --forecast-days, only the days before each window count: {error}"
            ) from None


def read_actual(actual: ActualLike, timeline: Timeline) -> Prices:
    """The prices of `timeline`, from a price file, a DataFrame, or the `[prices]` of a study."""
    name = str(actual) if isinstance(actual, str | PathLike) else "the actual prices"
    prices = _whole_series(actual, name, timeline.step_minutes)
    held = prices.timeline
    for market in set(timeline.markets) - set(held.markets):
        raise InputError(f"{name}: there are no {market} prices, and the study trades in that market")
    if held.step_minutes != timeline.step_minutes:
        raise InputError(f"{name}: set step_minutes = {timeline.step_minutes}, as in the study")
    first, misfit = divmod(timeline.start - held.start, timedelta(minutes=held.step_minutes))
    if misfit or first < 0 or first + timeline.steps > held.steps:
        raise InputError(f"{name}: the prices cover {_span(held)}, but the backtest needs {_span(timeline)}")
    rows = [held.markets.index(market) for market in timeline.markets]
    return Prices(timeline, prices.values[rows, first : first + timeline.steps], prices.notes)


def leaks(outlook: Outlook, actual: Prices) -> list[str]:
    """The ways in which a study lets its plans know the actual prices."""
    if outlook.forecast_days:
        return []
    period, history = actual.timeline, outlook.sampled.history
    forecast = outlook.forecast(0, period.steps // outlook.steps_per_day).values
    same = [m for m, a, b in zip(period.markets, forecast, actual.values, strict=True) if np.allclose(a, b)]
    if same:
        return [
            f"The nominal and actual {' and '.join(same)} prices are the same series, so every plan knows "
            "the future and the result flatters. Use --forecast-days K for an honest backtest."
        ]
    if history is None or history is outlook.sampled.nominal:
        return []
    if history.timeline.time_of(history.timeline.steps) <= period.start:
        return []
    return [
        "The bootstrap's history runs past the start of the backtest, so scenarios may hold days yet "
        "to come. End it earlier, or use --forecast-days K."
    ]


def _whole_series(actual: ActualLike, name: str, step_minutes: int) -> Prices:
    if not isinstance(actual, Study | Mapping | str | PathLike | pd.DataFrame):
        raise InputError(f"actual must be a price file, a DataFrame or a study, not {type(actual).__name__}")
    if isinstance(actual, Study | Mapping) or name.lower().endswith(".toml"):
        storage = storage_of(as_study(actual))
        if storage is None or not isinstance(storage.scenarios, SampledScenarios):
            raise InputError(f"{name}: this study has no [prices] table to take the actual prices from")
        return storage.scenarios.nominal
    try:
        source = PriceSource(actual if isinstance(actual, pd.DataFrame) else Path(actual))
        return read_prices(source, step_minutes=step_minutes)
    except PriceDataError as error:
        advice = "For reader settings, give --actual a study file whose [prices] table has them"
        raise InputError(f"{str(error).rstrip('.')}. {advice}") from None


def _before(history: Prices, window: Timeline) -> Prices:
    past = history.timeline
    steps = min(max((window.start - past.start) // timedelta(minutes=past.step_minutes), 0), past.steps)
    return Prices(replace(past, steps=steps), history.values[:, :steps])


def _span(timeline: Timeline) -> str:
    return f"{timeline.start:%Y-%m-%d %H:%M} to {timeline.time_of(timeline.steps):%Y-%m-%d %H:%M} UTC"
