"""A battery's daily windows: its state from day to day, and the prices that come true."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from decomp.engine.lp.constraints import Vector
from decomp.engine.program.problem import Problem
from decomp.runtime.errors import SolverError
from decomp.study.asset_problem import storage_problem
from decomp.trading.asset.program import (
    DAY_AHEAD_FIRST,
    BatteryProgram,
    Window,
    battery_program,
    certain_problem,
)
from decomp.trading.forecast.outlook import Outlook
from decomp.trading.simulator import State
from models import BessParameters
from scenarios.creators import ScenarioCreator
from scenarios.series import PriceArray, Prices
from scenarios.stages import Stages

_ROUNDING = 1e-4
"""The most that a carried state is moved, as a share of the battery's size."""
_PLAN_ONLY = ["time", "da_charge_mw", "da_discharge_mw", "da_soc_mwh"]


@dataclass(frozen=True, eq=False)
class BatteryWindows:
    """Days count from 0."""

    battery: BessParameters
    outlook: Outlook
    actual: Prices | None
    """From the first day of the backtest. Without them, a drawn scenario comes true."""

    def steps(self, day: int) -> int:
        return self.outlook.timeline(day, 1).steps

    def uncertain(self, day: int, state: State) -> Problem:
        """The window under the day's scenarios."""
        return storage_problem(
            ScenarioCreator(self.on(day, state), DAY_AHEAD_FIRST, self.outlook.scenarios(day))
        )

    def certain(self, day: int, state: State, values: PriceArray) -> Problem:
        return certain_problem(
            self.on(day, state), self.outlook.timeline(day, self.outlook.length(day)), values
        )

    def compiled(self, day: int, state: State) -> Window:
        return self._program(day, self.outlook.length(day)).starting(self.on(day, state))

    def on(self, day: int, state: State) -> BessParameters:
        line = self.outlook.timeline(day, self.outlook.length(day))
        return carried_over(self.battery, state, line.steps / self.outlook.calendar.slots_per_day)

    def in_hindsight(self, days: int, borrowed_mwh: float) -> Problem:
        """The first `days` at the prices that came true, under no rule that the policies were free of."""
        battery, line = self.battery, self.outlook.timeline(0, days)
        reserves = dict(battery.reserves)
        for name, reserve in reserves.items():
            # The policies' blocks started again each midnight.
            if any(self.steps(day) % reserve.block_steps(name, line.step_minutes) for day in range(days - 1)):
                reserves[name] = replace(reserve, block_hours=line.step_minutes / 60)
        battery = replace(
            battery,
            initial_cycle_allowance_mwh=battery.initial_cycle_allowance_mwh + borrowed_mwh,
            # The policies had to end there only if their last window did.
            final_soc_mwh=battery.final_soc_mwh if self.outlook.length(days - 1) == 1 else None,
            final_soc_value_per_mwh=0,
            # So did their DA schedules, from a charge that ID trades had changed.
            deliverable_day_ahead=False,
            reserves=reserves,
        )
        return certain_problem(
            battery, line, np.hstack([self.came_true(day) for day in range(days)]), Stages()
        )

    def came_true(self, day: int) -> PriceArray:
        if self.actual is None:
            return self.outlook.drawn(day)
        before = self.outlook.timeline(0, day).steps
        return self.actual.values[:, before : before + self.steps(day)]

    def as_settled(self, day: int) -> PriceArray:
        """The window with what came true on its first day, and the forecast beyond."""
        forecast = self.outlook.forecast(day, self.outlook.length(day))
        return np.hstack([self.came_true(day), forecast.values[:, self.steps(day) :]])

    def cash(self, day: int, schedule: pd.DataFrame) -> dict[str, Vector]:
        """What a schedule that starts with this day pays on it, by source and step."""
        return self._program(day, 1).cash_of(schedule.iloc[: self.steps(day)])

    def settled(self, day: int, schedule: pd.DataFrame) -> pd.DataFrame:
        """The first day of a window's schedule, with each step's `cost` in cash."""
        rows = schedule.iloc[: self.steps(day)].drop(columns=_PLAN_ONLY, errors="ignore")
        return rows.assign(cost=sum(self.cash(day, rows).values()))

    def _program(self, day: int, days: int) -> BatteryProgram:
        return battery_program(self.battery, self.outlook.timeline(day, days))


def carried_over(battery: BessParameters, state: State, window_days: float) -> BessParameters:
    """The battery as yesterday left it, moved back inside any bound that the solver's rounding crossed.

    No window ends before yesterday's did, so the rest of yesterday's plan repays any borrowed cycles.
    """
    if state is None:
        return battery
    rounding = _ROUNDING * max(battery.energy_mwh, 1)
    least_health = (battery.final_soc_mwh or 0) / battery.max_soc_share
    health = max(min(state["soh_mwh"], battery.energy_mwh), least_health, 1e-9)
    repayable = battery.max_daily_cycles * window_days * health
    inside = {
        "soh_mwh": health,
        "soc_mwh": min(max(state["soc_mwh"], battery.min_soc_share * health), battery.max_soc_share * health),
        "cycle_allowance_mwh": max(state["cycle_allowance_mwh"], -repayable),
    }
    for name, value in inside.items():
        if abs(value - state[name]) > rounding:
            raise SolverError(f"the day before left {name} at {state[name]:g}, beyond its bound of {value:g}")
    return replace(
        battery,
        energy_mwh=health,
        initial_soc_mwh=inside["soc_mwh"],
        initial_cycle_allowance_mwh=inside["cycle_allowance_mwh"],
    )
