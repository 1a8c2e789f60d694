"""Open a source of any format as one long table."""

import gzip
import io
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np

from scenarios.errors import PriceDataError
from scenarios.reader.decoding import as_utf8
from scenarios.reader.delimited import delimited_table
from scenarios.reader.header import HEAD_ROWS
from scenarios.reader.limits import MAX_BYTES, MAX_ROWS, check_limit
from scenarios.reader.reshape import as_long_table
from scenarios.reader.source import PriceSource, setting
from scenarios.reader.table import Table, listed, suggestion
from scenarios.reader.time_columns import may_hold_times
from scenarios.reader.typed import chosen_parts, frame_table, parquet_table, workbook_tables
from scenarios.reader.vocabulary import folded

_ZIP, _GZIP, _PARQUET, _OLD_EXCEL = b"PK\x03\x04", b"\x1f\x8b", b"PAR1", b"\xd0\xcf\x11\xe0"
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "content.xml"}


def load_table(source: PriceSource, notes: list[str]) -> Table:
    label = str(source)
    if isinstance(source.data, str | Path):
        parts = _file_tables(source, _file_bytes(label, Path(source.data)), notes)
    else:
        parts = {"": frame_table(label, source.data)}
        if source.data.empty:
            raise PriceDataError(f"{label} is empty")
    if source.sheet is not None and "" in parts:
        raise PriceDataError(f"{label}: there are no sheets, so remove {setting('sheet', source.sheet)}")
    tables = {name: as_long_table(table, notes) for name, table in parts.items() if table}
    if len(tables) > 1:
        tables = {name: table for name, table in tables.items() if may_hold_times(table)} or tables
    if not tables:
        raise PriceDataError(f"{label}: no rows of times and prices were found in the first {HEAD_ROWS} rows")
    if len(tables) < len(parts):
        notes.append(f"passed over {listed(name for name in parts if name not in tables)}: no prices there")
    if len(tables) > 1:
        notes.append(f"read as one table: {listed(tables, 12)}")
    return _stacked(label, tables)


def _file_bytes(label: str, path: Path) -> bytes:
    try:
        path = path.expanduser()
        if path.is_dir():
            raise PriceDataError(
                f"{label}: this is a folder. Name a file in it, or a zip archive of its files"
            )
        check_limit(label, path.stat().st_size, MAX_BYTES, "bytes")
        with path.open("rb") as file:
            data = file.read() if path.is_file() else file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        neighbours = [other.name for other in path.parent.glob("*")]
        raise PriceDataError(f"{label}: there is no such file.{suggestion(path.name, neighbours)}") from None
    except (OSError, RuntimeError, UnicodeError) as error:
        raise PriceDataError(
            f"{label}: the file cannot be read: {getattr(error, 'strerror', error)}"
        ) from None
    check_limit(label, len(data), MAX_BYTES, "bytes")
    if not data or data.isspace():
        raise PriceDataError(f"{label}: the file is empty")
    return data


def _file_tables(source: PriceSource, data: bytes, notes: list[str]) -> dict[str, Table | None]:
    """The format is told by content, since downloads often have the wrong extension."""
    label = str(source)
    try:
        if data.startswith(_GZIP):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
            check_limit(label, len(data), MAX_BYTES, "or more unpacked bytes")
        if data.startswith(_ZIP):
            archive = zipfile.ZipFile(io.BytesIO(data))
            check_limit(
                label, sum(item.file_size for item in archive.infolist()), MAX_BYTES, "unpacked bytes"
            )
            if _WORKBOOK_MEMBERS.isdisjoint(archive.namelist()):
                return _archive_tables(source, archive, notes)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise PriceDataError(
            f"{label}: the file is damaged or locked, and cannot be unpacked: {error}"
        ) from None
    if data.startswith((_ZIP, _OLD_EXCEL)):
        return workbook_tables(label, data, source.sheet)
    if data.startswith(_PARQUET):
        return {"": parquet_table(label, data)}
    # Rebound, so that a large file is not held twice.
    data = as_utf8(label, data, source.encoding, notes)
    return {"": delimited_table(label, data)}


def _archive_tables(
    source: PriceSource, archive: zipfile.ZipFile, notes: list[str]
) -> dict[str, Table | None]:
    names = sorted(name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name)
    text_files = [name for name in names if name.lower().endswith((".csv", ".tsv", ".txt", ".dat", ".1"))]
    if not text_files and source.sheet is None:
        raise PriceDataError(f"{source}: the archive has no CSV file. Unpack it, and name one of its files")
    tables = {}
    for name in chosen_parts(str(source), names, source.sheet, text_files):
        label = f"{source}, {name}"
        tables[name] = delimited_table(label, as_utf8(label, archive.read(name), source.encoding, notes))
    return tables


def _stacked(label: str, tables: dict[str, Table]) -> Table:
    import pyarrow as pa

    (first_name, first), *_ = tables.items()
    if len(tables) == 1:
        return replace(first, label=label, part_names=(first_name,))
    headers = {tuple(folded(column.heading) for column in table.columns) for table in tables.values()}
    if len(headers) > 1:
        raise PriceDataError(
            f"{label}: {listed(tables)} have different columns. "
            f"Choose one, such as {setting('sheet', first_name)}"
        )
    check_limit(label, sum(map(len, tables.values())), MAX_ROWS, "rows")
    columns = tuple(
        replace(column, stored=pa.concat_arrays([table.columns[at].cells for table in tables.values()]))
        for at, column in enumerate(first.columns)
    )
    return replace(
        first,
        label=label,
        columns=columns,
        lines=np.concatenate([table.lines for table in tables.values()]),
        parts=np.repeat(np.arange(len(tables)), [len(table) for table in tables.values()]),
        part_names=tuple(tables),
        titles=tuple(dict.fromkeys(title for table in tables.values() for title in table.titles)),
    )
