"""Read plain `time,DA,ID` and `scenario,time,DA[,ID][,probability]` tables."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from scenarios.errors import PriceDataError
from scenarios.reader.source import PriceSource
from scenarios.series import MARKETS, ListedScenarios, Prices, Timeline


def read_prices(
    source: PriceSource | Mapping[str, PriceSource],
    *,
    start: str | None = None,
    end: str | None = None,
    step_minutes: int | None = None,
) -> Prices:
    if not isinstance(source, PriceSource):
        raise PriceDataError("joining several price files is not supported")
    listed = read_scenarios(source, start=start, end=end, step_minutes=step_minutes)
    return Prices(listed.timeline, listed.values[0])


def read_scenarios(
    source: PriceSource, *, start: str | None = None, end: str | None = None, step_minutes: int | None = None
) -> ListedScenarios:
    try:
        if isinstance(source.data, str | Path):
            frame = pd.read_csv(source.data, converters={"scenario": str})
        else:
            frame = source.data.copy()
        frame["time"] = pd.to_datetime(frame["time"], utc=True)
    except (OSError, ValueError, KeyError) as error:
        raise PriceDataError(f"{source}: {error}") from None
    if start is not None:
        frame = frame[frame["time"] >= pd.to_datetime(start, utc=True)]
    if end is not None:
        frame = frame[frame["time"] < pd.to_datetime(end, utc=True)]
    if "scenario" not in frame:
        frame = frame.assign(scenario="prices")
    markets = tuple(market for market in MARKETS if market in frame)
    groups = {str(name): rows.sort_values("time") for name, rows in frame.groupby("scenario", sort=False)}
    times = next(iter(groups.values()))["time"]
    step = int((times.iloc[1] - times.iloc[0]).total_seconds() // 60)
    if step_minutes not in (None, step):
        raise PriceDataError("resampling is not supported")
    values = np.stack([rows[list(markets)].to_numpy(float).T for rows in groups.values()])
    weights = np.array([rows["probability"].iloc[0] if "probability" in rows else 1.0 for rows in groups.values()])
    timeline = Timeline(times.iloc[0].to_pydatetime(), step, len(times), markets)
    return ListedScenarios(timeline, tuple(groups), weights / weights.sum(), values)
