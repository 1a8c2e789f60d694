"""Make a table from one list of records and the labels around them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from scenarios.reader.limits import (
    MAX_COLUMNS,
    MAX_DOCUMENT_CELLS,
    check_limit,
)
from scenarios.reader.numbers import holds_numbers
from scenarios.reader.table import Column, Table
from scenarios.reader.timing.column_kinds import DATED, kind_of
from scenarios.reader.timing.stamps import parse_stamp, resolution_minutes
from scenarios.reader.vocabulary import START

Fields = Mapping[str, str]


@dataclass
class Records:
    own: list[Fields] = field(default_factory=list)
    around: list[Fields] = field(default_factory=list)


def record_table(label: str, rows: Records) -> Table:
    own = dict.fromkeys(name for fields in rows.own for name in fields)
    surroundings = {id(fields): fields for fields in rows.around}
    check_limit(label, len(surroundings) * len(rows.around[0]), MAX_DOCUMENT_CELLS, "cells")
    around = dict.fromkeys(name for fields in surroundings.values() for name in fields if name not in own)
    check_limit(label, len(own) + len(around), MAX_COLUMNS, "columns")
    check_limit(label, (len(own) + len(around)) * len(rows.own), MAX_DOCUMENT_CELLS, "cells")
    columns = [_text_column(name, [fields.get(name, "") for fields in rows.own]) for name in own]
    is_timed = any(kind_of(column) in DATED for column in columns)
    has_numbers = any(holds_numbers(column) and not kind_of(column) for column in columns)
    position = {key: at for at, key in enumerate(surroundings)}
    codes = np.array([position[id(fields)] for fields in rows.around])
    for name in around:
        column = _text_column(name, [fields.get(name, "") for fields in surroundings.values()])
        # The span of a request is not the time of a row, and a count or a version is not its price.
        is_idle = is_timed if kind_of(column) else holds_numbers(column) and len(column.distinct[1]) == 1
        if not is_idle and has_numbers:
            columns.append(column.take(codes))
    lines = np.arange(len(rows.own)) + 1
    return Table(
        label,
        tuple(columns if is_timed else _with_counted_times(columns)),
        lines,
        np.zeros_like(lines),
        row_name="record",
    )


def _with_counted_times(columns: list[Column]) -> list[Column]:
    """A start, a resolution such as PT15M and a position give each row's time."""
    start = next((c for c in columns if kind_of(c) in DATED and START.within(c.name)), None)
    step = next((c for c in columns if c.sample and all(map(resolution_minutes, c.distinct[1]))), None)
    counter = next((c for c in columns if c.name in ("position", "period")), None)
    if not (start and step and counter) or not all(
        re.fullmatch("[0-9]{1,6}", t) for t in counter.distinct[1]
    ):
        return columns
    try:
        starts = [datetime.fromisoformat(text) for text in start.distinct[1]]
        steps = [timedelta(minutes=resolution_minutes(text)) for text in step.distinct[1]]
        counts = np.array(counter.distinct[1], np.int64)[counter.distinct[0]]
        rows = zip(start.distinct[0], step.distinct[0], (counts - (counts.min() > 0)).tolist(), strict=True)
        spans = [
            (starts[at] + count * steps[of], starts[at] + (count + 1) * steps[of]) for at, of, count in rows
        ]
    except (ValueError, OverflowError):
        return columns
    times = [
        Column.of(name, [span[side].isoformat() for span in spans])
        for side, name in enumerate(("start", "end"))
    ]
    return [*times, *(column for column in columns if column is not counter and not kind_of(column))]


def has_times_and_numbers(table: Table) -> bool:
    kinds = [kind_of(column) for column in table.columns]
    others = [column for column, kind in zip(table.columns, kinds, strict=True) if not kind]
    is_timed = any(kinds) or any(is_time(text) for column in others for text in column.sample[:1])
    return is_timed and any(map(holds_numbers, others))


def is_time(text: str) -> bool:
    # Short numbers are more likely to be prices or names than a spreadsheet's serial days.
    return text[:1].isdigit() and parse_stamp(text, numeric=len(text.partition(".")[0]) >= 8) is not None


def _text_column(name: str, cells: list[str], detail: str = "") -> Column:
    try:
        return Column.of(name.encode(errors="replace").decode(), cells, detail)
    except UnicodeError:
        # JSON can spell half of a character.
        return _text_column(name, [cell.encode(errors="replace").decode() for cell in cells], detail)
