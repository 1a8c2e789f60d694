"""The section on a rolling backtest."""

from typing import Any

import numpy as np

from decomp.output.console import money
from decomp.output.html.drawing import BLUE, GREY, ORANGE, RED, Canvas
from decomp.output.html.markup import Section, Tile
from decomp.output.html.plan import outcome, worst
from decomp.output.html.saved import Document

_LINES = {
    "perfect_foresight_cost": ("perfect foresight", GREY, "--"),
    "mean_price_cost": ("mean-price policy", ORANGE, "-"),
    "realised_cost": ("stochastic policy", BLUE, "-"),
}


def rolling_section(document: Document, canvas: Canvas) -> Section:
    days, currency, flagged = document["days"], canvas.currency, document["flagged_days"]
    totals = {key: np.cumsum([0, *(day[key] for day in days)]) for key in _LINES if days[0][key] is not None}
    divisor, label = canvas.money_axis("Cumulative cost", np.concatenate(list(totals.values())))

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        for key, total in totals.items():
            name, colour, style = _LINES[key]
            axes.plot(total / divisor, style, color=colour, label=name)
        if flagged:
            marks = totals["realised_cost"][flagged] / divisor
            axes.plot(flagged, marks, "x", color=RED, ms=5, label="limit not met")
        axes.set(xlabel=f"Days from {days[0]['start'][:10]}", ylabel=label)
        axes.locator_params(axis="x", integer=True)

    ahead = document["mean_price_cost"] - document["realised_cost"]
    early = f" The run stopped early ({document['stopped']})." if document["stopped"] else ""
    lead = (
        f"Over {len(days)} day{'s' * (len(days) != 1)} at {document['settlement']} prices the battery had "
        f"{outcome(document['realised_cost'], currency)}, {money(abs(ahead), currency)} "
        f"{'worse' if ahead < 0 else 'better'} than the mean-price policy.{early}"
    )
    tiles = [
        Tile(
            "Realised cost",
            money(document["realised_cost"], currency),
            f"{document['window_days']}-day window",
        ),
        Tile("Mean-price policy", money(document["mean_price_cost"], currency)),
        Tile("Perfect foresight", money(document["perfect_foresight_cost"], currency)),
        Tile(
            "Daily expected costs",
            money(document["expected_cost"], currency),
            f"daily CVaRs, {worst(document['alpha'])}: {money(document['cvar'])}",
        ),
    ]
    caption = "Settled cost so far; lower is better. Both policies trade ID knowing that whole day's prices."
    return Section("Backtest", lead, [tiles, canvas.chart("rolling", caption, 3.5, draw)], document["notes"])
