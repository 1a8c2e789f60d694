"""What opening a file gives: members that are tables, or that hold further members."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from scenarios.errors import PriceDataError
from scenarios.reader.table import Table


class NoPricesError(PriceDataError):
    """A sound file that holds no prices. Among other files it is passed over."""


class Member(NamedTuple):
    """A file of a folder or archive, a sheet of a workbook, or a table of a file."""

    name: str
    open: Callable[[], Contents | Table | None]
    by_default: bool = True
    """False for one that is read only if the `sheet` setting names it."""


Contents: TypeAlias = list[Member]


def ready(name: str, table: Table | None, *, by_default: bool = True) -> Member:
    return Member(name, lambda: table, by_default)


def only(table: Table | None) -> Contents:
    return [ready("", table)]
