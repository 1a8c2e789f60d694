"""One run of progressive hedging towards one goal, certified as it goes."""

import math

from decomp.engine.methods.ph.certificate import Certifier
from decomp.engine.methods.ph.iterate import Adaptation, Iterate
from decomp.engine.methods.ph.start import start_hedging
from decomp.engine.methods.ph.subproblems import Pull

MOST_ITERATIONS = 3000
_STALLED_ITERATIONS = 200
_MOST_FAILED_CHECKS = 30
_CHECK_EVERY = 4
"""Without cuts. With them, a check feeds the master, so every iteration has one."""
_DOUBTFUL_PRICE = 5
"""A limit looks unreachable when its price has grown past this and plans come no closer to it."""


class HedgingPasses:
    """With `may_doubt`, the run ends early if the limit starts to look unreachable."""

    def __init__(self, certifier: Certifier, iterate: Iterate, *, may_doubt: bool) -> None:
        self._certifier, self._iterate, self._search = certifier, iterate, certifier.search
        self._work, self._compiled = certifier.work, certifier.work.compiled
        self._may_doubt = may_doubt
        self.doubts_limit = False
        self._cost_weight = 0.0 if self._search.least_cvar else 1.0
        self._overruns: list[float] = []
        self._count = self._next_check = self._checks = self._progressed_at = 0
        self._reached = (-math.inf, math.inf, math.inf)
        iterate.consensus.limit = self._search.limit

    def start(self) -> None:
        """Collective. The first iteration, unless an earlier run has made it."""
        if not self._iterate.started:
            start_hedging(self._certifier, self._iterate)
            self._count, self._next_check = 1, _CHECK_EVERY
            self._search.on_iteration(self._search)

    def solve(self, index: int) -> float:
        compiled, iterate = self._compiled, self._iterate
        row, consensus = index - compiled.local.start, iterate.consensus
        if self._work.control.due():
            return 0.0
        weight, on_cost = self._cost_weight, None
        if self._search.has_risk and len(consensus.targets):
            weight += consensus.multipliers[index]
            on_cost = Pull(consensus.targets[index], consensus.rhos[index], iterate.scale[-1])
        linear = self._cost_weight * compiled.capital + iterate.weights[row]
        on_first_stage = Pull(iterate.centre, iterate.rho, iterate.scale[:-1])
        found = self._certifier.subproblems.proximal(index, weight, linear, on_first_stage, on_cost)
        # Iterates only steer. Standing still for a pass is harmless, since no bound rests on this solve.
        iterate.copies[row], cost = found or (iterate.centre, consensus.targets[index] if on_cost else 0.0)
        return cost

    def end_pass(self) -> None:
        self._work.control.stop_if_due()
        self._certifier.cuts.add_from_subproblems(self._search)

    def average(self) -> None:
        iterate = self._iterate
        iterate.average = iterate.mean(iterate.copies)

    def update_weights(self) -> None:
        self._iterate.update()

    def finished(self) -> bool:
        search = self._search
        if not search.done and (self._certifier.cuts.is_on or self._count >= self._next_check):
            self._certify()
            self._next_check = self._count + max(_CHECK_EVERY, self._count // 10)
        self._count += 1
        self._iterate.adapt_rho(Adaptation())
        search.on_iteration(search)
        return search.done or self.doubts_limit or self._has_stalled() or self._count >= MOST_ITERATIONS

    def _certify(self) -> None:
        certifier, search, consensus = self._certifier, self._search, self._iterate.consensus
        self._checks += 1
        # Without cuts, the start's plan is mostly good enough, and what it lacks is a bound.
        bound_first = search.best is not None and not certifier.cuts.is_on
        if bound_first:
            certifier.prove_by_multipliers(self._iterate)
        plan = None if search.done else certifier.evaluate_average(self._iterate)
        if not search.done:
            certifier.use_cuts()
        if not (search.done or bound_first) and self._checks % self._checks_per_bound() == 0:
            certifier.prove_by_multipliers(self._iterate)
        if search.has_risk and not search.done:
            certifier.blend()
        if search.limit is not None and plan is not None:
            consensus.limit = search.limit - search.margin(plan, consensus.price)
        if self._may_doubt:
            self.doubts_limit = self._looks_unreachable()

    def _checks_per_bound(self) -> int:
        """The multipliers' bound costs a pass, and closes nothing while there is no plan."""
        cuts = self._certifier.cuts
        usual = 3 * _CHECK_EVERY if cuts.bound_well else _CHECK_EVERY if cuts.is_on else 1
        return usual if self._search.best else 3 * usual

    def _looks_unreachable(self) -> bool:
        search, safest = self._search, self._work.safest
        if search.limit is None or search.best is not None or safest is None or search.done:
            return False
        self._overruns.append(safest.cvar - search.limit)
        # Checks come in every iteration with cuts, which mostly settle the question themselves.
        window = 4 * _CHECK_EVERY if self._certifier.cuts.is_on else 4
        stuck = len(self._overruns) >= window and self._overruns[-1] > 0.7 * self._overruns[-window]
        return stuck and self._iterate.consensus.price > _DOUBTFUL_PRICE

    def _has_stalled(self) -> bool:
        if len(self._certifier.failures) >= _MOST_FAILED_CHECKS:
            return True
        search, safest = self._search, self._work.safest
        value = search.value(search.best) if search.best else math.inf
        reached = search.bound, value, safest.cvar if safest and not search.best else math.inf
        if not all(math.isclose(a, b, rel_tol=1e-10) for a, b in zip(reached, self._reached, strict=True)):
            self._reached, self._progressed_at = reached, self._count
        # The later the last progress came, the longer the next may take.
        return self._count > 2 * self._progressed_at + _STALLED_ITERATIONS
