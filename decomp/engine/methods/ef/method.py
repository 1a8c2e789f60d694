"""The extensive form: all scenarios in one program (eq. 9), solved on the root."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from decomp.engine.lp.constraints import Constraints, Solution, Vector, dual_bound
from decomp.engine.lp.dispatch import BRANCHING_COLUMNS, SIMPLEX_COLUMNS, branch, solve_lp
from decomp.engine.lp.highs import Highs
from decomp.engine.program.compiled import Compiled
from decomp.engine.program.risk import limit_slack, meets
from decomp.engine.program.risk_rows import RiskProgram
from decomp.engine.program.stacking import Stack, stack, stack_with_cvar
from decomp.engine.search.plans import Plan, assemble_plan, checked_outcome
from decomp.engine.search.search import NoFeasiblePlan, Search
from decomp.engine.search.workspace import Workspace
from decomp.runtime.errors import SolverError, UnsupportedModelError
from decomp.runtime.forked import run_stoppable
from decomp.runtime.usage import available_bytes

BYTES_PER_ENTRY = 400
"""Peak memory per matrix entry, rounded up from year-long runs of both storage models."""
_OVERRUN_PRICE = 100.0
_INTERIOR_GAP = 1e-7
"""The tightest gap that the interior-point method closes reliably."""


@dataclass(frozen=True, eq=False)
class Answer:
    """What one solve of the extensive form gives."""

    status: str
    bound: float = -math.inf
    solutions: Mapping[int, Vector] | None = None


class ExtensiveForm:
    def __init__(self, workspace: Workspace) -> None:
        self._work = workspace

    def run(self, search: Search) -> None:
        if self._work.compiled.has_integers:
            self.run_discrete(search, math.inf)
            return
        plan = adopt(self._work, search, lambda: self._relaxed(search))
        if plan is not None and search.limit is not None and not meets(plan.cvar, search.limit):
            # Near a limit of zero, the solver's rounding alone can break it.
            inside = Search(search.gap, search.limit - 10 * (plan.cvar - search.limit))
            search.offer(adopt(self._work, inside, lambda: self._relaxed(inside)))

    def run_discrete(self, search: Search, seconds: float) -> None:
        """Branch and bound, with binaries only where exclusivity is broken."""
        adopt(
            self._work, search, lambda: self._branched(search, min(seconds, self._work.control.seconds_left))
        )

    def state(self) -> dict[str, np.ndarray]:
        return {}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """One solve has no state between iterations."""

    @cached_property
    def _stack(self) -> Stack:
        return stack(self._work.compiled)

    @cached_property
    def _risk(self) -> RiskProgram:
        return stack_with_cvar(self._work.compiled, self._stack, self._work.alpha)

    def _program(self, search: Search) -> tuple[Constraints, Vector, float]:
        if search.least_cvar:
            return self._risk.limited(None, elastic=False), self._risk.cvar_cost, 0.0
        if search.limit is None:
            return self._stack.constraints, self._stack.cost, self._stack.offset
        return (
            self._risk.limited(search.limit, elastic=False),
            self._risk.objective(self._stack.cost),
            self._stack.offset,
        )

    def _relaxed(self, search: Search) -> Answer:
        program, cost, offset = self._program(search)
        if search.limit is not None and program.columns > SIMPLEX_COLUMNS:
            # An interior-point method is slow to notice infeasibility, so the limit may first be overrun.
            elastic = self._risk.limited(search.limit, elastic=True)
            solution = self._solve(
                elastic, self._risk.objective(self._stack.cost, _OVERRUN_PRICE), search.gap
            )
            if (
                solution.status != "solved"
                or solution.x[-1] * self._risk.unit <= limit_slack(search.limit) / 2
            ):
                return self._answer(solution, program, cost, offset)
            if not meets(
                self._relaxed(replace(search, limit=None, least_cvar=True, gap=_INTERIOR_GAP)).bound,
                search.limit,
            ):
                return Answer("infeasible")
        return self._answer(self._solve(program, cost, search.gap), program, cost, offset)

    def _solve(self, program: Constraints, cost: Vector, gap: float) -> Solution:
        control = self._work.control
        if program.columns <= (SIMPLEX_COLUMNS if gap >= _INTERIOR_GAP else BRANCHING_COLUMNS):
            return Highs(program).solve(cost, control.seconds_left)
        # Exclusivity can be read only from a sharply converged solution; a small one is sharp at no cost.
        sharp = len(program.exclusive) or program.columns <= BRANCHING_COLUMNS
        accuracy = 1e-9 if sharp else float(np.clip(gap / 3, 1e-9, 1e-4))
        return run_stoppable(lambda: solve_lp(program, cost, accuracy=accuracy), control.due) or Solution(
            "stopped"
        )

    def _answer(self, solution: Solution, program: Constraints, cost: Vector, offset: float) -> Answer:
        if solution.status != "solved":
            return Answer(solution.status)
        return Answer("solved", dual_bound(program, cost, solution) + offset, self._split(solution.x))

    def _branched(self, search: Search, seconds: float) -> Answer:
        program, cost, offset = self._program(search)

        def work() -> tuple[Solution, float]:
            relaxed = solve_lp(program, cost, seconds=seconds)
            size = abs(float(cost @ relaxed.x) + offset) if relaxed.status == "solved" else 0.0
            # HiGHS must end a little early, to hand over its best solution before it is killed.
            return branch(program, cost, relaxed, search.gap / 2 * size, 0.9 * seconds)

        solution, bound = run_stoppable(work, self._work.control.due) or (Solution("stopped"), -math.inf)
        return Answer(
            solution.status, bound + offset, self._split(solution.x) if solution.status == "solved" else None
        )

    def _split(self, x: Vector) -> dict[int, Vector]:
        return {
            index: self._stack.scenario_solution(x, index) for index in range(len(self._work.compiled.names))
        }


def adopt(work: Workspace, search: Search, solve: Callable[[], Answer]) -> Plan | None:
    """Collective. Solve on the root, check the answer scenario by scenario, and tell every rank."""
    compiled = work.compiled
    solutions: dict[int, Vector] = {}

    def solve_and_check() -> tuple[Answer, Vector, dict[int, tuple[float, bool]]]:
        answer = solve()
        solutions.update(answer.solutions or {})
        outcomes = {
            i: checked_outcome(compiled.names[i], compiled.scenario(i), x) for i, x in solutions.items()
        }
        first_stage = solutions[0][: compiled.first] if solutions else np.empty(0)
        return replace(answer, solutions=None), first_stage, outcomes

    work.control.stop_if_due()
    answer, first_stage, outcomes = work.ranks.from_root(solve_and_check)
    if answer.status == "infeasible" and search.limit is None:
        raise NoFeasiblePlan
    if answer.status == "unbounded":
        raise UnsupportedModelError("the problem is unbounded: some variable needs a bound")
    if answer.status == "failed":
        raise SolverError("the solver failed on the extensive form; try --method benders")
    search.prove(math.inf if answer.status == "infeasible" else answer.bound)
    plan = assemble_plan(compiled, work.alpha, first_stage, outcomes, solutions) if outcomes else None
    search.offer(plan)
    search.on_iteration(search)
    if not search.done:
        work.control.stop_if_due()
    return plan


def size_of(compiled: Compiled) -> tuple[int, int]:
    """The extensive form's columns and matrix entries, estimated from the first scenario."""
    one, count = compiled.scenario(0).constraints, len(compiled.names)
    repeated = one.matrix[np.flatnonzero(np.diff(one.matrix[:, compiled.first :].indptr))].nnz
    columns = compiled.first + count * (one.columns - compiled.first)
    return columns, one.matrix.nnz + (count - 1) * repeated + count * one.columns


def memory_shortfall(compiled: Compiled, bytes_per_entry: int = BYTES_PER_ENTRY) -> str | None:
    """Collective. Why the extensive form will not fit, or None if it should."""
    needed, free = size_of(compiled)[1] * bytes_per_entry, compiled.ranks.from_root(available_bytes)
    if needed <= free:
        return None
    return f"the extensive form needs about {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free"
