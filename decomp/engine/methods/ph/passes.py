"""One run of progressive hedging towards one goal, certified as it goes."""

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.engine.methods.ph.iterate import Iterate
from decomp.engine.methods.ph.start import start_hedging
from decomp.engine.methods.ph.subproblems import lagrangian_bound, solve_proximal
from decomp.engine.search.plans import Plan
from decomp.engine.search.search import Search
from decomp.engine.search.workspace import Workspace
from decomp.runtime.errors import SolverError

MOST_ITERATIONS = 3000
_CHECK_EVERY = 4
_BLEND_WITHIN = 3
"""In gaps. A mix of PH's plans also averages out their noise, so it does well beyond its promise."""
_DOUBTFUL_PRICE = 5
"""A limit looks unreachable when its price has grown past this and plans come no closer to it."""
_FAILURES_IN_A_ROW = 3
_OVERLAP_NOISE = 1e-3


class HedgingPasses:
    """With `may_doubt`, the run ends early if the limit starts to look unreachable."""

    def __init__(self, work: Workspace, iterate: Iterate, search: Search, *, may_doubt: bool) -> None:
        self._work, self._compiled, self._iterate, self._search = work, work.compiled, iterate, search
        self._may_doubt = may_doubt
        self.doubts_limit = False
        self._cost_weight = 0.0 if search.least_cvar else 1.0
        self._failures = dict.fromkeys(work.compiled.local, 0)
        self._overruns: list[float] = []
        self._count = self._next_check = self._checks = 0
        iterate.consensus.limit = search.limit

    def start(self) -> None:
        """Collective. The first iteration, unless an earlier run has made it."""
        if not self._iterate.started:
            has_weights = start_hedging(self._work, self._iterate, self._search)
            if has_weights and self._search.best is not None and not self._search.done:
                self._search.prove(self._bound())
            self._count, self._next_check = 1, _CHECK_EVERY
            self._search.on_iteration(self._search)

    def solve(self, index: int) -> float:
        compiled, iterate = self._compiled, self._iterate
        row, consensus = index - compiled.local.start, iterate.consensus
        if self._work.control.due():
            return 0.0
        steered = self._search.has_risk and len(consensus.targets) > 0
        found = solve_proximal(
            compiled,
            index,
            self._cost_weight + (consensus.multipliers[index] if steered else 0.0),
            self._cost_weight * compiled.capital + iterate.weights[row] - iterate.rho * iterate.centre,
            iterate.rho,
            (consensus.targets[index], consensus.rhos[index]) if steered else None,
        )
        self._failures[index] = 0 if found else self._failures[index] + 1
        if self._failures[index] >= _FAILURES_IN_A_ROW:
            raise SolverError(
                f"scenario {compiled.names[index]}: PH's subproblem keeps failing; try --method benders"
            )
        # Iterates only steer. Standing still for a pass is harmless, since no bound rests on this solve.
        iterate.copies[row], cost = found or (iterate.centre, consensus.targets[index] if steered else 0.0)
        return cost

    def end_pass(self) -> None:
        self._work.control.stop_if_due()

    def average(self) -> None:
        iterate = self._iterate
        iterate.average = iterate.mean(iterate.copies)

    def update_weights(self) -> None:
        self._iterate.update()

    def finished(self) -> bool:
        search = self._search
        if self._count >= self._next_check and not search.done:
            self._certify()
            self._next_check = self._count + max(_CHECK_EVERY, self._count // 10)
        self._count += 1
        self._iterate.adapt_rho()
        search.on_iteration(search)
        return search.done or self.doubts_limit or self._count >= MOST_ITERATIONS

    def _certify(self) -> None:
        search, work = self._search, self._work
        plan = self._evaluate_average()
        self._checks += 1
        # A bound costs a pass and closes nothing while there is no plan.
        if not search.done and (search.best is not None or self._checks % 3 == 0):
            search.prove(self._bound())
        if search.has_risk and not search.done:
            work.try_blend(search, self._offer_at, _BLEND_WITHIN)
        if search.limit is not None and plan is not None:
            consensus = self._iterate.consensus
            consensus.limit = search.limit - search.margin(plan, consensus.price)
        if self._may_doubt and search.limit is not None and search.best is None and work.safest is not None:
            self._overruns.append(work.safest.cvar - search.limit)
            stuck = len(self._overruns) >= 4 and self._overruns[-1] > 0.7 * self._overruns[-4]
            self.doubts_limit = stuck and self._iterate.consensus.price > _DOUBTFUL_PRICE

    def _offer_at(self, first_stage: Vector) -> None:
        self._search.offer(self._work.evaluate(first_stage).plan)

    def _evaluate_average(self) -> Plan | None:
        work, iterate, region = self._work, self._iterate, self._work.region
        average, plan = region.clip(iterate.average), None
        if len(region.overlaps(average)):
            # Scenarios that disagree on a direction average to both at once. Keep only the overlap they want.
            wanted = iterate.mean(region.overlaps(iterate.copies))
            netted = region.netted(average, np.where(wanted > _OVERLAP_NOISE, wanted, 0.0))
            plan = work.evaluate(netted).plan if region.holds(netted) else None
        plan = plan or work.evaluate_near(average, attempts=3).plan
        self._search.offer(plan)
        return plan

    def _bound(self) -> float:
        """Weights that average zero, and multipliers from the CVaR's dual set, price the coupling validly."""
        compiled, iterate, search = self._compiled, self._iterate, self._search
        weights = iterate.weights - iterate.mean(iterate.weights)
        multipliers = iterate.consensus.multipliers if search.has_risk else np.zeros(len(compiled.names))
        price = float(compiled.probabilities @ multipliers)
        own = {}
        for row, index in enumerate(compiled.local):
            if not self._work.control.due():
                linear = self._cost_weight * compiled.capital + weights[row]
                own[index] = lagrangian_bound(compiled, index, self._cost_weight + multipliers[index], linear)
        self._work.control.stop_if_due()
        total = float(compiled.probabilities @ np.array(list(self._work.ranks.merge(own).values())))
        if search.least_cvar:
            return total / price
        return total + compiled.capital_offset - price * (search.limit or 0.0)
