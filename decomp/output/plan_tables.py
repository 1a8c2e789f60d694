"""Several plans side by side, as text."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from decomp.output.console import aligned, money
from decomp.output.summary import design_row

PLAN_LABELS = {"wait_and_see": "WS", "eev": "EEV", "risk_neutral": "risk-neutral", "limited": "limited"}
_DESIGN_COLUMNS = 6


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


def tails_differ(plans: Iterable[Mapping[str, Any]]) -> bool:
    """Whether capital is outside the CVaR of some plan, so that the tail with it needs showing too."""
    return any(plan.get("total_cvar") not in (None, plan["cvar"]) for plan in plans)


def tail_cells(plan: Mapping[str, Any], with_capital: bool) -> list[str]:
    return [money(plan["cvar"]), *([money(plan.get("total_cvar"))] if with_capital else [])]


def tail_headings(with_capital: bool) -> list[str]:
    return ["CVaR", *(["with capital"] if with_capital else [])]
