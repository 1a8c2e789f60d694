"""The section on a scaling study."""

from itertools import cycle
from typing import Any

from decomp.commands.scale.core import colour_of
from decomp.output.console import percent
from decomp.output.html.drawing import Canvas
from decomp.output.html.markup import Section, Table
from decomp.output.html.saved import Document

_PANELS = {"seconds": "Whole-process time (s)", "memory_mb": "Peak memory, all ranks (MB)"}


def scale_section(document: Document, canvas: Canvas) -> Section:
    cells = document["cells"]
    rows = [
        [
            *(str(cell[key]).replace("_", " ") for key in ("method", "scenarios", "ranks", "status")),
            f"{cell['seconds']:,.1f} s",
            "-" if cell["memory_mb"] is None else f"{cell['memory_mb']:,.0f} MB",
            percent(cell["gap"]),
            "-" if cell["speedup"] is None else f"{cell['speedup']:.2f}",
        ]
        for cell in cells
    ]
    table = Table(["method", "scenarios", "ranks", "status", "time", "memory", "gap", "speed-up"], rows)
    solved = [cell for cell in cells if cell["status"] == "optimal"]
    if not solved:
        return Section("Scaling", "No run closed its gap.", [table], document["notes"])
    lines: dict[tuple[str, int], list[Document]] = {}
    for cell in sorted(solved, key=lambda cell: (cell["ranks"], cell["scenarios"])):
        lines.setdefault((cell["method"], cell["ranks"]), []).append(cell)
    dashes = dict(zip(sorted({ranks for _, ranks in lines}), cycle(("o-", "s--", "^:", "D-."))))

    def draw(figure: Any) -> None:
        for axes, (key, title) in zip(figure.subplots(2, sharex=True), _PANELS.items(), strict=True):
            for (method, ranks), line in lines.items():
                counts, values = [cell["scenarios"] for cell in line], [cell[key] for cell in line]
                label = f"{method}, {ranks} rank{'s' * (ranks != 1)}"
                axes.plot(counts, values, dashes[ranks], color=colour_of(method), ms=4, label=label)
            axes.set(title=title, ylim=(0, 1.1 * axes.get_ylim()[1]))
        axes.set_xlabel("Scenarios")
        axes.locator_params(axis="x", integer=True)

    best = min(solved, key=lambda cell: (-cell["scenarios"], cell["seconds"]))
    lead = (
        f"At {best['scenarios']:,} scenarios the quickest run was {best['method']} on {best['ranks']} "
        f"rank{'s' * (best['ranks'] != 1)}, in {best['seconds']:,.1f} s."
    )
    chart = canvas.chart("scaling", "Only runs that closed their gap are drawn.", 4.4, draw)
    return Section("Scaling", lead, [chart, table], document["notes"])
