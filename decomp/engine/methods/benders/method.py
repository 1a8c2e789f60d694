"""Multi-cut Benders decomposition in a trust region, with the CVaR limit in the master.

CVaR rises with each scenario's cost, so the cheapest recourse is also the safest, and the subproblems
never see the limit.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from decomp.engine.lp.constraints import Vector, magnitude
from decomp.engine.methods.benders.cut_pool import CutPool
from decomp.engine.methods.benders.descent import Descent
from decomp.engine.methods.benders.master import Aim, Master, Step
from decomp.engine.methods.benders.scouts import Scouts
from decomp.engine.program.risk import allowance, limit_slack, meets
from decomp.engine.search.evaluation import Evaluation
from decomp.engine.search.mean_start import mean_data_first_stage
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
        self._cuts = CutPool(len(self._linking))
        """Empty but on the root, which alone solves the master."""
        self._master: Master | None = None
        self._scouts: Scouts | None = None
        self._price = 0.0

    def run(self, search: Search) -> None:
        for _ in self.steps(search):
            search.on_iteration(search)

    def steps(self, search: Search) -> Iterator[None]:
        """Collective. One iteration for each item, until the search is done or stalls.

        Each is centred on the best of the workspace's plans, to which a caller may add in between.
        """
        work = self._work
        if not (work.plans and work.ranks.any(len(self._cuts) > 0)):
            self._start(search)
        if self._master is None:
            unit = magnitude(work.plans[-1].costs) / 10_000
            self._master = Master(work.compiled, work.region, self._linking, work.alpha, unit)
            if self._may_scout and self._master.is_small:
                self._scouts = Scouts.where_worthwhile(work, self._cuts)
        descent = Descent(work, self._master, search, self._price)
        aim = Aim(search.least_cvar, search.limit, 0.0, 0.0 if search.limit is None else _FIRST_OVERRUN_PRICE)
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
            self._cuts.add(evaluation.cuts)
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
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        # Every rank unpacks them, so that all refuse a damaged file.
        cuts = self._cuts if self._work.ranks.is_root else CutPool(len(self._linking))
        cuts.extend(state["cut_scenarios"], state["cut_constants"], state["cut_slopes"])
        self._work.region.cuts += [Cut(row[0], row[1:]) for row in state["feasibility_cuts"]]
        self._price = float(state["limit_price"])

    def _start(self, search: Search) -> None:
        work = self._work
        target = mean_data_first_stage(work)
        while not self.absorb(work.evaluate_near(target, attempts=20), search):
            pass

    def _iterate(self, descent: Descent, aim: Aim) -> Aim:
        """Prove what the cuts allow, and unless that is enough, visit one more first stage."""
        work, search = self._work, descent.search
        centre = min(work.plans, key=lambda plan: descent.merit(plan, aim))
        aim = replace(aim, margin=search.margin(centre, descent.price))
        step, aim = self._next_step(descent, aim, centre)
        if search.limit is not None and not search.done and self._scouts is None:
            work.try_blend(search, lambda first_stage: self._visit(first_stage, search))
        if self._scouts is not None and not search.done:
            found = self._scouts.explore(descent, aim, centre)
            if found is not None:
                self._visit(found, search)
                return aim
            self._scouts.close_gap(descent, aim, centre)
            step, aim = self._next_step(descent, aim, centre)
        if not search.done and (plan := self._visit(step.first_stage, search)):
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
        if not search.done and (descent.master.is_small or overruns or promised < allowed):
            wide = descent.free_step(self._cuts, replace(aim, margin=0.0))
            if wide is not None:
                search.prove(wide.bound)
                if search.limit is not None and wide.overrun > limit_slack(search.limit):
                    aim = self._test_reach(descent, aim)
                elif overruns and step.overrun <= aim.margin:
                    # Only the margin is out of reach, and the true price will narrow it.
                    descent.price = wide.price
        if promised < allowed / 10 and not overruns:
            descent.box.widen()
        return step, aim

    def _test_reach(self, descent: Descent, aim: Aim) -> Aim:
        """The master pays to overrun the limit: either it is out of reach, or overrun is too cheap."""
        safest = descent.free_step(self._cuts, Aim(least_cvar=True))
        if safest is not None and not meets(safest.bound, aim.limit):
            descent.search.prove(math.inf)
        return replace(aim, overrun_price=min(10 * aim.overrun_price, _LAST_OVERRUN_PRICE))
