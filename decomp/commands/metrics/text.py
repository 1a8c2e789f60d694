"""Metrics as readable tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from decomp.commands.metrics.core import DIFFERENCES, Metrics
from decomp.output.console import aligned, money, with_notes
from decomp.output.summary import design_row

PLAN_LABELS = {"wait_and_see": "WS", "eev": "EEV", "risk_neutral": "risk-neutral", "limited": "limited"}
_DESIGN_COLUMNS = 6


def metrics_text(metrics: Metrics, currency: str) -> str:
    plans = {PLAN_LABELS[name]: plan for name, plan in metrics.plans.items()}
    costs = [[currency, "expected cost", "lower bound", "CVaR", "ID/DA"]]
    costs += [
        [
            label,
            *(money(plan[key]) for key in ("expected_cost", "lower_bound", "cvar")),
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


def ratio(value: float | None) -> str:
    return "-" if value is None else f"{value:,.3f}"


def design_table(heading: str, plans: Sequence[tuple[str, Mapping[str, Any]]]) -> str:
    """Empty where there is no design, or one too wide for a screen."""
    designed = [(label, plan) for label, plan in plans if plan["design"]]
    if not designed or len(designed[0][1]["design"]) > _DESIGN_COLUMNS:
        return ""
    rows = [[heading, *(design_row(*entry)[0] for entry in designed[0][1]["design"].items()), "capital"]]
    rows += [
        [label, *(design_row(*entry)[1] for entry in plan["design"].items()), money(plan["capital_cost"])]
        for label, plan in designed
    ]
    return aligned(rows)
