"""Steps of the Benders master within a trust region, and how well each one turned out."""

import numpy as np

from decomp.engine.lp.constraints import Vector, magnitude
from decomp.engine.methods.benders.aim import Aim
from decomp.engine.methods.benders.cut_pool import CutPool
from decomp.engine.methods.benders.master import Box, Master, Step
from decomp.engine.methods.benders.trust_region import TrustRegion
from decomp.engine.program.risk import allowance
from decomp.engine.search.plans import Plan
from decomp.engine.search.search import Search
from decomp.engine.search.stage import has_long_solves
from decomp.engine.search.workspace import Workspace
from decomp.runtime.errors import SolverError, UnsupportedModelError


class Descent:
    """One search's walk. Solving is collective."""

    def __init__(
        self,
        work: Workspace,
        master: Master,
        search: Search,
        plans: list[Plan],
        price: float,
        box: TrustRegion | None,
    ) -> None:
        self.master, self.search, self._ranks = master, search, work.ranks
        self.plans = plans
        """Those that it may be centred on."""
        self.box = box or first_box(work)
        self.price = price
        """The cost of one unit less CVaR, as last seen."""

    def boxed_step(self, cuts: CutPool, aim: Aim, centre: Plan) -> Step:
        x = centre.first_stage
        reach = self.box.reach(len(x))
        step = self._solve(cuts, aim, centre, (x - reach, x + reach))
        if step is None:
            if magnitude(x) > 1e12:
                raise UnsupportedModelError("the expected cost is unbounded: the first stage needs bounds")
            reach = np.minimum(reach, magnitude(x))
            step = self._solve(cuts, aim, centre, (x - reach, x + reach))
        if step is None:
            # Within a box, only rounding can make the cuts look bottomless.
            raise SolverError("the solver failed on the Benders master; try --method ef")
        return step

    def free_step(self, cuts: CutPool, aim: Aim, centre: Plan) -> Step | None:
        """None if the cuts do not yet bound the objective."""
        return self._solve(cuts, aim, centre, None)

    def estimate(self, cuts: CutPool, first_stage: Vector) -> Plan:
        """By the cuts, which only the root holds."""
        return self._ranks.from_root(lambda: self.master.estimate(cuts, first_stage))

    def merit(self, plan: Plan, aim: Aim) -> float:
        """The objective, with a charge above the limit's price for missing it."""
        if aim.limit is None:
            return self.search.value(plan)
        charge = 2 * self.price or aim.overrun_price
        return plan.expected_cost + charge * max(plan.cvar - aim.limit, 0.0)

    def learn(self, aim: Aim, centre: Plan, step: Step, plan: Plan) -> None:
        """Resize the box by the share of the promised gain that came true.

        While the limit is beyond the box, the gain is counted in CVaR.
        """
        if (promised := promised_relief(aim, centre, step)) is not None:
            gained = centre.cvar - plan.cvar
        else:
            before = self.merit(centre, aim)
            promised, gained = before - step.model_value, before - self.merit(plan, aim)
        self.box.learn(plan.first_stage - centre.first_stage, gained / promised if promised > 0 else 0.0)

    def _solve(self, cuts: CutPool, aim: Aim, centre: Plan, box: Box | None) -> Step | None:
        allowed = allowance(self.search.gap, centre.cvar if aim.least_cvar else centre.expected_cost)
        return self._ranks.from_root(lambda: self.master.solve(cuts, aim, centre, box, allowed))


def first_box(work: Workspace) -> TrustRegion:
    return TrustRegion(work.region.base, work.evaluator.linking, has_long_solves(work.compiled))


def promised_relief(aim: Aim, centre: Plan, step: Step) -> float | None:
    """How much CVaR `step` promises to shed, or None unless the limit is beyond the box."""
    if aim.limit is None or step.overrun <= aim.margin:
        return None
    return centre.cvar - (aim.limit - aim.margin + step.overrun)
