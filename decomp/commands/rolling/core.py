"""A battery re-optimised every day (section 5.3 of the paper): plan a window, then settle its first day."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from decomp.engine.program.problem import Problem
from decomp.engine.program.result import Result
from decomp.engine.program.risk import cvar, meets
from decomp.engine.solver import Solver
from decomp.runtime.errors import SolverError
from decomp.runtime.ranks import world
from decomp.runtime.stopping import INTERRUPTED, Stopped

POLICIES = ("stochastic", "mean_price")
STATES = ("soc_mwh", "soh_mwh", "cycle_allowance_mwh")

State = Mapping[str, float] | None
"""The `STATES` at the end of the day before. None on the first day."""

Day = dict[str, Any]
"""A finished day as plain JSON: its `row` in the table, and each policy's settled `schedules`."""


class Windows(Protocol):
    """The problems of a backtest. Days count from 0."""

    @property
    def steps_per_day(self) -> int: ...

    def start_of(self, day: int) -> str: ...

    def length(self, day: int) -> int:
        """The days in this day's window."""

    def uncertain(self, day: int, state: State) -> Problem:
        """The window under the day's scenarios."""

    def at_mean_prices(self, day: int, state: State) -> Problem: ...

    def as_settled(self, day: int, state: State) -> Problem:
        """The window with the prices that came true on its first day, and the forecast beyond."""

    def in_hindsight(self, days: int, borrowed_mwh: float) -> Problem:
        """The first `days` at the prices that came true, with this much more cycle allowance."""


@dataclass(frozen=True, kw_only=True)
class Operator:
    """Every call is collective. An interrupt raises `Stopped`."""

    windows: Windows
    alpha: float
    cvar_limit: float | None
    method: str
    gap: float | None
    time_limit: float | None

    def days(self, finished: Sequence[Day], count: int) -> Iterator[Day]:
        """The days after those `finished`, up to `count` in all."""
        last = finished[-1] if finished else None
        for day in range(len(finished), count):
            try:
                last = self._operate(day, last)
            except SolverError as error:
                raise SolverError(f"day {day + 1} ({self.windows.start_of(day)}): {error}") from error
            yield last

    def hindsight(self, days: Sequence[Day]) -> tuple[Result, pd.DataFrame | None]:
        """Perfect foresight. It may borrow the cycles that a policy did, or it would be no lower bound."""
        borrowed = max(borrowed_mwh(days[-1], policy) for policy in POLICIES)
        result = self._solve_alone(self.windows.in_hindsight(len(days), borrowed))
        if not result.has_plan:
            return result, None
        schedule = _only_schedule(result, len(days) * self.windows.steps_per_day)
        schedule["cycle_allowance_mwh"] -= borrowed
        return result, schedule

    def _operate(self, day: int, before: Day | None) -> Day:
        windows = self.windows
        states = {policy: before and end_state(before, policy) for policy in POLICIES}
        row: dict[str, Any] = {"day": day + 1, "start": windows.start_of(day)}
        row["window_days"] = windows.length(day)
        commitment, outlook = self._plan(windows.uncertain(day, states["stochastic"]))
        mean_plan = self._solve_alone(windows.at_mean_prices(day, states["mean_price"]))
        plans = {
            "stochastic": commitment,
            "mean_price": _required(mean_plan, "the mean-price window").first_stage,
        }
        schedules = {}
        for policy, plan in plans.items():
            solver = Solver(windows.as_settled(day, states[policy]), method="ef")
            settled = _required(solver.evaluate(plan, gap=self.gap), "the intraday recourse")
            schedules[policy] = _only_schedule(settled, windows.steps_per_day).drop(columns="time")
        return {
            "row": row | outlook,
            "schedules": {policy: table.to_dict("list") for policy, table in schedules.items()},
        }

    def _plan(self, problem: Problem) -> tuple[Mapping[str, float], dict[str, Any]]:
        """The window's DA trades, and what is expected of them."""
        solver = Solver(problem, alpha=self.alpha, method=self.method)
        result = solver.solve(self.cvar_limit, gap=self.gap, time_limit=self.time_limit)
        least_risk = not result.has_plan and result.min_cvar is not None and result.stopped != INTERRUPTED
        if least_risk:
            result = solver.least_cvar(gap=self.gap, time_limit=self.time_limit)
        _required(result, "the window")
        assert result.cvar is not None
        steps, names = self.windows.steps_per_day, list(result.probabilities)
        own = {
            index: float(step_costs(result.schedules[name].iloc[:steps], 24 / steps).sum())
            for index, name in enumerate(names)
            if name in result.schedules
        }
        costs = np.array(list(solver.ranks.merge(own).values()))
        probabilities = np.array(list(result.probabilities.values()))
        return result.first_stage, {
            "status": "least_risk" if least_risk else result.status,
            "limit_met": meets(result.cvar, self.cvar_limit),
            "gap": result.gap,
            "window_expected_cost": result.expected_cost,
            "window_cvar": result.cvar,
            "expected_cost": float(probabilities @ costs),
            "cvar": cvar(costs, probabilities, self.alpha),
        }

    def _solve_alone(self, problem: Problem) -> Result:
        result = Solver(problem, method="ef").solve(gap=self.gap, time_limit=self.time_limit)
        _stop_if_interrupted(result)
        return result


def end_state(day: Day, policy: str) -> dict[str, float]:
    return {name: day["schedules"][policy][name][-1] for name in STATES}


def borrowed_mwh(day: Day, policy: str) -> float:
    """How far the discharge up to the end of `day` lies beyond eq. 39."""
    return max(0.0, -end_state(day, policy)["cycle_allowance_mwh"])


def step_costs(schedule: pd.DataFrame, step_hours: float) -> pd.Series:
    """Eq. 41, step by step."""
    markets = [name.removeprefix("price_") for name in schedule.columns if name.startswith("price_")]
    paid = [schedule[f"price_{m}"] * (schedule[f"buy_{m}_mw"] - schedule[f"sell_{m}_mw"]) for m in markets]
    return step_hours * sum(paid)


def _only_schedule(result: Result, steps: int) -> pd.DataFrame:
    """Collective. One rank holds the single scenario."""
    held = [table.iloc[:steps].copy() for table in result.schedules.values()]
    return next(table for part in world().gather(held) for table in part)


def _required(result: Result, what: str) -> Result:
    _stop_if_interrupted(result)
    if not result.has_plan:
        why = f" ({result.stopped})" if result.stopped else ""
        verdict = "is infeasible" if result.status == "infeasible" else "ended without a plan"
        raise SolverError(" ".join([f"{what} {verdict}{why}.", *result.notes]))
    return result


def _stop_if_interrupted(result: Result) -> None:
    # A plan cut short is not settled, so that a resumed run gives what an unbroken one would.
    if result.stopped == INTERRUPTED:
        raise Stopped(result.stopped)
