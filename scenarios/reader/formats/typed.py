"""Make tables from data whose cells have types: workbooks, Parquet files and DataFrames."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, time, timedelta
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from scenarios.errors import PriceDataError
from scenarios.reader.formats.contents import Contents, Member, NoPricesError
from scenarios.reader.formats.header import HEAD_ROWS, find_header, unique_names
from scenarios.reader.limits import MAX_COLUMNS, MAX_ROWS, check_limit
from scenarios.reader.table import Column, Table

if TYPE_CHECKING:
    import pandas as pd


def workbook_contents(label: str, data: bytes) -> Contents:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    def sheet(name: str) -> Table | None:
        with _opening(label):
            rows = workbook.get_sheet_by_name(name).to_python(skip_empty_area=False)
        return _sheet_table(label, rows)

    with _opening(label):
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return [
        Member(about.name, partial(sheet, about.name), by_default=about.visible == SheetVisibleEnum.Visible)
        for about in workbook.sheets_metadata
        if about.typ == SheetTypeEnum.WorkSheet
    ]


@contextmanager
def _opening(label: str) -> Iterator[None]:
    from python_calamine import CalamineError

    try:
        yield
    except CalamineError as error:
        advice = "Open it in a spreadsheet program, and save it again as xlsx or CSV"
        raise PriceDataError(f"{label}: the workbook cannot be opened: {error}. {advice}") from None


def parquet_table(label: str, data: bytes) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        check_limit(label, file.metadata.num_rows, MAX_ROWS, "rows")
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise PriceDataError(f"{label}: the Parquet file cannot be opened: {error}") from None
    return frame_table(label, frame)


def frame_table(label: str, frame: pd.DataFrame) -> Table:
    if frame.empty:
        raise NoPricesError(f"{label} is empty")
    check_limit(label, len(frame), MAX_ROWS, "rows")
    check_limit(label, frame.shape[1], MAX_COLUMNS, "columns")
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    named = [(level.name or "index", level) for level in levels if level.name or level.dtype.kind not in "iu"]
    named += list(frame.items())
    names = [" ".join(map(_text, name)) if isinstance(name, tuple) else _text(name) for name, _ in named]
    columns = tuple(map(Column.of, unique_names(names), (_frame_cells(values) for _, values in named)))
    lines = np.arange(len(frame)) + 1
    return Table(label, columns, lines, np.zeros_like(lines))


def _frame_cells(values: Any) -> Any:
    import pandas as pd
    import pyarrow as pa

    if values.dtype.kind in "fiu" and not isinstance(values.dtype, pd.SparseDtype):
        return pa.array(values, from_pandas=True)
    try:
        codes, distinct = pd.factorize(values)
    except (TypeError, NotImplementedError):
        codes, distinct = pd.factorize(values.astype(str))
    texts = [*map(_text, distinct), ""]
    return pa.array(texts, pa.string()).take(np.where(codes < 0, len(distinct), codes))


def _sheet_table(label: str, rows: Sequence[Sequence[object]]) -> Table | None:
    header = find_header([[_text(cell) for cell in row] for row in rows[:HEAD_ROWS]])
    if header is None:
        return None
    body = rows[header.first_data_row :]
    cells = ([_text(row[at]) for row in body] for at in range(len(header.names)))
    lines = np.arange(len(body)) + header.first_data_row + 1
    columns = tuple(map(Column.of, header.names, cells, header.details))
    return Table(label, columns, lines, np.zeros_like(lines), titles=header.titles)


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, float):
        return repr(float(cell)).removesuffix(".0")
    if isinstance(cell, date) and cell.year <= 1900:
        # A spreadsheet stores 24:00 as the first day of its calendar.
        return "24:00"
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return "{:02}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    if hasattr(cell, "start_time"):
        return _text(cell.start_time)
    if hasattr(cell, "left") and hasattr(cell, "right"):
        return f"{_text(cell.left)} - {_text(cell.right)}"
    return str(cell)
