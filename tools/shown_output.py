"""Whether the output that a page shows is what a command printed. CONTRIBUTING.md states the rules."""

import re
from collections.abc import Sequence
from decimal import Decimal

ELISION = "..."
# Plans within a solver's gap of each other differ far more in CVaR and design than in expected cost.
TOLERANCE = Decimal("0.01")

_NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
_FIGURE = re.compile(rf"(?<!\w)(?<!\d[.,])({_NUMBER})")
_ANY = rf"<?{_NUMBER}"
_GAP = rf"(?:within|gap|differ by|stages by) {_ANY}%|<?\b0\.0\d+%"
_EFFORT = re.compile(rf"{_ANY} (?:s|MB|GB|iteration)s?\b|{_GAP}")
_EFFORT_ROW = re.compile(r"(?:time|memory|iterations|gap) [\d<]")


def matches(shown: Sequence[str], printed: Sequence[str]) -> bool:
    """Every printed line is shown, in order, or falls where a line of `...` stands."""
    printed = [line for line in printed if line.strip()]
    reached = {0}
    for line in filter(str.strip, shown):
        if line.strip() == ELISION:
            reached = set(range(min(reached), len(printed) + 1))
        else:
            reached = {at + 1 for at in reached if at < len(printed) and same_line(line, printed[at])}
        if not reached:
            return False
    return len(printed) in reached


def same_line(shown: str, printed: str) -> bool:
    shown, printed = " ".join(shown.split()), " ".join(printed.split())
    if (row := _EFFORT_ROW.match(shown)) and _EFFORT_ROW.match(printed):
        return printed.startswith(row[0][:-1])
    pattern, figures = "", []
    for index, part in enumerate(_FIGURE.split(_without_effort(shown))):
        if index % 2:
            pattern += _FIGURE.pattern
            figures.append(part)
        else:
            pattern += ".*".join(map(re.escape, part.split(ELISION)))
    found = re.fullmatch(pattern, _without_effort(printed))
    return found is not None and all(map(_close, figures, found.groups()))


def refreshed(shown: Sequence[str], printed: Sequence[str]) -> list[str]:
    """The printed lines, still elided as before if only their figures have moved."""
    kept, at = [], 0
    for line in shown:
        if line.strip() in (ELISION, ""):
            kept.append(line)
            continue
        for index in range(at, len(printed)):
            if same_line(line, printed[index]) or _wording(line) == _wording(printed[index]):
                kept.append(line if ELISION in line else printed[index])
                at = index + 1
                break
    return kept if matches(kept, printed) else list(printed)


def _without_effort(line: str) -> str:
    return _EFFORT.sub("(varies)", line)


def _wording(line: str) -> list[str]:
    return _FIGURE.sub("0", _without_effort(line)).split()


def _close(shown: str, printed: str) -> bool:
    # A bare whole number is a count or part of a date.
    if shown.lstrip("-").isdigit():
        return shown == printed
    expected, actual = (Decimal(text.replace(",", "")) for text in (shown, printed))
    last_digit = Decimal(1).scaleb(int(expected.as_tuple().exponent))
    return abs(actual - expected) <= max(TOLERANCE * abs(expected), last_digit)
