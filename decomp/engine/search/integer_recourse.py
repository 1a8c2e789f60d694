"""What a first stage costs where the second stage has integers."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from decomp.engine.lp.constraints import Constraints, Solution, Vector
from decomp.engine.lp.integers import branch_with_highs, solve_integer
from decomp.engine.program.compiled import Compiled
from decomp.engine.program.risk import allowance, cvar, meets
from decomp.engine.search.evaluation import Evaluation
from decomp.engine.search.plans import Plan, assemble_plan, checked_outcome
from decomp.engine.search.search import Method, Search
from decomp.engine.search.workspace import Workspace

_SMALL_PROGRAM = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
}
"""On one scenario's program, these take longer than the branching that they would spare."""
_SMALL_COLUMNS = 2_000
_CHECKS = 8
"""How often in a pass the ranks ask whether the first stage has lost."""


@dataclass(frozen=True, eq=False)
class Settled:
    relaxed: Evaluation
    least: Vector
    """No recourse makes a scenario cheaper. Infinite for one that has none."""
    plan: Plan | None = None
    """Checked, and whole. None too if the first stage was given up."""


def solve_scenario(
    program: Constraints, cost: Vector, gap: float, start: Vector | None = None, seconds: float = math.inf
) -> tuple[Solution, float]:
    """`solve_integer` for one scenario."""
    options: dict[str, Any] = _SMALL_PROGRAM if program.columns <= _SMALL_COLUMNS else {}
    return solve_integer(program, cost, gap, seconds, start, partial(branch_with_highs, **options))


def least_value(work: Workspace, search: Search, first_stage: Vector, least: Vector) -> float:
    """The search's objective at these scenario costs. Infinite if they break its limit."""
    compiled = work.compiled
    if np.any(least == math.inf):
        return math.inf
    if np.any(least == -math.inf):
        return -math.inf
    risk = cvar(least, compiled.probabilities, work.alpha)
    if not meets(risk, search.limit):
        return math.inf
    return (
        risk
        if search.least_cvar
        else compiled.capital_cost(first_stage) + float(compiled.probabilities @ least)
    )


def settle(work: Workspace, search: Search, first_stage: Vector, cutoff: float | None = None) -> Settled:
    """Collective. Solve the relaxations, and then branch in the scenarios that need it, the dearest first.

    With a `cutoff`, it gives up once the first stage cannot come below that, or meet the limit.
    """
    compiled, ranks = work.compiled, work.ranks
    relaxed = work.evaluator.evaluate(first_stage)
    work.region.cuts += relaxed.feasibility_cuts.values()
    if (plan := relaxed.plan) is None:
        return Settled(
            relaxed,
            np.where(np.isin(range(len(compiled.names)), [*relaxed.feasibility_cuts]), math.inf, -math.inf),
        )
    own = {index: _relaxed_bound(work, relaxed, first_stage, index) for index in compiled.local}
    least, costs, solutions = np.array([*ranks.merge(own).values()]), plan.costs.copy(), dict(plan.solutions)
    is_open = {i: not compiled.scenario(i).constraints.is_discrete(x) for i, x in solutions.items()}
    costs[[index for index, fractional in ranks.merge(is_open).items() if fractional]] = math.inf
    batch = math.ceil(len(costs) / ranks.size / _CHECKS)
    # The second round is for a plan that the first leaves astride the limit.
    for gap in (allowance(search.gap / 4, search.value(plan)), 0.0):
        pending = sorted(
            (i for i in compiled.local if costs[i] - least[i] > gap and is_open[i]), key=lambda i: -least[i]
        )
        while ranks.any(bool(pending)):
            if cutoff is not None and least_value(work, search, first_stage, least) >= cutoff:
                return Settled(relaxed, least)
            found = {}
            for index in pending[:batch]:
                start = solutions[index] if costs[index] < math.inf else None
                x, cost, bound = _branched(compiled, index, first_stage, gap, start)
                solutions[index], found[index] = x, (cost, bound)
            del pending[:batch]
            work.control.stop_if_due()
            for index, (cost, bound) in ranks.merge(found).items():
                costs[index], least[index] = cost, max(least[index], bound)
            if np.any(least == math.inf):
                return Settled(relaxed, least)
        if np.any(costs == math.inf):
            return Settled(relaxed, least)
        outcomes = {index: (cost, True) for index, cost in enumerate(costs.tolist())}
        plan = assemble_plan(compiled, work.alpha, first_stage, outcomes, solutions)
        if meets(plan.cvar, search.limit) or least_value(work, search, first_stage, least) == math.inf:
            break
    work.remember(plan)
    return Settled(relaxed, least, plan)


def pursue_whole(work: Workspace, method: Method, goal: Search) -> None:
    """Collective. Run a method that offers only whole plans, after the best of an earlier search."""
    with work.control.governing():
        known = min(
            (p for p in work.plans if p.discrete and meets(p.cvar, goal.limit)), key=goal.value, default=None
        )
        if known is not None:
            # Its solutions were not kept.
            goal.offer(settle(work, goal, known.first_stage).plan)
        if not goal.done:
            method.run(goal)


def _relaxed_bound(work: Workspace, relaxed: Evaluation, first_stage: Vector, index: int) -> float:
    scenario, cut = work.compiled.scenario(index), relaxed.cuts[index]
    return cut.constant + float(work.evaluator.slope(scenario, cut) @ first_stage) + scenario.operating_offset


def _branched(
    compiled: Compiled, index: int, first_stage: Vector, gap: float, start: Vector | None
) -> tuple[Vector, float, float]:
    """A scenario's checked solution, its cost, which is infinite if there is none, and a bound."""
    scenario, first = compiled.scenario(index), compiled.first
    whole = scenario.constraints
    settled = whole.matrix[:, :first] @ first_stage
    # The first stage's own rows were checked with the relaxation.
    rows = np.flatnonzero(np.diff(whole.matrix[:, first:].indptr))
    second = whole.select(rows, np.arange(first, whole.columns))
    second = replace(
        second, row_lower=second.row_lower - settled[rows], row_upper=second.row_upper - settled[rows]
    )
    found, bound = solve_scenario(
        second, scenario.operating[first:], gap, None if start is None else start[first:]
    )
    bound += float(scenario.operating[:first] @ first_stage) + scenario.operating_offset
    if found.status != "solved":
        return found.x, math.inf, bound
    x = np.r_[first_stage, found.x]
    return x, checked_outcome(compiled.names[index], scenario, x)[0], bound
