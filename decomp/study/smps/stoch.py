"""The stoch file: independent sources of chance, each of which changes some numbers of the core."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from decomp.runtime.errors import InputError
from decomp.study.smps.core import OBJECTIVE, SIDE, Core, Place
from decomp.study.smps.lines import Line, Section, read_sections
from decomp.study.smps.periods import Periods

Changes = dict[Place, float]
_PROBABILITY_TOLERANCE = 1e-3
"""Files give a third as 0.333333 or so."""
_DISTRIBUTIONS = {
    "SCENARIOS": ["DISCRETE"],
    "BLOCKS": ["DISCRETE"],
    "INDEP": ["DISCRETE", "NORMAL", "UNIFORM"],
}
_MODES = ("REPLACE", "ADD", "MULTIPLY")


@dataclass(frozen=True, eq=False)
class Outcome:
    probability: float
    changes: Changes
    name: str | None = None


@dataclass(frozen=True, eq=False)
class Discrete:
    outcomes: list[Outcome] = field(default_factory=list)

    def draw(self, rng: np.random.Generator) -> Changes:
        reached = np.cumsum([outcome.probability for outcome in self.outcomes])
        return self.outcomes[int(np.searchsorted(reached, rng.random() * reached[-1]))].changes


@dataclass(frozen=True, eq=False)
class Continuous:
    """`start` plus `width` times a standard normal number, or one that is uniform from 0 to 1."""

    place: Place
    is_normal: bool
    start: float
    width: float

    def draw(self, rng: np.random.Generator) -> Changes:
        return {self.place: self.start + self.width * (rng.normal() if self.is_normal else rng.random())}


Source = Discrete | Continuous


def read_stoch(path: Path, core: Core, periods: Periods) -> list[Source]:
    reader = _Reader(core, periods)
    for section in read_sections(path):
        if section.lines or section.name not in ("STOCH", "NAME"):
            reader.read(section)
    if not reader.sources:
        raise InputError(f"{path}: nothing in it is random")
    return [
        _normalised(name, source, line) if isinstance(source, Discrete) else source
        for name, (source, line) in reader.sources.items()
    ]


def _normalised(name: str, source: Discrete, line: Line) -> Discrete:
    total = sum(outcome.probability for outcome in source.outcomes)
    if abs(total - 1) > _PROBABILITY_TOLERANCE:
        raise line.error(f"the probabilities of {name} sum to {total:.6g}, not to 1")
    return Discrete(
        [Outcome(o.probability / total, o.changes, o.name) for o in source.outcomes if o.probability]
    )


class _Reader:
    def __init__(self, core: Core, periods: Periods) -> None:
        self._core, self._periods, self._mode = core, periods, "REPLACE"
        self.sources: dict[str, tuple[Source, Line]] = {}
        """By what messages call them, with their first line."""
        self._owners: dict[Place, str] = {}
        self._scenarios: dict[str, Changes] = {}

    def read(self, section: Section) -> None:
        kind, self._mode = (*section.options, *["DISCRETE", "REPLACE"][len(section.options) :])[:2]
        if kind not in _DISTRIBUTIONS.get(section.name, ()) or self._mode not in _MODES:
            known = ", ".join(f"{name} {each}" for name, kinds in _DISTRIBUTIONS.items() for each in kinds)
            raise section.heading.error(
                f"{' '.join(section.heading.words)[:40]!r} is not supported. These are: {known}"
            )
        if section.name == "INDEP":
            for line in section.lines:
                self._independent(line, kind)
            return
        marker, begin = ("SC", self._scenario) if section.name == "SCENARIOS" else ("BL", self._block)
        name, changes = None, Changes()
        for line in section.lines:
            is_entry = (
                line.words[0] in self._core.columns and line.words[1:2] and line.words[1] in self._core.rows
            )
            if line.words[0].upper() == marker and not is_entry:
                name, changes = begin(line)
            elif name is None:
                raise line.error(f"a line that starts with {marker} must come first")
            else:
                self._refuse_bound(line)
                line.require((3, 5), "a column and one or two pairs of row and value")
                for row, value in line.pairs(1):
                    place = self._place(line, row, name)
                    changes[place] = self._changed(line, place, value)

    def _scenario(self, line: Line) -> tuple[str, Changes]:
        """It starts as a copy of its parent."""
        line.require((4, 5), "SC, a name, a parent, a probability and a period")
        own, parent = line.words[1], line.words[2].strip("'")
        if own in self._scenarios:
            raise line.error(f"the scenario {own} is listed twice")
        if parent.upper() != "ROOT" and parent not in self._scenarios:
            raise line.error(f"the parent {parent} is neither ROOT nor an earlier scenario")
        changes = self._scenarios[own] = dict(self._scenarios.get(parent, {}))
        self._outcomes("the scenarios", line).append(Outcome(_probability(line, 3), changes, own))
        return "the scenarios", changes

    def _block(self, line: Line) -> tuple[str, Changes]:
        """A later outcome starts as a copy of the block's first."""
        line.require((3, 4), "BL, a name, a period and a probability")
        name = f"the block {line.words[1]}"
        outcomes = self._outcomes(name, line)
        outcomes.append(Outcome(_probability(line, -1), dict(outcomes[0].changes) if outcomes else {}))
        return name, outcomes[-1].changes

    def _independent(self, line: Line, kind: str) -> None:
        self._refuse_bound(line)
        line.require((4, 5), "a column, a row, a number, perhaps a period, and a second number")
        name = " ".join(line.words[:2])
        place, one, other = self._place(line, line.words[1], name), line.value(2), line.value(-1)
        start = self._changed(line, place, one)
        if name in self.sources and not (kind == "DISCRETE" and isinstance(self.sources[name][0], Discrete)):
            raise line.error(f"{name} already has a distribution")
        if kind == "DISCRETE":
            self._outcomes(name, line).append(Outcome(_probability(line, -1), {place: start}))
        elif other < (0 if kind == "NORMAL" else one):
            raise line.error("a variance must not be negative" if kind == "NORMAL" else "the range is empty")
        else:
            end = self._changed(line, place, one + math.sqrt(other) if kind == "NORMAL" else other)
            self.sources[name] = Continuous(place, kind == "NORMAL", start, end - start), line

    def _outcomes(self, name: str, line: Line) -> list[Outcome]:
        source = self.sources.setdefault(name, (Discrete(), line))[0]
        assert isinstance(source, Discrete)
        return source.outcomes

    def _refuse_bound(self, line: Line) -> None:
        if line.words[0] in ("UP", "LO", "FX") and line.words[0] not in self._core.columns:
            raise line.error("random bounds are not supported; state the bound as a row")

    def _place(self, line: Line, row: str, source: str) -> Place:
        core, column = self._core, line.words[0]
        if column not in core.columns and column.upper() not in ("RHS", (core.side_name or "RHS1").upper()):
            raise line.error(
                f"{column} is neither a column of the core nor its right-hand side, "
                f"{core.side_name or 'RHS'}. Only sides, costs and coefficients may be random"
            )
        if row not in core.rows:
            raise line.error(f"{row} is neither a constraint of the core nor its objective")
        place = core.rows[row], core.columns.get(column, SIDE)
        if (owner := self._owners.setdefault(place, source)) != source:
            raise line.error(f"{column} {row} is already set by {owner}")
        return place

    def _changed(self, line: Line, place: Place, value: float) -> float:
        if self._mode != "REPLACE":
            base = self._core.value_at(place)
            value = base + value if self._mode == "ADD" else base * value
        if OBJECTIVE < place[0] < self._periods.rows and value != self._core.value_at(place):
            raise line.error("this changes a row of the first stage, which must be certain")
        return value


def _probability(line: Line, position: int) -> float:
    if not 0 <= (probability := line.value(position)) <= 1:
        raise line.error(f"a probability must be from 0 to 1, not {probability:g}")
    return probability
