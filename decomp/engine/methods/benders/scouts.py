"""Letting a few scenarios find the way for Benders, so that passes over all of them are rare.

Scenarios with similar costs bend alike. Each therefore borrows its scout's cuts, tilted to match its own
at the best plan. Borrowed cuts only steer: no bound or plan rests on them.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from decomp.engine.lp.constraints import Indices, Vector
from decomp.engine.lp.lanes.batch import FEW_LANES
from decomp.engine.methods.benders.aim import Aim
from decomp.engine.methods.benders.cut_pool import CutPool
from decomp.engine.methods.benders.descent import Descent, promised_relief
from decomp.engine.methods.benders.master import Step
from decomp.engine.program.risk import allowance, meets
from decomp.engine.search.cuts import Cuts
from decomp.engine.search.plans import Plan
from decomp.engine.search.similarity import are_unlike, representatives
from decomp.engine.search.stage import has_long_solves
from decomp.engine.search.workspace import Workspace

_LEAST_SAVING = 3
_MOST_PROBES = 25
_CUTS_LENT = 20
_SETTLED = 0.5
_NUDGE = 0.2
_WORTH_A_PASS = 0.5
"""All three are shares of the gap."""
_ROUGH_GAP = 5e-4
"""Before any pass, the scouts stand for the others too loosely to be worth following closer than this."""


def scouts_per_rank(scenarios: int, ranks: int, *, are_warm: bool = True) -> int:
    """The root of the number of scenarios in all, or none where a rank holds too few to save much.

    Side by side, a probe's short step costs as much as a pass's long one, so a third as many do. But a few
    take no longer than one.
    """
    per_rank = math.ceil(math.sqrt(scenarios) / (ranks if are_warm else 3 * ranks))
    per_rank = per_rank if are_warm else max(per_rank, FEW_LANES)
    return per_rank if scenarios // ranks >= _LEAST_SAVING * per_rank else 0


class Scouts:
    """Every call is collective. The scouts' own cuts, which are true, go into `cuts`."""

    def __init__(self, work: Workspace, cuts: CutPool, scout_of: Indices) -> None:
        self._work, self._cuts = work, cuts
        # Only the root has cuts to lend.
        self._scout_of = scout_of if work.ranks.is_root else scout_of[:0]
        self._chosen = frozenset(scout_of.tolist())

    @classmethod
    def where_worthwhile(cls, work: Workspace, cuts: CutPool) -> "Scouts | None":
        compiled = work.compiled
        per_rank = scouts_per_rank(len(compiled.names), work.ranks.size, are_warm=work.evaluator.is_warm)
        if per_rank and compiled.is_template and compiled.first and has_long_solves(compiled):
            return cls(work, cuts, representatives(compiled, work.evaluator.sketches, per_rank))
        return None

    def lead(self, descent: Descent, start: Vector) -> Vector:
        """Where the first pass should go: from `start`, roughly to the least cost of the scouts alone.

        `descent` is risk-neutral, since a tail cannot be judged without each scenario's own level.
        """
        work = self._work
        # Cold probes, or scouts that resemble no other scenario, cost more here than they save.
        if not work.evaluator.is_warm or are_unlike(work.compiled, work.evaluator.sketches):
            return start
        if self._probe(start, descent.search.gap) is None:
            return start
        linked = start[work.evaluator.linking]
        loans = _Loans(self._cuts, self._scout_of, linked)
        if not work.ranks.from_root(lambda: loans.cuts.is_complete):
            return start
        recourse = work.ranks.from_root(lambda: loans.cuts.highest(linked)[1])
        descent.master.fit_unit(recourse, work.compiled.capital_cost(start))
        centre = descent.estimate(loans.cuts, start)
        tolerance = allowance(max(descent.search.gap, _ROUGH_GAP), centre.expected_cost)
        return self._walk(descent, Aim(), centre, loans, tolerance).first_stage

    def explore(self, descent: Descent, aim: Aim, centre: Plan) -> Vector | None:
        """The best first stage by borrowed cuts, or None if it promises too little over `centre`."""
        search = descent.search
        loans = _Loans(self._cuts, self._scout_of, centre.first_stage[self._work.evaluator.linking])
        allowed = allowance(search.gap, search.value(centre))
        best = self._walk(descent, aim, centre, loans, _SETTLED * allowed)
        gain = descent.merit(centre, aim) - descent.merit(best, aim)
        if best is centre or (meets(centre.cvar, aim.limit) and gain < _WORTH_A_PASS * allowed):
            return None
        return best.first_stage

    def _walk(self, descent: Descent, aim: Aim, centre: Plan, loans: "_Loans", tolerance: float) -> Plan:
        """The best estimate, once a further probe promises less than `tolerance`."""
        search, seen = descent.search, [centre]
        for _ in range(_MOST_PROBES):
            # Half of the margin is for the scouts' own last step, and half for what they cannot see.
            half = search.margin(centre, descent.price, anchored=True) / 2
            inner = aim if aim.limit is None else replace(aim, limit=aim.limit - half, margin=half)
            best = min(seen, key=partial(descent.merit, aim=inner))
            step = descent.boxed_step(loans.cuts, inner, best)
            if not step.overrun:
                descent.price = step.price
            if _is_settled(descent, inner, best, step, tolerance):
                break
            if (fresh := self._probe(step.first_stage, search.gap)) is None:
                continue
            loans.lend(fresh, np.flatnonzero(np.isfinite(fresh.constants)))
            seen.append(descent.estimate(loans.cuts, step.first_stage))
            descent.learn(inner, best, step, seen[-1])
        return best

    def close_gap(self, descent: Descent, aim: Aim, centre: Plan) -> None:
        """Raise the bound by the scouts' true cuts, at the nearest first stages that keep it down."""
        search, aim = descent.search, replace(aim, margin=0.0)
        for _ in range(_MOST_PROBES):
            step = descent.boxed_step(self._cuts, aim, centre)
            if whole := descent.free_step(self._cuts, aim, centre):
                search.prove(whole.bound)
            if search.done or search.best is None:
                return
            needed = search.value(search.best) - allowance(search.gap, search.value(search.best))
            if step.model_value > needed:
                descent.box.widen()
            elif self._probe(step.first_stage, search.gap) is None:
                continue
            elif descent.merit(descent.estimate(self._cuts, step.first_stage), aim) < needed:
                # The scouts alone cannot rule it out.
                return

    def cleared(self, first_stage: Vector, gap: float) -> Vector | None:
        """Try it on the scenarios that have refused others, which is far cheaper than a pass that fails."""
        return (
            self._solved(first_stage, frozenset(), gap)[0] if self._work.evaluator.refusing else first_stage
        )

    def _probe(self, first_stage: Vector, gap: float) -> Cuts | None:
        """The new cuts, or None if the first stage leaves a scenario without recourse."""
        reached, fresh = self._solved(first_stage, self._chosen, gap)
        return None if reached is None else fresh

    def _solved(self, first_stage: Vector, chosen: frozenset[int], gap: float) -> tuple[Vector | None, Cuts]:
        """Feasibility cuts approach a curved boundary from outside, so a near miss is moved inside."""
        work, linking = self._work, self._work.evaluator.linking
        for _ in range(2):
            found = work.evaluator.probe(first_stage, chosen.union(work.evaluator.refusing))
            work.region.cuts += found.feasibility_cuts.values()
            fresh = Cuts.of(found.cuts if work.ranks.is_root else {})
            self._cuts.add(fresh)
            if not found.feasibility_cuts:
                return first_stage, fresh
            if not work.region.is_box:
                break
            linked, cut = first_stage[linking], next(iter(found.feasibility_cuts.values()))
            step = -_NUDGE * gap * np.abs(linked) * np.sign(cut.slope)
            if cut.constant + cut.slope @ (linked + step) > 0:
                break
            first_stage = first_stage.copy()
            first_stage[linking] += step
            first_stage = work.region.clip(first_stage)
        return None, fresh


def _is_settled(descent: Descent, aim: Aim, best: Plan, step: Step, tolerance: float) -> bool:
    """Whether `step` promises next to nothing over `best`: in CVaR while the limit is beyond the box."""
    if (relief := promised_relief(aim, best, step)) is not None:
        return relief < aim.margin
    return meets(best.cvar, aim.limit) and descent.merit(best, aim) - step.model_value < tolerance


class _Loans:
    """The true cuts, and the scouts' cuts as each scenario borrows them."""

    def __init__(self, true: CutPool, scout_of: Indices, linked: Vector) -> None:
        self._scout_of = scout_of
        highest, heights = true.highest(linked)
        own, has_cut = highest[: len(scout_of)], np.isfinite(heights[: len(scout_of)])
        # A scenario that has no cut yet takes its scout's as they are.
        own = np.where(has_cut, own, own[scout_of])
        self._lift = true.constants[own] - true.constants[own[scout_of]]
        self._tilt = true.slopes[own] - true.slopes[own[scout_of]]
        self.cuts = CutPool(true.scenario_count, len(linked))
        self.cuts.extend(true.scenarios, true.constants, true.slopes)
        heights = true.constants + true.slopes @ linked
        for scout in np.unique(scout_of):
            rows = np.flatnonzero(true.scenarios == scout)
            self.lend(true, rows[np.argsort(-heights[rows])[:_CUTS_LENT]])

    def lend(self, pool: CutPool | Cuts, rows: Indices) -> None:
        if not len(rows):
            return
        row, borrower = np.nonzero(pool.scenarios[rows, None] == self._scout_of)
        self.cuts.extend(
            borrower,
            pool.constants[rows[row]] + self._lift[borrower],
            pool.slopes[rows[row]] + self._tilt[borrower],
        )
