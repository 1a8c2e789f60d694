"""An SMPS file as sections of lines that know their place."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from decomp.runtime.errors import InputError


@dataclass(frozen=True)
class Line:
    path: Path
    number: int
    words: list[str]

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.number}: {message}")

    def require(self, counts: tuple[int, ...], wanted: str) -> None:
        if len(self.words) not in counts:
            found = " ".join(self.words)
            raise self.error(f"expected {wanted}, with no space inside a name, not {found[:80]!r}")

    def value(self, position: int, *, may_be_infinite: bool = False) -> float:
        word = self.words[position]
        try:
            # Fortran writes 1.5D3.
            value = math.nan if "_" in word else float(word.upper().replace("D", "E"))
        except ValueError:
            value = math.nan
        if math.isnan(value) or (math.isinf(value) and not may_be_infinite):
            raise self.error(f"{word!r} is not a finite number")
        return value

    def pairs(self, start: int) -> list[tuple[str, float]]:
        """The names and values from that word on."""
        return [(self.words[at], self.value(at + 1)) for at in range(start, len(self.words), 2)]


@dataclass(frozen=True)
class Section:
    heading: Line
    lines: list[Line] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.heading.words[0].upper()

    @property
    def options(self) -> list[str]:
        return [word.upper() for word in self.heading.words[1:]]


def read_sections(path: Path) -> list[Section]:
    """Up to ENDATA. A heading starts in the first column, and data does not."""
    try:
        text = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    sections: list[Section] = []
    line = Line(path, 1, [])
    for number, raw in enumerate(text.splitlines(), 1):
        words = [word.decode(errors="backslashreplace") for word in raw.split()]
        if not words or words[0].startswith("*"):
            continue
        line = Line(path, number, words)
        if words[0].upper() == "ENDATA" and len(words) == 1:
            return sections
        if not raw[:1].isspace():
            sections.append(Section(line))
        elif not sections:
            raise line.error("data comes before any heading")
        else:
            sections[-1].lines.append(line)
    raise line.error("the file ends without ENDATA, so it may be cut short")
