"""The extensive form: all scenarios in one program (eq. 9), solved on the root."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import import_module

import numpy as np

from decomp.engine.lp.big_m import big_rows
from decomp.engine.lp.constraints import Constraints, Solution, Vector
from decomp.engine.lp.dispatch import BRANCHING_COLUMNS, SIMPLEX_COLUMNS, branch, solve_lp
from decomp.engine.lp.duality import dual_bound
from decomp.engine.lp.highs import Highs
from decomp.engine.lp.integers import Brancher, branch_with_highs
from decomp.engine.methods.ef.answer import Answer, adopt
from decomp.engine.methods.ef.lifting import lifted_bound
from decomp.engine.methods.ef.program import Stacked, penalty_caps
from decomp.engine.program.compiled import Compiled
from decomp.engine.program.risk import allowance, limit_slack, meets
from decomp.engine.search.plans import Plan
from decomp.engine.search.search import Search
from decomp.engine.search.workspace import Workspace
from decomp.runtime.errors import SolverError, UnsupportedModelError
from decomp.runtime.forked import run_stoppable
from decomp.runtime.stopping import Stopped
from decomp.runtime.usage import available_bytes

BYTES_PER_ENTRY = 400
"""Peak memory per matrix entry, rounded up from year-long runs of both storage models."""
_OVERRUN_PRICE = 100.0
_INTERIOR_GAP = 1e-7
"""The tightest gap that the interior-point method closes reliably."""


class ExtensiveForm:
    def __init__(self, workspace: Workspace) -> None:
        self._work = workspace
        self._forms = [
            Stacked(workspace.compiled, workspace.alpha, c) for c in penalty_caps(workspace.compiled)
        ]
        self._form = self._forms[-1]
        self._last: tuple[tuple[float | None, bool], Solution] | None = None
        """The latest relaxation of a model with exclusivity, by its goal."""

    def run(self, search: Search) -> None:
        for form in self._forms:
            self._form = form
            if self._work.compiled.has_integers:
                self.run_discrete(search, math.inf)
            else:
                self._run_linear(search)
            if search.least_cvar and search.best and not search.done and form is not self._forms[-1]:
                # Outside the tail a scenario may have paid a capped penalty for no reason.
                search.offer(self._work.evaluate(search.best.first_stage, search.gap / 4).plan)
            if search.done:
                return
        if self._work.compiled.has_integers:
            self._blame_big_m(search)

    def run_discrete(self, search: Search, seconds: float) -> None:
        """Branch and bound, with binaries only where exclusivity is broken."""
        adopt(self._work, search, lambda: self._branched(search, seconds))

    def lift(self, search: Search) -> Plan | None:
        """Raise the bound by what exclusivity costs each scenario alone. Gives the relaxation's plan."""
        relaxed = replace(search, best=None, bound=-math.inf, on_iteration=lambda _: None)
        try:
            return adopt(self._work, relaxed, lambda: self._lifted(relaxed))
        finally:
            search.prove(relaxed.bound)

    def state(self) -> dict[str, np.ndarray]:
        return {}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """One solve has no state between iterations."""

    def _run_linear(self, search: Search) -> None:
        plan = adopt(self._work, search, lambda: self._relaxed(search))
        if plan is not None and search.limit is not None and not meets(plan.cvar, search.limit):
            # Near a limit of zero, the solver's rounding alone can break it.
            inside = Search(search.gap, search.limit - 10 * (plan.cvar - search.limit))
            search.offer(adopt(self._work, inside, lambda: self._relaxed(inside)))

    def _relaxed(self, search: Search) -> Answer:
        program, cost, _ = self._form.program(search)
        if search.limit is not None and program.columns > SIMPLEX_COLUMNS:
            # An interior-point method is slow to notice infeasibility, so the limit may first be overrun.
            elastic = self._form.risk.limited(search.limit, elastic=True)
            solution = self._solve(
                elastic, self._form.risk.objective(self._form.stack.cost, _OVERRUN_PRICE), search.gap
            )
            if (
                solution.status != "solved"
                or solution.x[-1] * self._form.risk.unit <= limit_slack(search.limit) / 2
            ):
                return self._answer(solution, search)
            if not meets(
                self._relaxed(replace(search, limit=None, least_cvar=True, gap=_INTERIOR_GAP)).bound,
                search.limit,
            ):
                return Answer("infeasible")
        solution = self._solve(program, cost, search.gap, needs_ray=search.limit is None)
        if solution.status == "infeasible" and search.limit is not None:
            # The search for the least CVaR, which follows, gives the proof.
            return Answer("stopped")
        return self._answer(solution, search)

    def _solve(self, program: Constraints, cost: Vector, gap: float, *, needs_ray: bool = True) -> Solution:
        if program.columns <= (SIMPLEX_COLUMNS if gap >= _INTERIOR_GAP else BRANCHING_COLUMNS):
            return Highs(program).solve(cost, needs_ray=needs_ray)
        # Exclusivity can be read only from a sharply converged solution; a small one is sharp at no cost.
        sharp = len(program.exclusive) or program.columns <= BRANCHING_COLUMNS
        accuracy = 1e-9 if sharp else float(np.clip(gap / 3, 1e-9, 1e-4))
        solve = partial(solve_lp, program, cost, accuracy=accuracy)
        import_module("scipy.sparse.linalg")  # Or else each forked child would load it anew.
        found = run_stoppable(solve, is_long=program.columns > BRANCHING_COLUMNS)
        if found.status == "solved" and dual_bound(program, cost, found) == -math.inf:
            # A vertex's multipliers are exact where an interior point's prove nothing.
            with suppress(Stopped):
                exact = Highs(program, solver="ipx").solve(cost)
                return exact if exact.status == "solved" else found
        return found

    def _brancher(self, gap: float) -> Brancher:
        return branch_with_highs

    def _fails_for_cap(self, solution: Solution) -> bool:
        return solution.status in ("unbounded", "failed") and self._form is not self._forms[-1]

    def _answer(self, solution: Solution, search: Search) -> Answer:
        program, cost, offset = self._form.program(search)
        if len(program.exclusive) and solution.status == "solved":
            self._last = (search.limit, search.least_cvar), solution
        if self._fails_for_cap(solution):
            return Answer("stopped")
        if solution.status != "solved":
            return Answer(solution.status)
        return Answer("solved", dual_bound(program, cost, solution) + offset, self._form.split(solution.x))

    def _relaxation(self, search: Search) -> Solution:
        """Without an elastic limit, and not solved again if it is at hand."""
        goal = search.limit, search.least_cvar
        if self._last is None or self._last[0] != goal:
            program, cost, _ = self._form.program(search)
            solution = self._solve(program, cost, search.gap)
            if not len(program.exclusive) or solution.status != "solved":
                return solution
            self._last = goal, solution
        return self._last[1]

    def _lifted(self, search: Search) -> Answer:
        (program, cost, offset), relaxed = self._form.program(search), self._relaxation(search)
        if relaxed.status != "solved":
            return Answer("stopped")
        allowed = allowance(search.gap / 4, float(cost @ relaxed.x) + offset)
        bound = lifted_bound(self._form.stack, program, cost, relaxed, allowed)
        return Answer("solved", bound + offset, self._form.split(relaxed.x))

    def _branched(self, search: Search, seconds: float) -> Answer:
        program, cost, offset = self._form.program(search)
        relaxed = self._relaxation(search)
        pays = relaxed.status == "solved" and not search.least_cvar and self._form.pays_penalty(relaxed.x)
        if pays or self._fails_for_cap(relaxed):
            return Answer("stopped")
        value = float(cost @ relaxed.x) + offset if relaxed.status == "solved" else 0.0
        deadline, start = time.monotonic() + seconds, None
        # A dive that repairs exclusivity needs room. Rounding integers does not.
        share = 0.5 if len(program.exclusive) else 0.95
        while True:
            allowed, left = allowance(share * search.gap, value), deadline - time.monotonic()
            solution, bound = branch(program, cost, relaxed, allowed, left, start, self._brancher(search.gap))
            if solution.status != "solved":
                return Answer(solution.status, bound + offset)
            start, value = solution.x, float(cost @ solution.x) + offset
            # The gap was a share of the relaxation's cost, and the plan's may be much nearer to zero.
            is_met = value - bound - offset <= allowance(search.gap, value)
            if is_met or allowed <= allowance(search.gap, value) or self._work.control.due():
                return Answer("solved", bound + offset, self._form.split(solution.x))

    def _blame_big_m(self, search: Search) -> None:
        """Collective. Where branching ended short by itself, name the row that is the likely cause."""
        compiled = self._work.compiled
        rows = {i: big_rows(compiled.scenario(i).constraints)[:1] for i in compiled.local}
        index = next((i for i, widest in rows.items() if len(widest)), None)
        named = compiled.ranks.merge(
            {} if index is None else {index: compiled.row_name(index, rows[index][0])}
        )
        for index, row in list(named.items())[:1]:
            cause = (
                f"In scenario {compiled.names[index]}, the constraint {row} has a big M that is beyond "
                "the solver's tolerances: make it as small as the model allows."
            )
            if search.best is None:
                raise UnsupportedModelError(f"no plan could be checked. {cause}")
            self._work.notes.append(cause)
        if search.best is None:
            raise SolverError("branching on the extensive form gave no plan that passes the checks")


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
