"""Which of a file's intervals went into each step, so that a backtest can tell when a value was known."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from scenarios.reader.rows import MarketRows
from scenarios.reader.table import Ints
from scenarios.series import Prices


class Intervals(NamedTuple):
    """Those of a file that have a value, in order. Times are minutes since 1970, in UTC."""

    starts: Ints
    last_changes: Ints
    """Later than the start where a market dispatched again within the interval."""
    ends: Ints
    is_interpolated: bool

    @classmethod
    def of(cls, rows: MarketRows) -> "Intervals":
        given = np.flatnonzero(~np.isnan(rows.values))
        rows = rows.select(given[np.argsort(rows.starts[given], kind="stable")])
        changes, ends = rows.starts - -rows.seconds // 60, rows.starts + rows.lengths
        return cls(rows.starts, changes, ends, rows.source.fill_gaps == "linear")


@dataclass(frozen=True, eq=False)
class FilePrices(Prices):
    intervals: Mapping[str, Intervals] = field(default_factory=dict, repr=False)
    """For each market or series that a file gave."""


def last_source(prices: Prices, row: str) -> tuple[Ints, Ints]:
    """The start and end of the last interval that went into each step, in minutes from that step's start.

    A value that no file gave is its own source.
    """
    step, count = prices.timeline.step_minutes, prices.timeline.steps
    source = prices.intervals.get(row) if isinstance(prices, FilePrices) else None
    if source is None:
        return np.zeros(count, np.int64), np.full(count, step)
    starts = round(prices.timeline.start.timestamp() / 60) + step * np.arange(count)
    last = np.searchsorted(source.starts, starts + step) - 1
    if source.is_interpolated:
        last += source.ends[last] < starts + step
    # A gap at either end of the file takes the nearest value.
    last = np.clip(last, 0, len(source.starts) - 1)
    return source.last_changes[last] - starts, source.ends[last] - starts
