"""The settled days of a rolling run, summed up beside the mean-price policy and perfect foresight."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from decomp.commands.rolling.core import POLICIES, STATES, Day, borrowed_mwh, end_state, step_costs
from decomp.engine.program.result import Result

_COST_COLUMNS = {
    "stochastic": "realised_cost",
    "mean_price": "mean_price_cost",
    "perfect_foresight": "perfect_foresight_cost",
}
_ROUNDING_MWH = 1e-4


@dataclass(frozen=True, kw_only=True, eq=False)
class Backtest:
    """Costs are summed over the settled days, and a profit is negative."""

    settings: dict[str, Any]
    realised_cost: float
    expected_cost: float
    """The sum of what each day's plan expected of that day."""
    cvar: float
    """The sum of each day's own CVaR."""
    mean_price_cost: float
    perfect_foresight_cost: float | None
    perfect_foresight_bound: float | None
    """No policy that borrows no more cycles than these two can cost less."""
    flagged_days: Sequence[int]
    """The days, from 1, whose plan does not meet the limit."""
    final_state: dict[str, dict[str, float]]
    stopped: str | None
    notes: Sequence[str]
    table: pd.DataFrame = field(repr=False)
    """A row per day."""
    schedule: pd.DataFrame = field(repr=False)
    """A row per policy and step."""

    def to_dict(self) -> dict[str, Any]:
        plain = {name: v for name, v in vars(self).items() if name not in ("settings", "table", "schedule")}
        rows = self.table.astype(object).where(self.table.notna(), None)
        return self.settings | plain | {"days": rows.to_dict("records")}


def sum_up(
    days: Sequence[Day],
    hindsight: tuple[Result, pd.DataFrame | None] | None,
    *,
    settings: dict[str, Any],
    stopped: str | None,
    notes: Sequence[str],
) -> Backtest:
    schedules = {
        policy: pd.concat([pd.DataFrame(day["schedules"][policy]) for day in days], ignore_index=True)
        for policy in POLICIES
    }
    best, best_schedule = hindsight or (None, None)
    if best_schedule is not None:
        schedules["perfect_foresight"] = best_schedule.drop(columns="time")
    table = pd.DataFrame([day["row"] for day in days])
    steps = len(schedules["stochastic"])
    per_day = steps // len(days)
    times = pd.date_range(table["start"][0], periods=steps, freq=pd.Timedelta(days=1) / per_day)
    table[list(_COST_COLUMNS.values())] = float("nan")
    for policy, schedule in schedules.items():
        schedule["cost"] = step_costs(schedule, 24 / per_day)
        table[_COST_COLUMNS[policy]] = schedule["cost"].to_numpy().reshape(len(days), per_day).sum(axis=1)
    table[list(STATES)] = [list(end_state(day, "stochastic").values()) for day in days]
    return Backtest(
        settings=settings,
        realised_cost=float(table["realised_cost"].sum()),
        expected_cost=float(table["expected_cost"].sum()),
        cvar=float(table["cvar"].sum()),
        mean_price_cost=float(table["mean_price_cost"].sum()),
        perfect_foresight_cost=best.expected_cost if best else None,
        perfect_foresight_bound=best.lower_bound if best else None,
        flagged_days=table["day"][~table["limit_met"]].tolist(),
        final_state={policy: end_state(days[-1], policy) for policy in POLICIES},
        stopped=stopped,
        notes=[*notes, *_caveats(days, table, best)],
        table=table,
        schedule=pd.concat(
            [pd.DataFrame({"policy": policy, "time": times, **rows}) for policy, rows in schedules.items()],
            ignore_index=True,
        ),
    )


def _caveats(days: Sequence[Day], table: pd.DataFrame, best: Result | None) -> list[str]:
    notes = []
    if flagged := int((~table["limit_met"]).sum()):
        notes.append(
            f"On {flagged} of {len(days)} days no plan was found that meets the CVaR limit, "
            "so the least-risk plan was taken."
        )
    if unproven := int((table["status"] == "feasible").sum()):
        notes.append(f"On {unproven} of {len(days)} days the plan is feasible but not proven within the gap.")
    for policy in POLICIES:
        if (debt := borrowed_mwh(days[-1], policy)) > _ROUNDING_MWH:
            notes.append(
                f"The {policy.replace('_', '-')} policy ends {debt:,.4g} MWh beyond max_daily_cycles, "
                "borrowed from the days after the backtest. Perfect foresight may borrow as much."
            )
    if best is not None and best.status != "optimal":
        notes.append("Perfect foresight was not solved to the gap. Only its bound, if any, is a lower bound.")
    return notes
