"""From a table to each market's timed prices, still in the order of the file."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from scenarios.reader.price_columns import find_price_columns, read_price_column
from scenarios.reader.scenario_columns import (
    probability_column,
    read_names,
    read_probabilities,
    scenario_column,
)
from scenarios.reader.source import PriceSource
from scenarios.reader.table import Floats, Ints, Mask, Table, names_of
from scenarios.reader.time_columns import TimeColumns, find_time_columns, timed_rows
from scenarios.reader.times import read_times


@dataclass(frozen=True, eq=False)
class MarketRows:
    """One market's prices, with one entry per row in each array."""

    source: PriceSource
    table: Table
    column: str
    time_columns: TimeColumns
    zone: tzinfo | None
    names: tuple[str, ...]
    """Of the scenarios. A plain price series has one, which is empty."""
    notes: list[str]
    rows: Ints
    """Positions in `table`."""
    starts: Ints
    lengths: Ints
    offsets: Ints
    groups: Ints
    values: Floats

    def select(self, which: Mask | Ints) -> "MarketRows":
        if which.dtype == bool and which.all():
            return self
        arrays = ("rows", "starts", "lengths", "offsets", "groups", "values")
        return replace(self, **{name: getattr(self, name)[which] for name in arrays})

    @property
    def span(self) -> tuple[int, int]:
        return int(self.starts.min()), int((self.starts + self.lengths).max())


def read_rows(
    table: Table, source: PriceSource, notes: list[str], *, market: str | None = None, scenarios: bool = False
) -> tuple[dict[str, MarketRows], Floats]:
    """The rows of each market, and the probability of each scenario."""
    if scenarios and scenario_column(table) is None:
        raise table.error(
            f"there is no 'scenario' column among {names_of(table.columns)}. "
            "A scenario file has the columns scenario,time,DA and optionally ID and probability"
        )
    time_columns = find_time_columns(table, source, notes)
    table = timed_rows(table, time_columns, notes)
    name_column = scenario_column(table)
    weight_column = probability_column(table) if name_column else None
    groups = np.zeros(len(table), np.int64)
    names: tuple[str, ...] = ("",)
    probabilities = np.ones(1)
    if scenarios and name_column:
        groups, names = read_names(table, name_column)
        if len(names) > 1 or not source.where:
            probabilities = read_probabilities(table, weight_column, groups, names, notes)
    taken = time_columns.related | {column.name for column in (name_column, weight_column) if column}
    columns = find_price_columns(table, taken, source, market, notes)
    prices = {name: read_price_column(table, column, source, notes) for name, column in columns.items()}
    priced = np.logical_or.reduce([~np.isnan(values) for values in prices.values()])
    times = read_times(table, time_columns, groups, priced, source, notes)
    shared = (np.arange(len(table)), times.starts, times.lengths, times.wall - times.starts, groups)
    markets = {
        name: MarketRows(
            source, table, columns[name].name, time_columns, times.zone, names, notes, *shared, values
        )
        for name, values in prices.items()
    }
    markets = {name: rows.select(~times.impossible) for name, rows in markets.items()}
    if len(markets) > 1:
        markets["DA"] = _hourly_if_sparse(markets["DA"])
    return markets, probabilities


def _hourly_if_sparse(rows: MarketRows) -> MarketRows:
    """Beside quarter-hour ID prices, hourly DA prices stand on the first row of each hour."""
    if rows.lengths.max() >= 60:
        return rows
    on_the_hour = (rows.starts + rows.offsets) % 60 == 0
    if on_the_hour.all() or not np.isnan(rows.values[~on_the_hour]).all():
        return rows
    hourly = rows.select(on_the_hour)
    return replace(hourly, lengths=np.full(len(hourly.rows), 60))
