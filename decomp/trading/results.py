"""The settled days of a rolling run, summed up beside what was promised and beside other ways to trade."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from decomp.engine.program.result import Result
from decomp.trading.asset.windows import BatteryWindows
from decomp.trading.policies.calibration import tail_score
from decomp.trading.policies.references import REFERENCES
from decomp.trading.simulator import POLICIES, STATES, Day, borrowed_mwh, end_state
from decomp.trading.verdict import RiskTest, risk_test

_COST_COLUMNS = {
    "stochastic": "realised_cost",
    "mean_price": "mean_price_cost",
    "perfect_foresight": "perfect_foresight_cost",
}
_PLAN_COLUMNS = ("window_days", "status", "limit_met", "gap", "window_expected_cost", "window_cvar")
MAIN_COLUMNS = ("day", "start", *_PLAN_COLUMNS, "expected_cost", "cvar", *_COST_COLUMNS.values(), *STATES)
"""Those of `rolling.csv`."""
_METRICS = ("wait_and_see_cost", "eev_cost", "evpi", "vss")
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
    risk: RiskTest
    worst_day: dict[str, Any]
    cost_by_source: dict[str, float]
    """`realised_cost`, split by where it was paid."""
    mean_price_cost: float
    day_ahead_baseline_cost: float | None
    day_ahead_foresight_cost: float | None
    perfect_foresight_cost: float | None
    perfect_foresight_bound: float | None
    """No policy that borrows no more cycles than these two can cost less."""
    metrics: dict[str, float] | None
    """The sums of the days' WS, EEV, EVPI and VSS, if they were asked for."""
    flagged_days: Sequence[int]
    """The days, from 1, whose plan does not meet the limit."""
    final_state: dict[str, dict[str, float]]
    stopped: str | None
    notes: Sequence[str]
    table: pd.DataFrame = field(repr=False)
    """A row per day, as in `rolling.csv`."""
    details: pd.DataFrame = field(repr=False)
    """A row per day with all else: its VaR and score, the references, and the cost by source."""
    schedule: pd.DataFrame = field(repr=False)
    """A row per policy and step."""

    @property
    def realised_cvar(self) -> float:
        """The CVaR of the settled days' costs."""
        return self.risk.realised_cvar

    def to_dict(self) -> dict[str, Any]:
        apart = ("settings", "risk", "table", "details", "schedule")
        plain = {name: value for name, value in vars(self).items() if name not in apart}
        rows = self.table.join(self.details.drop(columns=["day", "start"]))
        days = rows.astype(object).where(rows.notna(), None).to_dict("records")
        profits = {"promised_profit": -self.expected_cost, "settled_profit": -self.realised_cost}
        return self.settings | asdict(self.risk) | profits | plain | {"days": days}


def sum_up(
    windows: BatteryWindows,
    days: Sequence[Day],
    hindsight: tuple[Result, pd.DataFrame | None] | None,
    references: Mapping[str, Sequence[float] | None],
    *,
    settings: dict[str, Any],
    stopped: str | None,
    notes: Sequence[str],
    money: Callable[[float], str],
) -> Backtest:
    line, alpha = windows.outlook.timeline(0, len(days)), settings["alpha"]
    starts = np.cumsum([0, *(windows.steps(day) for day in range(len(days) - 1))])
    parts = {policy: [pd.DataFrame(day["schedules"][policy]) for day in days] for policy in POLICIES}
    best, best_schedule = hindsight or (None, None)
    if best_schedule is not None:
        parts["perfect_foresight"] = [best_schedule.iloc[start:] for start in starts]
    schedules = {
        policy: pd.concat([windows.settled(day, part) for day, part in enumerate(own)], ignore_index=True)
        for policy, own in parts.items()
    }
    table = pd.DataFrame([day["row"] for day in days])
    for policy, column in _COST_COLUMNS.items():
        table[column] = (
            np.add.reduceat(schedules[policy]["cost"].to_numpy(), starts) if policy in schedules else np.nan
        )
    table[list(STATES)] = [list(end_state(day, "stochastic").values()) for day in days]
    rows = [
        day["row"] | {"realised_cost": cost} for day, cost in zip(days, table["realised_cost"], strict=True)
    ]
    sources = pd.DataFrame(
        [
            {name: paid.sum() for name, paid in windows.cash(day, part).items()}
            for day, part in enumerate(parts["stochastic"])
        ]
    )
    table["score"] = [tail_score(row, alpha) for row in rows]
    if "predicted" in days[0]:
        predicted = [day["predicted"]["stochastic"] for day in days]
        table = table.join(pd.DataFrame(predicted).add_prefix("predicted_"))
    table = table.assign(**{name: references.get(name) or np.nan for name in REFERENCES}).join(
        sources.add_prefix("cost_")
    )
    worst = table.iloc[int(table["realised_cost"].argmax())]
    times = pd.date_range(line.start, periods=line.steps, freq=pd.Timedelta(minutes=line.step_minutes))
    baseline, foresight = (float(sum(costs)) if costs else None for costs in map(references.get, REFERENCES))
    return Backtest(
        settings=settings,
        realised_cost=float(table["realised_cost"].sum()),
        expected_cost=float(table["expected_cost"].sum()),
        cvar=float(table["cvar"].sum()),
        risk=risk_test(rows, alpha, settings["cvar_limit"] if settings["window_days"] == 1 else None, money),
        worst_day={
            "day": int(worst["day"]),
            "start": worst["start"],
            "date": str(windows.outlook.calendar.date_of(windows.outlook.market_day(int(worst["day"]) - 1))),
            "cost": float(worst["realised_cost"]),
        },
        cost_by_source={str(name): float(total) for name, total in sources.sum().items()},
        mean_price_cost=float(table["mean_price_cost"].sum()),
        day_ahead_baseline_cost=baseline,
        day_ahead_foresight_cost=foresight,
        perfect_foresight_cost=best.expected_cost if best else None,
        perfect_foresight_bound=best.lower_bound if best else None,
        metrics={name: float(table[name].sum()) for name in _METRICS} if "evpi" in table else None,
        flagged_days=table["day"][~table["limit_met"]].tolist(),
        final_state={policy: end_state(days[-1], policy) for policy in POLICIES},
        stopped=stopped,
        notes=[*notes, *_caveats(days, table, best)],
        table=table[list(MAIN_COLUMNS)],
        details=table.drop(columns=list(MAIN_COLUMNS[2:])),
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
    if "unbacked_reserve_mwh" in table:
        lost = table["unbacked_reserve_mwh"]
        notes.append(
            f"On {lost.count()} of {len(days)} days the battery could not hold all the reserve it "
            "had offered, "
            f"{lost.sum():,.4g} MW x hours in all. That part is not paid, and no penalty is charged."
        )
    if "unserved_scenarios" in table:
        notes.append(
            f"On {table['unserved_scenarios'].count()} of {len(days)} days some scenario had a load "
            "that the meter "
            "and the battery could not serve. It was counted at the cost of the schedule for the "
            "expected load."
        )
    for policy in POLICIES:
        if (debt := borrowed_mwh(days[-1], policy)) > _ROUNDING_MWH:
            notes.append(
                f"The {policy.replace('_', '-')} policy ends {debt:,.4g} MWh beyond max_daily_cycles, "
                "borrowed from the days after the backtest. Perfect foresight may borrow as much."
            )
    if best is not None and best.status != "optimal":
        notes.append("Perfect foresight was not solved to the gap. Only its bound, if any, is a lower bound.")
    return notes
