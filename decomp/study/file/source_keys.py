"""The keys of a table that name a file and say how to read it."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from datetime import time
from pathlib import Path
from typing import Any

import pandas as pd

from decomp.study.file.keys import READER_KEYS
from decomp.study.file.table import Table
from scenarios.errors import PriceDataError
from scenarios.reader import PriceSource


def data_of(table: Table) -> list[Path] | pd.DataFrame:
    file = table.values["file"]
    if isinstance(file, pd.DataFrame):
        return file
    return [_path(table, one) for one in (file if isinstance(file, list | tuple) and file else [file])]


def _path(table: Table, file: object) -> Path:
    if not isinstance(file, str | os.PathLike) or not str(file).strip():
        raise table.must_be("file", "a file name in quotes")
    name = str(file).strip()
    if any(character < " " for character in name):
        raise table.must_be("file", "a file name", "; write paths with /, since \\ starts an escape")
    # A study written on Windows should run on a cluster.
    return table.directory / os.path.expanduser(name.replace("\\", "/"))


def settings_of(table: Table, keys: Collection[str] = READER_KEYS) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for key in table.given(keys):
        if key == "day_start" and isinstance(table.values[key], time):
            settings[key] = f"{table.values[key]:%H:%M}"
        else:
            settings[key] = _where(table) if key == "where" else table.text(key)
        # Tried one at a time, so that a refusal points at its own line.
        with located(table, key):
            PriceSource("", **{key: settings[key]})
    return settings


def _where(table: Table) -> dict[str, str]:
    if not isinstance(table.values["where"], Mapping):
        raise table.must_be("where", 'a table, such as where = { Name = "WEST" }')
    where = table.table("where")
    # Node numbers are naturally written without quotes.
    return {
        column: str(value) if type(value) is int else where.text(column) or ""
        for column, value in where.values.items()
    }


@contextmanager
def located(table: Table, key: str) -> Iterator[None]:
    try:
        yield
    except PriceDataError as error:
        raise table.error(blamed(str(error), key), str(error)) from None


def blamed(message: str, otherwise: str) -> str:
    """The key whose line to show: the reader opens a complaint about the range with the key's name."""
    named = re.search(r"(?:^|: )(start|end|step_minutes) ", message)
    return named[1] if named else otherwise
