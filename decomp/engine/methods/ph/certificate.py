"""The plans and bounds that certify a PH run, and where the best of each came from."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.engine.methods.ph.cuts import CrossScenarioCuts
from decomp.engine.methods.ph.iterate import Iterate
from decomp.engine.methods.ph.subproblems import Subproblems
from decomp.engine.search.evaluation import Evaluation
from decomp.engine.search.lagrangian import rounded_down
from decomp.engine.search.plans import Plan
from decomp.engine.search.search import Search
from decomp.engine.search.workspace import Workspace
from decomp.runtime.errors import SolverError

_BLEND_WITHIN = 3
"""In gaps. A mix of PH's plans also averages out their noise, so it does well beyond its promise."""
_OVERLAP_NOISE = 1e-3
_CUTS = "cuts across scenarios"
_EARLIER = "an earlier search"


class Certifier:
    """Every method is collective. A check that a solver fails is skipped, since later ones may succeed."""

    def __init__(
        self, work: Workspace, subproblems: Subproblems, cuts: CrossScenarioCuts, search: Search
    ) -> None:
        self.work, self.subproblems, self.cuts, self.search = work, subproblems, cuts, search
        self.plan_source = self.bound_source = _EARLIER
        self.failures: list[SolverError] = []
        """Of the checks that were skipped since the best plan or bound last improved."""

    def evaluate(self, target: Vector, source: str, attempts: int = 3) -> Evaluation:
        """Offer `target`, or the closest first stage that so many rounds of feasibility cuts find."""
        evaluation = Evaluation(None)
        with self._crediting(source):
            evaluation = self.work.evaluate_near(target, attempts)
            self.search.offer(evaluation.plan)
            self.cuts.add(evaluation, self.search)
        return evaluation

    def evaluate_average(self, iterate: Iterate) -> Plan | None:
        region, source = self.work.region, "PH's average"
        average, plan = region.clip(iterate.average), None
        if len(region.overlaps(average)):
            # Scenarios that disagree on a direction average to both at once. Keep only the overlap they want.
            wanted = iterate.mean(region.overlaps(iterate.copies))
            netted = region.netted(average, np.where(wanted > _OVERLAP_NOISE, wanted, 0.0))
            plan = self.evaluate(netted, source, attempts=0).plan if region.holds(netted) else None
        plan = plan or self.evaluate(average, source).plan
        # Where some scenario cannot live with the average, the largest or smallest choice often suits all.
        for sign in (1, -1):
            if not self.work.plans:
                own = np.max(sign * iterate.copies, axis=0, initial=-math.inf)
                extreme = sign * np.max(self.work.ranks.gather(own), axis=0)
                self.evaluate(extreme, "the scenarios' extreme choices", attempts=1)
        return plan

    def prove(self, bound: float, source: str) -> None:
        with self._crediting(source):
            self.search.prove(bound)

    def blend(self) -> None:
        source = "a mix of earlier plans"
        with self._crediting(source):
            self.work.try_blend(self.search, lambda mix: self.evaluate(mix, source, 0), _BLEND_WITHIN)

    def use_cuts(self) -> None:
        with self._crediting(_CUTS):
            self.cuts.step(self.search)

    def wait_and_see(self) -> tuple[float, dict[int, Vector]]:
        """The bound from each scenario alone, and the first stages of this rank's that have a best one."""
        compiled = self.work.compiled
        linear = np.tile(compiled.capital, (len(compiled.local), 1))
        bounds, chosen = self._solve_lagrangians(np.ones(len(compiled.names)), linear)
        bound = float(compiled.probabilities @ bounds) + compiled.capital_offset
        if not self.search.least_cvar:
            self.prove(bound, "each scenario alone")
        return bound, chosen

    def prove_by_multipliers(self, iterate: Iterate) -> None:
        """Weights that average zero, and multipliers from the CVaR's dual set, price the coupling validly."""
        compiled, search = self.work.compiled, self.search
        multipliers = iterate.consensus.multipliers if search.has_risk else np.zeros(len(compiled.names))
        price, cost_weight = float(compiled.probabilities @ multipliers), float(not search.least_cvar)
        linear = cost_weight * compiled.capital + iterate.weights - iterate.mean(iterate.weights)
        bounds, _ = self._solve_lagrangians(cost_weight + multipliers, linear)
        total = float(compiled.probabilities @ rounded_down(bounds))
        if total == -math.inf:
            # Weights can make a variable without bounds profitable, however close to right they are.
            self.cuts.turn_on()
        with self._crediting("PH's multipliers"):
            if not search.least_cvar:
                search.prove(total + compiled.capital_offset - price * (search.limit or 0.0))
            elif price > 0:
                search.prove(total / price)

    def _solve_lagrangians(self, weights: Vector, linear: Vector) -> tuple[Vector, dict[int, Vector]]:
        """`weights` has an entry for every scenario, and `linear` a row for each of this rank's."""
        work, bounds, chosen = self.work, {}, {}
        for row, index in enumerate(work.compiled.local):
            if not work.control.due():
                first_stage, bounds[index] = self.subproblems.lagrangian(index, weights[index], linear[row])
                if first_stage is not None:
                    chosen[index] = first_stage.copy()
        work.control.stop_if_due()
        self.cuts.add_from_subproblems(self.search)
        return np.array(list(work.ranks.merge(bounds).values())), chosen

    @contextmanager
    def _crediting(self, source: str) -> Iterator[None]:
        search = self.search
        plan, bound = search.best, search.bound
        try:
            with self.work.ranks.together():
                yield
        except SolverError as error:
            self.failures.append(error)
        if search.best is not plan:
            self.plan_source, self.failures = source, []
        if search.bound > bound:
            self.bound_source, self.failures = source, []
