"""The DA trades of a trader whose ID trades are made step by step, as one small linear program.

The program is the battery's at the expected prices. A scenario's cost is measured by running the step-by-step
policy through it under some DA trades, and is taken to change from there by the scenario's DA-ID spread on
each further MWh. So no scenario has a recourse that sees its future.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from decomp.engine.lp.constraints import FEASIBILITY_TOLERANCE, Constraints, Vector, magnitude, rows_from
from decomp.engine.lp.dispatch import make_discrete, solve_lp
from decomp.engine.lp.duality import dual_bound
from decomp.engine.program.risk import allowance, relative_gap
from decomp.engine.program.risk_rows import with_cvar
from decomp.runtime.errors import SolverError
from decomp.trading.asset.program import Window
from decomp.trading.forecast.belief import IntradayForecast

_NORMAL_DEVIATION = 1.25
"""A normal distribution's standard deviation over its mean absolute one, which spikes sway less."""


@dataclass(frozen=True, eq=False)
class Solved:
    x: Vector
    value: float
    gap: float
    """Between `value` and a bound that is worked out from the duals."""


@dataclass(frozen=True, eq=False)
class Candidate:
    x: Vector
    gap: float
    limit: float | None = None
    """What it was solved for: the limit that was asked, or the least CVaR where that is higher."""


@dataclass(frozen=True, eq=False)
class _Unlimited:
    """The program that every plan starts from, and its solution."""

    constraints: Constraints
    cost: Vector
    solved: Solved


class DayAheadProgram:
    def __init__(
        self,
        window: Window,
        forecast: IntradayForecast,
        paths: NDArray[np.float64],
        probabilities: Vector,
        alpha: float,
        gap: float,
    ) -> None:
        self._window, self._forecast, self._paths = window, forecast, paths
        self._probabilities, self._alpha, self._gap = probabilities, alpha, gap
        self._mean, columns = window.at(forecast.expected), window.program.columns
        self._twins = [
            (columns[name], columns[twin])
            for name in columns
            if "_DA_" in name and (twin := name.replace("_DA_", "_ID_")) in columns
        ]

    def neutral(self) -> Candidate:
        solved = self._neutral.solved
        return Candidate(solved.x[: self._mean.constraints.columns], solved.gap)

    def limited(self, around: Vector, costs: Vector, limit: float, most: float) -> Candidate:
        """The best plan within `limit`, or else the safest. `costs` are the scenarios' at `around`.

        Positions are only cut, or moved towards the expected schedule, unless not even `most` is met that
        way. With a free hand the optimiser hedges the few worst scenarios by chance, and no others.
        """
        free = self._neutral.constraints
        plan = self._within(self._cautious(free), around, costs, limit)
        if plan.limit is not None and plan.limit > most and self._twins:
            return self._within(free, around, costs, most)
        return plan

    def _within(self, constraints: Constraints, around: Vector, costs: Vector, limit: float) -> Candidate:
        mean, slopes, gap = self._mean, self._slopes, self._gap
        offsets = costs - slopes @ around
        risk = with_cvar(
            constraints, sp.csr_array(slopes), offsets, self._probabilities, self._alpha, magnitude(slopes)
        )

        def best(cvar: float) -> Solved | None:
            program = risk.limited(cvar, elastic=False)
            return solve_checked(program, risk.objective(self._neutral.cost), mean.operating_offset, gap)

        if (solved := best(limit)) is None:
            safest = solve_checked(risk.limited(None, elastic=False), risk.cvar_cost, 0.0, gap)
            if safest is None:
                raise SolverError("the search for the least CVaR ended without a plan")
            limit = safest.value + allowance(gap, safest.value)
            solved = best(limit) or safest
        return Candidate(solved.x[: len(around)], solved.gap, limit)

    def _cautious(self, constraints: Constraints) -> Constraints:
        x, lower, upper = self._neutral.solved.x, constraints.lower.copy(), constraints.upper.copy()
        for day_ahead, intraday in self._twins:
            choices = np.zeros(len(day_ahead)), x[day_ahead], x[day_ahead] + x[intraday]
            lower[day_ahead] = np.maximum(lower[day_ahead], np.min(choices, axis=0))
            upper[day_ahead] = np.minimum(upper[day_ahead], np.max(choices, axis=0))
        return replace(constraints, lower=lower, upper=upper)

    @cached_property
    def _neutral(self) -> _Unlimited:
        mean = self._mean
        for backed in self._backed():
            constraints, cost = self._with_hurdle(backed)
            if (solved := solve_checked(constraints, cost, mean.operating_offset, self._gap)) is not None:
                return _Unlimited(constraints, cost, solved)
        raise SolverError("the window is infeasible. The model's own constraints admit no plan.")

    def _with_hurdle(self, constraints: Constraints) -> tuple[Constraints, Vector]:
        """Charge what is left to ID the standard error of the spread, so that no bet is made on less.

        Without evidence, the DA trades are thus the schedule that the battery expects to run.
        """
        cost = np.r_[self._mean.operating, np.zeros(constraints.columns - len(self._mean.operating))]
        if not self._twins:
            return constraints, cost
        spreads, weights = self._paths[:, 1] - self._paths[:, 0], self._probabilities
        deviation = _NORMAL_DEVIATION * float((weights @ np.abs(spreads - weights @ spreads)).mean())
        hurdle = deviation * np.linalg.norm(weights) * self._window.program.timeline.step_minutes / 60
        left = np.concatenate([intraday for _, intraday in self._twins])
        sizes = constraints.columns + np.arange(len(left))
        most = np.maximum(-constraints.lower[left], constraints.upper[left])
        wide = constraints.with_columns(np.zeros(len(left)), most)
        for sign in (1, -1):
            wide = wide.with_rows(rows_from([(sizes, 1), (left, sign)], wide.columns), 0, np.inf)
        return wide, np.r_[cost, np.full(len(left), hurdle)]

    def _backed(self) -> Iterator[Constraints]:
        """First with reserves that can also be held at the least generation and at either extreme of load."""
        program, forecast = self._window.program, self._forecast
        if forecast.measured and any(name.startswith("reserve_") for name in program.columns):
            constraints, rows = self._mean.constraints, program.timeline.rows
            for load in (forecast.low, forecast.high) if "load" in rows else (forecast.low,):
                extreme = np.where(np.array(rows)[:, None] == "load", load, forecast.low)
                constraints = _with_recourse(constraints, self._window.at(extreme).constraints, program.first)
            yield constraints
        yield self._mean.constraints

    @cached_property
    def _slopes(self) -> NDArray[np.float64]:
        """Each scenario's cost per column. Its own prices count for the first stage, less ID's offset."""
        mean = self._mean.operating
        surprises = np.array([self._window.at(path).operating for path in self._paths]) - mean
        for day_ahead, intraday in self._twins:
            surprises[:, day_ahead] -= surprises[:, intraday]
        surprises[:, self._window.program.first :] = 0
        return mean + surprises


def _with_recourse(constraints: Constraints, other: Constraints, first: int) -> Constraints:
    """With a second stage of `other` that must exist too, at no cost."""
    wide = constraints.with_columns(other.lower[first:], other.upper[first:])
    between = sp.csr_array((len(other.row_lower), constraints.columns - first))
    rows = sp.hstack([other.matrix[:, :first], between, other.matrix[:, first:]], format="csr")
    return wide.with_rows(rows, other.row_lower, other.row_upper)


def solve_checked(constraints: Constraints, cost: Vector, offset: float, gap: float) -> Solved | None:
    """A discrete solution that is seen to be feasible, with its proven gap. None if there is none."""
    relaxed = solve_lp(constraints, cost)
    if relaxed.status == "infeasible":
        return None
    if relaxed.status != "solved":
        raise SolverError(f"the day's program ended as {relaxed.status}")
    found, bound = make_discrete(
        constraints, cost, relaxed, allowance(gap / 2, float(cost @ relaxed.x) + offset)
    )
    if not constraints.is_discrete(found.x):
        return None
    if (breach := constraints.violation(found.x)) > FEASIBILITY_TOLERANCE:
        raise SolverError(f"the solver's answer breaks a constraint by {breach:.1e}")
    value = float(cost @ found.x) + offset
    return Solved(
        found.x, value, relative_gap(value, max(bound, dual_bound(constraints, cost, relaxed)) + offset)
    )
