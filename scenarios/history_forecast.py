"""Forecasts of one day from the days before it. Each takes rows of days, oldest first."""

import numpy as np
from numpy.typing import NDArray

Days = NDArray[np.float64]
"""Shaped (days, slots)."""

FORECAST_DAYS = 14
_DAILY_DECAY = 0.8
_OUTLIER = 3 * 1.4826
"""Three standard deviations, in median absolute deviations."""


def simple_forecast(days: Days) -> NDArray[np.float64]:
    """The mean of the last two weeks at each time of day, with weights 0.8^age."""
    recent = days[-FORECAST_DAYS:]
    weights = _DAILY_DECAY ** np.arange(len(recent))[::-1]
    return weights @ recent / weights.sum()


def robust_forecast(days: Days) -> NDArray[np.float64]:
    """The simple forecast with outliers cut back, since a spike is no forecast for the week after it."""
    recent = days[-FORECAST_DAYS:]
    middle = np.median(recent, axis=0)
    distance = np.abs(recent - middle)
    reach = _OUTLIER * np.maximum(np.median(distance, axis=0), np.median(distance))
    return simple_forecast(np.clip(recent, middle - reach, middle + reach))


def winsorised(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """With the outer 1% at each end cut back, so that one spike cannot decide a mean or a slope."""
    return np.clip(values, *np.quantile(values, [0.01, 0.99]))
