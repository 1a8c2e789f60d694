"""Decide which columns tell the time."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from weakref import WeakKeyDictionary

import numpy as np

from scenarios.reader import vocabulary as says
from scenarios.reader.numbers import is_number
from scenarios.reader.source import PriceSource, setting
from scenarios.reader.stamps import Stamp, parse_period, parse_stamp
from scenarios.reader.table import Column, Mask, Table, counted, names_of, quoted
from scenarios.reader.zones import names_utc

_parsed: WeakKeyDictionary[Column, list[Stamp | None]] = WeakKeyDictionary()


class Kind(Enum):
    MOMENT = auto()
    DATE = auto()
    CLOCK = auto()
    NUMBER = auto()
    """Of the hour or period within its day."""


@dataclass(frozen=True)
class TimeColumns:
    """Columns by name. `date` may hold the time of day too."""

    date: str
    clock: str | None = None
    number: str | None = None
    within_hour: str | None = None
    """Minutes, or the number of the interval within its hour."""
    related: frozenset[str] = frozenset()
    """Every column about time, used or not. None of them holds prices."""

    @property
    def used(self) -> list[str]:
        return [name for name in (self.date, self.clock, self.number, self.within_hour) if name]


def speaks_of_time(heading: str) -> bool:
    return says.TIME.within(heading) and not says.PRICE.within(heading) and not says.MARKET.within(heading)


def kind_of(column: Column, *, chosen: bool = False) -> Kind | None:
    """Bare numbers are times only in a column that is `chosen`, or whose header speaks of time."""
    sample = column.sample
    heading = column.heading
    named = chosen or speaks_of_time(heading)
    stamps = [stamp for text in sample if (stamp := parse_stamp(text, numeric=named))]
    if 2 * len(stamps) >= len(sample) > 0:
        if 2 * sum(stamp.day is not None for stamp in stamps) < len(stamps):
            return Kind.CLOCK
        times_of_day = {stamp.clock.minutes if stamp.clock else 0 for stamp in stamps}
        return Kind.DATE if times_of_day == {0} else Kind.MOMENT
    periods = [period for text in sample if (period := parse_period(text))]
    if not periods or 2 * len(periods) < len(sample) or says.SCENARIO.is_all_of(column.name):
        return None
    in_day = says.HOUR.within(heading) or says.PERIOD.within(heading) or says.MINUTE.is_all_of(heading)
    counts_time = named and (chosen or in_day or says.folded(heading) == "time")
    return Kind.NUMBER if counts_time or says.MINUTE.is_all_of(heading) else None


def may_hold_times(table: Table) -> bool:
    has_dates = any(kind_of(column) in (Kind.MOMENT, Kind.DATE) for column in table.columns)
    return has_dates and len(table) > 1


def find_time_columns(table: Table, source: PriceSource, notes: list[str]) -> TimeColumns:
    kinds = {column: kind_of(column) for column in table.columns}
    kinds |= {
        column: None for column in kinds if column.name == source.column and kinds[column] is Kind.NUMBER
    }
    chosen = _chosen_columns(table, source.time_column)
    for column in chosen:
        kinds[column] = kind_of(column, chosen=True)
        if kinds[column] is None:
            example = f", such as {quoted(column.sample[0])}" if column.sample else ""
            raise table.error(
                f"the cells of time_column {column.name!r}{example} are not dates, times or hours"
            )

    def of_kind(*wanted: Kind) -> list[Column]:
        found = [column for column, kind in kinds.items() if kind in wanted]
        return [column for column in found if column in chosen] or found

    related = frozenset(column.name for column, kind in kinds.items() if kind)
    dated = of_kind(Kind.MOMENT, Kind.DATE)
    if not dated:
        raise table.error(
            f"none of the columns {names_of(table.columns)} holds dates such as 2024-01-31 13:00. "
            f"Add one, or name it with {setting('time_column', 'NAME')}"
        )
    dated = _narrowed(dated, _is_not_bookkeeping)
    moments = [column for column in dated if kinds[column] is Kind.MOMENT]
    if len(dated) > len(moments):
        moments = [column for column in moments if len(set(column.sample)) > 1]
    if moments:
        best = _best(table, moments, source)
        if len(moments) > 1:
            notes.append(f"times are taken from column {best.name!r}")
        return TimeColumns(best.name, related=related)
    date = _best(table, [column for column in dated if kinds[column] is Kind.DATE], source).name
    clocks = [column for column in of_kind(Kind.CLOCK) if _is_not_bookkeeping(column)]
    numbers = of_kind(Kind.NUMBER) or [column for column in table.columns if _counts_a_day(column)][:1]
    if clocks and (clocks[0] in chosen or not set(numbers) & set(chosen)):
        return TimeColumns(date, clock=_best(table, clocks, source).name, related=related)
    if not numbers:
        return TimeColumns(date, related=related)
    number, within_hour = _hour_and_part(table, numbers, source)
    return TimeColumns(date, None, number, within_hour, related | {number})


def column_stamps(column: Column) -> list[Stamp | None]:
    """One for each of the column's different texts."""
    if column not in _parsed:
        texts = column.distinct[1]
        clocks = [s.clock for text in texts[:50] if (s := parse_stamp(text, dash_is_range=True)) and s.clock]
        # In 2024-01-31 13:00-14:00 the last part is no offset if it keeps its distance from the first.
        dash_is_range = len(clocks) > 1 and {clock.width for clock in clocks} in ({5}, {10}, {15}, {30}, {60})
        dash_is_range &= len({clock.minutes for clock in clocks}) > 1
        _parsed[column] = [parse_stamp(text, numeric=True, dash_is_range=dash_is_range) for text in texts]
    return _parsed[column]


def timed_rows(table: Table, columns: TimeColumns, notes: list[str]) -> Table:
    """Drop totals and remarks. Any other row without a readable time is an error."""
    if columns.clock or columns.number:
        table = _with_dates_carried_down(table, columns.date)
    unreadable = {name: _unreadable(table[name], name, columns) for name in columns.used}
    bad = np.logical_or.reduce(list(unreadable.values()))
    last_good = max(np.flatnonzero(~bad)[-1:], default=len(table))
    for row in np.flatnonzero(bad).tolist():
        name = next(name for name, mask in unreadable.items() if mask[row])
        cell = table[name].text(row)
        texts = [text for column in table.columns if (text := column.text(row))]
        is_remark = any(says.SUMMARY.within(text) for text in texts[:3]) or not any(map(is_number, texts))
        is_footer = row > last_good and (len(texts) == 1 or (bool(cell) and len(texts) < len(table.columns)))
        is_broken_time = re.match(r"\d+([-/.:]|$)", cell)
        if is_broken_time or not (is_remark or is_footer):
            what = (
                f"{quoted(cell)} in column {name!r} is not a date or time" if cell else f"{name!r} is empty"
            )
            raise table.error(f"{what}. Write times like 2024-01-31 13:00, or remove the row", row)
    if bad.any():
        first = table.place(int(np.argmax(bad)))
        notes.append(f"passed over {counted(bad.sum(), 'row')} of totals or remarks, beginning with {first}")
    return table.keep(~bad)


def _unreadable(column: Column, name: str, columns: TimeColumns) -> Mask:
    codes, texts = column.distinct
    if name in (columns.number, columns.within_hour):
        return np.array([parse_period(text) is None for text in texts])[codes]
    stamps = column_stamps(column)
    return np.array(
        [not (stamp and (stamp.day if name == columns.date else stamp.clock)) for stamp in stamps]
    )[codes]


def _with_dates_carried_down(table: Table, name: str) -> Table:
    """Merged cells leave the date on the first row of its day only."""
    empty = table[name].equals("")
    if 2 * empty.sum() < len(table):
        return table
    carried = table[name].take(np.maximum.accumulate(np.where(empty, 0, np.arange(len(table)))))
    columns = tuple(carried if column.name == name else column for column in table.columns)
    return replace(table, columns=columns)


def _chosen_columns(table: Table, wanted: str | None) -> list[Column]:
    if wanted is None:
        return []
    is_one = any(says.folded(wanted) in says.folded(column.name) for column in table.columns)
    return [table.find(part, "time_column") for part in ([wanted] if is_one else wanted.split("+"))]


def _narrowed(columns: Sequence[Column], test: Callable[[Column], bool]) -> list[Column]:
    return [column for column in columns if test(column)] or list(columns)


def _is_not_bookkeeping(column: Column) -> bool:
    return not says.BOOKKEEPING.within(column.heading)


def _is_absolute(column: Column) -> bool:
    stamp = parse_stamp(column.sample[0], numeric=True)
    return names_utc(column.heading) or bool(stamp and stamp.clock and stamp.clock.offset is not None)


def _best(table: Table, columns: Sequence[Column], source: PriceSource) -> Column:
    side, other = (says.END, says.START) if source.stamps == "end" else (says.START, says.END)
    columns = _narrowed(columns, _is_absolute)
    columns = _narrowed(columns, lambda column: len(set(column.sample)) > 1)
    columns = _narrowed(
        columns, lambda column: side.within(column.heading) or not other.within(column.heading)
    )
    columns = _narrowed(columns, lambda column: side.within(column.heading))
    columns = _narrowed(columns, lambda column: names_utc(column.heading))
    columns = _narrowed(columns, lambda column: says.DELIVERY.within(column.heading))
    # An auction's own times may be filled for some rows only.
    columns = _narrowed(columns, lambda column: not column.equals("").any())
    if any(not column.cells.equals(columns[0].cells) for column in columns[1:]):
        raise table.error(
            f"several columns could give the time: {names_of(columns)}. "
            f"Choose one, such as {setting('time_column', columns[0].name)}"
        )
    return columns[0]


def _numbers_in(column: Column) -> set[int]:
    return {period.number for text in column.distinct[1][:400] if (period := parse_period(text))}


def _counts_a_day(column: Column) -> bool:
    """Whatever its header says, a column of exactly 1 to 24, 48 or 96 beside a date numbers the intervals."""
    if says.PRICE.within(column.heading) or not all(text.isdigit() for text in column.sample[:20]):
        return False
    numbers = _numbers_in(column)
    is_day = len(numbers) in (23, 24, 25, 46, 48, 50, 92, 96, 100, 288)
    return is_day and min(numbers) <= 1 and max(numbers) - min(numbers) + 1 == len(numbers)


def _hour_and_part(table: Table, numbers: list[Column], source: PriceSource) -> tuple[str, str | None]:
    hours = [column for column in numbers if says.HOUR.within(column.heading)]
    parts = [column for column in numbers if column not in hours and len(_numbers_in(column)) > 1]
    if not hours or not parts:
        return _best(table, hours or parts or numbers, source).name, None
    part = _best(table, parts, source)
    if says.MINUTE.is_all_of(part.heading) or max(_numbers_in(part)) <= 12:
        return _best(table, hours, source).name, part.name
    return part.name, None
