"""The core file. HiGHS reads it, once its lines are known to be sound: it would pass over a bad one."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from decomp.engine.lp.constraints import Constraints, Vector
from decomp.runtime.errors import InputError
from decomp.study.smps.lines import Line, Section, read_sections

OBJECTIVE = SIDE = -1
"""The row of a cost, and the column of a right-hand side."""
Place = tuple[int, int]
"""A row and a column."""
_VALUED_BOUNDS, _PLAIN_BOUNDS = ("UP", "LO", "FX", "LI", "UI"), ("FR", "MI", "PL", "BV")


@dataclass(frozen=True, eq=False)
class Core:
    constraints: Constraints
    cost: Vector
    maximises: bool
    columns: dict[str, int]
    rows: dict[str, int]
    """With the objective."""
    sides: dict[int, float]
    """As the file gives them. The objective's is the negative of its constant."""
    side_name: str | None

    def value_at(self, place: Place) -> float:
        row, column = place
        if column == SIDE:
            return self.sides.get(row, 0.0)
        return float(self.cost[column] if row == OBJECTIVE else self.constraints.matrix[row, column])


def read_core(path: Path) -> Core:
    sections, scan = read_sections(path), _Scan()
    for section in sections:
        scan.read(section)
    if not (scan.objective and scan.columns):
        raise InputError(f"{path}: has no objective row (N), or no columns")
    lp = _read_by_highs(path, sections)
    columns = {name: column for column, name in enumerate(scan.columns)}
    rows = {name: row for row, name in enumerate(name for name, kind in scan.kinds.items() if kind != "N")}
    if (list(lp.col_names_), list(lp.row_names_)) != (list(columns), list(rows)):
        raise InputError(
            f"{path}: HiGHS reads other rows or columns than are listed. Is one named as a section?"
        )
    parts = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    constraints = Constraints(
        sp.csc_array(parts, shape=(len(rows), len(columns))).tocsr(),
        np.array(lp.row_lower_),
        np.array(lp.row_upper_),
        np.array(lp.col_lower_),
        np.array(lp.col_upper_),
        integer=np.flatnonzero([kind == highspy.HighsVarType.kInteger for kind in lp.integrality_]),
    )
    rows[scan.objective] = OBJECTIVE
    sides = {rows[name]: value for name, value in scan.sides.items() if name in rows}
    maximises = lp.sense_ == highspy.ObjSense.kMaximize
    return Core(constraints, np.array(lp.col_cost_), maximises, columns, rows, sides, scan.sets.get("RHS"))


def _read_by_highs(path: Path, sections: list[Section]) -> Any:
    """From a plain copy, since HiGHS goes by a file's ending, and stumbles over tabs."""
    text = []
    for section in sections:
        given = [section.options] if section.options else [line.words for line in section.lines]
        if section.name == "OBJSENSE":
            text += [section.name, *(f" {words[0][:3].upper()}" for words in given)]
        elif section.name != "NAME":
            text += [section.name, *(" " + " ".join(line.words) for line in section.lines)]
    highs: Any = highspy.Highs()
    highs.silent()
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("large_matrix_value", np.inf)
    with TemporaryDirectory() as folder:
        copy = Path(folder, "core.mps")
        copy.write_text("\n".join(["NAME core", *text, "ENDATA", ""]), encoding="utf-8")
        if highs.readModel(str(copy)) == highspy.HighsStatus.kError:
            raise InputError(f"{path}: HiGHS cannot read it as an MPS file")
    return highs.getLp()


class _Scan:
    """The names, and the sides as written."""

    def __init__(self) -> None:
        self.kinds: dict[str, str] = {}
        self.columns: dict[str, set[str]] = {}
        self.sides: dict[str, float] = {}
        self.sets: dict[str, str] = {}
        self._ranges: dict[str, float] = {}

    @property
    def objective(self) -> str | None:
        return next((name for name, kind in self.kinds.items() if kind == "N"), None)

    def read(self, section: Section) -> None:
        readers = {
            "NAME": lambda line: line.require((), "a heading"),
            "OBJSENSE": self._sense,
            "ROWS": self._row,
            "COLUMNS": self._column,
            "RHS": lambda line: self._side(line, "RHS", self.sides),
            "RANGES": lambda line: self._side(line, "RANGES", self._ranges),
            "BOUNDS": self._bound,
        }
        if section.name not in readers:
            raise section.heading.error(
                f"the section {section.name[:40]!r} is not supported; a core has {', '.join(readers)}"
            )
        if section.name == "OBJSENSE" and section.options:
            self._sense(section.heading)
        elif section.name != "NAME" and len(section.options) > 1:
            raise section.heading.error("a line of data must start with a space")
        for line in section.lines:
            readers[section.name](line)

    def _sense(self, line: Line) -> None:
        if line.words[-1][:3].upper() not in ("MIN", "MAX"):
            raise line.error(f"the sense must be MIN or MAX, not {line.words[-1]}")

    def _row(self, line: Line) -> None:
        line.require((2,), "a kind and a row")
        kind, name = line.words
        if kind not in ("N", "E", "L", "G"):
            raise line.error(f"a row's kind must be N, E, L or G, not {kind}")
        if name in self.kinds:
            raise line.error(f"the row {name} is listed twice")
        self.kinds[name] = kind

    def _column(self, line: Line) -> None:
        line.require((3, 5), "a column and one or two pairs of row and value")
        name = line.words[0]
        if line.words[1] == "'MARKER'":
            if line.words[2] not in ("'INTORG'", "'INTEND'"):
                raise line.error(f"the marker {line.words[2]} is not supported")
            return
        if name in self.columns and name != next(reversed(self.columns)):
            raise line.error(f"the lines of column {name} must stand together")
        used = self.columns.setdefault(name, set())
        for row, _ in line.pairs(1):
            self._require_new(line, row, row in used)
            used.add(row)

    def _side(self, line: Line, section: str, values: dict[str, float]) -> None:
        line.require((2, 3, 4, 5), "a name and one or two pairs of row and value")
        if start := len(line.words) % 2:
            self._require_one_set(line, section, line.words[0])
        for row, value in line.pairs(start):
            self._require_new(line, row, row in values)
            values[row] = value

    def _bound(self, line: Line) -> None:
        kind, words = line.words[0], line.words
        if kind not in (*_VALUED_BOUNDS, *_PLAIN_BOUNDS):
            raise line.error(f"the bound {kind} is not supported")
        line.require((3, 4) if kind in _VALUED_BOUNDS else (2, 3, 4), "a kind, a name, a column and a value")
        is_named = len(words) == 4 or (kind in _PLAIN_BOUNDS and len(words) == 3 and words[2] in self.columns)
        if is_named:
            self._require_one_set(line, "BOUNDS", words[1])
        if (column := words[1 + is_named]) not in self.columns:
            raise line.error(f"{column} is not a column")
        if kind in _VALUED_BOUNDS:
            line.value(-1, may_be_infinite=True)

    def _require_new(self, line: Line, row: str, is_given: bool) -> None:
        if row not in self.kinds:
            raise line.error(f"{row} is not a row")
        if is_given:
            raise line.error(f"this value for the row {row} is its second")

    def _require_one_set(self, line: Line, section: str, name: str) -> None:
        if self.sets.setdefault(section, name) != name:
            raise line.error(f"{section} has a second set, {name}; only one is supported")
