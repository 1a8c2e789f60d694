"""What a file's headers, titles and first and last rows say about its clock."""

import re
from dataclasses import replace
from datetime import UTC, tzinfo

import numpy as np

from scenarios.reader import vocabulary as says
from scenarios.reader.day_clock import NO_OFFSET, DayClock
from scenarios.reader.source import PriceSource, setting, zone_named
from scenarios.reader.spacing import interval_lengths
from scenarios.reader.stamps import DAY_MINUTES, moment
from scenarios.reader.table import Ints, Table
from scenarios.reader.time_columns import TimeColumns
from scenarios.reader.zones import winter_offset, zones_named_in


def with_closing_midnights(clock: DayClock, midnights: Ints) -> DayClock:
    """A day listed as 01:00, ..., 23:00, 00:00 under one date ends at 24:00."""
    rows = np.flatnonzero(clock.minutes == 0)
    if clock.marks_end is not None or not len(rows) or rows[0] < 2:
        return clock
    rising = (clock.minutes[rows - 1] >= DAY_MINUTES - 60) & (
        clock.minutes[rows - 2] < clock.minutes[rows - 1]
    )
    if not (rising & (midnights[rows] == midnights[rows - 1])).all():
        return clock
    closed = np.where(clock.minutes == 0, DAY_MINUTES, clock.minutes)
    is_in_order = (np.diff(closed) >= 0).mean() > 0.9
    return replace(clock, minutes=closed) if is_in_order else clock


def stamps_mark_end(
    table: Table, columns: TimeColumns, clock: DayClock, source: PriceSource, written: Ints
) -> tuple[bool, list[str]]:
    """Whether times mark the end of their interval, with notes on the evidence."""
    if clock.marks_end is not None:
        return clock.marks_end, []
    if source.stamps is not None:
        return source.stamps == "end", []
    heading = table[columns.clock or columns.date].heading
    if says.START.within(heading):
        return False, []
    first, last = written.min(), written.max()
    step = interval_lengths(written, clock.widths, True)[written.argmin()]
    # Times in UTC or with offsets are cut at any hour, so where they begin is no evidence.
    is_local = (clock.offsets == NO_OFFSET).all() and zones_named_in(heading) != [UTC]
    begins_late = is_local and 0 < step == first % DAY_MINUTES
    if says.END.within(heading):
        reason = f"the header is {heading!r}"
    elif clock.minutes.max() >= DAY_MINUTES and clock.minutes.min() > 0:
        reason = "the days run to 24:00"
    elif begins_late and last % DAY_MINUTES == 0:
        reason = f"they run from {moment(first):%H:%M} to midnight"
    elif any(says.ENDING_TITLE.within(title) for title in table.titles):
        reason = "the title says so"
    elif begins_late:
        doubt = f"times are read as interval starts, though the first is {moment(first):%H:%M}"
        return False, [f"{doubt}; if they are ends, set {setting('stamps', 'end')}"]
    else:
        return False, []
    return True, [
        f"times are read as interval ends, since {reason}; if not, set {setting('stamps', 'start')}"
    ]


def possible_zones(
    table: Table, columns: TimeColumns, clock: DayClock, source: PriceSource, wall: int
) -> tuple[list[tzinfo], str]:
    """The clocks that times without an offset may follow, the likelier first, and what names them."""
    given = [zone_named(source.timezone)] if source.timezone else []
    headings = " ".join(table[name].heading for name in columns.used)
    named = zones_named_in(headings)
    if named and given:
        same_region = winter_offset(given[0], wall) == winter_offset(named[0], wall)
        # The setting settles whether CET or EST follows summer time, and whose CST is meant.
        if len(named) > 1 and (same_region or "CST" in headings.upper()):
            return given, ""
        return named + (given if same_region else []), "the header"
    if named or given:
        return named or given, "the header" if named else ""
    if (clock.label_offsets != NO_OFFSET).all():
        return [], ""
    cells = table[columns.clock or columns.date].distinct[1]
    texts = [text for text in cells if text.endswith(("T", "T)")) and not text.rstrip(")").endswith("GMT")][
        :1
    ]
    texts += [
        text for column in table.columns if says.ZONE.is_all_of(column.name) for text in column.sample[:1]
    ]
    # A zone beside a time of day in a title tells when the report was made.
    texts += [title for title in table.titles if not re.search(r"(?<![+\d-])\d+:\d\d", title)]
    return next(filter(None, map(zones_named_in, texts)), []), "the file"
