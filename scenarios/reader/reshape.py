"""Bring any layout to one row per interval, with the date in one column."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scenarios.reader.header import hour_columns, unique_names
from scenarios.reader.limits import MAX_ROWS, check_limit
from scenarios.reader.stamps import dates_within, is_date, parse_period
from scenarios.reader.table import Column, Table
from scenarios.reader.time_columns import Kind, kind_of, speaks_of_time
from scenarios.reader.vocabulary import DAY, MONTH, PRICE, SCENARIO, UNIT, YEAR, words


def as_long_table(table: Table, notes: list[str]) -> Table:
    table = _with_joined_date(_without_filler(table))
    table = replace(table, columns=tuple(map(_with_clock_spelled_out, table.columns)))
    if not len(table):
        return table
    names = [column.name for column in table.columns]
    hours = [table.columns[at] for at in hour_columns(names)]
    days = [column for column in table.columns if is_date(column.name)]
    if hours and not any(kind_of(column) is Kind.MOMENT for column in table.columns):
        notes.append(f"the columns {hours[0].name!r} to {hours[-1].name!r} are the intervals of a day")
        table = _unpivoted(table, hours, _interval_name(hours[0].name))
    elif days:
        notes.append(f"the columns {days[0].name!r} to {days[-1].name!r} are days")
        table = _unpivoted(table, days, "date")
    return _with_title_date(table, notes)


def with_scenario_rows(table: Table, notes: list[str]) -> Table:
    """Turn columns such as s1, s2, ... into a scenario column."""
    pattern = r"(s|scen|scenario|path|sample)[ -]?\d+"
    wide = [column for column in table.columns if re.fullmatch(pattern, words(column.name))]
    if len(wide) < 2 or any(SCENARIO.is_all_of(column.name) for column in table.columns):
        return table
    notes.append(f"the columns {wide[0].name!r} to {wide[-1].name!r} are scenarios")
    return _unpivoted(table, wide, "scenario")


def _without_filler(table: Table) -> Table:
    """Drop empty rows, and the headers that pasting files together repeats."""
    empty = np.ones(len(table), bool)
    repeats = np.zeros(len(table), int)
    for column in table.columns:
        empty &= column.equals("")
    if not hour_columns([column.name for column in table.columns]):
        for column in table.columns[:20]:
            repeats += column.equals(column.name) & (not column.name.isdigit())
    return table.keep(~empty & (repeats < 2))


def _with_clock_spelled_out(column: Column) -> Column:
    """Write 1330, and a spreadsheet's fraction of a day, as 13:30."""
    if not speaks_of_time(column.heading) or len(set(column.sample)) < 2:
        return column
    military, fraction = r"([01]?\d|2[0-4])?[0-5]?[05]", r"0([.,]\d+)?|1"
    if all(re.fullmatch(military, text) for text in column.sample) and max(map(int, column.sample)) >= 100:
        pattern, minutes_of = military, lambda value: value // 100 * 60 + value % 100
    elif all(re.fullmatch(fraction, text) for text in column.sample) and max(map(len, column.sample)) > 1:
        pattern, minutes_of = fraction, lambda value: value * 1440
    else:
        return column
    codes, texts = column.distinct
    spelled = [
        "{:02}:{:02}".format(*divmod(round(minutes_of(float(text.replace(",", ".")))), 60))
        if re.fullmatch(pattern, text)
        else text
        for text in texts
    ]
    return Column.of(column.name, spelled, column.detail).take(codes)


def _interval_name(first: str) -> str:
    period = parse_period(first)
    if period is None:
        return "time"
    if period.word.lower() in ("he", "hour ending"):
        return "hour ending"
    return "hour" if period.word.lower().startswith("h") else "period"


def _unpivoted(table: Table, wide: Sequence[Column], name: str) -> Table:
    import pyarrow as pa

    check_limit(table.label, len(table) * len(wide), MAX_ROWS, "prices")
    rows, positions = np.divmod(np.arange(len(table) * len(wide)), len(wide))
    narrow = replace(table, columns=tuple(column for column in table.columns if column not in wide)).take(
        rows
    )
    key, price = unique_names([*(column.name for column in narrow.columns), name, "price"])[-2:]
    headers = Column.of(key, [re.sub(r" \(2\)$", "", column.name) for column in wide]).take(positions)
    cells = pa.concat_arrays([column.cells for column in wide]).take(positions * len(table) + rows)
    detail = wide[0].detail if PRICE.within(wide[0].detail) or UNIT.within(wide[0].detail) else ""
    # Daily averages beside the hours are not prices to choose from.
    labels = tuple(column for column in narrow.columns if name == "scenario" or not _is_daily_figure(column))
    return replace(narrow, columns=(*labels, headers, Column(price, cells, detail)))


def _is_daily_figure(column: Column) -> bool:
    is_decimal = any(re.fullmatch(r"-?\d+[.,]\d+", text) for text in column.sample)
    return is_decimal and kind_of(column) is None


def _with_joined_date(table: Table) -> Table:
    """Join separate year, month and day columns. Without a header they are the first three."""
    import pyarrow.compute as pc

    parts = [
        next((column for column in table.columns if term.is_all_of(column.name)), None)
        for term in (YEAR, MONTH, DAY)
    ]
    if [column.name for column in table.columns[:3]] == unique_names([""] * 3):
        parts = list(table.columns[:3])
    found = [column for column in parts if column is not None]
    if len(found) < 3 or any(kind_of(column) in (Kind.MOMENT, Kind.DATE) for column in table.columns):
        return table
    name = "-".join(column.name for column in found) + " date"
    joined = Column(name, pc.binary_join_element_wise(*(column.cells for column in found), "-"))
    if kind_of(joined) is not Kind.DATE:
        return table
    return replace(table, columns=(joined, *(column for column in table.columns if column not in found)))


def _with_title_date(table: Table, notes: list[str]) -> Table:
    """A report for one day may give its date only above the header."""
    if not table.titles or any(kind_of(column) in (Kind.MOMENT, Kind.DATE) for column in table.columns):
        return table
    dates = {title for title in table.titles if is_date(title)}
    dates = dates or {date for title in table.titles for date in dates_within(title)}
    if len(dates) != 1:
        return table
    notes.append("the date is taken from above the header")
    return table.with_column(
        Column.of("date in the title", [dates.pop()]).take(np.zeros(len(table), np.int64))
    )
