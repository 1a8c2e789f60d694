"""Progressive hedging in which a pass takes only a Newton step or two in each scenario.

The scenarios stay a *barrier* away from their bounds, which shrinks as they come to agree. So the whole run
costs about as much as solving each scenario four times.
"""

import math
import time

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.engine.lp.lanes.batch import FAIR_STEP
from decomp.engine.methods.ph.certificate import Certifier
from decomp.engine.methods.ph.cvar_ascent import CvarAscent
from decomp.engine.methods.ph.interior_checks import InteriorChecks
from decomp.engine.methods.ph.interior_points import InteriorPoints
from decomp.engine.methods.ph.iterate import RELAXATION, Adaptation, Iterate
from decomp.engine.program.risk import cvar
from decomp.engine.search.plans import Plan

_FIRST_BARRIER, _LEAST_BARRIER = 0.1, 1e-10
"""In a scenario's typical amount times its typical price."""
_DECAY, _UNREST_SHARE = 0.8, 0.3
_RESTART = 30
"""A search that goes on from an earlier one raises the barrier this much, for room to move."""
_FIRST_RHO = 0.1
"""Of the money that a variable turns over, per its size squared."""
_ADAPTATION = Adaptation(least=0.2, noise=1e-7, halves_at=200)
"""A soft spring lets the average outrun the steps, and on a steep slope even a faint disagreement is dear."""
_LAST_SHARE = 0.25
"""Of the gap, for what the barrier costs in the end."""
_LIMIT_EASING = 0.2
"""Of the barrier's cost, which hides part of what the scenarios earn and would put the limit out of reach."""
_SLOW_AFTER, _PATIENCE = 30, 200
"""In passes without progress."""
_DOUBTFUL_PRICE = 20
_PASSES_TO_FINISH = 60
"""What a check and a repair take."""


class Breakdown(Exception):
    """The steps have lost their way. What was checked stays valid."""


class InteriorPasses:
    """With `may_doubt`, the run ends early if the limit starts to look unreachable."""

    def __init__(self, certifier: Certifier, iterate: Iterate, *, may_doubt: bool) -> None:
        self._certifier, self._iterate, self._search = certifier, iterate, certifier.search
        self._work, self._compiled = certifier.work, certifier.work.compiled
        assert isinstance(iterate.consensus, CvarAscent)
        self._ascent, self._may_doubt, self.doubts_limit = iterate.consensus, may_doubt, False
        self._costs, self._slopes = np.empty(0), iterate.copies
        self._shortest_step, self._quickest_pass = 1.0, math.inf
        self._checks: InteriorChecks | None = None

    def start(self) -> None:
        """Collective. Each scenario goes to the point for the first barrier: alone, unless rho is known."""
        iterate, compiled = self._iterate, self._compiled
        self._ascent.limit, self._ascent.caution = self._search.limit, 1.0
        if not (self._search.has_risk and len(self._ascent.multipliers)):
            self._ascent.start_at(*np.zeros((2, len(compiled.names))))
        self._points = points = InteriorPoints(compiled)
        own = compiled.probabilities[compiled.local]
        self._sides, self._money = compiled.ranks.sum(np.array([own @ points.sides, own @ points.money]))
        first = _FIRST_BARRIER * self._money
        iterate.barrier = min(first, _RESTART * iterate.barrier) if iterate.started else first
        self._weigh(1.0)
        rho = iterate.rho if iterate.started else np.zeros(compiled.first)
        if compiled.ranks.any(not points.approach(iterate.barrier, self._linear(), rho, iterate.centre)):
            raise Breakdown
        iterate.copies, self._checks = points.copies, InteriorChecks(self._certifier, iterate, points)
        if not iterate.started:
            iterate.average = iterate.centre = iterate.mean(iterate.copies)
            sizes = iterate.sizes()
            costs, _, payments = points.prices()
            turnover = iterate.mean(abs(costs) + payments) + abs(compiled.capital)
            turnover = np.where(turnover > 0, turnover, self._money / sizes)
            iterate.begin(_FIRST_RHO * turnover / sizes, 1.0, np.r_[sizes, 1.0])

    def solve(self, index: int) -> float:
        """The scenario's cost at the centre, once the barrier is gone. All are solved with the first."""
        iterate, points, row = self._iterate, self._points, index - self._compiled.local.start
        if row == 0:
            began, linear = time.monotonic(), self._linear()
            costs, self._shortest_step = points.follow(iterate.barrier, linear, iterate.rho, iterate.centre)
            away = iterate.copies - iterate.centre
            self._slopes = -linear - iterate.rho * away
            self._costs = costs - np.vecdot(self._slopes, away) - iterate.barrier * points.resting
            self._quickest_pass = min(self._quickest_pass, time.monotonic() - began)
        return float(self._costs[row])

    def end_pass(self) -> None:
        self._work.control.stop_if_due()

    def average(self) -> None:
        iterate = self._iterate
        iterate.average = iterate.mean(iterate.copies)

    def update_weights(self) -> None:
        iterate, compiled = self._iterate, self._compiled
        move = RELAXATION * (iterate.average - iterate.centre)
        parts = compiled.ranks.gather((self._costs, self._slopes @ move, [self._shortest_step]))
        costs, drift, steps = map(np.concatenate, zip(*parts, strict=True))
        if not np.isfinite(costs + drift).all():
            raise Breakdown
        iterate.update()
        self._ascent.observe(drift, float(iterate.rho @ move**2))
        costs += drift / RELAXATION
        expected = compiled.capital_cost(iterate.average) + float(compiled.probabilities @ costs)
        risk = cvar(costs, compiled.probabilities, self._work.alpha)
        self._steer(Plan(iterate.average, costs, expected, risk, discrete=False), move, steps.min())

    def finished(self) -> bool:
        search, checks = self._search, self._checks
        assert checks is not None
        latest = checks.estimates[-1]
        excess = latest.cvar - float(self._compiled.probabilities @ latest.costs)
        self._weigh(_LAST_SHARE * checks.allowed / max(excess, checks.allowed))
        checks.after_pass(self._barrier_cost())
        self._iterate.adapt_rho(_ADAPTATION)
        search.on_iteration(search)
        self._work.control.reserve(_PASSES_TO_FINISH * self._quickest_pass if len(self._costs) else 0.0)
        if checks.idle_passes > _PATIENCE and not search.done:
            raise Breakdown
        if checks.idle_passes and checks.idle_passes % _SLOW_AFTER == 0:
            self._ascent.slow_down()
        is_dear = search.best is None and self._ascent.price > _DOUBTFUL_PRICE
        self.doubts_limit = self._may_doubt and is_dear and not search.done
        return search.done or self.doubts_limit

    def salvage(self) -> None:
        """Collective. After a stop."""
        if self._work.ranks.any(self._checks is None):
            return
        assert self._checks is not None
        self._checks.salvage()

    @property
    def _emphasis(self) -> float:
        """The mean weight of a scenario's cost in the Lagrangian."""
        return 1.0 if self._search.least_cvar else 1 + self._ascent.price

    def _linear(self) -> Vector:
        capital = 0.0 if self._search.least_cvar else self._compiled.capital / self._emphasis
        return capital + self._iterate.weights

    def _weigh(self, least_share: float) -> None:
        """Collective. A scenario counts in the average as it does in the Lagrangian, at 1 + y.

        For the least CVaR it counts at `least_share + y`, so that it keeps a say while y is zero.
        """
        iterate, compiled, search = self._iterate, self._compiled, self._search
        shares = compiled.probabilities * (
            self._ascent.multipliers + (least_share if search.least_cvar else 1)
        )
        iterate.shares = (shares / shares.sum())[compiled.local]
        iterate.weights -= iterate.mean(iterate.weights)

    def _barrier_cost(self) -> float:
        return self._iterate.barrier * self._sides * self._emphasis

    def _steer(self, latest: Plan, move: Vector, shortest_step: float) -> None:
        """Lower the barrier if the steps keep up, and it is not dwarfed by what is still unsettled."""
        iterate, ascent, checks = self._iterate, self._ascent, self._checks
        assert checks is not None
        checks.note(latest, self._barrier_cost())
        priced = float(self._compiled.probabilities @ (ascent.multipliers * latest.costs))
        unrest = self._emphasis * float(abs(iterate.rho * move) @ iterate.scale[:-1])
        unrest += ascent.price * latest.cvar - priced
        if ascent.limit is not None:
            unrest += ascent.price * abs(latest.cvar - ascent.limit)
        last = _LAST_SHARE * checks.allowed / (max(self._sides, 1) * self._emphasis)
        last = min(max(last, _LEAST_BARRIER * self._money), iterate.barrier)
        if shortest_step > FAIR_STEP / 2 and self._barrier_cost() > _UNREST_SHARE * unrest:
            iterate.barrier = max(_DECAY * iterate.barrier, last)
        if self._search.limit is not None:
            easing = _LIMIT_EASING * self._sides * (iterate.barrier - last)
            ascent.limit = self._search.limit + easing - checks.margin
