"""A table of text cells that remembers where each row came from."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.errors import PriceDataError
from scenarios.reader.vocabulary import folded, without_unit

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
SECTION = "section"
"""The column that holds the heading above each row, in a file of several tables."""


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    stored: Any
    """A pyarrow array without nulls: of trimmed text, or of finite doubles."""
    detail: str = ""
    """What further header rows say about the column, such as its unit."""

    @classmethod
    def of(cls, name: str, cells: Any, detail: str = "") -> Column:
        import pyarrow as pa
        import pyarrow.compute as pc

        array = pa.array(cells, pa.string()) if isinstance(cells, list | tuple) else cells
        if isinstance(array, pa.ChunkedArray):
            array = array.combine_chunks()
        if array.type == "double" and pc.all(pc.is_finite(array), skip_nulls=False).as_py():
            return cls(name, array, detail)
        array = array.cast("string")
        return cls(name, pc.utf8_trim(array.fill_null(""), " \t\r\n\0\u00a0\u200b\u3000\ufeff"), detail)

    @property
    def heading(self) -> str:
        return f"{self.name} {self.detail}".strip()

    @property
    def is_numeric(self) -> bool:
        return self.stored.type == "double"

    @cached_property
    def cells(self) -> Any:
        """The text. Writing out millions of prices takes seconds, so it waits until it is needed."""
        return self.stored.cast("string") if self.is_numeric else self.stored

    @cached_property
    def distinct(self) -> tuple[Ints, list[str]]:
        """Each row's index into the different texts, and those texts in order of appearance."""
        encoded = self.cells.dictionary_encode()
        return encoded.indices.to_numpy().astype(np.int64), encoded.dictionary.to_pylist()

    @cached_property
    def sample(self) -> list[str]:
        """Filled cells from the top and from all over the column."""
        filled = np.flatnonzero(~self.equals(""))
        if len(filled) > 120:
            filled = np.concatenate([filled[:60], filled[np.linspace(60, len(filled) - 1, 60).astype(int)]])
        return self.take(filled).cells.to_pylist()

    def equals(self, text: str) -> Mask:
        import pyarrow.compute as pc

        if self.is_numeric and not re.fullmatch(r"[-+.\de]+", text):
            return np.zeros(len(self.stored), bool)
        return pc.equal(self.cells, text).to_numpy(zero_copy_only=False)

    def text(self, row: int) -> str:
        return self.take(np.array([row])).cells[0].as_py()

    def take(self, rows: Ints) -> Column:
        return replace(self, stored=self.stored.take(rows))


@dataclass(frozen=True, eq=False)
class Table:
    label: str
    columns: tuple[Column, ...]
    lines: Ints
    """Each row's number in its file or sheet."""
    parts: Ints
    """Each row's index into `part_names`."""
    part_names: tuple[str, ...] = ("",)
    """The files, sheets or other tables that were stacked."""
    titles: tuple[str, ...] = ()
    """The filled cells above the header."""
    separator: str = ""
    """Empty where cells had types, as in a workbook."""
    row_name: str = "row"
    """What messages call a row: a line, a row, a record or a point."""

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)

    def take(self, rows: Ints) -> Table:
        columns = tuple(column.take(rows) for column in self.columns)
        return replace(self, columns=columns, lines=self.lines[rows], parts=self.parts[rows])

    def keep(self, wanted: Mask) -> Table:
        return self if wanted.all() else self.take(np.flatnonzero(wanted))

    def with_column(self, column: Column) -> Table:
        return replace(self, columns=(*self.columns, column))

    def place(self, row: int) -> str:
        line = f"{self.row_name} {self.lines[row]}"
        part = self.part_names[self.parts[row]]
        return f"{line} of {part!r}" if part else line

    def error(self, message: str, row: int | np.integer | None = None) -> PriceDataError:
        place = "" if row is None else f", {self.place(int(row))}"
        return PriceDataError(f"{self.label}{place}: {message}")

    def find(self, wanted: str, purpose: str, among: Sequence[Column] | None = None) -> Column:
        """The column with this header, or else the only one whose header has this part."""
        columns = self.columns if among is None else among
        key = folded(wanted)
        for matches in (
            lambda column: column.name == wanted.strip(),
            lambda column: folded(column.name) == key,
            lambda column: folded(without_unit(column.name)) == key,
            lambda column: folded(column.name).startswith(key),
            lambda column: key in folded(column.heading),
        ):
            found = [column for column in columns if matches(column)]
            if len(found) == 1:
                return found[0]
            if found:
                raise self.error(
                    f"{purpose} {wanted!r} fits several columns: {names_of(found)}. Give more of it"
                )
        hint = suggestion(wanted, [without_unit(column.name) for column in columns])
        raise self.error(f"{purpose} {wanted!r} is not among the columns {names_of(columns)}.{hint}")


def quoted(text: str) -> str:
    return repr(text if len(text) <= 70 else text[:67] + "...")


def listed(texts: Iterable[str], most: int = 20) -> str:
    items = list(texts)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(quoted, items[:most])) + rest


def names_of(columns: Iterable[Column]) -> str:
    return listed(column.name for column in columns)


def name_for(wanted: Sequence[str], rivals: Sequence[str]) -> str:
    """A value of `sheet` that fits the first wanted part, as many of the others as it can, and no rival."""
    steps = wanted[0].split("/")[::-1]
    # Dates and counters differ within one kind of file.
    starred = [re.sub(number, "*", step) for number in (r"\d{4}([_.-]?\d+)*", r"\d+") for step in steps]
    options = [name for name in (*steps, *starred) if not any(fits(rival, name) for rival in rivals)]
    return max(options, key=lambda name: sum(fits(part, name) for part in wanted), default=wanted[0])


def fits(path: str, pattern: str) -> bool:
    """Whether a pattern names the whole path, or one of the folders, files or sheets in it."""
    return any(fnmatchcase(folded(name), folded(pattern)) for name in (path, *path.split("/")))


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(wanted: str, known: Sequence[str]) -> str:
    by_key = {folded(text): text for text in known[:10_000]}
    close = get_close_matches(folded(wanted), by_key, n=1)
    return f" Did you mean {by_key[close[0]]!r}?" if close else ""
