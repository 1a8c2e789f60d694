"""Where prices come from, and the settings that settle what the data leaves open."""

from __future__ import annotations

import codecs
import json
import re
import shlex
from collections.abc import Mapping, Sequence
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
    "clock_change": ("exact", "padded"),
}
NOON, EVENING = 12 * 60, 18 * 60
"""A trading day that begins before the one does so on its date, and from the other on, the day before."""


@dataclass(frozen=True)
class PriceSource:
    """A price file or DataFrame. Each setting is also a study-file key and a flag of `decomp prices`."""

    data: Path | str | Sequence[Path | str] | pd.DataFrame | pd.Series
    """A file, a folder, a pattern such as prices/2024-*.csv, a list of these, a DataFrame or a Series."""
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
    """The sheet, file of an archive or folder, or table of a file to read. * stands for any text."""
    time_column: str | None = None
    """The column that holds the time, or several joined by a plus sign: Date+Hour."""
    day_start: str | None = None
    """When the trading day that a row's date names begins: 06:00, or 23:00 D-1 for the evening before."""
    clock_change: str | None = None
    """padded, if every day has 24 local hours: the skipped one is dropped and the repeated one doubled."""

    def __post_init__(self) -> None:
        if isinstance(self.data, list | tuple):
            if not self.data or not all(isinstance(place, str | Path) for place in self.data):
                raise PriceDataError("a list of prices must name one or more files")
            object.__setattr__(self, "data", tuple(self.data))
        elif hasattr(self.data, "to_frame"):
            name = getattr(self.data, "name", None)
            object.__setattr__(self, "data", self.data.to_frame(name="price" if name is None else name))
        elif not isinstance(self.data, str | Path) and not hasattr(self.data, "columns"):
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
        if self.day_start is not None:
            day_start_minutes(self.day_start)
        if self.encoding is not None:
            _check_encoding(self.encoding)

    @property
    def places(self) -> tuple[Path | str, ...]:
        """The files, folders and patterns. A DataFrame has none."""
        if isinstance(self.data, str | Path):
            return (self.data,)
        return self.data if isinstance(self.data, tuple) else ()

    def __str__(self) -> str:
        first, *others = self.places or ("the DataFrame",)
        return f"{first} and {len(others):,} more" if others else str(first)


def setting(name: str, value: str) -> str:
    """A setting as a study file and as the command line spell it."""
    word = value if re.fullmatch(r"[\w./+,:=-]+", value) else f'"{value}"'
    # Within double quotes a shell would still act on these.
    if re.search(r'["`\\!]|\$[^/) ]', value):
        word = shlex.quote(value)
    if name == "where":
        column, _, wanted = value.partition("=")
        return f"where = {{ {_toml(column)} = {_toml(wanted)} }} (--where {word})"
    return f"{name} = {_toml(value)} (--{name.replace('_', '-')} {word})"


def _toml(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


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


def day_start_minutes(text: str) -> int:
    """From the midnight of the day's date. Unless D or D-1 says, a start from 18:00 on is the day before."""
    found = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::00)? ?(D|D ?- ?1)?", text.strip().upper())
    if found is None:
        raise PriceDataError(f'day_start must be a time such as "06:00", or "23:00 D-1", not {text!r}')
    minutes = 60 * int(found[1]) + int(found[2])
    if found[3] is None and NOON <= minutes < EVENING:
        raise PriceDataError(
            f'day_start must be "{text} D" for the date itself, or "{text} D-1" for the day before'
        )
    return minutes - 24 * 60 * (minutes >= EVENING if found[3] is None else found[3] != "D")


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
