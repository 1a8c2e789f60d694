"""What a backtest says in the terminal, and the sentences that its report shares."""

from collections.abc import Mapping
from typing import Any

from decomp.engine.program.intervals import least_samples
from decomp.output.console import aligned, money, with_notes
from decomp.trading.results import Backtest
from decomp.trading.settings import Trading
from decomp.trading.simulator import Day

OTHER_WAYS = {
    "mean_price_cost": "mean-price policy",
    "day_ahead_baseline_cost": "DA alone, simple forecast",
    "day_ahead_foresight_cost": "DA alone, perfect foresight",
    "perfect_foresight_cost": "perfect foresight",
}
PAPERS_FORESIGHT = (
    "The paper's. ID trades see all of their day's prices at once, which no trader can, so the profit is "
    "too high. --intraday stepwise sees no future."
)
_METRICS = {"wait_and_see_cost": "WS", "eev_cost": "EEV", "evpi": "EVPI", "vss": "VSS"}


def foresight(trading: Trading, sees_prices: bool) -> str:
    """`sees_prices` is whether the study lets its plans know the actual prices."""
    if not trading.is_stepwise:
        return PAPERS_FORESIGHT
    seen = f"{trading.id_delay} minutes after its step starts" if trading.id_delay else "as its step starts"
    opening = "The forecast knows the future; see the notes. Beyond that, none" if sees_prices else "None"
    return (
        f"{opening}. DA trades are fixed {trading.lead_hours:g} hours before their day, and each ID "
        f"price is seen {seen}."
    )


def promise(expected_cost: float, realised_cost: float) -> str:
    """How the promised profit compares with the settled one, where both are profits."""
    if expected_cost >= 0 or realised_cost >= 0:
        return ""
    excess = expected_cost / realised_cost - 1
    return f"promised {100 * abs(excess):.0f}% {'more' if excess > 0 else 'less'} than was settled"


def interval(document: Mapping[str, Any], name: str) -> str:
    low, high = document[f"{name}_interval"]
    doubt = ", from too few days to trust" if len(document["days"]) < least_samples(document["alpha"]) else ""
    return f"{100 * document['confidence']:g}% interval {money(low)} to {money(high)}{doubt}"


def progress_line(day: Day, days: int) -> str:
    row = day["row"]
    flag = "" if row["limit_met"] else "  limit not met: least-risk plan"
    return (
        f"day {row['day']:>3} of {days}  {row['start'][:10]}  window of {row['window_days']}: expected cost "
        f"{money(row['window_expected_cost']):>12}  CVaR {money(row['window_cvar']):>12}  "
        f"settled {money(row['realised_cost']):>12}{flag}"
    )


def summary(backtest: Backtest, currency: str) -> str:
    count, said = len(backtest.table), backtest.to_dict()
    prices = "actual" if said["settlement"] == "actual" else "drawn"
    early = f"Stopped early ({backtest.stopped}): " if backtest.stopped else ""
    tail, window = f"worst {100 * (1 - said['alpha']):.3g}%", said["window_days"]
    limit = "none" if said["cvar_limit"] is None else "a day" if window == 1 else f"a window of {window} days"
    rows: list[tuple[str, float | None, str]] = [
        ("realised cost", backtest.realised_cost, ""),
        *((f"  {source}", cost, "") for source, cost in backtest.cost_by_source.items()),
        (
            "sum of daily expected costs",
            backtest.expected_cost,
            promise(backtest.expected_cost, backtest.realised_cost),
        ),
        (f"sum of daily CVaRs, {tail}", backtest.cvar, ""),
        *((f"sum of daily {_METRICS[name]}", total, "") for name, total in (backtest.metrics or {}).items()),
        *((label, said[name], "") for name, label in OTHER_WAYS.items()),
        ("CVaR limit", said["cvar_limit"], limit),
        (f"realised CVaR, {tail} of days", backtest.realised_cvar, interval(said, "realised_cvar")),
        ("mean daily tail score", backtest.risk.mean_score, interval(said, "mean_score")),
        ("worst day", backtest.worst_day["cost"], backtest.worst_day["date"]),
    ]
    lines = aligned([(f"  {label}", money(amount, currency)) for label, amount, _ in rows]).splitlines()
    table = (f"{line}  {remark}".rstrip() for line, (_, _, remark) in zip(lines, rows, strict=True))
    headline = f"{early}{count} day{'s' * (count != 1)} settled at {prices} prices. A profit is negative."
    closing = [f"Verdict: {backtest.risk.sentence}", f"Foresight: {said['foresight']}"]
    return with_notes("\n".join([headline, *table, *closing]), backtest.notes)
