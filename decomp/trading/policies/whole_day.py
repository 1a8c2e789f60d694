"""The paper's trader, whose ID trades know all of their day's prices. Every solve is the engine's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from decomp.engine.lp.constraints import Vector
from decomp.engine.methods.table import METHODS
from decomp.engine.program.problem import Problem
from decomp.engine.program.result import Result
from decomp.engine.program.risk import meets
from decomp.engine.search.single_scenario import solve_alone
from decomp.engine.solver import Solver
from decomp.runtime.errors import SolverError
from decomp.runtime.ranks import world
from decomp.runtime.stopping import INTERRUPTED, Control, Stopped
from decomp.trading.asset.windows import BatteryWindows
from decomp.trading.settlement import settlement_in_foresight
from decomp.trading.simulator import (
    POLICIES,
    Commitment,
    Day,
    Settlement,
    State,
    borrowed_mwh,
    first_day_outlook,
)


@dataclass(frozen=True, kw_only=True)
class WholeDayTrader:
    windows: BatteryWindows
    alpha: float
    cvar_limit: float | None
    method: str = "auto"
    gap: float | None = None
    time_limit: float | None = None
    metrics: bool = False
    """Whether each day also gets the baselines of EVPI and VSS."""
    settling_days = 0

    def commit(self, day: int, state: State, planning_limit: float | None) -> Commitment:
        solver = Solver(self.windows.uncertain(day, state), alpha=self.alpha, method=self.method)
        result = solver.solve(planning_limit, gap=self.gap, time_limit=self.time_limit)
        least_risk = not result.has_plan and result.min_cvar is not None and result.stopped != INTERRUPTED
        if least_risk:
            result = solver.least_cvar(gap=self.gap, time_limit=self.time_limit)
        _required(result, "the window")
        assert result.cvar is not None
        outlook = {
            "status": "least_risk" if least_risk else result.status,
            "limit_met": meets(result.cvar, self.cvar_limit),
            "gap": result.gap,
            "window_expected_cost": result.expected_cost,
            "window_cvar": result.cvar,
            **first_day_outlook(self._first_day(day, result), solver.compiled.probabilities, self.alpha),
            "planning_limit": planning_limit,
        }
        if self.metrics:
            outlook |= self._baselines(day, state, solver, outlook)
        return Commitment(result.first_stage, outlook)

    def commit_at_mean(self, day: int, state: State) -> Mapping[str, float]:
        problem = self.windows.certain(day, state, self.windows.outlook.expected(day))
        return _required(self._solve_alone(problem), "the mean-price window").first_stage

    def settle(self, day: int, state: State, first_stage: Mapping[str, float]) -> Settlement:
        solver = Solver(self.windows.certain(day, state, self.windows.as_settled(day)), method="ef")
        settled = solver.evaluate(first_stage, gap=self.gap)
        if settled.status == "infeasible" and self.windows.battery.reserves:
            offered = self.windows.compiled(day, state).program.ordered(first_stage)
            return world().from_root(lambda: settlement_in_foresight(self.windows, day, state, offered))
        _required(settled, "the intraday recourse")
        return Settlement(self.windows.settled(day, _only_schedule(settled, self.windows.steps(day))))

    def hindsight(self, days: Sequence[Day]) -> tuple[Result, pd.DataFrame | None]:
        """Perfect foresight. It may borrow the cycles that a policy did, or it would be no lower bound."""
        borrowed = max(borrowed_mwh(days[-1], policy) for policy in POLICIES)
        result = self._solve_alone(self.windows.in_hindsight(len(days), borrowed))
        if not result.has_plan:
            return result, None
        schedule = _only_schedule(result, self.windows.outlook.timeline(0, len(days)).steps)
        schedule["cycle_allowance_mwh"] -= borrowed
        return result, schedule

    def _first_day(self, day: int, result: Result) -> Vector:
        """Its cash cost in each scenario."""
        own = {
            index: self._cash(day, result.schedules[name])
            for index, name in enumerate(result.probabilities)
            if name in result.schedules
        }
        return np.array(list(world().merge(own).values()))

    def _cash(self, day: int, schedule: pd.DataFrame) -> float:
        return float(np.sum(list(self.windows.cash(day, schedule).values())))

    def _baselines(self, day: int, state: State, solver: Solver, plan: Mapping[str, Any]) -> dict[str, float]:
        """From the plan's own state, for the day's cost as in Table 7 and for the window's."""
        compiled, control = solver.compiled, Control(world())
        gap, foresight = self.gap or METHODS[solver.method].default_gap, {}
        for index in compiled.local:
            if not control.due():
                alone = solve_alone(compiled, compiled.names[index], compiled.scenario(index), gap)
                if alone.failure:
                    raise SolverError(f"scenario {compiled.names[index]}, taken by itself, {alone.failure}")
                foresight[index] = (
                    self._cash(day, pd.DataFrame(compiled.schedule(index, alone.x))),
                    alone.cost,
                )
        control.stop_if_due()
        wait_and_see, in_window = compiled.probabilities @ list(world().merge(foresight).values())
        mean = _required(solver.evaluate(self.commit_at_mean(day, state), gap=gap), "the mean-price plan")
        eev = float(compiled.probabilities @ self._first_day(day, mean))
        return {
            "wait_and_see_cost": float(wait_and_see),
            "eev_cost": eev,
            "evpi": plan["expected_cost"] - float(wait_and_see),
            "vss": eev - plan["expected_cost"],
            "window_evpi": plan["window_expected_cost"] - float(in_window),
            "window_vss": mean.expected_cost - plan["window_expected_cost"],
        }

    def _solve_alone(self, problem: Problem) -> Result:
        result = Solver(problem, method="ef").solve(gap=self.gap, time_limit=self.time_limit)
        _stop_if_interrupted(result)
        return result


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
