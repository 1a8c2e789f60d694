"""Make tables from nested records, as price services send them in JSON or XML.

Each list of records is a table, named by the keys that lead to it. Its rows also get the labels of the
records around them, such as an area or a unit.
"""

import json
import re
from collections import ChainMap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from scenarios.errors import PriceDataError
from scenarios.reader.formats.contents import Contents, NoPricesError, ready
from scenarios.reader.formats.header import unique_names
from scenarios.reader.formats.record_table import (
    Fields,
    Records,
    has_times_and_numbers,
    is_time,
    record_table,
)
from scenarios.reader.limits import (
    MAX_DOCUMENT_BYTES,
    MAX_NESTING,
    MAX_PARTS,
    check_limit,
)
from scenarios.reader.numbers import is_number
from scenarios.reader.table import quoted
from scenarios.reader.timing.stamps import resolution_minutes

Path = tuple[str, ...]


def json_contents(label: str, data: bytes) -> Contents:
    """One document, or several after each other, as in JSON Lines."""
    check_limit(label, len(data), MAX_DOCUMENT_BYTES, "bytes of JSON")
    # Numbers stay text, so that they keep every digit.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    text, documents, at = data.decode(), [], 0
    try:
        while start := re.compile(r"\S").search(text, at):
            document, at = decoder.raw_decode(text, start.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise PriceDataError(
            f"{label}, line {error.lineno}, column {error.colno}: "
            f"the JSON is broken or cut short: {error.msg}"
        ) from None
    except RecursionError:
        raise too_deep(label) from None
    _check_nesting(label, documents)
    is_split = all(isinstance(document, list) and not _is_row(document) for document in documents)
    return record_contents(label, [item for each in documents for item in each] if is_split else documents)


def record_contents(label: str, records: list[Any]) -> Contents:
    """`records` holds dicts, lists and text."""
    walk = _Walk(label)
    walk.items(records, (), ChainMap())
    tables = {".".join(path): record_table(label, rows) for path, rows in walk.tables.items()}
    tables = {name: table for name, table in tables.items() if has_times_and_numbers(table)}
    if not tables:
        said = (
            f" It says {quoted(walk.longest_text)}" if " " in walk.longest_text and len(records) == 1 else ""
        )
        raise NoPricesError(f"{label}: there are no records with a time and a price.{said}")
    # Short lists beside the longest are summaries, such as the means of blocks.
    longest = max(tables.values(), key=len)
    names = {column.name for column in longest.columns}
    return [
        ready(
            name,
            table,
            by_default=2 * len(table) > len(longest) or {column.name for column in table.columns} == names,
        )
        for name, table in tables.items()
    ]


def too_deep(label: str) -> PriceDataError:
    return PriceDataError(f"{label}: the nesting exceeds the limit of {MAX_NESTING} levels")


def _check_nesting(label: str, level: list[Any]) -> None:
    for _ in range(MAX_NESTING + 1):
        containers = [item for item in level if isinstance(item, dict | list)]
        if not containers:
            return
        level = [item for each in containers for item in (each.values() if isinstance(each, dict) else each)]
    raise too_deep(label)


@dataclass
class _Walk:
    label: str
    tables: dict[Path, Records] = field(default_factory=dict)
    longest_text: str = ""
    """Of the outermost record. A service that has no prices says why."""

    def items(
        self, items: list[Any], path: Path, around: ChainMap[str, str], names: Sequence[str] = ()
    ) -> None:
        for item in items:
            if isinstance(item, dict):
                self._record(item, path, around)
            elif isinstance(item, list) and _is_row(item):
                self._add(path, _named(item, names), around)
            elif isinstance(item, list):
                self.items(item, path, around, names)

    def _record(self, record: dict[str, Any], path: Path, around: ChainMap[str, str]) -> None:
        fields: dict[str, str] = {}
        arrays: dict[str, list[Any]] = {}
        lists: dict[str, list[Any]] = {}
        by_time: dict[str, dict[str, Any]] = {}
        for name, value in _flattened(record):
            if isinstance(value, dict):
                # Series that are keyed by time, side by side, are the columns of one table.
                for time, entry in value.items():
                    own = entry if isinstance(entry, dict) else {name or "price": entry}
                    prefix = f"{name}." if name and isinstance(entry, dict) else ""
                    by_time.setdefault(time, {"time": time}).update({prefix + k: v for k, v in own.items()})
            elif not isinstance(value, list):
                fields[name] = _text(value)
            elif value:
                (arrays if _is_row(value) else lists)[name] = value
        if not path:
            self.longest_text = max([self.longest_text, *fields.values()], key=len)
        self._add(path, fields, around)
        if not (lists or by_time or arrays):
            return
        around = around.new_child(fields)
        names = [_text(name) for name in arrays.pop("columns", [])]
        for name, items in lists.items():
            if name == "data" and len(arrays.get("index", [])) == len(items) and all(map(_is_row, items)):
                items = [[time, *row] for time, row in zip(arrays.pop("index"), items, strict=True)]
                names = ["time", *names]
            self.items(items, (*path, name), around, names)
        self.items(list(by_time.values()), (*path, "by time"), around)
        self._side_by_side(arrays, path, around)

    def _side_by_side(self, arrays: dict[str, list[Any]], path: Path, around: Fields) -> None:
        """Arrays of one length are columns. Without one of times, they count the periods of a day."""
        by_length: dict[int, dict[str, list[Any]]] = {}
        for name, cells in arrays.items():
            by_length.setdefault(len(cells), {})[name] = cells
        for length, columns in by_length.items():
            below = (*path, next(iter(columns)))
            if not any(is_time(_text(cells[0])) for cells in columns.values()):
                is_stepped = any(resolution_minutes(text) for text in around.values())
                if (length < 23 and not is_stepped) or not any(
                    is_number(_text(cells[0])) for cells in columns.values()
                ):
                    continue
                columns = {"period": list(range(1, length + 1)), **columns}
            for row in zip(*columns.values(), strict=True):
                self._add(below, dict(zip(columns, map(_text, row), strict=True)), around)

    def _add(self, path: Path, fields: Fields, around: Fields) -> None:
        if path not in self.tables:
            check_limit(self.label, len(self.tables) + 1, MAX_PARTS, "or more lists of records")
            self.tables[path] = Records()
        self.tables[path].own.append(fields)
        self.tables[path].around.append(around)


def _flattened(record: dict[str, Any], name: str = "") -> Iterator[tuple[str, Any]]:
    """Objects within a record give fields such as area.NO1. One whose keys are times stays whole."""
    if record and all(map(is_time, record)):
        yield name, record
        return
    for key, value in record.items():
        inner = f"{name}.{key}"[-200:] if name else key
        if isinstance(value, dict):
            yield from _flattened(value, inner)
        else:
            yield inner, value


def _is_row(items: object) -> bool:
    return isinstance(items, list) and not any(isinstance(item, dict | list) for item in items)


def _named(row: list[Any], names: Sequence[str]) -> Fields:
    cells = list(map(_text, row))
    if len(names) != len(cells):
        names = unique_names(["time" if not at and is_time(cell) else "" for at, cell in enumerate(cells)])
    return dict(zip(names, cells, strict=True))


def _text(value: object) -> str:
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
