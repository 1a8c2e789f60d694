"""Decide which columns tell the time."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from scenarios.errors import PriceDataError
from scenarios.reader import vocabulary as says
from scenarios.reader.source import PriceSource, setting
from scenarios.reader.table import Column, Table, names_of, quoted
from scenarios.reader.timing.column_kinds import DATED, Kind, kind_of, speaks_of_time
from scenarios.reader.timing.stamps import parse_period, parse_stamp
from scenarios.reader.timing.zones import names_utc, zones_named_in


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
    end: str | None = None
    """Where each interval ends, beside the column in which it starts."""

    @property
    def used(self) -> list[str]:
        return [name for name in (self.date, self.clock, self.number, self.within_hour) if name]


def chosen_columns(table: Table, source: PriceSource, *, strict: bool = True) -> list[Column]:
    """Those that `time_column` names. Unless `strict`, names that fit no column yet are passed over."""
    names = [says.folded(column.name) for column in table.columns]
    pieces = source.time_column.split("+") if source.time_column else []
    found = []
    while pieces:
        # A header may have a plus sign of its own, as in Date (GMT+1).
        joined = ["+".join(pieces[:count]) for count in range(len(pieces), 0, -1)]
        wanted = next(
            (text for text in joined if any(says.folded(text) in name for name in names)), pieces[0]
        )
        pieces = pieces[wanted.count("+") + 1 :]
        with suppress(*([] if strict else [PriceDataError])):
            found.append(table.find(wanted, "time_column"))
    return list(dict.fromkeys(found))


def dated_columns(table: Table, source: PriceSource) -> list[Column]:
    """The columns that may give the date of delivery."""
    chosen = chosen_columns(table, source, strict=False)
    dated = [column for column in chosen if kind_of(column, chosen=True) in DATED]
    if dated or len(chosen) >= 3:
        return dated
    return [column for column in table.columns if kind_of(column) in DATED and _is_not_bookkeeping(column)]


def find_time_columns(table: Table, source: PriceSource, notes: list[str]) -> TimeColumns:
    kinds = {column: kind_of(column) for column in table.columns}
    kinds |= {
        column: None for column in kinds if column.name == source.column and kinds[column] is Kind.NUMBER
    }
    chosen = chosen_columns(table, source)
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

    def end_of(start: Column) -> str | None:
        ends = [column for column, kind in kinds.items() if kind is kinds[start] and _ends(start, column)]
        return ends[0].name if ends and source.stamps != "end" else None

    related = frozenset(column.name for column, kind in kinds.items() if kind)
    dated = _narrowed(of_kind(*DATED), _is_not_bookkeeping)
    if not dated:
        raise _no_dates_error(table)
    if not chosen and not _is_not_bookkeeping(dated[0]):
        # The time of publication must not stand in for a time of delivery that was lost.
        for lost in (
            c for c in table.columns if not c.sample and speaks_of_time(c.heading) and _is_not_bookkeeping(c)
        ):
            raise table.error(
                f"column {lost.name!r} is empty. Fill it, or if {dated[0].name!r} is the time of delivery, "
                f"set {setting('time_column', dated[0].name)}"
            )
    moments = [column for column in dated if kinds[column] is Kind.MOMENT]
    if any(kinds[column] in (Kind.CLOCK, Kind.NUMBER) for column in chosen):
        # The chosen time of day wins, unless it is named beside stamps that have a fuller one.
        moments = [column for column in moments if column in chosen and len(_times_of_day(column)) > 2]
    elif len(dated) > len(moments) or (chosen and _has_hours(kinds)):
        moments = [column for column in moments if len(_times_of_day(column)) > 1 + bool(chosen)]
    if moments:
        best = _best(table, moments, source)
        if len(moments) > 1:
            notes.append(f"times are taken from column {best.name!r}")
        return TimeColumns(best.name, related=related, end=end_of(best))
    date = _best(table, _narrowed(dated, lambda column: kinds[column] is Kind.DATE), source).name
    clocks = [column for column in of_kind(Kind.CLOCK) if column in chosen or _is_not_bookkeeping(column)]
    numbers = of_kind(Kind.NUMBER) or [column for column in table.columns if _counts_a_day(column)][:1]
    if clocks and (clocks[0] in chosen or not set(numbers) & set(chosen)):
        clock = _best(table, clocks, source)
        return TimeColumns(date, clock=clock.name, related=related, end=end_of(clock))
    if not numbers:
        return TimeColumns(date, related=related)
    number, within_hour = _hour_and_part(table, numbers, source)
    return TimeColumns(date, None, number, within_hour, related | {number})


def _has_hours(kinds: Mapping[Column, Kind | None]) -> bool:
    """Whether a column's header says that it has the hour or period, and its cells agree."""
    hours = (column for column, kind in kinds.items() if kind in (Kind.CLOCK, Kind.NUMBER))
    return any(len(set(column.sample)) > 2 for column in hours)


def _times_of_day(column: Column) -> set[int]:
    stamps = (parse_stamp(text, numeric=True) for text in column.sample)
    return {stamp.clock.minutes if stamp.clock else 0 for stamp in stamps if stamp}


def _ends(start: Column, other: Column) -> bool:
    """Whether `other` is headed as the end of what `start` begins, and is on the same clock."""
    is_end = says.END.within(other.heading) and not says.START.within(other.heading)
    if other is start or not is_end or says.END.within(start.heading) or not _is_not_bookkeeping(other):
        return False
    if zones_named_in(start.heading) != zones_named_in(other.heading) and zones_named_in(other.heading):
        return False
    # One interval's end is the next one's start. The end of a contract or a report is not.
    ends = other.distinct[1]
    return (says.START.within(start.heading) and len(ends) > len(start.distinct[1]) // 2) or (
        2 * len(set(ends) & set(start.distinct[1])) >= len(ends) > 1 and not other.cells.equals(start.cells)
    )


def hour_advice(table: Table, columns: TimeColumns) -> str:
    """For rows that have only a date: a column that may hold their hour, if there is one."""
    if columns.clock or columns.number or _times_of_day(table[columns.date]) != {0}:
        return ""
    for column in table.columns:
        is_hour = kind_of(column, chosen=True) in (Kind.CLOCK, Kind.NUMBER) and len(set(column.sample)) > 2
        if is_hour and not says.PRICE.within(column.heading):
            both = setting("time_column", f"{columns.date}+{column.name}")
            return f"If {column.name!r} has the hour, set {both}"
    return ""


def _no_dates_error(table: Table) -> PriceDataError:
    """Suggests columns that hold dates as bare numbers."""
    dates = [column.name for column in table.columns if kind_of(column, chosen=True) in DATED]
    hours = [c.name for c in table.columns if kind_of(c) in (Kind.CLOCK, Kind.NUMBER) or _counts_a_day(c)]
    if dates and kind_of(table[dates[0]], chosen=True) is Kind.MOMENT:
        hours = []
    advice = f"Add one, or name it with {setting('time_column', 'NAME')}"
    if dates:
        names = "+".join(dates[:1] + hours[:1])
        advice = f"If {dates[0]!r} has them as numbers, set {setting('time_column', names)}"
    return table.error(
        f"none of the columns {names_of(table.columns)} holds dates such as 2024-01-31 13:00. {advice}"
    )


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
