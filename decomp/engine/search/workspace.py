"""What the methods share: the compiled problem, its evaluator, and the plans seen so far."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from decomp.engine.lp.constraints import Constraints, Vector, magnitude
from decomp.engine.lp.dispatch import solve_lp
from decomp.engine.program.compiled import Compiled
from decomp.engine.program.risk import relative_gap
from decomp.engine.program.risk_rows import with_cvar
from decomp.engine.search.evaluation import Evaluation, Evaluator
from decomp.engine.search.plans import Plan
from decomp.engine.search.region import Region
from decomp.engine.search.search import Search
from decomp.runtime.stopping import Control

_PLANS_KEPT = 60


class Workspace:
    def __init__(self, compiled: Compiled, alpha: float) -> None:
        self.compiled, self.alpha, self.ranks = compiled, alpha, compiled.ranks
        self.control = Control(compiled.ranks)
        self.evaluator = Evaluator(compiled, alpha, self.control)
        self.notes: list[str] = []
        self.plans: list[Plan] = []
        """Recent plans and the safest one, without their solutions."""

    @cached_property
    def region(self) -> Region:
        """Collective on first use."""
        return Region(self.compiled, self.evaluator.linking)

    def evaluate(self, first_stage: Vector, discrete_gap: float | None = None) -> Evaluation:
        """Collective."""
        evaluation = self.evaluator.evaluate(first_stage, discrete_gap)
        if evaluation.plan is None:
            self.region.cuts += evaluation.feasibility_cuts.values()
            return evaluation
        self.remember(evaluation.plan)
        return evaluation

    def remember(self, plan: Plan) -> None:
        self.plans.append(replace(plan, solutions={}))
        if len(self.plans) > _PLANS_KEPT:
            del self.plans[1 if self.plans[0] is self.safest else 0]

    def evaluate_near(self, target: Vector, attempts: int) -> Evaluation:
        """Collective. Evaluate `target`, or else the closest first stage that feasibility cuts allow."""
        region = self.region
        evaluation = self.evaluate(region.clip(target))
        for _ in range(attempts):
            if evaluation.plan is not None:
                break
            evaluation = self.evaluate(self.ranks.from_root(lambda: region.nearest(target)))
        return evaluation

    @property
    def safest(self) -> Plan | None:
        return min(self.plans, key=lambda plan: plan.cvar, default=None)

    def try_blend(self, search: Search, visit: Callable[[Vector], object], within: float = 1.0) -> None:
        """Collective. Visit the best mix of known plans, if that gives a first plan or comes `within` gaps.

        Recourse cost and CVaR are convex, so a mix does at least as well as its parts promise.
        """
        blend = self.ranks.from_root(lambda: self._blend(search.limit))
        if blend and (search.best is None or relative_gap(blend[1], search.bound) <= within * search.gap):
            visit(blend[0])

    def _blend(self, limit: float | None) -> tuple[Vector, float] | None:
        """The cheapest mix under `limit` and its cost, or else the safest mix and its CVaR."""
        count = len(self.plans)
        if not count:
            return None
        weights = Constraints(
            sp.csr_array(np.ones((1, count))), np.ones(1), np.ones(1), np.zeros(count), np.ones(count)
        )
        costs = np.array([plan.costs for plan in self.plans]).T
        expected = np.array([plan.expected_cost for plan in self.plans])
        # Measured from the last plan, so that tolerances act on the differences.
        spread, last = costs - costs[:, -1:], costs[:, -1]
        unit = magnitude(costs) / 1000
        risk = with_cvar(weights, sp.csr_array(spread), last, self.compiled.probabilities, self.alpha, unit)
        goal = risk.cvar_cost if limit is None else risk.objective(expected - expected[-1])
        solution = solve_lp(risk.limited(limit, elastic=False), goal)
        if solution.status != "solved":
            return None
        mix = np.maximum(solution.x[:count], 0)
        mix /= mix.sum()
        value = goal @ solution.x if limit is None else mix @ expected
        return mix @ np.array([plan.first_stage for plan in self.plans]), float(value)
