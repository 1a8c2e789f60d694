"""Multi-cut Benders decomposition in a trust region, with the CVaR limit in the master.

CVaR rises with each scenario's cost, so the cheapest recourse is also the safest, and the subproblems
never see the limit.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.engine.methods.benders.aim import Aim
from decomp.engine.methods.benders.cut_pool import CutPool
from decomp.engine.methods.benders.descent import Descent, first_box
from decomp.engine.methods.benders.integers import IntegerSearch
from decomp.engine.methods.benders.l_shaped import IntegerLShaped, suits_one_tree
from decomp.engine.methods.benders.master import Master, Step
from decomp.engine.methods.benders.scouts import Scouts
from decomp.engine.methods.benders.trust_region import TrustRegion
from decomp.engine.program.risk import allowance, limit_slack, meets
from decomp.engine.search.cuts import Cuts
from decomp.engine.search.evaluation import Evaluation
from decomp.engine.search.mean_start import interior_first_stage, mean_data_first_stage
from decomp.engine.search.plans import Plan
from decomp.engine.search.recourse import Cut
from decomp.engine.search.search import Search
from decomp.engine.search.workspace import Workspace

_STALLED_PASSES = 60
_FIRST_OVERRUN_PRICE = 100.0
_LAST_OVERRUN_PRICE = 1e7


class Benders:
    def __init__(self, workspace: Workspace, *, scouts: bool = True) -> None:
        self._work, self._may_scout = workspace, scouts
        self._linking = workspace.evaluator.linking
        self._cuts = self._empty_pool()
        """Empty but on the root, which alone solves the master."""
        self._price = 0.0
        self._tree = IntegerLShaped(workspace, self._cuts)

    def run(self, search: Search) -> None:
        for _ in self.steps(search):
            search.on_iteration(search)

    def steps(self, search: Search) -> Iterator[None]:
        """Collective. One iteration for each item, until the search is done or stalls.

        Each is centred on the best of the workspace's plans, to which a caller may add in between.
        """
        work = self._work
        if suits_one_tree(work):
            return self._tree.steps(search)
        aim = Aim(search.least_cvar, search.limit, 0.0, 0.0 if search.limit is None else _FIRST_OVERRUN_PRICE)
        has_started = bool(work.plans) and work.ranks.any(self._cuts.is_complete)
        if len(work.integers):
            # The start may have fractions, so it is no plan for `search`.
            start = work.plans[-1] if has_started else self._start(Search(search.gap))
            walk = IntegerSearch(work, self._master, self._cuts, self._descend, self._visit)
            return walk.steps(search, aim, start)
        region = first_box(work)
        if not has_started:
            self._start(search, region)
        return self._descend(search, aim, work.plans, region)

    def _descend(
        self, search: Search, aim: Aim, plans: list[Plan], box: TrustRegion | None = None
    ) -> Iterator[None]:
        work = self._work
        descent = Descent(work, self._master, search, plans, self._price, box)
        stalled, reached = 0, (-math.inf, math.inf)
        while stalled < _STALLED_PASSES:
            work.control.stop_if_due()
            aim = self._iterate(descent, aim)
            self._price = descent.price
            yield
            if search.done:
                return
            progress = (search.bound, search.value(search.best) if search.best else math.inf)
            moved = any(not math.isclose(a, b, rel_tol=1e-11) for a, b in zip(progress, reached, strict=True))
            stalled, reached = 0 if moved else stalled + 1, progress

    def absorb(self, evaluation: Evaluation, search: Search) -> Plan | None:
        """Collective. Take the cuts of any evaluation, and offer its plan, if it has one."""
        if self._work.ranks.is_root:
            self._cuts.add(Cuts.of(evaluation.cuts))
        search.offer(evaluation.plan)
        return evaluation.plan

    def state(self) -> dict[str, np.ndarray]:
        cuts, refusals = self._cuts, self._work.region.cuts
        return {
            "cut_scenarios": cuts.scenarios,
            "cut_constants": cuts.constants,
            "cut_slopes": cuts.slopes,
            "feasibility_cuts": np.array([np.r_[cut.constant, cut.slope] for cut in refusals]),
            "limit_price": np.array(self._price),
        } | self._tree.state()

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        # Every rank unpacks them, so that all refuse a damaged file.
        cuts = self._cuts if self._work.ranks.is_root else self._empty_pool()
        cuts.extend(state["cut_scenarios"], state["cut_constants"], state["cut_slopes"])
        self._work.region.cuts += [Cut(row[0], row[1:]) for row in state["feasibility_cuts"]]
        self._price = float(state["limit_price"])
        self._tree.restore(state)

    def _empty_pool(self) -> CutPool:
        return CutPool(len(self._work.compiled.names), len(self._linking))

    @cached_property
    def _master(self) -> Master:
        return Master(self._work)

    @cached_property
    def _scouts(self) -> Scouts | None:
        may_scout = self._may_scout and self._master.is_small
        return Scouts.where_worthwhile(self._work, self._cuts) if may_scout else None

    def _start(self, search: Search, box: TrustRegion | None = None) -> Plan:
        work = self._work
        target = interior_first_stage(work)
        if target is None:
            target = mean_data_first_stage(work)
        # The scouts lead to the least cost, from where a CVaR goal takes as long as from the start.
        if not search.has_risk and (scouts := self._scouts) is not None:
            neutral = Descent(work, self._master, Search(search.gap), [], 0.0, box)
            target = scouts.lead(neutral, work.region.clip(target))
        while not (plan := self.absorb(work.evaluate_near(target, attempts=20), search)):
            pass
        return plan

    def _iterate(self, descent: Descent, aim: Aim) -> Aim:
        """Prove what the cuts allow, and unless that is enough, visit one more first stage."""
        work, search, scouts = self._work, descent.search, self._scouts

        def visit(first_stage: Vector) -> Plan | None:
            if scouts is not None:
                if (cleared := scouts.cleared(first_stage, search.gap)) is None:
                    return None
                first_stage = cleared
            if aim.pinned is not None:
                first_stage[work.integers] = aim.pinned
            plan = self._visit(first_stage, search)
            if plan and descent.plans is not work.plans:
                descent.plans.append(replace(plan, solutions={}))
            return plan

        centre = min(descent.plans, key=lambda plan: descent.merit(plan, aim))
        self._master.fit_unit(centre.costs, centre.expected_cost)
        aim = replace(aim, margin=search.margin(centre, descent.price))
        step, aim = self._next_step(descent, aim, centre)
        if search.limit is not None and not search.done and scouts is None:
            work.try_blend(search, visit, plans=descent.plans)
        if scouts is not None and not search.done:
            found = scouts.explore(descent, aim, centre)
            if found is not None:
                visit(found)
                return aim
            scouts.close_gap(descent, aim, centre)
            step, aim = self._next_step(descent, aim, centre)
        if not search.done and (plan := visit(step.first_stage)):
            descent.learn(aim, centre, step, plan)
        return aim

    def _visit(self, first_stage: Vector, search: Search) -> Plan | None:
        return self.absorb(self._work.evaluate(first_stage), search)

    def _next_step(self, descent: Descent, aim: Aim, centre: Plan) -> tuple[Step, Aim]:
        """Solve the master near the centre, and prove what the cuts allow."""
        search = descent.search
        step = descent.boxed_step(self._cuts, aim, centre)
        search.prove(step.bound)
        allowed = allowance(search.gap, search.value(centre))
        promised = descent.merit(centre, aim) - step.model_value
        overruns = search.limit is not None and step.overrun > limit_slack(search.limit)
        if not overruns:
            descent.price = step.price
        may_close = promised < 2 * allowed
        if not search.done and (descent.master.is_quick or overruns or may_close or step.bound == -math.inf):
            wide = descent.free_step(self._cuts, replace(aim, margin=0.0), centre)
            if wide is not None:
                search.prove(wide.bound)
                if search.limit is not None and wide.overrun > limit_slack(search.limit):
                    aim = self._test_reach(descent, aim, centre)
                elif overruns and step.overrun <= aim.margin:
                    # Only the margin is out of reach, and paying to approach it could exceed the gap.
                    aim = replace(aim, margin=(aim.margin - step.overrun) / 2)
                    step = descent.boxed_step(self._cuts, aim, centre)
                    descent.price = max(wide.price, 0.0 if step.overrun else step.price)
        if promised < allowed / 10 and not overruns:
            descent.box.widen()
        return step, aim

    def _test_reach(self, descent: Descent, aim: Aim, centre: Plan) -> Aim:
        """The master pays to overrun the limit: either it is out of reach, or overrun is too cheap."""
        safest = descent.free_step(self._cuts, Aim(least_cvar=True, pinned=aim.pinned), centre)
        if safest is not None and not meets(safest.bound, aim.limit):
            descent.search.prove(math.inf)
        return replace(aim, overrun_price=min(10 * aim.overrun_price, _LAST_OVERRUN_PRICE))
