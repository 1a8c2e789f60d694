"""A battery's daily windows, as problems for the engine."""

from dataclasses import dataclass, replace

import numpy as np

from decomp.commands.rolling.core import State
from decomp.commands.rolling.prices import Outlook
from decomp.engine.program.problem import Problem
from decomp.runtime.errors import SolverError
from decomp.study.asset_problem import storage_problem
from models import BessParameters
from scenarios.creators import ScenarioCreator
from scenarios.series import ListedScenarios, PriceArray, Prices, ScenarioSet, Timeline
from scenarios.stages import Stages

DAY_AHEAD_FIRST = Stages(first_stage_market="DA")
_ROUNDING = 1e-4
"""The most that a carried state is moved, as a share of the battery's size."""


@dataclass(frozen=True, eq=False)
class BatteryWindows:
    battery: BessParameters
    outlook: Outlook
    actual: Prices | None
    """From the first day of the backtest. Without them, a drawn scenario comes true."""

    @property
    def steps_per_day(self) -> int:
        return self.outlook.steps_per_day

    def start_of(self, day: int) -> str:
        return f"{self.outlook.timeline(day, 1).start:%Y-%m-%dT%H:%M:%SZ}"

    def length(self, day: int) -> int:
        return self.outlook.length(day)

    def uncertain(self, day: int, state: State) -> Problem:
        return self._window(day, state, self.outlook.scenarios(day))

    def at_mean_prices(self, day: int, state: State) -> Problem:
        scenarios = self.outlook.scenarios(day)
        mean = np.zeros_like(scenarios.nominal.values)
        for index, probability in enumerate(scenarios.probabilities):
            mean += probability * scenarios.prices(index)
        return self._window(day, state, _certain(scenarios.timeline, mean))

    def as_settled(self, day: int, state: State) -> Problem:
        forecast = self.outlook.forecast(day, self.length(day))
        prices = np.hstack([self.came_true(day), forecast.values[:, self.steps_per_day :]])
        return self._window(day, state, _certain(forecast.timeline, prices))

    def in_hindsight(self, days: int, borrowed_mwh: float) -> Problem:
        battery = replace(
            self.battery,
            initial_cycle_allowance_mwh=self.battery.initial_cycle_allowance_mwh + borrowed_mwh,
            # The policies had to end there only if their last window did.
            final_soc_mwh=self.battery.final_soc_mwh if self.length(days - 1) == 1 else None,
        )
        prices = np.hstack([self.came_true(day) for day in range(days)])
        scenario = _certain(self.outlook.timeline(0, days), prices)
        return storage_problem(ScenarioCreator(battery, Stages(), scenario))

    def came_true(self, day: int) -> PriceArray:
        if self.actual is None:
            return self.outlook.drawn(day)
        return self.actual.values[:, day * self.steps_per_day : (day + 1) * self.steps_per_day]

    def _window(self, day: int, state: State, scenarios: ScenarioSet) -> Problem:
        battery = carried_over(self.battery, state, self.length(day))
        return storage_problem(ScenarioCreator(battery, DAY_AHEAD_FIRST, scenarios))


def carried_over(battery: BessParameters, state: State, window_days: int) -> BessParameters:
    """The battery as yesterday left it, moved back inside any bound that the solver's rounding crossed.

    No window ends before yesterday's did, so the rest of yesterday's plan repays any borrowed cycles.
    """
    if state is None:
        return battery
    rounding = _ROUNDING * max(battery.energy_mwh, 1)
    health = max(min(state["soh_mwh"], battery.energy_mwh), battery.final_soc_mwh or 0, 1e-9)
    repayable = battery.max_daily_cycles * window_days * health
    inside = {
        "soh_mwh": health,
        "soc_mwh": min(max(state["soc_mwh"], 0), health),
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


def _certain(timeline: Timeline, prices: PriceArray) -> ListedScenarios:
    return ListedScenarios(timeline, ("prices",), np.ones(1), prices[None])
