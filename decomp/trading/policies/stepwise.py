"""The trader who sees no future: DA trades fixed at gate closure, and ID trades made step by step."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial

import numpy as np
from numpy.typing import NDArray

from decomp.engine.lp.constraints import Vector
from decomp.engine.program.risk import cvar, meets
from decomp.runtime.ranks import world
from decomp.runtime.stopping import Control
from decomp.trading.asset.windows import BatteryWindows
from decomp.trading.forecast.belief import IntradayForecast
from decomp.trading.policies.day_ahead import Candidate, DayAheadProgram
from decomp.trading.policies.replanning import Dispatcher, NoDispatch
from decomp.trading.settlement import settlement
from decomp.trading.simulator import Commitment, Settlement, State, first_day_outlook

DEFAULT_GAP = 1e-4
_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class _Day:
    """What is known at one gate closure."""

    paths: NDArray[np.float64]
    probabilities: Vector
    forecast: IntradayForecast


@dataclass(frozen=True, eq=False)
class _Checked:
    """A plan, with what the step-by-step policy makes of it in each scenario."""

    plan: Candidate
    costs: Vector
    first_day: Vector
    cvar: float
    unserved: int
    """The scenarios in which the battery cannot keep the site within its meter."""


@dataclass(frozen=True, kw_only=True, eq=False)
class StepwiseTrader:
    windows: BatteryWindows
    alpha: float
    cvar_limit: float | None
    id_delay_minutes: int = 0
    gap: float = DEFAULT_GAP
    _known: dict[int, _Day] = field(default_factory=dict, init=False, repr=False)

    @property
    def settling_days(self) -> int:
        return int(bool(self.windows.outlook.gate_hours or self.id_delay_minutes))

    def commit(self, day: int, state: State, planning_limit: float | None) -> Commitment:
        """Each plan is checked by running the policy under it, and made again from there if it fails."""
        known, program, limit = self._on(day), self._day_ahead(day, state), self.cvar_limit
        latest = best = self._check(day, state, world().from_root(program.neutral))
        if limit is not None and planning_limit is not None and not meets(best.cvar, planning_limit):
            margin = 0.0
            for _ in range(_ROUNDS):
                most = limit - margin
                solve = partial(program.limited, latest.plan.x, latest.costs, min(planning_limit, most), most)
                latest = self._check(day, state, world().from_root(solve))
                best = min(best, latest, key=lambda checked: checked.cvar)
                if meets(best.cvar, limit) or not meets(latest.plan.limit or 0.0, limit):
                    break
                margin += (latest.cvar - limit) / 2
        met = meets(best.cvar, self.cvar_limit)
        outlook = {
            "status": "least_risk" if not met else "optimal" if best.plan.gap <= self.gap else "feasible",
            "limit_met": met,
            "gap": best.plan.gap if math.isfinite(best.plan.gap) else None,
            "window_expected_cost": float(known.probabilities @ best.costs),
            "window_cvar": best.cvar,
            **first_day_outlook(best.first_day, known.probabilities, self.alpha),
            "planning_limit": planning_limit,
            **({"unserved_scenarios": best.unserved} if best.unserved else {}),
        }
        return Commitment(self.windows.compiled(day, state).program.labelled(best.plan.x), outlook)

    def commit_at_mean(self, day: int, state: State) -> Mapping[str, float]:
        plan = world().from_root(self._day_ahead(day, state).neutral)
        return self.windows.compiled(day, state).program.labelled(plan.x)

    def settle(self, day: int, state: State, first_stage: Mapping[str, float]) -> Settlement:
        offered = self.windows.compiled(day, state).program.ordered(first_stage)
        return world().from_root(
            lambda: settlement(self.windows, day, state, self._dispatcher(day, state, offered))
        )

    def _check(self, day: int, state: State, plan: Candidate) -> _Checked:
        known, ranks, window = self._on(day), world(), self.windows.compiled(day, state)
        dispatcher = self._dispatcher(day, state, plan.x[: window.program.first])
        control, steps, outcomes = Control(ranks), self.windows.steps(day), {}
        for index in ranks.share(len(known.paths)):
            if control.due():
                break
            path = known.paths[index]
            try:
                x, served = dispatcher.run(path).x, True
            except NoDispatch:
                x, served = plan.x, False
            cash = sum(amounts[:steps].sum() for amounts in window.program.cash(path, x).values())
            outcomes[index] = window.at(path).operating_cost(x), cash, served
        control.stop_if_due()
        costs, first_day, served = np.array(list(ranks.merge(outcomes).values())).T
        return _Checked(
            plan, costs, first_day, cvar(costs, known.probabilities, self.alpha), int((served == 0).sum())
        )

    def _day_ahead(self, day: int, state: State) -> DayAheadProgram:
        known, window = self._on(day), self.windows.compiled(day, state)
        return DayAheadProgram(window, known.forecast, known.paths, known.probabilities, self.alpha, self.gap)

    def _dispatcher(self, day: int, state: State, first_stage: Vector) -> Dispatcher:
        windows, known = self.windows, self._on(day)
        line = windows.outlook.timeline(day, 1)
        gate_step = (windows.outlook.gate_closure(day + 1) - line.start) // timedelta(
            minutes=line.step_minutes
        )
        window = windows.compiled(day, state)
        return Dispatcher(window, windows.battery, first_stage, known.forecast, line.steps, gate_step)

    def _on(self, day: int) -> _Day:
        if day not in self._known:
            outlook = self.windows.outlook
            scenarios, expected = outlook.scenarios(day), outlook.expected(day)
            line = scenarios.timeline
            paths = np.array([scenarios.prices(index) for index in range(len(scenarios.names))])
            ends = np.array([outlook.timeline(day, days + 1).steps for days in range(outlook.length(day))])
            forecast = IntradayForecast(
                line, ends, expected, paths, -(-self.id_delay_minutes // line.step_minutes)
            )
            self._known.clear()
            self._known[day] = _Day(paths, scenarios.probabilities, forecast)
        return self._known[day]
