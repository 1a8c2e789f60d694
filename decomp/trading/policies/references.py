"""Two yardsticks that traders know, both in the DA market alone: a simple forecast, and perfect foresight."""

from dataclasses import replace

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.trading.asset.program import battery_program
from decomp.trading.asset.windows import BatteryWindows, carried_over
from decomp.trading.policies.day_ahead import solve_checked
from decomp.trading.simulator import STATES, State
from scenarios.history_forecast import simple_forecast

REFERENCES = ("day_ahead_baseline_cost", "day_ahead_foresight_cost")
_GAP = 1e-4


def reference_costs(windows: BatteryWindows, days: int) -> dict[str, list[float] | None]:
    """Each day's cost, or None if the DA market alone cannot run the site.

    Both plan one day at a time, offer no reserves, and know any load and generation.
    """
    outlook = windows.outlook
    battery = replace(windows.battery, reserves={}, deliverable_day_ahead=False)
    whole = outlook.sampled.timeline
    series = tuple(series for series in whole.series if series.name not in windows.battery.reserves)
    rows = [whole.rows.index(name) for name in ("DA", *(one.name for one in series))]
    costs: dict[str, list[float] | None] = {name: [] for name in REFERENCES}
    states: dict[str, State] = dict.fromkeys(REFERENCES)
    for day in range(days):
        line, actual = (
            replace(outlook.timeline(day, 1), markets=("DA",), series=series),
            windows.came_true(day)[rows],
        )
        program = battery_program(battery, line)
        believed = np.vstack([_baseline_forecast(windows, day), actual[1:]])
        for name, values in zip(REFERENCES, (believed, actual), strict=True):
            if (so_far := costs[name]) is None:
                continue
            planned = program.starting(carried_over(battery, states[name], 1)).at(values)
            solved = solve_checked(planned.constraints, planned.operating, planned.operating_offset, _GAP)
            if solved is None:
                costs[name] = None
                continue
            so_far.append(float(np.sum(list(program.cash(actual, solved.x).values()))))
            states[name] = {state: float(solved.x[program.columns[state][-1]]) for state in STATES}
    return costs


def _baseline_forecast(windows: BatteryWindows, day: int) -> Vector:
    """From the days before, unless the study's prices are themselves the forecast."""
    outlook = windows.outlook
    if not outlook.forecast_days:
        return outlook.nominal(day, 1)[0]
    slots = outlook.calendar.places(outlook.timeline(day, 1))[1]
    return simple_forecast(outlook.history.before(0, outlook.market_day(day)))[slots]
