"""The scenarios of one trading window: every past day once, weighted by age, then thinned to a few."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from scenarios.history import History, Indices, PastErrors, in_products
from scenarios.history_days import DayArray
from scenarios.history_forecast import winsorised
from scenarios.series import ListedScenarios, PriceArray, Timeline

Weights = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class HistoryWindow:
    """`days` from `day` on, as seen at the gate closure for `day`."""

    history: History
    day: int
    days: int
    half_life_days: float
    centre: DayArray | None = None
    """A forecast to use in place of the history's own."""

    @cached_property
    def timeline(self) -> Timeline:
        return self.history.days.span(self.day, self.days)

    @cached_property
    def errors(self) -> PastErrors:
        return self.history.errors(self.day)

    @cached_property
    def weights(self) -> Weights:
        weights = np.maximum(0.5 ** ((self.errors.days[-1] - self.errors.days) / self.half_life_days), 1e-6)
        return weights / weights.sum()

    @cached_property
    def paths(self) -> NDArray[np.float64]:
        """Shaped (past days, rows, steps). Later days of the window take the errors of the days after."""
        count = len(self.weights)
        chosen = (np.arange(count)[:, None] + np.arange(self.days)).ravel() % count
        drawn = self.errors.around(
            np.tile(self._centre, (1, count, 1)), chosen, same_forecaster=self.centre is None
        )
        return self._on_steps(drawn.reshape(len(drawn), count, self.days, -1).swapaxes(0, 1))

    def scenarios(self, count: int) -> ListedScenarios:
        """At most `count`, each named after the past day that its errors come from."""
        kept, probabilities = thinned(self.weights, self._surprise(), count)
        names = tuple(str(self.history.days.date_of(int(day))) for day in self.errors.days[kept])
        return ListedScenarios(self.timeline, names, probabilities, self.paths[kept])

    @cached_property
    def expected(self) -> PriceArray:
        """The values to trade on: the scenarios' mean, without what is only noise in it.

        The mean DA-ID spread of each single step is mostly noise, which an optimiser would bet on. So the
        spread is a regression with three terms: a constant, the DA shape and the forecast's own spread.
        """
        centre = self._on_steps(self._centre)
        errors = (self.paths - centre).swapaxes(0, 1)
        expected = centre + np.array([self.weights @ winsorised(row) for row in errors])
        if len(self.timeline.markets) == 2:
            past = self.errors
            then = past.forecasts[:2] / _level(past.forecasts[0]) * _level(centre[0])
            first_day = self._on_steps(np.repeat(then.swapaxes(0, 1)[:, :, None], self.days, axis=2))
            root = np.sqrt(self.weights)[:, None]
            spreads = root * winsorised(self.paths[:, 1] - self.paths[:, 0])
            terms = root[:, :, None] * _spread_terms(first_day)
            # The paths hold today's forecast spread in place of their own day's.
            spreads += root * (np.diff(first_day, axis=1)[:, 0] - (centre[1] - centre[0]))
            fitted = np.linalg.lstsq(terms.reshape(-1, 3), spreads.ravel(), rcond=1e-9)[0]
            own = _spread_terms(centre[:2]) @ fitted
            expected[1] = expected[0] + own + (0 if self.centre is None else centre[1] - centre[0])
        return np.clip(expected, self.paths.min(axis=(0, 2))[:, None], self.paths.max(axis=(0, 2))[:, None])

    @cached_property
    def _centre(self) -> DayArray:
        return self.history.forecast_ahead(self.day, self.days) if self.centre is None else self.centre

    def _on_steps(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        day, slot = self._places
        return in_products(values[..., day - self.day, slot], self.timeline)

    @cached_property
    def _places(self) -> tuple[Indices, Indices]:
        return self.history.days.places(self.timeline)

    def _surprise(self) -> Weights:
        """How far each path lies from the others, in every row and in the spread. The mean is 1."""
        paths = self.paths
        if len(self.timeline.markets) == 2:
            paths = np.hstack([paths, paths[:, 1:2] - paths[:, :1]])
        distance = np.linalg.norm(paths - np.median(paths, axis=0), axis=2)
        usual = self.weights @ distance
        varying = usual > 1e-9
        return (distance[:, varying] / usual[varying]).mean(axis=1) if varying.any() else np.ones(len(paths))


def thinned(weights: Weights, surprise: Weights, count: int) -> tuple[Indices, Weights]:
    """`count` of the days with their probabilities, by systematic sampling in proportion to importance.

    A wild day is kept at its own weight, while one calm day stands for several, so the tail stays whole.
    """
    if count >= len(weights):
        return np.arange(len(weights)), weights
    importance, certain = weights * (1 + surprise), np.zeros(len(weights), dtype=bool)
    while True:
        chance = np.where(certain, 0, importance * (count - certain.sum()) / importance[~certain].sum())
        if chance.max() < 1 or certain.sum() == count - 1:
            break
        certain[chance.argmax()] = True
    order = np.argsort(surprise, kind="stable")
    drawn = order[np.searchsorted(np.cumsum(chance[order]), np.arange(count - certain.sum()) + 0.5)]
    probabilities = np.where(certain, weights, 0)
    stands_for = weights[drawn] / chance[drawn]
    probabilities[drawn] = stands_for * weights[~certain].sum() / stands_for.sum()
    kept = np.flatnonzero(probabilities)
    return kept, probabilities[kept] / probabilities.sum()


def _level(prices: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.maximum(np.abs(prices).mean(axis=-1, keepdims=True), 1e-9)


def _spread_terms(forecast: NDArray[np.float64]) -> NDArray[np.float64]:
    """From (..., DA and ID, steps) to (..., steps, terms)."""
    day_ahead, intraday = forecast[..., 0, :], forecast[..., 1, :]
    shape = day_ahead - day_ahead.mean(axis=-1, keepdims=True)
    return np.stack([np.ones_like(shape), shape, intraday - day_ahead], axis=-1)
