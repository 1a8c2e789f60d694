"""Delimited text whose lines begin with their type, as in AEMO's MMS files.

C is a comment, I the header of a table, and D a row. I and D go on with the table's name, in two cells, and
its version. A file may hold several tables.
"""

import csv
import re
from dataclasses import replace
from functools import partial

import numpy as np

from scenarios.errors import PriceDataError
from scenarios.reader.formats.contents import Contents, Member
from scenarios.reader.formats.delimited import table_below
from scenarios.reader.formats.header import Header, unique_names
from scenarios.reader.limits import MAX_COLUMNS, MAX_PARTS, MAX_ROWS, check_limit
from scenarios.reader.table import Table

_TAG_CELLS = 4
_HEADER = re.compile(rb'^"?I"?([,;\t|])(?:"?[\w ]*"?\1){2}"?\d+"?\1.*', re.MULTILINE)
_HEAD_BYTES = 20_000


def is_tagged(data: bytes) -> bool:
    found = _HEADER.search(data, 0, _HEAD_BYTES)
    return found is not None and re.match(rb'\s*"?[CI]"?[,;\t|]', data) is not None


def tagged_contents(label: str, data: bytes) -> Contents:
    check_limit(label, data.count(b"\n"), MAX_ROWS, "lines")
    headers = list(_HEADER.finditer(data))
    check_limit(label, len(headers), MAX_PARTS, "tables")
    members, line, counted_to = [], 1, 0
    for header, end in zip(headers, [*(after.start() for after in headers[1:]), len(data)], strict=True):
        line += data.count(b"\n", counted_to, header.start())
        counted_to, separator = header.start(), header[1].decode()
        try:
            cells = next(csv.reader([header[0].decode()], delimiter=separator))
        except csv.Error:
            raise PriceDataError(f"{label}, line {line}: a cell is far too long") from None
        check_limit(label, len(cells), MAX_COLUMNS, "columns")
        body = data[header.end() + 1 : end]
        name = " ".join(cells[1:3]).strip()
        members.append(Member(name, partial(_table, label, cells, body, separator, line)))
    return members


def _table(label: str, names: list[str], body: bytes, separator: str, line: int) -> Table | None:
    # Comments are emptied and not removed, so that lines keep their numbers.
    body = re.sub(rb'(?m)^"?C"?[,;\t|].*', b"", body).rstrip(b"\n")
    if not body:
        return None
    header = Header(unique_names(names), [""] * len(names), (), 0)
    table = table_below(header, label, body, 0, separator, line)
    belongs = table.columns[1].equals(names[1].strip()) & table.columns[2].equals(names[2].strip())
    if (stray := table.columns[0].equals("D") & ~belongs).any():
        raise table.error(f"the row does not belong to the header on line {line}", np.argmax(stray))
    table = table.keep(belongs)
    return replace(table, columns=table.columns[_TAG_CELLS:])
