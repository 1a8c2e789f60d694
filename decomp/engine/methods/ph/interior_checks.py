"""When interior passes are worth a check, and of which plan. Only these checks prove anything."""

import math
from collections import deque

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.engine.methods.ph.certificate import Certifier
from decomp.engine.methods.ph.interior_points import InteriorPoints
from decomp.engine.methods.ph.iterate import Iterate
from decomp.engine.program.risk import allowance, meets
from decomp.engine.search.blend import best_mix
from decomp.engine.search.lagrangian import Lagrangian
from decomp.engine.search.plans import Plan
from decomp.engine.search.search import Search

_SOURCE = "PH's multipliers"
_ESTIMATES_KEPT, _TRUSTED_BARRIER = 30, 3
"""An estimate is kept only if the barrier cost at most so many gaps."""
_SOONEST, _LATEST = 3, 50
"""In passes from one check to the next."""
_PASSES_TO_HALVE = 10
_WORTH_EVALUATING, _PROGRESS = 0.95, 0.8
"""Of the gap that is allowed, and of the least one so far."""


class InteriorChecks:
    """Every method is collective. A bound costs a few passes, and a plan twenty or more."""

    def __init__(self, certifier: Certifier, iterate: Iterate, points: InteriorPoints) -> None:
        self._certifier, self._iterate, self._points = certifier, iterate, points
        self._search, self._work = certifier.search, certifier.work
        self.estimates: deque[Plan] = deque(maxlen=_ESTIMATES_KEPT)
        """What the recent averages should cost."""
        self._passes = self._due = self._checked_at = self._progressed_at = 0
        self._closest, self._missed = math.inf, 0.0

    @property
    def allowed(self) -> float:
        """The gap, in money."""
        return allowance(self._search.gap, self._search.value(self.estimates[-1]))

    @property
    def margin(self) -> float:
        """How far inside the limit to aim. It grows by what checked plans have missed the limit by."""
        usual = self._search.margin(self.estimates[-1], self._iterate.consensus.price, anchored=True)
        return usual + min(self._missed, usual)

    @property
    def idle_passes(self) -> int:
        """Since a check last came closer."""
        return self._passes - self._progressed_at if self._checked_at else 0

    def note(self, estimate: Plan, barrier_cost: float) -> None:
        if self.estimates and barrier_cost > _TRUSTED_BARRIER * self.allowed:
            self.estimates.clear()
        self.estimates.append(estimate)

    def after_pass(self, barrier_cost: float) -> None:
        self._passes += 1
        may_close = barrier_cost <= self.allowed and self._passes >= self._due
        if may_close or self._passes >= self._checked_at + _LATEST:
            gaps = self._check()
            if gaps < _PROGRESS * self._closest:
                self._closest, self._progressed_at = gaps, self._passes
            wait = np.clip(_PASSES_TO_HALVE * math.log2(gaps), _SOONEST, _LATEST / 2)
            self._checked_at, self._due = self._passes, self._passes + int(wait)

    def salvage(self) -> None:
        """After a stop: the best plan and bound that the run has come to."""
        if self.estimates:
            self._evaluate(self._candidate()[0])
            self._prove()

    def _check(self) -> float:
        """Prove a bound, and evaluate a plan if that promises to close the gap. Gives the gaps still open."""
        search = self._search
        self._prove()
        if search.done:
            return 1.0
        first_stage, promised = self._candidate()
        if (gaps := (promised - search.bound) / self.allowed) >= _WORTH_EVALUATING:
            return gaps
        if (plan := self._evaluate(first_stage)) is None:
            return 2.0
        if search.limit is not None and not meets(plan.cvar, search.limit):
            self._missed += plan.cvar - search.limit
            # They were too hopeful, and would give the same mix again.
            self.estimates = deque([plan, self.estimates[-1]], maxlen=_ESTIMATES_KEPT)
        # The plan stays, so a better bound alone may do.
        return max((search.value(plan) - search.bound) / self.allowed, 1.5)

    def _evaluate(self, first_stage: Vector) -> Plan | None:
        return self._certifier.evaluate(self._work.region.tidied(first_stage), "PH's average").plan

    def _candidate(self) -> tuple[Vector, float]:
        """The first stage most worth evaluating, and its estimated value. Mixing evens out the swings."""
        search, work, plans = self._search, self._work, list(self.estimates)
        if not search.has_risk:
            return plans[-1].first_stage, plans[-1].expected_cost
        limit = None if search.limit is None else search.limit - self.margin / 2
        mix = work.ranks.from_root(
            lambda: best_mix(plans, work.compiled.probabilities, work.alpha, limit, math.inf)
        )
        if mix is not None:
            return mix.first_stage, search.value(mix)
        charge = self._iterate.consensus.price * max(plans[-1].cvar - (limit or 0.0), 0.0)
        return plans[-1].first_stage, max(search.value(plans[-1]) + charge, search.bound) + 2 * self.allowed

    def _prove(self) -> None:
        """The Lagrangian bound, with the weights that suit the scenarios' own multipliers best."""
        iterate, search, compiled = self._iterate, self._search, self._work.compiled
        price = 0.0 if search.least_cvar else iterate.consensus.price
        costs, paid, sizes = self._points.prices()
        unpaid, mean_size = iterate.mean(costs - paid), iterate.mean(sizes)
        # What is left over goes where the multipliers are large enough to make up for it.
        shares = np.divide(sizes, mean_size, out=np.ones(sizes.shape), where=mean_size > 0)

        def lagrangian(*, least_cvar: bool) -> tuple[Lagrangian, Vector]:
            left = unpaid + (0.0 if least_cvar else compiled.capital / (1 + price))
            linear = paid - costs + shares * left
            found = Lagrangian(compiled, iterate.shares, linear, 0.0 if least_cvar else price, least_cvar)
            return found, self._points.bounds(linear)

        self._work.lagrangian, least = lagrangian(least_cvar=search.least_cvar)
        self._certifier.prove(self._work.lagrangian.bound(least, search), _SOURCE)
        if search.best is None and not any(meets(plan.cvar, search.limit) for plan in self.estimates):
            # The shares lie in the CVaR's dual set too, so they also bound the least CVaR.
            safest, least = lagrangian(least_cvar=True)
            if not meets(safest.bound(least, Search(search.gap, least_cvar=True)), search.limit):
                self._certifier.prove(math.inf, _SOURCE)
