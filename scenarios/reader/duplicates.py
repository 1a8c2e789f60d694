"""Settle times that have several prices, or say what tells their rows apart."""

from typing import NamedTuple

import numpy as np

from scenarios.errors import PriceDataError
from scenarios.reader.numbers import holds_numbers
from scenarios.reader.rows import MarketRows
from scenarios.reader.source import choices, setting
from scenarios.reader.table import Column, Floats, Ints, Mask, counted, listed, name_for
from scenarios.reader.timing.stamps import DAY_MINUTES
from scenarios.reader.timing.time_columns import hour_advice
from scenarios.reader.vocabulary import PRICE


def one_price_each(rows: MarketRows, slots: Ints, size: int) -> Floats:
    values = np.full(size, np.nan)
    counts = np.bincount(slots, minlength=size)
    if counts.max() == 1:
        values[slots] = rows.values
        return values
    if (copies := _copies_in_other_parts(rows, slots)).any():
        rows.notes.append(
            "the files or sheets overlap with the same prices, "
            f"beginning with {rows.described(int(copies.argmax()))}"
        )
        return one_price_each(rows.select(~copies), slots[~copies], size)
    clashing = np.flatnonzero(slots == slots[np.argmax(counts[slots] > 1)])
    rule = rows.source.duplicates
    if rule is None:
        raise _duplicate_error(rows, clashing)
    priced = ~np.isnan(rows.values)
    slots, prices = slots[priced], rows.values[priced]
    if rule == "last":
        slots, prices = slots[::-1], prices[::-1]
    filled, first, sizes = np.unique(slots, return_index=True, return_counts=True)
    values[filled] = np.bincount(slots, prices)[filled] / sizes if rule == "mean" else prices[first]
    rows.notes.append(
        f"kept the {rule} price for {counted((counts > 1).sum(), 'time')} given more than once, "
        f"beginning with {rows.described(clashing[0])}"
    )
    return values


def _copies_in_other_parts(rows: MarketRows, slots: Ints) -> Mask:
    """Rows that only repeat the time and price of a row in another file or sheet."""
    copies = np.zeros(len(slots), bool)
    if len(rows.table.part_names) > 1:
        order = np.lexsort((rows.values, slots))
        is_same = (np.diff(slots[order]) == 0) & (np.diff(rows.values[order]) == 0)
        copies[order[1:]] = is_same & (np.diff(rows.table.parts[rows.rows[order]]) != 0)
    return copies


class _Choice(NamedTuple):
    """A value that would select one of the clashing rows. The fields before it rank it."""

    steps: int
    """A whole series covers the most time."""
    is_enough: bool
    """Whether it leaves one row for each time."""
    is_text: bool
    names_price: bool
    column: Column
    value: str


def _best_choice(rows: MarketRows, column: Column, positions: Ints) -> _Choice:
    codes, texts = column.distinct
    own, is_text = codes[rows.rows], not holds_numbers(column)
    options = []
    for code in list(dict.fromkeys(codes[positions].tolist()))[:50]:
        starts, text = rows.starts[own == code], texts[code]
        steps = len(np.unique(starts))
        is_enough = len(starts) <= steps * len(rows.names)
        options.append(_Choice(steps, is_enough, is_text, PRICE.within(text), column, text))
    return max(options, key=lambda choice: (choice.steps, choice.names_price))


def _duplicate_error(rows: MarketRows, clashing: Ints) -> PriceDataError:
    positions = rows.rows[clashing]
    return rows.table.error(
        f"{rows.written(clashing[1])} occurs {len(clashing)} times"
        f"{rows.in_scenario(rows.groups[clashing[0]])}, first on {rows.table.place(positions[0])}. "
        + _advice(rows, positions),
        positions[1],
    )


def _advice(rows: MarketRows, positions: Ints) -> str:
    table = rows.table
    keys = [
        column
        for column in table.columns
        if column.name != rows.column and column.name not in rows.time_columns.related
        if len((part := column.take(positions)).distinct[1]) > 1
        if not holds_numbers(part) or all(text.isdigit() for text in part.sample)
    ]
    best = [_best_choice(rows, column, positions) for column in keys[:20]]
    # A number that differs from row to row is a volume or a counter, and selects no series.
    best = [choice for choice in best if choice.is_text or choice.steps > 1]
    best.sort(key=lambda choice: choice[:3], reverse=True)
    if rows.lengths[0] == DAY_MINUTES and (advice := hour_advice(table, rows.time_columns)):
        return advice
    if best:
        shown = [choice.column for choice in best if choice.is_text or not best[0].is_text]
        options = "; ".join(
            f"{key.name!r} ({listed(key.take(positions).distinct[1], 15)})" for key in shown[:6]
        )
        example = setting("where", f"{best[0].column.name}={best[0].value}")
        return f"The rows differ in {options}. Select one series, such as {example}"
    first, *others = (table.part_names[part] for part in table.parts[positions])
    if rivals := [name for name in others if name != first]:
        example = setting("sheet", name_for([first, *table.part_names], rivals))
        return (
            f"If these are different series, choose one, such as {example}; "
            f"if the later revises the earlier, set {setting('duplicates', 'last')}"
        )
    return f"Remove the extra rows, or set {choices('duplicates')}"
