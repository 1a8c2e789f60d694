"""Where prices come from, and the settings that settle what the data leaves open."""

from __future__ import annotations

import codecs
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from datetime import UTC, timedelta, timezone, tzinfo
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo, available_timezones

from scenarios.errors import PriceDataError

if TYPE_CHECKING:
    import pandas as pd

CHOICES: dict[str, tuple[str, ...]] = {
    "fill_gaps": ("linear", "previous"),
    "duplicates": ("first", "last", "mean"),
    "date_order": ("dmy", "mdy", "ymd"),
    "stamps": ("start", "end"),
    "unit": ("MWh", "kWh", "ct/kWh"),
    "decimal": (".", ","),
}


@dataclass(frozen=True)
class PriceSource:
    """A price file or DataFrame. Each setting is also a study-file key and a flag of `decomp prices`."""

    data: Path | str | pd.DataFrame
    _: KW_ONLY
    column: str | None = None
    """The price column: its header, or a part of it that no other header has."""
    where: Mapping[str, str] = field(default_factory=dict)
    """Keep only the rows where each of these columns holds this value."""
    timezone: str | None = None
    """The zone of times that carry no offset: a name such as Europe/Berlin, or an offset such as UTC+10."""
    fill_gaps: str | None = None
    """Fill missing prices: linear or previous. Without it a gap is an error."""
    duplicates: str | None = None
    """Of several prices for one time, keep the first, the last or the mean. Without it they are an error."""
    date_order: str | None = None
    """How to read 01/02/03: dmy, mdy or ymd."""
    stamps: str | None = None
    """Whether a time marks the start or the end of its interval."""
    unit: str | None = None
    """What the prices are quoted per: MWh, kWh or ct/kWh."""
    decimal: str | None = None
    """The decimal mark: a point or a comma."""
    encoding: str | None = None
    """The text encoding, such as cp1250 or shift_jis."""
    sheet: str | None = None
    """The one sheet of a workbook, or file of a zip archive, to read."""
    time_column: str | None = None
    """The column that holds the time, or several joined by a plus sign: Date+Hour."""

    def __post_init__(self) -> None:
        if not isinstance(self.data, str | Path) and not hasattr(self.data, "columns"):
            raise PriceDataError(f"prices must be a file or a DataFrame, not {type(self.data).__name__}")
        if not isinstance(self.where, Mapping) or not all(
            isinstance(part, str) for pair in self.where.items() for part in pair
        ):
            raise PriceDataError(
                f'where must map columns to text, such as where = {{ Name = "WEST" }}, not {self.where!r}'
            )
        for name in (item.name for item in fields(self) if item.name not in ("data", "where")):
            value = getattr(self, name)
            if value is not None and (not isinstance(value, str) or not value.strip()):
                raise PriceDataError(f"{name} must be text that is not empty, not {value!r}")
            if value is not None and name in CHOICES:
                object.__setattr__(self, name, _choice(name, value))
        if self.timezone is not None:
            zone_named(self.timezone)
        if self.encoding is not None:
            _check_encoding(self.encoding)

    def __str__(self) -> str:
        return str(self.data) if isinstance(self.data, str | Path) else "the DataFrame"


def setting(name: str, value: str) -> str:
    """A setting as a study file and as the command line spell it."""
    word = value if re.fullmatch(r"[\w./+,:=-]+", value) else f'"{value}"'
    if name == "where":
        column, _, wanted = value.partition("=")
        return f'where = {{ "{column}" = "{wanted}" }} (--where {word})'
    return f'{name} = "{value}" (--{name.replace("_", "-")} {word})'


def choices(name: str) -> str:
    """A setting with each value that it can take."""
    first, *others = CHOICES[name]
    return f"{setting(name, first)} or " + " or ".join(f'"{other}"' for other in others)


def zone_named(name: str) -> tzinfo:
    text = name.strip()
    if text.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if offset := re.fullmatch(r"(?:UTC|GMT)?\s*([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", text, re.IGNORECASE):
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-shift if offset[1] == "-" else shift)
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        known = {zone.lower(): zone for zone in sorted(available_timezones())}
    if text.lower() in known:
        return ZoneInfo(known[text.lower()])
    known |= {zone.rpartition("/")[2]: spelled for zone, spelled in known.items()}
    close = get_close_matches(text.lower(), known, n=1, cutoff=0.8)
    advice = f"did you mean {known[close[0]]}?" if close else "use a name such as America/New_York, or UTC+10"
    raise PriceDataError(f"timezone {name!r} is not known: {advice}")


def _choice(name: str, value: str) -> str:
    for choice in CHOICES[name]:
        if choice.lower() == value.strip().lower():
            return choice
    raise PriceDataError(f"{name} must be {' or '.join(map(repr, CHOICES[name]))}, not {value!r}")


def _check_encoding(name: str) -> None:
    try:
        codecs.lookup(name)
        "a".encode(name)
    except LookupError:
        raise PriceDataError(f"encoding {name!r} is not known: try utf-8, cp1252 or shift_jis") from None
