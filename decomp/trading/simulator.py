"""A battery re-optimised every day (section 5.3 of the paper): commit its DA trades, then settle it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd

from decomp.engine.lp.constraints import Vector
from decomp.engine.program.risk import cvar, value_at_risk
from decomp.runtime.errors import SolverError
from decomp.trading.policies.calibration import planning_limit

POLICIES = ("stochastic", "mean_price")
STATES = ("soc_mwh", "soh_mwh", "cycle_allowance_mwh")

State = Mapping[str, float] | None
"""The `STATES` at the end of the day before. None on the first day."""

Day = dict[str, Any]
"""A finished day as plain JSON: its `row` in the table, and each policy's settled `schedules`.

Where the next day's gate closed before this day ended, it also has the end states `predicted` by then.
"""


@dataclass(frozen=True)
class Commitment:
    first_stage: Mapping[str, float]
    """A window's DA trades and reserve offers."""
    outlook: Mapping[str, Any]
    """What is expected of them, as entries of the day's row."""


@dataclass(frozen=True, eq=False)
class Settlement:
    schedule: pd.DataFrame
    predicted: Mapping[str, float] | None = None
    unbacked_mwh: float = 0.0
    """Reserve that was offered but could not be held, and so is not paid."""


class Trader(Protocol):
    """One way to trade. Days count from 0, and every call is collective."""

    @property
    def settling_days(self) -> int:
        """How many days before a day have not ended when its DA trades are fixed."""

    def commit(self, day: int, state: State, planning_limit: float | None) -> Commitment: ...

    def commit_at_mean(self, day: int, state: State) -> Mapping[str, float]:
        """The first stage that is best at the expected prices, with no limit."""

    def settle(self, day: int, state: State, first_stage: Mapping[str, float]) -> Settlement: ...


class Calendar(Protocol):
    def start_of(self, day: int) -> str: ...

    def length(self, day: int) -> int:
        """The days in this day's window."""


@dataclass(frozen=True, kw_only=True)
class Operator:
    """Every call is collective. An interrupt raises `Stopped`."""

    trader: Trader
    calendar: Calendar
    alpha: float
    cvar_limit: float | None
    calibrate: bool

    def commit(self, day: int, state: State, settled: Sequence[Mapping[str, Any]]) -> Commitment:
        """One day's decision, in a backtest or live. `settled` has the rows of the days that have ended."""
        limit = self.cvar_limit
        if self.calibrate and limit is not None:
            limit = planning_limit(settled, limit, self.alpha)
        return self.trader.commit(day, state, limit)

    def days(self, finished: Sequence[Day], count: int) -> Iterator[Day]:
        """The days after those `finished`, up to `count` in all."""
        days = list(finished)
        for day in range(len(days), count):
            try:
                days.append(self._operate(day, days))
            except SolverError as error:
                raise SolverError(f"day {day + 1} ({self.calendar.start_of(day)}): {error}") from error
            yield days[-1]

    def _operate(self, day: int, before: Sequence[Day]) -> Day:
        trader = self.trader
        states = {policy: end_state(before[-1], policy) if before else None for policy in POLICIES}
        foreseen = before[-1].get("predicted", states) if before else states
        settled = [earlier["row"] for earlier in before[: max(day - trader.settling_days, 0)]]
        commitment = self.commit(day, foreseen["stochastic"], settled)
        plans = {
            "stochastic": commitment.first_stage,
            "mean_price": trader.commit_at_mean(day, foreseen["mean_price"]),
        }
        outcomes = {policy: trader.settle(day, states[policy], plan) for policy, plan in plans.items()}
        own = outcomes["stochastic"]
        row = {"day": day + 1, "start": self.calendar.start_of(day), "window_days": self.calendar.length(day)}
        row |= {**commitment.outlook, "realised_cost": float(own.schedule["cost"].sum())}
        finished: Day = {
            "row": row | ({"unbacked_reserve_mwh": own.unbacked_mwh} if own.unbacked_mwh else {}),
            "schedules": {policy: outcome.schedule.to_dict("list") for policy, outcome in outcomes.items()},
        }
        if own.predicted is not None:
            finished["predicted"] = {policy: outcome.predicted for policy, outcome in outcomes.items()}
        return finished


def first_day_outlook(costs: Vector, probabilities: Vector, alpha: float) -> dict[str, float]:
    """From the cash cost of a window's first day in each scenario."""
    return {
        "expected_cost": float(probabilities @ costs),
        "cvar": cvar(costs, probabilities, alpha),
        "var": value_at_risk(costs, probabilities, alpha),
    }


def end_state(day: Day, policy: str) -> dict[str, float]:
    return {name: day["schedules"][policy][name][-1] for name in STATES}


def borrowed_mwh(day: Day, policy: str) -> float:
    """How far the discharge up to the end of `day` lies beyond eq. 39."""
    return max(0.0, -end_state(day, policy)["cycle_allowance_mwh"])
