"""Multi-cut Benders decomposition in a trust region, with the CVaR limit in the master.

CVaR rises with each scenario's cost, so the cheapest recourse is also the safest, and the subproblems
never see the limit.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from decomp.engine.cut_pool import CutPool
from decomp.engine.errors import UnsupportedModelError
from decomp.engine.lp import Vector, magnitude
from decomp.engine.master import Aim, Master, Step
from decomp.engine.plans import Plan
from decomp.engine.recourse import Cut
from decomp.engine.risk import limit_slack, meets
from decomp.engine.search import NoFeasiblePlan, Search
from decomp.engine.solvers import solve_lp
from decomp.engine.trust_region import TrustRegion
from decomp.engine.workspace import Workspace

_STALLED_PASSES = 60
_FIRST_OVERRUN_PRICE = 100.0
_LAST_OVERRUN_PRICE = 1e7


class Benders:
    def __init__(self, workspace: Workspace) -> None:
        self._work = workspace
        self._linking = workspace.evaluator.linking
        self._cuts = CutPool(len(self._linking))
        self._master: Master | None = None
        self._price = 0.0

    def run(self, search: Search) -> None:
        work = self._work
        if not (work.plans and len(self._cuts)):
            self._start(search)
        if self._master is None:
            unit = magnitude(work.plans[-1].costs) / 10_000
            self._master = Master(work.compiled, work.region, self._linking, work.alpha, unit)
        self._box = TrustRegion(work.region.base, self._linking)
        aim = Aim(search.least_cvar, search.limit, 0.0, 0.0 if search.limit is None else _FIRST_OVERRUN_PRICE)
        stalled, reached = 0, (-math.inf, math.inf)
        while stalled < _STALLED_PASSES:
            work.control.stop_if_due()
            centre = min(work.plans, key=lambda plan: self._merit(plan, search, aim))
            aim = replace(aim, margin=search.margin(centre, self._price))
            step, aim = self._next_step(search, aim, centre)
            if search.limit is not None and not search.done:
                work.try_blend(search, lambda first_stage: self._visit(first_stage, search))
            if not search.done and (plan := self._visit(step.first_stage, search)):
                success = self._success(search, aim, centre, step, plan)
                self._box.learn(plan.first_stage - centre.first_stage, success)
            search.on_iteration(search)
            if search.done:
                return
            progress = (search.bound, search.value(search.best) if search.best else math.inf)
            moved = any(not math.isclose(a, b, rel_tol=1e-11) for a, b in zip(progress, reached, strict=True))
            stalled, reached = 0 if moved else stalled + 1, progress

    def state(self) -> dict[str, np.ndarray]:
        cuts, refusals = self._cuts, self._work.region.cuts
        return {
            "cut_scenarios": cuts.scenarios,
            "cut_constants": cuts.constants,
            "cut_slopes": cuts.slopes,
            "feasibility_cuts": np.array([np.r_[cut.constant, cut.slope] for cut in refusals]),
            "limit_price": np.array(self._price),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self._cuts.extend(state["cut_scenarios"], state["cut_constants"], state["cut_slopes"])
        self._work.region.cuts += [Cut(row[0], row[1:]) for row in state["feasibility_cuts"]]
        self._price = float(state["limit_price"])

    def _start(self, search: Search) -> None:
        """From the best first stage for mean data, which is feasible if constraints are certain."""
        work, compiled = self._work, self._work.compiled
        region = work.region
        target = np.zeros(compiled.first)
        if compiled.first:
            mean = compiled.mean_scenario() or compiled.scenario(0)
            solution = work.ranks.from_root(
                lambda: replace(
                    solve_lp(mean.constraints, compiled.total_cost(mean), accuracy=1e-3), duals=np.empty(0)
                )
            )
            if solution.status == "infeasible" and compiled.shares_constraints:
                raise NoFeasiblePlan
            if solution.status == "solved":
                target = region.clip(solution.x)
        while True:
            evaluation = work.evaluate_near(target, attempts=20)
            if evaluation.plan is not None:
                self._cuts.add(evaluation.cuts)
                search.offer(evaluation.plan)
                return

    def _visit(self, first_stage: Vector, search: Search) -> Plan | None:
        evaluation = self._work.evaluate(first_stage)
        self._cuts.add(evaluation.cuts)
        search.offer(evaluation.plan)
        return evaluation.plan

    def _next_step(self, search: Search, aim: Aim, centre: Plan) -> tuple[Step, Aim]:
        """Solve the master near the centre, and prove what the cuts allow."""
        assert self._master is not None
        step = self._boxed_step(aim, centre)
        search.prove(step.bound)
        allowance = search.gap * max(abs(search.value(centre)), 1.0)
        promised = self._merit(centre, search, aim) - step.model_value
        overruns = search.limit is not None and step.overrun > limit_slack(search.limit)
        if not overruns:
            self._price = step.price
        if not search.done and (self._master.is_small or overruns or promised < allowance):
            wide = self._solve(replace(aim, margin=0.0), None)
            if wide is not None:
                search.prove(wide.bound)
                if search.limit is not None and wide.overrun > limit_slack(search.limit):
                    aim = self._test_reach(search, aim)
                elif overruns and step.overrun <= aim.margin:
                    # Only the margin is out of reach, and the true price will narrow it.
                    self._price = wide.price
        if promised < allowance / 10 and not overruns:
            self._box.widen()
        return step, aim

    def _test_reach(self, search: Search, aim: Aim) -> Aim:
        """The master pays to overrun the limit: either it is out of reach, or overrun is too cheap."""
        safest = self._solve(Aim(least_cvar=True), None)
        if safest is not None and not meets(safest.bound, search.limit):
            search.prove(math.inf)
        return replace(aim, overrun_price=min(10 * aim.overrun_price, _LAST_OVERRUN_PRICE))

    def _boxed_step(self, aim: Aim, centre: Plan) -> Step:
        x = centre.first_stage
        reach = self._box.reach(len(x))
        step = self._solve(aim, (x - reach, x + reach))
        if step is None:
            if magnitude(x) > 1e12:
                raise UnsupportedModelError("the expected cost is unbounded: the first stage needs bounds")
            reach = np.minimum(reach, magnitude(x))
            step = self._solve(aim, (x - reach, x + reach))
        if step is None:
            raise UnsupportedModelError("the Benders master is unbounded: the first stage needs bounds")
        return step

    def _solve(self, aim: Aim, box: tuple[Vector, Vector] | None) -> Step | None:
        master = self._master
        assert master is not None
        return self._work.ranks.from_root(lambda: master.solve(self._cuts, aim, box))

    def _merit(self, plan: Plan, search: Search, aim: Aim) -> float:
        """The objective, with a charge above the limit's price for missing it."""
        if search.limit is None:
            return search.value(plan)
        charge = 2 * self._price or aim.overrun_price
        return plan.expected_cost + charge * max(plan.cvar - search.limit, 0.0)

    def _success(self, search: Search, aim: Aim, centre: Plan, step: Step, plan: Plan) -> float:
        """The share of the promised gain that came true: in CVaR while the limit is beyond the box."""
        if search.limit is not None and step.overrun > aim.margin:
            promised, gained = (
                centre.cvar - (search.limit - aim.margin + step.overrun),
                centre.cvar - plan.cvar,
            )
        else:
            before = self._merit(centre, search, aim)
            promised, gained = before - step.model_value, before - self._merit(plan, search, aim)
        return gained / promised if promised > 0 else 0.0
