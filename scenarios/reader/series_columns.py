"""Find the column of a series that is no market's price, and bring it to the series' unit."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from scenarios.reader import vocabulary as says
from scenarios.reader.numbers import holds_numbers, read_numbers
from scenarios.reader.price_columns import column_named, is_row_number, read_price_column
from scenarios.reader.rows import MarketRows
from scenarios.reader.source import CHOICES, PriceSource
from scenarios.reader.table import Column, Floats, Table, listed, names_of, quoted
from scenarios.series import Timeline

if TYPE_CHECKING:
    from models.series import Series

_IN_MW = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
_POWER_OR_ENERGY = (*_IN_MW, *(f"{unit}h" for unit in _IN_MW))
UNITS = {
    "share": ("share", "%", *_POWER_OR_ENERGY),
    "MW": _POWER_OR_ENERGY,
    "per MWh": CHOICES["unit"],
    "per MW and hour": ("MW", "kW"),
}
"""What a file may use, for each unit of a series."""


@dataclass(frozen=True)
class SeriesSource:
    series: Series
    source: PriceSource
    """Without `column`, the one named like the series, or else the only column of numbers."""
    unit: str | None = None
    """One of `UNITS`. Without it the file's header decides."""
    capacity_mw: float | None = None
    """What turns a plant's output into a share."""
    per_block: bool = False
    """Whether a price per MW is for its whole interval."""
    scale: float = 1.0
    clip: bool = False
    """Whether values outside the series' range are moved into it, and not refused."""


def series_values(
    table: Table, taken: Collection[str], *, wanted: SeriesSource, notes: list[str]
) -> dict[str, tuple[Column, Floats]]:
    """The series' column, and its numbers as written. Fees are per MWh already."""
    source, name = wanted.source, wanted.series.name
    free = [column for column in table.columns if column.name not in taken]
    column = table.find(source.column, "column", free) if source.column else column_named(free, name)
    if column is None:
        numeric = [c for c in free if holds_numbers(_without_percent(c)) and not is_row_number(table, c)]
        if len(numeric) != 1:
            example = f', such as column = "{numeric[0].name}"' if numeric else ""
            raise table.error(f"none of the columns {names_of(free)} is called {name!r}. Choose one{example}")
        column = numeric[0]
    if says.folded(column.name) != says.folded(name):
        notes.append(f"values are taken from column {column.name!r}")
    if wanted.series.unit == "per MWh":
        return {name: (column, read_price_column(table, column, replace(source, unit=wanted.unit), notes))}
    is_share = wanted.series.unit == "share"
    values = read_numbers(table, _without_percent(column) if is_share else column, source.decimal, notes)
    if np.isnan(values).all():
        raise table.error(f"column {column.name!r} has no values")
    return {name: (column, values)}


def in_series_unit(rows: MarketRows, wanted: SeriesSource, timeline: Timeline) -> MarketRows:
    """Converted and scaled. Values on the timeline must lie in the series' range; others become gaps."""
    series, column = wanted.series, rows.table[rows.column]
    values = rows.values * _factor(rows, column, wanted) * wanted.scale
    slack = 1e-9 * np.abs(np.nan_to_num(values, posinf=0, neginf=0))
    outside = (values < series.low - slack) | (values > series.high + slack) | np.isinf(values)
    low, high = (round(timeline.time_of(step).timestamp() / 60) for step in (0, timeline.steps))
    matters = outside & (rows.starts < high) & (rows.starts + rows.lengths > low)
    if matters.any() and (not wanted.clip or np.isinf(values[matters]).any()):
        at = int(matters.argmax())
        side, bound = ("below", series.low) if values[at] < series.low else ("above", series.high)
        advice = "To cut such values off, set clip = true"
        if series.unit == "share" and side == "above" and wanted.capacity_mw is None:
            advice = f'For output in MW, set capacity_mw; for per cent, set unit = "%". {advice}'
        raise rows.table.error(
            f"{quoted(column.text(rows.rows[at]))} in column {column.name!r} puts {series.name} at "
            f"{values[at]:g}, {side} {bound:g}. {advice}",
            rows.rows[at],
        )
    if matters.any():
        rows.notes.append(f"{matters.sum():,} of the values are cut off at {series.low:g} or {series.high:g}")
    values = np.where(outside & (not wanted.clip), np.nan, np.clip(values, series.low, series.high))
    return replace(rows, values=values)


def _factor(rows: MarketRows, column: Column, wanted: SeriesSource) -> Floats | float:
    kind, hours = wanted.series.unit, rows.lengths / 60
    if kind == "per MW and hour":
        is_per_kw = wanted.unit == "kW" or (
            not wanted.unit and re.search(r"(?i)(/|per)[ _(]*kw", column.heading)
        )
        if is_per_kw:
            rows.notes.append(f"column {column.name!r} is quoted per kW: multiplied by 1,000")
        if not wanted.per_block and (hours > 1).any():
            rows.notes.append(
                "prices are read as per hour; if each is for its whole block, set per_block = true"
            )
        return (1000 if is_per_kw else 1) / (hours if wanted.per_block else 1)
    if kind not in ("share", "MW"):
        return 1.0
    unit = wanted.unit or _stated_unit(rows.table, column) or ("MW" if wanted.capacity_mw else kind)
    if unit not in UNITS[kind] or (wanted.capacity_mw and unit not in _POWER_OR_ENERGY):
        raise rows.table.error(
            f'column {column.name!r} is in {unit}, and not power. If it is, set unit = "MW"'
        )
    if unit in ("share", "%"):
        return 0.01 if unit == "%" else 1.0
    if kind == "share" and wanted.capacity_mw is None:
        raise rows.table.error(
            f"column {column.name!r} is in {unit}, but {wanted.series.name} is a share of capacity. "
            'Set capacity_mw to the size of the plant, or unit = "share" if it is a share already'
        )
    if unit != "MW":
        rows.notes.append(
            f"column {column.name!r} is in {unit}{' per interval' * unit.endswith('h')}: converted to MW"
        )
    return _IN_MW[unit.removesuffix("h")] / (hours if unit.endswith("h") else 1) / (wanted.capacity_mw or 1)


def _stated_unit(table: Table, column: Column) -> str | None:
    """From the header, the cells or a column of units. Rates such as kW/kWp or EUR/MWh do not count."""
    if "%" in column.heading or re.search("(?i)percent|pct", column.heading) or "%" in column.sample[0]:
        return "%"
    spellings = {unit.lower(): unit for unit in _POWER_OR_ENERGY}
    cells = [text for other in table.columns if says.UNIT.within(other.name) for text in other.distinct[1]]
    for texts in ([column.heading], cells):
        plain = re.sub(r"[^ (\[]*( ?/ ?|[ _]per[ _])[kmg]?wh?p?\b", "", " ".join(texts).lower()).replace(
            "maw", "mw"
        )
        units = {spellings[unit] for unit in re.findall(r"(?<![a-z])[kmg]?wh?(?![a-z\d])", plain)}
        if len(units) > 1:
            raise table.error(
                f'column {column.name!r} may be in {listed(sorted(units))}. Say which: unit = "{min(units)}"'
            )
        if units:
            return units.pop()
    return None


def _without_percent(column: Column) -> Column:
    import pyarrow.compute as pc

    return column if column.is_numeric else Column.of(column.name, pc.utf8_rtrim(column.cells, "%"))
