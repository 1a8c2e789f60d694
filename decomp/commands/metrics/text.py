"""Metrics as readable tables."""

from decomp.commands.metrics.core import Metrics
from decomp.output.console import aligned, money, with_notes
from decomp.output.plan_tables import (
    PLAN_LABELS,
    design_table,
    ratio,
    tail_cells,
    tail_headings,
    tails_differ,
)
from decomp.study.value.differences import DIFFERENCES


def metrics_text(metrics: Metrics, currency: str) -> str:
    plans = {PLAN_LABELS[name]: plan for name, plan in metrics.plans.items()}
    both = tails_differ(plans.values())
    costs = [[currency, "expected cost", "lower bound", *tail_headings(both), "ID/DA"]]
    costs += [
        [
            label,
            *(money(plan[key]) for key in ("expected_cost", "lower_bound")),
            *tail_cells(plan, both),
            ratio(plan["id_da_ratio"]),
        ]
        for label, plan in plans.items()
    ]
    values = [[currency, "value", "at least", "at most"]]
    values += [
        [label, *map(money, (getattr(metrics, name), *metrics.intervals.get(name, (None, None))))]
        for name, label in DIFFERENCES.items()
    ]
    tables = [aligned(costs), aligned(values), design_table("", list(plans.items()))]
    return with_notes("\n\n".join(filter(None, tables)), metrics.notes)
