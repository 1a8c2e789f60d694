"""A battery's window as matrices, compiled once from the Pyomo model for any prices and starting state."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from decomp.engine.lp.constraints import Constraints, Indices, Vector
from decomp.engine.program.compiled import Scenario
from decomp.engine.program.from_template import CompiledTemplate
from decomp.engine.program.problem import TemplateProblem
from decomp.runtime.ranks import Ranks
from decomp.study.asset_problem import storage_problem
from models import BessParameters
from scenarios.creators import ScenarioCreator
from scenarios.series import ListedScenarios, PriceArray, Timeline
from scenarios.stages import Stages

DAY_AHEAD_FIRST = Stages(first_stage_market="DA")
_START = ("energy_mwh", "initial_soc_mwh", "initial_cycle_allowance_mwh")
_SIDES = ("row_lower", "row_upper", "lower", "upper")
_NOT_CASH = "stored_energy"


class BatteryProgram:
    """For every window of as many steps as `timeline` has."""

    def __init__(self, battery: BessParameters, timeline: Timeline) -> None:
        self.timeline = timeline
        self._base = replace(battery, initial_soc_mwh=battery.min_soc_share * battery.energy_mwh)
        self._compiled = compiled = self._compile(self._base)
        self.first, self.labels, self.columns = compiled.first, compiled.labels, compiled.columns_of
        self._outline = _outline(compiled)
        self.step_of: Indices = np.empty(self._outline.columns, dtype=np.intp)
        self.step_of[np.array(list(self.columns.values()))] = np.arange(timeline.steps)

    def starting(self, battery: BessParameters) -> "Window":
        """`battery` may differ from ours in its capacity, its charge and its cycle allowance."""
        shift = self._slopes @ (_start(battery) - _start(self._base))
        edges = np.cumsum([len(getattr(self._outline, side)) for side in _SIDES])[:-1]
        return Window(self, self._compiled, dict(zip(_SIDES, np.split(shift, edges), strict=True)))

    def cash(self, values: PriceArray, x: Vector) -> dict[str, Vector]:
        """What is paid in each step, by source. The value of the last charge is no money."""
        costs = self._compiled.costs_per_step(values, x)
        return {source: amounts for source, amounts in costs.items() if source != _NOT_CASH}

    def cash_of(self, schedule: pd.DataFrame) -> dict[str, Vector]:
        line, x = self.timeline, np.zeros(len(self.step_of))
        for name, columns in self.columns.items():
            if name.startswith("net_"):
                x[columns] = schedule[f"buy{name[3:]}"].to_numpy() - schedule[f"sell{name[3:]}"].to_numpy()
            elif name in schedule:
                x[columns] = schedule[name].to_numpy()
        return self.cash(np.array([schedule[name].to_numpy() for name in input_columns(line)]), x)

    def schedule(self, values: PriceArray, x: Vector) -> pd.DataFrame:
        problem = certain_problem(self._base, self.timeline, values)
        variables = {name: x[columns] + 0.0 for name, columns in self.columns.items()}
        return pd.DataFrame(problem.template().tabulate(0, variables, {})).drop(columns="time")

    def ordered(self, first_stage: Mapping[str, float]) -> Vector:
        return np.array([first_stage[label] for label in self.labels])

    def labelled(self, x: Vector) -> dict[str, float]:
        return dict(zip(self.labels, x[: self.first].tolist(), strict=True))

    def _compile(self, battery: BessParameters) -> CompiledTemplate:
        values = np.ones((len(self.timeline.rows), self.timeline.steps))
        return CompiledTemplate(certain_problem(battery, self.timeline, values), Ranks(), keep_slacks=True)

    @cached_property
    def _slopes(self) -> Vector:
        """Of the sides and bounds in the starting state, in which they are affine."""
        base = self._base
        others = [
            replace(base, energy_mwh=2 * base.energy_mwh, initial_soc_mwh=2 * base.initial_soc_mwh),
            replace(base, initial_soc_mwh=base.max_soc_share * base.energy_mwh),
            replace(base, initial_cycle_allowance_mwh=base.initial_cycle_allowance_mwh + base.energy_mwh),
        ]
        changes = [_sides(_outline(self._compile(other))) - _sides(self._outline) for other in others]
        return np.transpose(changes) @ np.linalg.pinv([_start(other) - _start(base) for other in others]).T


@dataclass(frozen=True, eq=False)
class Window:
    """A program from one starting state."""

    program: BatteryProgram
    _compiled: CompiledTemplate
    _shift: Mapping[str, Vector]

    def at(self, values: PriceArray) -> Scenario:
        scenario = self._compiled.scenario_at(values)
        sides = {side: getattr(scenario.constraints, side) + shift for side, shift in self._shift.items()}
        return replace(scenario, constraints=replace(scenario.constraints, **sides))


def battery_program(battery: BessParameters, timeline: Timeline) -> BatteryProgram:
    """Kept for every window of the same length, since compiling takes longer than a day's solves."""
    return _compiled(battery, replace(timeline, start=datetime.fromtimestamp(0, UTC)))


@lru_cache(maxsize=12)
def _compiled(battery: BessParameters, timeline: Timeline) -> BatteryProgram:
    return BatteryProgram(battery, timeline)


def certain_problem(
    battery: BessParameters, timeline: Timeline, values: PriceArray, stages: Stages = DAY_AHEAD_FIRST
) -> TemplateProblem:
    scenario = ListedScenarios(timeline, ("prices",), np.ones(1), values[None])
    return storage_problem(ScenarioCreator(battery, stages, scenario))


def input_columns(timeline: Timeline) -> list[str]:
    """The names that a schedule has for the timeline's rows."""
    return [
        *(f"price_{market}" for market in timeline.markets),
        *(series.column for series in timeline.series),
    ]


def _outline(compiled: CompiledTemplate) -> Constraints:
    return compiled.scenario(0).constraints


def _start(battery: BessParameters) -> Vector:
    return np.array([getattr(battery, name) for name in _START], dtype=float)


def _sides(constraints: Constraints) -> Vector:
    return np.nan_to_num(np.concatenate([getattr(constraints, side) for side in _SIDES]), posinf=0, neginf=0)
