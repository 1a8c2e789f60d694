"""The time file: where the second stage starts."""

from dataclasses import dataclass
from pathlib import Path

from decomp.runtime.errors import InputError
from decomp.study.smps.core import OBJECTIVE, Core
from decomp.study.smps.lines import read_sections


@dataclass(frozen=True)
class Periods:
    columns: int
    rows: int
    """How many of each are in the first stage."""


def read_periods(path: Path, core: Core) -> Periods:
    lines = []
    for section in read_sections(path):
        if section.name not in ("TIME", "NAME", "PERIODS") or section.options[:1] == ["EXPLICIT"]:
            raise section.heading.error(
                f"{' '.join(section.heading.words)[:40]!r} is not supported; "
                "under PERIODS, give each stage's first column, first row and name"
            )
        lines += section.lines
    for line in lines:
        line.require((3,), "a column, a row and a period")
        for name, known, what in zip(line.words, (core.columns, core.rows), ("column", "row"), strict=False):
            if name not in known:
                raise line.error(f"{name} is not a {what} of the core")
    if len(lines) > 2:
        raise lines[2].error(f"only two stages are supported, and this file has {len(lines)}")
    if len(lines) < 2:
        message = "two periods are needed"
        raise lines[0].error(message) if lines else InputError(f"{path}: {message}")
    column, row = core.columns[lines[1].words[0]], core.rows[lines[1].words[1]]
    if core.columns[lines[0].words[0]] or not column:
        raise lines[0].error(
            "the first period must start at the core's first column, and the second after it"
        )
    periods = Periods(column, 0 if row == OBJECTIVE else row)
    ahead = core.constraints.matrix[: periods.rows, column:].tocoo()
    if ahead.nnz:
        early, late = list(core.rows)[ahead.row[0]], list(core.columns)[column + ahead.col[0]]
        raise lines[1].error(
            f"this puts the row {early} in the first stage, but its column {late} in the second"
        )
    return periods
