"""Running a battery step by step under fixed DA trades: re-plan the rest, and carry out one step."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from decomp.engine.lp.constraints import Constraints, Vector, magnitude
from decomp.runtime.errors import SolverError
from decomp.trading.asset.program import Window
from decomp.trading.forecast.belief import IntradayForecast
from decomp.trading.policies.step_solver import StepSolver
from decomp.trading.simulator import STATES
from models import BessParameters
from scenarios.series import PriceArray

_UNBACKED_PRICE = 100.0
"""Of reserve that is given up, over the largest cost in the program."""


class NoDispatch(SolverError):
    """No use of the battery meets the constraints of some step."""


@dataclass(frozen=True, eq=False)
class Run:
    x: Vector
    """Every column of the window, with any offers cut to what was held."""
    predicted: dict[str, float]
    """The state at the end of the first day, as foreseen at the next day's gate closure."""


class Dispatcher:
    """One warm program, in which each step's columns are fixed once it has passed.

    Its columns are the window's reserve offers and then its second stage.
    """

    def __init__(
        self,
        window: Window,
        battery: BessParameters,
        first_stage: Vector,
        forecast: IntradayForecast,
        day_steps: int,
        gate_step: int,
    ) -> None:
        """The next day's gate closes as `gate_step` begins."""
        self._window, self._battery, self._forecast, self._gate = window, battery, forecast, gate_step
        self.first_stage, program, expected = first_stage, window.program, forecast.expected
        columns, first = program.columns, program.first
        offers = np.array([columns[f"reserve_{name}_mw"] for name in battery.reserves], dtype=np.intp).ravel()
        self._kept = np.r_[offers, np.arange(first, len(program.step_of))]
        self._offers, self._offered = np.arange(len(offers)), first_stage[offers]
        self._end = np.array([columns[name][day_steps - 1] for name in STATES]) - first + len(offers)
        self._step_of = program.step_of[self._kept]
        self._of_step = np.argsort(self._step_of, kind="stable").reshape(program.timeline.steps, -1)
        sold = -first_stage[columns["net_DA_mw"]] if battery.netting else first_stage[columns["sell_DA_mw"]]
        self._sold = np.clip(sold / battery.power_mw, 0, 1)

        whole = window.at(expected).constraints
        # The first stage's own rows held for the state that was predicted, and no longer matter.
        self._rows = np.flatnonzero(np.diff(whole.matrix[:, first:].indptr))
        self._fixed = np.r_[first_stage, np.zeros(whole.columns - first)]
        self._fixed[offers] = 0
        self._shape, self._taken = (
            whole.select(self._rows, self._kept),
            (whole.matrix @ self._fixed)[self._rows],
        )
        self._warm = StepSolver(*self._at(expected))

        # Without quantities, only the costs of ID trades differ from step to step.
        self._row, at_zero, at_one = int(forecast.has_intraday), expected.copy(), expected.copy()
        at_zero[self._row], at_one[self._row] = 0, 1
        self._other_costs = self._at(at_zero)[1]
        self._per_price = self._at(at_one)[1] - self._other_costs

    def run(self, values: PriceArray) -> Run:
        """`values` come true, each revealed to the trades at its time."""
        forecast, warm = self._forecast, self._warm
        warm.restart()
        x, predicted = np.empty(0), None
        for step, columns in enumerate(self._of_step):
            if step == self._gate:
                predicted = self._hand_over(x)
            if forecast.measured:
                x = self._with_quantities(step, forecast.at(step, values, self._sold))
            elif forecast.has_intraday or not step:
                prices = forecast.at(step, values, self._sold)[self._row]
                x = self._solve(step, self._other_costs + self._per_price * prices[self._step_of])
            done = x[columns]
            warm.bound(columns, done, done)
        whole, state = self._fixed.copy(), x[self._end] if predicted is None else predicted
        whole[self._kept] = warm.now.lower
        return Run(whole, dict(zip(STATES, state.tolist(), strict=True)))

    def violation(self, values: PriceArray, run: Run) -> float:
        """Of the constraints at the values that came true."""
        program = self._at(values)[0]
        program.lower[self._offers] = 0
        return program.violation(run.x[self._kept])

    def _at(self, values: PriceArray) -> tuple[Constraints, Vector]:
        scenario = self._window.at(values)
        whole, rows = scenario.constraints, self._rows
        lower, upper = whole.lower[self._kept], whole.upper[self._kept]
        lower[self._offers] = upper[self._offers] = self._offered
        sides = {
            "row_lower": whole.row_lower[rows] - self._taken,
            "row_upper": whole.row_upper[rows] - self._taken,
        }
        cost = scenario.operating[self._kept]
        cost[self._offers] = 0
        return replace(self._shape, lower=lower, upper=upper, **sides), cost

    def _hand_over(self, x: Vector) -> Vector:
        """Tomorrow's orders rest on this state. Where ID trades could not make up for another, keep to it."""
        state = x[self._end]
        if self._battery.reserves:
            self._warm.bound(self._end[:1], state[:1], state[:1])
        elif not self._battery.netting:
            self._warm.bound(self._end, state, np.r_[state[0], self._warm.now.upper[self._end[1:]]])
        return state

    def _with_quantities(self, step: int, belief: PriceArray) -> Vector:
        settled = self._step_of < step
        settled[self._end] = settled[self._offers] = True
        for attempt in self._loads(step, belief):
            (program, cost), now = self._at(attempt), self._warm.now
            program.lower[settled], program.upper[settled] = now.lower[settled], now.upper[settled]
            self._warm.change_to(program)
            if (x := self._warm.best(cost)) is not None:
                return x
        return self._giving_way(step, cost)

    def _loads(self, step: int, belief: PriceArray) -> Iterator[PriceArray]:
        """Where the load may exceed the meter's limit, keep charge for the highest, or else less."""
        rows, limit = self._window.program.timeline.rows, self._battery.import_limit_mw
        if "load" not in rows or limit is None:
            yield belief
            return
        row, later = rows.index("load"), slice(step + 1, None)
        likely, high = belief[row, later], self._forecast.high[row, later]
        for load in (np.where(high > limit, high, likely), likely, np.minimum(likely, limit)):
            attempt = belief.copy()
            attempt[row, later] = load
            yield attempt

    def _solve(self, step: int, cost: Vector) -> Vector:
        return self._giving_way(step, cost) if (x := self._warm.best(cost)) is None else x

    def _giving_way(self, step: int, cost: Vector) -> Vector:
        """The state or the load is not the one foreseen: drop the hand-over, and the least reserve."""
        warm, own = self._warm, self._at(self._forecast.expected)[0]
        offers, end = (columns[self._step_of[columns] >= step] for columns in (self._offers, self._end))
        warm.bound(offers, np.zeros(len(offers)), self._offered[offers])
        warm.bound(end, own.lower[end], own.upper[end])
        keeping = cost.copy()
        keeping[offers] = -_UNBACKED_PRICE * magnitude(cost)
        if (x := warm.best(keeping)) is None:
            raise NoDispatch(
                f"from step {step} on, no use of the battery keeps within its limits and the meter's"
            )
        warm.bound(offers, x[offers], x[offers])
        return x
