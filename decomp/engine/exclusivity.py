"""From a method's relaxed answer to a plan that respects exclusivity.

The relaxation is solved first and stays a valid bound. Most of the time its plan needs no repair.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from decomp.engine.lp.dispatch import BRANCHING_COLUMNS, SIMPLEX_COLUMNS
from decomp.engine.methods.ef.method import ExtensiveForm, memory_shortfall, size_of
from decomp.engine.program.risk import allowance, meets
from decomp.engine.search.plans import Plan
from decomp.engine.search.search import Method, Search
from decomp.engine.search.workspace import Workspace
from decomp.runtime.errors import SolverError
from decomp.runtime.stopping import Stopped

_ROUNDS = 5
_SHARPEST_GAP = 1e-4
"""That PH is asked for, only to leave room for a repair."""
_BRANCHING_SECONDS = 300
_LIFTING_COLUMNS = 400_000
"""Up to this size the extensive form's relaxation takes seconds."""
_REPAIR_ITERATIONS = 4
"""A repair solves each scenario a few times, where an iteration solves it at least once."""


def pursue(work: Workspace, method: Method, goal: Search) -> None:
    """Collective. Leave in `goal` a proven bound, and a checked, discrete plan with its solutions."""
    searches = [replace(goal, on_iteration=_reserving(work, goal.on_iteration))]
    try:
        with work.control.governing():
            _rounds(work, method, goal, searches)
    except (Stopped, SolverError):
        with suppress(Stopped, SolverError), work.control.finishing():
            if searches:
                _adopt(work, searches[-1], goal)
        raise
    finally:
        work.control.reserve(0.0)


def _rounds(work: Workspace, method: Method, goal: Search, searches: list[Search]) -> None:
    """`searches` holds the relaxed search for as long as its plan has not been adopted."""
    work.lagrangian, is_lifted = None, False
    for _ in range(_ROUNDS):
        relaxed = searches[-1]
        for known in work.plans:
            relaxed.offer(known)
        if not relaxed.done:
            method.run(relaxed)
        searches.clear()
        work.control.reserve(0.0)
        with work.control.finishing():
            plan = _adopt(work, relaxed, goal)
        if goal.done or relaxed.best is None:
            return
        if (
            not relaxed.best.discrete
            and work.lagrangian
            and relaxed.done
            and relaxed.gap > _lifting_gap(goal)
        ):
            # Branching takes longer than the method, so it should start from good prices and a good plan.
            searches.append(replace(relaxed, gap=_lifting_gap(goal)))
            continue
        if not relaxed.best.discrete:
            # Now that a stop would leave a plan, there is time to branch in each scenario.
            plan = _repaired(work, relaxed.best, goal.gap / 4, goal) or plan
            goal.offer(plan)
            if work.lagrangian and not (goal.done or is_lifted):
                goal.prove(work.lagrangian.discrete_bound(goal))
                is_lifted = True
            if goal.done or _finish_on_the_whole(work, method, goal):
                return
        following = plan and _next_round(relaxed, goal, plan)
        if not following:
            return
        searches.append(following)


def _lifting_gap(goal: Search) -> float:
    return max(goal.gap / 4, _SHARPEST_GAP)


def _reserving(work: Workspace, record: Callable[[Search], None]) -> Callable[[Search], None]:
    """After each iteration, set time aside for repairing the best plan, if it needs that."""
    last, quickest = time.monotonic(), math.inf

    def on_iteration(search: Search) -> None:
        nonlocal last, quickest
        record(search)
        last, quickest = time.monotonic(), min(quickest, time.monotonic() - last)
        needs_repair = search.best is not None and not search.best.discrete
        work.control.reserve(_REPAIR_ITERATIONS * quickest if needs_repair else 0.0)

    return on_iteration


def _adopt(work: Workspace, relaxed: Search, goal: Search) -> Plan | None:
    """Take over the bound, and the plan with the quickest repair."""
    if relaxed.limit == goal.limit:
        goal.prove(relaxed.bound)
    plan = relaxed.best
    if plan is None:
        return None
    if not (plan.discrete and work.ranks.any(bool(plan.solutions))):
        plan = _repaired(work, plan, math.inf, goal)
    goal.offer(plan)
    return plan


def _repaired(work: Workspace, plan: Plan, gap: float, goal: Search) -> Plan | None:
    region, first_stage = work.region, plan.first_stage
    if region.is_discrete(first_stage):
        evaluation = work.evaluate(first_stage, gap)
        found = evaluation.plan
        if not (len(first_stage) or goal.least_cvar):
            # There is no other first stage, so what branching proves of this one holds for all plans.
            goal.prove(evaluation.bound)
    else:
        netted = region.netted(first_stage)
        found = work.evaluate(netted, gap).plan if region.holds(netted) else None
        if found is None or not found.discrete:
            found = work.evaluate(
                work.ranks.from_root(lambda: region.nearest(netted, discrete=True, gap=max(gap, 0.1))), gap
            ).plan
    return found if found and found.discrete else None


def _next_round(relaxed: Search, goal: Search, plan: Plan) -> Search | None:
    """Leave room for what the repair cost: in the limit if that was broken, or else in the gap."""
    assert relaxed.best is not None
    if goal.limit is not None and not meets(plan.cvar, goal.limit):
        tighter = relaxed.best.cvar - 1.5 * (plan.cvar - goal.limit)
        return Search(relaxed.gap, tighter, on_iteration=relaxed.on_iteration)
    loss = goal.value(plan) - goal.value(relaxed.best)
    if relaxed.done and relaxed.gap == goal.gap and loss < 0.8 * allowance(goal.gap, goal.value(plan)):
        return replace(relaxed, gap=goal.gap / 5)
    return None


def _finish_on_the_whole(work: Workspace, method: Method, goal: Search) -> bool:
    """Close the gap that exclusivity leaves on the extensive form. True if nothing more is to be tried."""
    compiled = work.compiled
    columns = size_of(compiled)[0]
    is_short = compiled.scenario(0).constraints.columns <= SIMPLEX_COLUMNS
    may_lift = (
        (is_short or not work.lagrangian) and columns <= _LIFTING_COLUMNS and not memory_shortfall(compiled)
    )
    if not (may_lift or columns <= BRANCHING_COLUMNS):
        return False
    if isinstance(method, ExtensiveForm):
        whole = method
    else:
        whole = ExtensiveForm(work)
        work.notes.append(
            "Exclusivity binds, so the method's answer was finished by branching on the extensive form."
        )
    if may_lift:
        exact = whole.lift(goal)
        if exact is not None and whole is not method and not goal.done:
            goal.offer(_repaired(work, exact, goal.gap / 4, goal))
    if not goal.done and columns <= BRANCHING_COLUMNS:
        whole.run_discrete(goal, _BRANCHING_SECONDS)
    return goal.done or columns <= BRANCHING_COLUMNS
