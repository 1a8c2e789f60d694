"""A day run at the prices that came true."""

from dataclasses import replace

import numpy as np

from decomp.engine.lp.constraints import FEASIBILITY_TOLERANCE, Vector
from decomp.runtime.errors import SolverError
from decomp.trading.asset.windows import BatteryWindows
from decomp.trading.forecast.belief import IntradayForecast
from decomp.trading.policies.replanning import Dispatcher
from decomp.trading.simulator import Settlement, State

_NEGLIGIBLE = 1e-3
"""Of the power: reserve that is lost to the fade of one afternoon."""


def settlement(windows: BatteryWindows, day: int, state: State, dispatcher: Dispatcher) -> Settlement:
    program, values = windows.compiled(day, state).program, windows.as_settled(day)
    run = dispatcher.run(values)
    if (breach := dispatcher.violation(values, run)) > FEASIBILITY_TOLERANCE:
        raise SolverError(f"the settled schedule breaks a constraint by {breach:.1e}")
    today = program.step_of[: program.first] < windows.steps(day)
    unbacked = (dispatcher.first_stage - run.x[: program.first])[today]
    lost_mw = float(unbacked[unbacked > _NEGLIGIBLE * windows.battery.power_mw].sum())
    schedule = windows.settled(day, program.schedule(values, run.x))
    return Settlement(schedule, run.predicted, lost_mw * program.timeline.step_minutes / 60)


def settlement_in_foresight(
    windows: BatteryWindows, day: int, state: State, first_stage: Vector
) -> Settlement:
    """The paper's way, for a day whose load or generation leaves some of the offered reserve unbacked."""
    window, values = windows.compiled(day, state), windows.as_settled(day)
    line = window.program.timeline
    knowing = IntradayForecast(line, np.array([line.steps]), values, values[None], 0)
    dispatcher = Dispatcher(window, windows.battery, first_stage, knowing, windows.steps(day), line.steps)
    return replace(settlement(windows, day, state, dispatcher), predicted=None)
