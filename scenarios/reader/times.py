"""Place every row in time.

Where a file allows several readings (day or month first, summer time or not, hours counted by the clock
or since midnight), each is tried, and the one with the fewest gaps, duplicates and impossible times wins.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, tzinfo
from itertools import pairwise

import numpy as np

from scenarios.reader.conventions import possible_zones, stamps_mark_end, with_closing_midnights
from scenarios.reader.day_clock import NO_OFFSET, DayClock, read_day_clock
from scenarios.reader.source import PriceSource, setting, zone_named
from scenarios.reader.spacing import commonest, distinct_sorted, interval_lengths
from scenarios.reader.stamps import DAY_MINUTES, Stamp, moment
from scenarios.reader.table import Column, Ints, Mask, Table, counted, quoted
from scenarios.reader.time_columns import TimeColumns, column_stamps
from scenarios.reader.zones import abbreviation, offsets_at, to_utc, winter_offset

_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MOST_STRAY_MINUTES = 180


@dataclass(frozen=True, eq=False)
class Times:
    """One reading of the time columns, with one entry per row in each array."""

    starts: Ints
    """Minutes since 1970, in UTC."""
    lengths: Ints
    impossible: Mask
    """Rows for a time that the clock skips."""
    wall: Ints
    """Starts by the file's own clock."""
    zone: tzinfo | None
    notes: tuple[str, ...]
    is_zone_assumed: bool = False

    def trouble(self, priced: Mask) -> int:
        starts = self.starts[priced & ~self.impossible]
        distinct = distinct_sorted(starts)
        slots = np.ptp(distinct) // max(self.lengths.min(), 1) + 1 if len(distinct) else 0
        return int(
            (priced & self.impossible).sum() + len(starts) - len(distinct) + abs(slots - len(distinct))
        )


def read_times(
    table: Table, columns: TimeColumns, groups: Ints, priced: Mask, source: PriceSource, notes: list[str]
) -> Times:
    dates = table[columns.date]
    stamps = column_stamps(dates)
    clock = read_day_clock(table, columns, stamps, priced, source, notes)
    unknown = (stamp.clock.zone for stamp in stamps if stamp and stamp.clock and stamp.clock.zone)
    if source.timezone is None and (label := next((z for z in unknown if not abbreviation(z)), None)):
        raise table.error(f"the zone {label!r} is not known. Set {setting('timezone', 'AREA/CITY')}", 0)
    reader = _Reader(table, columns, clock, groups, priced, source)
    by_order = {order: reader.best(days) for order, days in _days(table, dates, stamps, source).items()}
    order = next(iter(by_order))
    if len(by_order) > 1:
        order = reader.settle_order(by_order, stamps)
        other = next(name for name in by_order if name != order)
        notes.append(f"dates are read {_ORDERS[order]}; if not, set {setting('date_order', other)}")
    times = by_order[order]
    reader.check(times)
    notes += times.notes
    return times


def _days(table: Table, column: Column, stamps: list[Stamp | None], source: PriceSource) -> dict[str, Ints]:
    """Each row's midnight, for every order of day and month that gives real and different dates."""
    codes = column.distinct[0]
    days = [stamp.day if stamp else None for stamp in stamps]
    distinct = {day for day in days if day}
    readings: dict[str, Ints] = {}
    failures = []
    for order in [source.date_order] if source.date_order else _ORDERS:
        numbers = {day: day.since_epoch(order) for day in distinct}
        read = [numbers[day] if day else None for day in days]
        if None in read:
            failures.append((read.count(None), read.index(None)))
            continue
        midnights = np.array(read, np.int64)[codes] * DAY_MINUTES
        if not any(np.array_equal(midnights, other) for other in readings.values()):
            readings[order] = midnights
    if not readings:
        row = int(np.argmax(codes == min(failures)[1]))
        how = f" with {setting('date_order', source.date_order)}" if source.date_order else ""
        raise table.error(
            f"{quoted(column.text(row))} in column {column.name!r} is not a possible date{how}", row
        )
    return readings


def _without_stray_offsets(table: Table, wall: Ints, offsets: Ints, notes: list[str]) -> Ints:
    """Correct a few hours of wrong offsets whose clock readings fit exactly between their neighbours."""
    if offsets.min() == offsets.max():
        return offsets
    keys = wall * 2 * NO_OFFSET + offsets + NO_OFFSET
    distinct = distinct_sorted(keys)
    times, shifts = np.divmod(distinct, 2 * NO_OFFSET)
    stray: list[int] = []
    for first, end in pairwise(np.flatnonzero(np.diff(shifts)) + 1):
        distances = np.diff(times[first - 1 : end + 1])
        fits = distances.min() == distances.max() > 0 and times[end] - times[first] <= _MOST_STRAY_MINUTES
        if fits and shifts[first - 1] == shifts[end] != shifts[first]:
            shifts[first:end] = shifts[end]
            stray += range(first, end)
    if not stray:
        return offsets
    corrected = shifts[np.searchsorted(distinct, keys)] - NO_OFFSET
    places = ", ".join(table.place(row) for row in np.flatnonzero(corrected != offsets)[:5])
    notes.append(
        f"corrected the UTC offset of {counted(len(stray), 'time')} to that of the neighbours ({places})"
    )
    return corrected


@dataclass(frozen=True, eq=False)
class _Reader:
    table: Table
    columns: TimeColumns
    clock: DayClock
    groups: Ints
    priced: Mask
    source: PriceSource

    def best(self, midnights: Ints) -> Times:
        readings = list(self._readings(midnights))
        return min(readings, key=lambda times: times.trouble(self.priced)) if readings[1:] else readings[0]

    def settle_order(self, by_order: dict[str, Times], stamps: list[Stamp | None]) -> str:
        trouble = {order: times.trouble(self.priced) for order, times in by_order.items()}
        tied = [order for order in by_order if trouble[order] == min(trouble.values())]
        marks = {stamp.day.open_mark for stamp in stamps if stamp and stamp.day} - {""}
        # Nobody writes the month first with points.
        if len(tied) == 1 or (marks == {"."} and "dmy" in tied):
            return tied[0]
        for order in tied:
            if by_order[order].zone is None:
                self.check(by_order[order])
        row = int(np.argmax(by_order[tied[0]].wall != by_order[tied[1]].wall))
        options = " or ".join(
            f"{setting('date_order', order)} for {moment(by_order[order].wall[row]):%d %B %Y}"
            for order in tied
        )
        text = quoted(self.table[self.columns.date].text(row))
        raise self.table.error(f"the order of day and month in {text} is ambiguous. Set {options}", row)

    def check(self, times: Times) -> None:
        if not times.lengths.all():
            raise self.table.error(
                "one time alone does not tell the length of a step. Give at least two, "
                f"or if another column has the hour, name both: {setting('time_column', 'DATE+HOUR')}",
                0,
            )
        impossible = np.flatnonzero(times.impossible & self.priced)
        if times.zone is None and (self.clock.offsets == NO_OFFSET).all():
            row = impossible[0] if len(impossible) else self._clock_change(times)
            if row is not None and (self.clock.label_offsets == NO_OFFSET).any():
                raise self.table.error(
                    f"the clock seems to change at {self._written(row)}, and the file names no time zone. "
                    f"Set one, such as {setting('timezone', 'Europe/Berlin')} or America/New_York; "
                    "or UTC if these times do not follow summer time",
                    row,
                )
        elif len(impossible):
            zone = times.zone or UTC
            hours, minutes = divmod(abs(offset := winter_offset(zone, times.wall[0])), 60)
            fixed = f"UTC{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"
            advice = f"If the file ignores summer time, set {setting('timezone', fixed)}"
            if zone.utcoffset(None) is not None:
                advice = f"If the file follows summer time, set {setting('timezone', 'AREA/CITY')}"
            raise self.table.error(
                f"{self._written(impossible[0])} does not exist in {zone}. {advice}", impossible[0]
            )

    def _written(self, row: int) -> str:
        return quoted(" ".join(self.table[name].text(row) for name in self.columns.used))

    def _clock_change(self, times: Times) -> int | None:
        """A row at an hour that is missing or doubled early on a Sunday in spring or autumn."""
        distinct, counts = np.unique(times.wall[self.priced], return_counts=True)
        step = int(times.lengths.max())
        after_gap = distinct[1:][np.diff(distinct) == step + 60]
        doubled = distinct[counts == 2 * commonest(counts)]
        for wall, lost in [(wall, 60) for wall in after_gap] + [(wall, 0) for wall in doubled]:
            when = moment(wall - lost)
            is_night = when.hour <= 3 or (when.hour == 23 and self.clock.is_numbered)
            if when.weekday() == 6 and when.month in (3, 4, 9, 10, 11) and is_night:
                return int(np.argmax(times.wall == wall))
        return None

    def _readings(self, midnights: Ints) -> Iterator[Times]:
        clock = with_closing_midnights(self.clock, midnights)
        written = midnights + clock.minutes
        marks_end, notes = stamps_mark_end(self.table, self.columns, clock, self.source, written)
        lengths = clock.widths if clock.is_numbered else interval_lengths(written, clock.widths, marks_end)
        wall = written - marks_end * lengths
        stated = clock.offsets != NO_OFFSET
        overrun = (wall - midnights >= DAY_MINUTES) & (clock.is_numbered or marks_end)
        if stated.all():
            offsets = _without_stray_offsets(self.table, wall, clock.offsets, notes)
            yield Times(wall - offsets, lengths, overrun, wall, None, tuple(notes))
            return
        zones, origin = possible_zones(self.table, self.columns, clock, self.source, wall[0])
        if not zones:
            offsets = np.where(stated, clock.offsets, clock.label_offsets)
            if assumed := bool((offsets == NO_OFFSET).all()):
                notes.append(
                    f"the times name no zone and are read as UTC; if not, set {setting('timezone', 'ZONE')}"
                )
                offsets = np.zeros_like(offsets)
            elif (offsets == NO_OFFSET).any():
                row = int(np.argmax(offsets == NO_OFFSET))
                raise self.table.error(
                    f"{self._written(row)} has no UTC offset, but other rows have. "
                    f"Add it, or set {setting('timezone', 'ZONE')}",
                    row,
                )
            yield Times(
                wall - offsets,
                lengths,
                overrun | (clock.extra & ~self.priced),
                wall,
                None,
                tuple(notes),
                assumed,
            )
        for zone in zones:
            said = [f"times are read in {zone}, going by {origin}"] if origin else []
            if origin and self.source.timezone and zone != zone_named(self.source.timezone):
                said = [f"{said[0]}; timezone {self.source.timezone!r} applies to start and end only"]
            for starts, impossible, remarks in self._in_zone(zone, midnights, wall, written, overrun):
                starts = np.where(stated, wall - clock.offsets, starts)
                yield Times(starts, lengths, impossible & ~stated, wall, zone, (*notes, *said, *remarks))

    def _in_zone(
        self, zone: tzinfo, midnights: Ints, wall: Ints, written: Ints, overrun: Mask
    ) -> Iterator[tuple[Ints, Mask, list[str]]]:
        """Operators label the hours around a clock change in three ways."""

        def remarks(by_order: Mask) -> list[str]:
            if not by_order.any():
                return []
            place = self.table.place(int(np.argmax(by_order)))
            return [f"the hour that the clock change repeats has no label, so row order places it ({place})"]

        starts, skipped, by_order = to_utc(zone, wall, self.groups, self.clock.passes)
        unused = self.clock.extra & ~self.priced
        if unused.any():
            unused &= np.equal(*offsets_at(zone, wall))
        shift = written - wall
        if shift.any():
            ends, skipped_ends, ends_by_order = to_utc(zone, written, self.groups, self.clock.passes)
            # Some call the last hour before the spring change 'hour ending 3' and go on with 4.
            renamed = (
                skipped & ~skipped_ends & self.priced & ~np.isin(ends - shift, starts[~skipped & self.priced])
            )
            starts, skipped = np.where(renamed, ends - shift, starts), skipped & ~renamed
        yield starts, skipped | overrun | unused, remarks(by_order)
        if shift.any():
            yield ends - shift, skipped_ends | overrun | unused, remarks(ends_by_order)
        if (self.clock.is_numbered or shift.any()) and ((skipped | overrun) & self.priced).any():
            elapsed = wall - offsets_at(zone, midnights)[0]
            next_midnights = midnights + DAY_MINUTES - offsets_at(zone, midnights + DAY_MINUTES)[0]
            yield (
                elapsed,
                elapsed >= next_midnights,
                ["intervals are counted through the days of a clock change"],
            )
