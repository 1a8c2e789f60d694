"""Benders with integer variables in the first stage.

The recourse is still convex, so every cut holds, wherever it was taken. The relaxation is solved first,
since its cuts are cheap. Branching on the master then gives the bound and names whole values, and with
those pinned the rest of the first stage is solved as usual.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from decomp.engine.lp.constraints import Vector
from decomp.engine.methods.benders.aim import Aim
from decomp.engine.methods.benders.cut_pool import CutPool
from decomp.engine.methods.benders.master import Master
from decomp.engine.program.risk import allowance
from decomp.engine.search.plans import Plan
from decomp.engine.search.search import NoFeasiblePlan, Search
from decomp.engine.search.workspace import Workspace

_RELAXED_GAP = 3e-3
_MOST_RETURNS = 3
"""To whole values that are already solved, with no gain in the bound. Only rounding leads back there."""
_MOST_REFUSALS = 20


@dataclass(frozen=True, eq=False)
class IntegerSearch:
    """Every call is collective."""

    work: Workspace
    master: Master
    cuts: CutPool
    descend: Callable[[Search, Aim, list[Plan]], Iterator[None]]
    """Walks on from the best of some plans."""
    visit: Callable[[Vector, Search], Plan | None]

    def steps(self, search: Search, aim: Aim, start: Plan) -> Iterator[None]:
        """`start` may have fractions."""
        work, integers = self.work, self.work.integers
        relaxed = Search(max(search.gap, _RELAXED_GAP), search.limit, search.least_cvar)
        for _ in self.descend(relaxed, aim, [start]):
            search.prove(relaxed.bound)
            yield
        solved: set[bytes] = set()
        returns = 0
        while not search.done and returns < _MOST_RETURNS:
            work.control.stop_if_due()
            allowed = allowance(search.gap, search.value(search.best or relaxed.best or start))
            x, bound = work.ranks.from_root(partial(self.master.branch, self.cuts, aim, allowed / 4))
            if bound == math.inf and search.limit is None:
                raise NoFeasiblePlan
            has_risen = bound > search.bound
            search.prove(bound)
            if x is None or search.done:
                yield
                break
            whole = x[integers] = x[integers].round() + 0.0
            returns = returns + 1 if whole.tobytes() in solved and not has_risen else 0
            solved.add(whole.tobytes())
            # These values may leave the rest no feasible choice, which the master now knows too.
            with suppress(NoFeasiblePlan):
                yield from self._solve_rest(search, replace(aim, pinned=whole), x, allowed)
        if not search.done:
            work.control.stop_if_due()

    def _solve_rest(self, search: Search, aim: Aim, x: Vector, allowed: float) -> Iterator[None]:
        """Until the pinned values are solved, or shown to be no better than the best plan."""
        work, own = self.work, Search(search.gap / 2, search.limit, search.least_cvar)

        def is_ruled_out() -> bool:
            return search.best is not None and own.bound >= search.value(search.best) - allowed / 2

        for _ in range(_MOST_REFUSALS):
            # The master may have branched on fewer rows than the cuts can give.
            step = work.ranks.from_root(
                lambda: self.master.solve(self.cuts, aim, self.master.estimate(self.cuts, x), None, allowed)
            )
            own.prove(step.bound if step else -math.inf)
            if is_ruled_out():
                return
            plan = self.visit(step.first_stage if step else x, own)
            search.offer(plan)
            yield
            if plan is not None:
                break
        if plan is None or own.done:
            return
        for _ in self.descend(own, aim, [replace(plan, solutions={})]):
            search.offer(own.best)
            yield
            if search.done or is_ruled_out():
                return
