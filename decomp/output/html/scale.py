"""The section on a scaling study."""

from typing import Any

import pandas as pd

from decomp.output.console import percent
from decomp.output.html.drawing import Canvas
from decomp.output.html.markup import Section, Table
from decomp.output.html.saved import Document
from decomp.output.scaling_curves import EFFORT, against_scenarios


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

    def draw(figure: Any) -> None:
        for axes, (key, title) in zip(figure.subplots(2), EFFORT.items(), strict=True):
            against_scenarios(axes, pd.DataFrame(solved).sort_values("scenarios"), key, title)

    best = min(solved, key=lambda cell: (-cell["scenarios"], cell["seconds"]))
    lead = (
        f"At {best['scenarios']:,} scenarios the quickest run was {best['method']} on {best['ranks']} "
        f"rank{'s' * (best['ranks'] != 1)}, in {best['seconds']:,.1f} s."
    )
    chart = canvas.chart("scaling", "Only runs that closed their gap are drawn.", 4.4, draw)
    return Section("Scaling", lead, [chart, table], document["notes"])
