"""A scaling study as one figure."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from decomp.commands.scale.core import Scaling, colour_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EFFORT = {"seconds": "Whole-process time (s)", "memory_mb": "Peak memory, all ranks (MB)"}
_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", ":", "-.")


def plot(scaling: Scaling, title: str, currency: str) -> "Figure":
    # Imported on use: it takes half a second.
    from matplotlib.figure import Figure

    unit = f" ({currency})" if currency else ""
    by_scenarios = {
        **EFFORT,
        "iterations": "Iterations",
        "expected_cost": f"Expected cost{unit}",
        "cvar": f"CVaR{unit}",
    }
    by_ranks = {"speedup": "Scaled speed-up" if scaling.weak else "Speed-up", "efficiency": "Efficiency"}
    table = scaling.table.assign(size=[scaling.size(cell) for cell in scaling.cells])
    solved, compared = table[table["expected_cost"].notna()], table[table["speedup"].notna()]
    figure = Figure(figsize=(13, 10.5 if len(compared) else 7), dpi=110, layout="constrained")
    panels = figure.subplots(3 if len(compared) else 2, 3).ravel()
    left_out = f" ({len(table) - len(solved)} of {len(table)} cells have no plan and are not drawn)"
    figure.suptitle(title + left_out * (len(solved) < len(table)), parse_math=False)
    for panel, (column, label) in zip(panels, by_scenarios.items(), strict=False):
        against_scenarios(panel, solved, column, label)
    _legend(panels[5], panels[0], "hollow: gap not closed" if (solved["status"] != "optimal").any() else None)
    if len(compared):
        kind, each = ("weak", " a rank") if scaling.weak else ("strong", "")
        counts = sorted(set(compared["ranks"]))
        ideals = [count / counts[0] for count in counts], [1] * len(counts)
        for panel, (column, label), ideal in zip(panels[6:], by_ranks.items(), ideals, strict=False):
            _lines(panel, compared, "ranks", column, "size", "{}, {} scenario{}" + each)
            panel.plot(counts, ideal, color="black", linewidth=0.7, label="ideal")
            _dress(panel, f"{label}, {kind} scaling", "ranks", counts, from_zero=True)
        _legend(panels[8], panels[6], None)
    return figure


def against_scenarios(panel: Any, cells: Any, column: str, title: str) -> None:
    """`cells` is a table of solved ones."""
    _lines(panel, cells, "scenarios", column, "ranks", "{} on {} rank{}")
    _dress(panel, title, "scenarios", cells["scenarios"], from_zero=column not in ("expected_cost", "cvar"))


def _lines(panel: Any, table: Any, x: str, y: str, apart: str, label: str) -> None:
    """A colour for each method, and a marker for each value of `apart`."""
    values = sorted(set(table[apart]))
    for (method, value), rows in table.groupby(["method", apart], sort=False):
        index = values.index(value)
        style = {"color": colour_of(method), "marker": _MARKERS[index % len(_MARKERS)]}
        name = label.format(method, value, "s" * (value != 1))
        panel.plot(
            rows[x], rows[y].astype(float), linestyle=_DASHES[index % len(_DASHES)], label=name, **style
        )
        unproven = rows[rows["status"] != "optimal"]
        panel.plot(unproven[x], unproven[y].astype(float), linestyle="", markerfacecolor="white", **style)


def _dress(panel: Any, title: str, x_label: str, ticks: Iterable[int], *, from_zero: bool) -> None:
    places = sorted(set(ticks))
    if places and places[-1] > 10 * places[0]:
        panel.set_xscale("log")
        panel.minorticks_off()
    panel.set_xticks(places, [str(place) for place in places])
    panel.set_xlabel(x_label)
    panel.set_title(title, loc="left", fontsize=11, parse_math=False)
    panel.yaxis.set_major_formatter("{x:,.12g}")
    if from_zero:
        panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
    panel.grid(alpha=0.25)
    panel.spines[["top", "right"]].set_visible(False)


def _legend(space: Any, source: Any, title: str | None) -> None:
    space.axis("off")
    handles, labels = source.get_legend_handles_labels()
    if handles:
        columns = 1 + len(handles) // 13
        space.legend(
            handles, labels, loc="center left", frameon=False, title=title, ncols=columns, handlelength=3
        )
