"""Tables that name price data: [prices], [history], and [scenarios] with a file."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from decomp.study.file.keys import READER_KEYS, SOURCE_KEYS, check_keys
from decomp.study.file.table import Table, either
from scenarios.errors import PriceDataError
from scenarios.reader import PriceSource, read_prices, read_scenarios
from scenarios.series import MARKETS, ListedScenarios, Prices
from scenarios.synthetic import synthetic_year

_STEP_MINUTES = (5, 15, 30, 60)

_Series = TypeVar("_Series", Prices, ListedScenarios)


def read_price_table(table: Table, *, file: Path | None = None) -> Prices:
    """`file` takes the place of whatever source the table names."""
    synthetic = table.flag("synthetic")
    if synthetic and file is None:
        table.refuse((*SOURCE_KEYS, *MARKETS), "with synthetic = true")
        prices = _synthetic(table)
    else:
        source = _sources(table) if file is None else PriceSource(file, **_settings(table))
        with _located(table, "file"):
            prices = read_prices(source, **_range(table))
    return _chosen_markets(table, _first_hours(table, prices))


def read_scenario_file(table: Table) -> ListedScenarios:
    source = PriceSource(_data(table), **_settings(table))
    with _located(table, "file"):
        return _first_hours(table, read_scenarios(source, **_range(table)))


def _synthetic(table: Table) -> Prices:
    year, span = synthetic_year(), _range(table)
    if all(value is None for value in span.values()):
        return year
    # Sent through the reader, so that a range and a step length mean what they mean for a file.
    times = pd.date_range(year.timeline.start, periods=year.timeline.steps, freq="h")
    source = PriceSource(pd.DataFrame({"time": times, **dict(zip(MARKETS, year.values, strict=True))}))
    try:
        prices = read_prices(source, **span)
    except PriceDataError as error:
        message = str(error).replace(str(source), f"the synthetic year {year.timeline.start.year}")
        raise table.error(_blamed(message, "synthetic"), message) from None
    return replace(prices, notes=year.notes + prices.notes)


def _sources(table: Table) -> PriceSource | dict[str, PriceSource]:
    """One source, or one per market. A market's table inherits what it leaves out."""
    if not table.given(MARKETS):
        if "file" not in table:
            raise table.error(None, 'needs file = "prices.csv" or synthetic = true')
        return PriceSource(_data(table), **_settings(table))
    sources = {}
    for market in (market for market in MARKETS if market in table):
        own = table.table(market)
        check_keys(own, SOURCE_KEYS)
        if "file" not in own and "file" not in table:
            raise own.error(None, 'needs file = "prices.csv"')
        data = _data(own if "file" in own else table)
        sources[market] = PriceSource(data, **{**_settings(table), **_settings(own)})
    return sources


def _data(table: Table) -> Path | pd.DataFrame:
    file = table.values["file"]
    if isinstance(file, pd.DataFrame):
        return file
    if not isinstance(file, str | os.PathLike) or not str(file).strip():
        raise table.must_be("file", "a file name in quotes")
    name = str(file).strip()
    if any(character < " " for character in name):
        raise table.must_be("file", "a file name", "; write paths with /, since \\ starts an escape")
    # A study written on Windows should run on a cluster.
    return table.directory / os.path.expanduser(name.replace("\\", "/"))


def _settings(table: Table) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for key in table.given(READER_KEYS):
        settings[key] = _where(table) if key == "where" else table.text(key)
        # Tried one at a time, so that a refusal points at its own line.
        with _located(table, key):
            PriceSource("", **{key: settings[key]})
    return settings


def _where(table: Table) -> dict[str, str]:
    if not isinstance(table.values["where"], Mapping):
        raise table.must_be("where", 'a table, such as where = { Name = "WEST" }')
    where = table.table("where")
    # Node numbers are naturally written without quotes.
    return {
        column: str(value) if type(value) is int else where.text(column) or ""
        for column, value in where.values.items()
    }


def _range(table: Table) -> dict[str, Any]:
    step_minutes = table.whole("step_minutes", 1)
    if step_minutes is not None and step_minutes not in _STEP_MINUTES:
        raise table.must_be("step_minutes", either(_STEP_MINUTES))
    return {"start": _moment(table, "start"), "end": _moment(table, "end"), "step_minutes": step_minutes}


def _moment(table: Table, key: str) -> str | None:
    value = table.values.get(key)
    if isinstance(value, date):
        return value.isoformat()
    if value is None or (isinstance(value, str) and value.strip()):
        return table.text(key)
    raise table.must_be(key, "a date such as 2025-01-31, or a time such as 2025-01-31T06:00:00")


def _first_hours(table: Table, series: _Series) -> _Series:
    hours, timeline = table.number("hours"), series.timeline
    if hours is None:
        return series
    covered = timeline.steps * timeline.step_minutes / 60
    if not 0 < hours <= covered:
        raise table.must_be("hours", f"above 0 and at most the {covered:g} hours that the prices cover")
    steps = round(hours * 60 / timeline.step_minutes)
    if steps == 0 or abs(steps - hours * 60 / timeline.step_minutes) > 1e-3:
        raise table.must_be("hours", f"a whole number of {timeline.step_minutes}-minute steps")
    return replace(series, timeline=replace(timeline, steps=steps), values=series.values[..., :steps].copy())


def _chosen_markets(table: Table, prices: Prices) -> Prices:
    chosen, timeline = table.texts("markets"), prices.timeline
    if chosen is None:
        return prices
    for market in chosen:
        if market not in timeline.markets:
            held = " and ".join(f'"{name}"' for name in timeline.markets)
            raise table.error("markets", f'markets lists "{market}", but the prices have {held}')
    markets = tuple(market for market in timeline.markets if market in chosen)
    product_steps = timeline.day_ahead_steps if "DA" in markets else 1
    return replace(
        prices,
        timeline=replace(timeline, markets=markets, day_ahead_steps=product_steps),
        values=prices.values[[timeline.markets.index(market) for market in markets]],
    )


@contextmanager
def _located(table: Table, key: str) -> Iterator[None]:
    try:
        yield
    except PriceDataError as error:
        raise table.error(_blamed(str(error), key), str(error)) from None


def _blamed(message: str, otherwise: str) -> str:
    """The key whose line to show: the reader opens a complaint about the range with the key's name."""
    named = re.search(r"(?:^|: )(start|end|step_minutes) ", message)
    return named[1] if named else otherwise
