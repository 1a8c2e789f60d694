"""Make a table from ENTSO-E's market documents: time series of periods of numbered points."""

import re
from datetime import UTC, datetime
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from scenarios.errors import PriceDataError
from scenarios.reader.formats.contents import NoPricesError
from scenarios.reader.limits import MAX_COLUMNS, MAX_DOCUMENT_CELLS, MAX_STEPS, check_limit
from scenarios.reader.numbers import is_number
from scenarios.reader.table import Column, Ints, Mask, Table, quoted
from scenarios.reader.timing.stamps import DAY_MINUTES, resolution_minutes

_HOLDS_UNTIL_NEXT = "A03"
"""The curve type that leaves out a point whose value is that of the point before."""


class _Curve(NamedTuple):
    labels: dict[str, str]
    start: int
    step: int
    steps: int
    points: dict[int, tuple[int, dict[str, str]]]
    """By position: the point's number in the document, and its values."""


def has_curves(root: Element) -> bool:
    return root.find(".//Point/position/../../resolution") is not None


def curve_table(label: str, root: Element) -> Table:
    """One row per step, with its start and end, the labels of its series, and the values of its point."""
    numbers = {point: number for number, point in enumerate(root.iter("Point"), start=1)}
    curves: dict[str, _Curve] = {}
    for series in root.iterfind(".//resolution/../.."):
        labels = _fields(series, "mRID")
        for period in series.iterfind("*[resolution]") if labels.get("cancelledTS") != "A01" else ():
            for curve in _curves(label, period, labels, numbers):
                # An answer may hold the very same curve twice.
                values = [(position, point[1]) for position, point in curve.points.items()]
                curves.setdefault(repr((curve[:4], values)), curve)
    if not curves:
        raise NoPricesError(f"{label}: every time series is cancelled or empty")
    return _table(label, list(curves.values()))


def _fields(element: Element, *left_out: str) -> dict[str, str]:
    leaves = (child for child in element if not len(child) and child.tag not in left_out)
    return {child.tag: (child.text or "").strip() for child in leaves}


def _curves(label: str, period: Element, labels: dict[str, str], numbers: dict[Element, int]) -> list[_Curve]:
    points = period.findall("Point")
    if not points:
        return []
    place = f"{label}, point {numbers[points[0]]}"
    start, end = (_minutes(place, period.findtext(f"timeInterval/{side}", "")) for side in ("start", "end"))
    resolution = period.findtext("resolution", "").strip()
    if not (step := resolution_minutes(resolution)):
        raise PriceDataError(f"{place}: the resolution {quoted(resolution)} is not minutes, hours or one day")
    if step == DAY_MINUTES and abs(end - start - step) == 60:
        step = end - start
    steps, rest = divmod(end - start, step)
    if steps < 1 or rest:
        raise PriceDataError(
            f"{place}: the period's timeInterval is no whole number of steps of {resolution}"
        )
    check_limit(place, steps, MAX_STEPS, "steps")
    positions = [point.findtext("position", "").strip() for point in points]
    is_several = len(set(positions)) < len(positions)
    curves: dict[str, _Curve] = {}
    for point, position in zip(points, positions, strict=True):
        place = f"{label}, point {numbers[point]}"
        if not re.fullmatch("[0-9]{1,9}", position) or not 1 <= int(position) <= steps:
            raise PriceDataError(f"{place}: position {quoted(position)} is not from 1 to {steps:,}")
        values = _fields(point, "position")
        # Imbalance prices put a curve for each category into one period.
        key = repr([text for text in values.values() if not is_number(text)]) if is_several else ""
        if key not in curves:
            curves[key] = _Curve(labels | {"resolution": resolution}, start, step, steps, {})
        if curves[key].points.setdefault(int(position), (numbers[point], values))[1] != values:
            raise PriceDataError(f"{place}: position {position} occurs twice in its period. Remove one")
    return list(curves.values())


def _minutes(place: str, text: str) -> int:
    try:
        when = datetime.fromisoformat(text.strip())
        if 1900 <= when.year <= 2200:
            return round(when.replace(tzinfo=when.tzinfo or UTC).timestamp() / 60)
    except ValueError:
        pass
    raise PriceDataError(f"{place}: {quoted(text)} in timeInterval is not a time such as 2024-01-31T23:00Z")


def _table(label: str, curves: list[_Curve]) -> Table:
    points = [curve.points[position] for curve in curves for position in sorted(curve.points)]
    label_names = list(dict.fromkeys(name for curve in curves for name in curve.labels))
    value_names = list(dict.fromkeys(n for _, values in points for n in values if n not in label_names))
    width = len(label_names) + len(value_names) + 2
    sizes = [curve.steps for curve in curves]
    check_limit(label, width, MAX_COLUMNS, "columns")
    check_limit(label, sum(sizes) * max(width, 10), MAX_DOCUMENT_CELLS, "cells")
    firsts = np.cumsum([0, *(len(curve.points) for curve in curves)])
    nearest, has_value = map(np.concatenate, zip(*map(_points_of_steps, curves, firsts), strict=True))
    of_curve = np.repeat(np.arange(len(curves)), sizes)
    starts = np.concatenate([curve.start + curve.step * np.arange(curve.steps) for curve in curves])
    ends = starts + np.array([curve.step for curve in curves])[of_curve]
    columns = [_time_column("start", starts), _time_column("end", ends)]
    for name in label_names:
        columns.append(Column.of(name, [curve.labels.get(name, "") for curve in curves]).take(of_curve))
    currencies = {curve.labels.get("currency_Unit.name", "") for curve in curves}
    for name in value_names:
        cells = [*(values.get(name, "") for _, values in points), ""]
        detail = min(currencies) if len(currencies) == 1 and name.endswith(".amount") else ""
        columns.append(Column.of(name, cells, detail).take(np.where(has_value, nearest, len(points))))
    lines = np.array([number for number, _ in points])[nearest]
    return Table(label, tuple(columns), lines, np.zeros_like(lines), row_name="point")


def _points_of_steps(curve: _Curve, first: int) -> tuple[Ints, Mask]:
    """For each step, the last point up to it, and whether that point gives its value."""
    positions, steps = np.array(sorted(curve.points)), np.arange(1, curve.steps + 1)
    at = np.maximum(np.searchsorted(positions, steps, "right") - 1, 0)
    holds = curve.labels.get("curveType") == _HOLDS_UNTIL_NEXT
    return first + at, positions[at] <= steps if holds else positions[at] == steps


def _time_column(name: str, minutes: Ints) -> Column:
    return Column.of(name, np.datetime_as_string(minutes.astype("M8[m]"), timezone="UTC").tolist())
