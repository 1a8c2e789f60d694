"""The engine's front door: one problem, compiled once and solved for any number of limits."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec

import numpy as np
from threadpoolctl import threadpool_limits

from decomp.engine.checkpoint import Checkpoint
from decomp.engine.choice import Choice, choose_method, decomposition_for
from decomp.engine.exclusivity import pursue
from decomp.engine.lp.constraints import Vector
from decomp.engine.methods.ef.method import BYTES_PER_ENTRY, ExtensiveForm, memory_shortfall
from decomp.engine.methods.table import METHODS, method_choices, require_method
from decomp.engine.program.compiled import Compiled
from decomp.engine.program.from_creator import CompiledModels
from decomp.engine.program.from_template import CompiledTemplate
from decomp.engine.program.money import money_floor
from decomp.engine.program.problem import Problem, TemplateProblem
from decomp.engine.program.result import Progress, Result, Status
from decomp.engine.program.risk import counting_from, meets
from decomp.engine.result_fields import plan_fields, plan_warnings
from decomp.engine.run_log import Journal, finite
from decomp.engine.search.evaluation import Evaluation
from decomp.engine.search.integer_recourse import least_value, pursue_whole, settle
from decomp.engine.search.search import Method, NoFeasiblePlan, Search
from decomp.engine.search.workspace import Workspace
from decomp.runtime.checks import require_settings
from decomp.runtime.errors import InputError, SolverError
from decomp.runtime.heartbeat import beating
from decomp.runtime.ranks import Ranks, world
from decomp.runtime.stopping import Stopped

SOLVER_FAILED = "a solver failed"
_CONTRADICTED = (
    "A solver's bound ruled out this plan, which passes every check, so no bound is reported. "
    "Look for a big M or a penalty that is far larger than it needs to be."
)
_NO_PLAN = "The model's own constraints admit no plan, whatever the CVaR limit."
_PYOMO_MEMORY_FACTOR = 5
P = ParamSpec("P")


def _call(method: Callable[Concatenate["Solver", P], Result]) -> Callable[Concatenate["Solver", P], Result]:
    """On one thread, with tolerances at the model's own scale, and with any exception raised on all ranks."""

    @wraps(method)
    def called(solver: "Solver", /, *args: P.args, **kwargs: P.kwargs) -> Result:
        with (
            solver.ranks.together(),
            counting_from(solver.money_floor),
            threadpool_limits(1),
            solver._beating(lambda: solver._work.evaluator.activity or "solving"),
        ):
            return method(solver, *args, **kwargs)

    return called


class Solver:
    """Every call is collective and returns the same figures on all ranks. Later solves reuse earlier work.

    `progress` is called on the root after each iteration. `heartbeat` is called there every second, from
    another thread, with the seconds so far and what is being done. `resumed` overrules what `auto` chooses.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        alpha: float = 0.95,
        method: str = "auto",
        solver: str | None = None,
        resumed: str | None = None,
        progress: Callable[[Progress], None] | None = None,
        heartbeat: Callable[[float, str], None] | None = None,
        ranks: Ranks | None = None,
    ) -> None:
        require_settings(alpha=alpha)
        require_method(method, method_choices())
        if solver is not None and method != "auto" and not METHODS[method].with_named_solver:
            raise InputError(f"--solver applies to the method ef only; {method} uses HiGHS and PIQP")
        self._setup_started: float | None = time.monotonic()
        self.ranks, self.alpha = ranks or world(), alpha
        self._problem, self._solver_name, self._progress = problem, solver, progress
        self._stopped: str | None = None
        self._may_change_method = method == "auto"
        self._heartbeat, choice = heartbeat, Choice(method, "")
        with self.ranks.together(), self._beating(lambda: "building the scenarios"):
            self.compiled: Compiled = (
                CompiledTemplate(problem, self.ranks, may_tighten=True)
                if isinstance(problem, TemplateProblem)
                else CompiledModels(problem, self.ranks)
            )
            self.money_floor = money_floor(self.compiled)
            self._work = Workspace(self.compiled, alpha)
            if method == "auto":
                choice = choose_method(self._work, solver)
            if resumed and resumed != choice.method:
                choice = Choice(resumed, "the checkpoint is of that method")
        self.method, self.reason, self._work.may_stack = choice.method, choice.reason, choice.may_stack
        self.default_gap = choice.default_gap or METHODS[self.method].default_gap

    @_call
    def solve(
        self,
        cvar_limit: float | None = None,
        *,
        gap: float | None = None,
        time_limit: float | None = None,
        checkpoint: Path | None = None,
        resume: bool = False,
    ) -> Result:
        """The least expected cost under the limit. An unreachable limit gives the least reachable CVaR."""
        require_settings(cvar_limit=cvar_limit)
        goal = Search(self._begin(gap, time_limit), cvar_limit, on_iteration=self._journal.record)
        if checkpoint is not None:
            identity = {"method": self.method, "alpha": self.alpha, "CVaR limit": cvar_limit}
            self._journal.keep_in(
                Checkpoint(checkpoint, self._work, self._method, identity), goal, resume=resume
            )
        solvable = self._pursue(goal)
        fields: dict[str, Any] = {"cvar_limit": cvar_limit}
        if goal.best is None and cvar_limit is not None and solvable and not self._stopped:
            safest = Search(goal.gap, least_cvar=True, on_iteration=self._journal.record)
            self._pursue(safest, needs_plan=not goal.unreachable)
            goal.offer(safest.best)
            if not meets(safest.proven, cvar_limit):
                goal.prove(math.inf)
            if goal.best is None:
                fields |= _least_cvar_fields(safest)
        if goal.best is not None and checkpoint is not None:
            self._work.remember(goal.best)
        self._journal.close(goal)
        fields |= {"lower_bound": finite(goal.proven), "gap": finite(goal.reached_gap)}
        return self._result(goal, fields)

    @_call
    def least_cvar(self, *, gap: float | None = None, time_limit: float | None = None) -> Result:
        """The safest plan. Here `optimal` and `gap` refer to the CVaR, and there is no bound on the cost."""
        goal = Search(self._begin(gap, time_limit), least_cvar=True, on_iteration=self._journal.record)
        self._pursue(goal)
        if goal.best is not None and not METHODS[self.method].decomposes:
            # Outside the tail the extensive form had no reason to trade well.
            with suppress(Stopped, SolverError), self._work.control.finishing():
                better = self._work.evaluate(goal.best.first_stage, goal.gap / 4).plan
                if better is not None and better.discrete and meets(better.cvar, goal.best.cvar):
                    goal.best = better
        return self._result(goal, _least_cvar_fields(goal) | {"gap": finite(goal.reached_gap)})

    @_call
    def evaluate(self, first_stage: Mapping[str, float], *, gap: float | None = None) -> Result:
        """A given first stage with the best recourse: `feasible`, or `infeasible` if a scenario has none.

        Here `lower_bound` refers to this first stage alone.
        """
        goal = Search(self._begin(gap, None))
        labels = self.compiled.labels
        if differing := set(first_stage).symmetric_difference(labels):
            raise InputError(f"the plan does not fit this study: only one of them has {min(differing)}")
        if self._is_contradictory(goal):
            return self._result(goal, {})
        try:
            with self._work.control.governing():
                values = np.array([first_stage[label] for label in labels], dtype=float) / self.compiled.units
                evaluation, refusing = self._evaluated(goal, self._snapped(values))
        except Stopped as stop:
            self._stopped = str(stop)
            return self._result(goal, {})
        if refusing:
            goal.prove(math.inf)
            name = self.compiled.names[min(refusing)]
            self._work.notes.append(
                f"This first stage leaves scenario {name} without a feasible second stage."
            )
        elif evaluation.plan is not None and evaluation.plan.discrete:
            goal.offer(evaluation.plan)
            alone = replace(goal, bound=evaluation.bound)
            return self._result(goal, {"lower_bound": finite(alone.proven)})
        return self._result(goal, {})

    @cached_property
    def _method(self) -> Method:
        entry, factor = METHODS[self.method], _PYOMO_MEMORY_FACTOR if self._solver_name else 1
        if not entry.decomposes and (shortfall := memory_shortfall(self.compiled, factor * BYTES_PER_ENTRY)):
            raise InputError(
                f"{shortfall}. Use --method {decomposition_for(self._work)}, which needs far less"
            )
        return entry.build(self._work, self._problem, self._solver_name)

    @property
    def _has_integer_recourse(self) -> bool:
        """Of a user's own model."""
        return self.compiled.has_integers and self._work.has_integer_recourse

    def _evaluated(self, goal: Search, first_stage: Vector) -> tuple[Evaluation, list[int]]:
        """With the scenarios that are shown to have no recourse."""
        if not self._has_integer_recourse:
            evaluation = self._work.evaluate(first_stage, goal.gap / 4)
            return evaluation, list(evaluation.feasibility_cuts)
        settled = settle(self._work, goal, first_stage)
        bound = least_value(self._work, goal, first_stage, settled.least)
        return Evaluation(settled.plan, bound=bound), np.flatnonzero(settled.least == math.inf).tolist()

    def _beating(self, activity: Callable[[], str]) -> AbstractContextManager[None]:
        tell = self._heartbeat if self.ranks.is_root else None
        return beating(None if tell is None else lambda seconds: tell(seconds, activity()))

    def _snapped(self, first_stage: Vector) -> Vector:
        """Earlier releases saved integers as the solver gave them, such as 0.99999999."""
        whole = np.isin(np.arange(len(first_stage)), self.compiled.scenario(0).constraints.integer)
        is_near = whole & (np.abs(first_stage - first_stage.round()) <= 1e-5)
        return np.where(is_near, first_stage.round(), first_stage)

    def _begin(self, gap: float | None, time_limit: float | None) -> float:
        require_settings(gap=gap, time_limit=time_limit)
        # The first call also answers for the time that compiling took.
        started, self._setup_started = self._setup_started or time.monotonic(), None
        self._work.control.allow(time_limit and time_limit - (time.monotonic() - started))
        self._work.notes.clear()
        self._work.stand_in = None
        self._journal, self._stopped = Journal(self.ranks, started, self._progress), None
        return self.default_gap if gap is None else gap

    def _pursue(self, goal: Search, *, needs_plan: bool = True) -> bool:
        """False if the model has no plan under any limit. A failure is raised only if it leaves nothing."""
        if self._is_contradictory(goal):
            return False
        try:
            (pursue_whole if self._has_integer_recourse else pursue)(self._work, self._method, goal)
            if self._may_change_method and not goal.done:
                self._finish_on_the_whole(goal)
        except Stopped as stop:
            self._stopped = str(stop)
        except SolverError as error:
            if goal.best is None and needs_plan:
                raise
            self._stopped = SOLVER_FAILED
            self._work.notes.append(f"The search ended early, with what it had checked: {error}.")
        except NoFeasiblePlan:
            self._work.notes.append(_NO_PLAN)
            goal.prove(math.inf)
            return False
        return True

    def _finish_on_the_whole(self, goal: Search) -> None:
        """With integers PH can end short of its gap. Under `auto`, that is not the end."""
        if self.method == "ph" and self.compiled.has_integers and not memory_shortfall(self.compiled):
            self._work.notes.append("The search then went on by branching on the extensive form.")
            with self._work.control.governing():
                ExtensiveForm(self._work).run(goal)

    def _is_contradictory(self, goal: Search) -> bool:
        if not (isinstance(self.compiled, CompiledModels) and self.compiled.contradiction):
            return False
        self._work.notes.append(f"{self.compiled.contradiction} {_NO_PLAN}")
        goal.prove(math.inf)
        return True

    def _result(self, goal: Search, fields: dict[str, Any]) -> Result:
        notes = list(dict.fromkeys(self._work.notes))
        status: Status = "infeasible" if goal.unreachable else "no_solution"
        if goal.best is not None:
            if isinstance(self.compiled, CompiledModels):
                self.compiled.confirm(goal.best.solutions)
            status = "optimal" if goal.reached_gap <= goal.gap else "feasible"
            fields |= plan_fields(self.compiled, self.alpha, goal.best)
            notes += plan_warnings(self.compiled, self.alpha, goal.best, fields)
        if goal.contradicted:
            notes.append(_CONTRADICTED)
        if self.compiled.maximises:
            notes.append("The model maximises, so every cost here is the negative of its objective.")
        return Result(
            status=status,
            method=self._work.stand_in or self.method,
            alpha=self.alpha,
            stopped=None if status == "optimal" else self._stopped,
            notes=notes,
            **self._journal.effort(),
            **fields,
        )


def _least_cvar_fields(search: Search) -> dict[str, float | None]:
    found = search.best.cvar if search.best else math.inf
    return {"min_cvar": finite(found), "min_cvar_bound": finite(search.proven)}
