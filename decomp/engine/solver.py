"""The engine's front door: one problem, compiled once and solved for any number of limits."""

import math
import time
from collections.abc import Callable, Mapping
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from decomp.engine.benders import Benders
from decomp.engine.checkpoint import Checkpoint
from decomp.engine.choice import DEFAULT_GAPS, METHODS, choose_method, decomposition_for
from decomp.engine.clock import IN_SOLVERS
from decomp.engine.compiled import Compiled, CompiledTemplate
from decomp.engine.compiled_models import CompiledModels
from decomp.engine.control import Stopped
from decomp.engine.describe import plan_fields, plan_warnings
from decomp.engine.discrete import pursue
from decomp.engine.ef import BYTES_PER_ENTRY, ExtensiveForm, memory_shortfall
from decomp.engine.errors import InputError, UnsupportedModelError
from decomp.engine.memory import peak_megabytes
from decomp.engine.problem import Problem, TemplateProblem
from decomp.engine.ranks import Ranks, world
from decomp.engine.result import Progress, Result, Status
from decomp.engine.risk import meets
from decomp.engine.search import Method, NoFeasiblePlan, Search
from decomp.engine.workspace import Workspace

_PYOMO_MEMORY_FACTOR = 5


class Solver:
    """Every call is collective and returns the same figures on all ranks. Later solves reuse earlier work.

    `progress` is called on the root after each iteration.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        alpha: float = 0.95,
        method: str = "auto",
        solver: str | None = None,
        progress: Callable[[Progress], None] | None = None,
        ranks: Ranks | None = None,
    ) -> None:
        require_number("alpha", alpha, 0, 1)
        if method not in METHODS:
            raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        if solver is not None and method not in ("auto", "ef"):
            raise InputError(f"--solver applies to the method ef only; {method} uses HiGHS and PIQP")
        self._setup_started: float | None = time.monotonic()
        self.ranks, self.alpha = ranks or world(), alpha
        self._problem, self._solver_name, self._progress = problem, solver, progress
        is_template = isinstance(problem, TemplateProblem)
        self.compiled: Compiled = (CompiledTemplate if is_template else CompiledModels)(problem, self.ranks)  # type: ignore[arg-type]
        self._work = Workspace(self.compiled, alpha)
        self.method, self.reason = method, ""
        if method == "auto":
            self.method, self.reason = ("ef", "a solver was named") if solver else choose_method(self._work)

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
        if cvar_limit is not None:
            require_number("cvar_limit", cvar_limit, -1e18, 1e18)
        goal = Search(self._begin(gap, time_limit), cvar_limit, on_iteration=self._record)
        if checkpoint is not None:
            identity = {"method": self.method, "alpha": self.alpha, "CVaR limit": cvar_limit}
            self._checkpoint = Checkpoint(checkpoint, self._work, self._method, identity)
            if resume:
                self._iterations, self._cost_bound = self._checkpoint.restore()
                goal.prove(self._cost_bound)
        self._limit = cvar_limit
        self._pursue(goal)
        fields: dict[str, Any] = {"cvar_limit": cvar_limit}
        if goal.best is None and cvar_limit is not None and not self._stopped and not self._impossible:
            safest = Search(goal.gap, least_cvar=True, on_iteration=self._record)
            self._pursue(safest)
            goal.offer(safest.best)
            if not meets(safest.bound, cvar_limit):
                goal.prove(math.inf)
            if goal.best is None:
                fields |= _least_cvar_fields(safest)
        if self._checkpoint is not None:
            if goal.best is not None:
                self._work.remember(goal.best)
            self._checkpoint.save(self._iterations, goal.bound)
        if goal.best is not None and goal.bound < math.inf:
            fields |= {
                "lower_bound": _finite(min(goal.bound, goal.best.expected_cost)),
                "gap": _finite(goal.reached_gap),
            }
        elif goal.best is None:
            fields["lower_bound"] = _finite(goal.bound)
        return self._result(goal, fields)

    def least_cvar(self, *, gap: float | None = None, time_limit: float | None = None) -> Result:
        """The safest plan. Here `optimal` and `gap` refer to the CVaR, and there is no bound on the cost."""
        goal = Search(self._begin(gap, time_limit), least_cvar=True, on_iteration=self._record)
        self._pursue(goal)
        if goal.best is not None and self.method == "ef":
            # Outside the tail the extensive form had no reason to trade well.
            with self._work.control.finishing():
                better = self._work.evaluate(goal.best.first_stage, goal.gap / 4).plan
            if better is not None and better.discrete and meets(better.cvar, goal.best.cvar):
                goal.best = better
        return self._result(goal, _least_cvar_fields(goal) | {"gap": _finite(goal.reached_gap)})

    def evaluate(self, first_stage: Mapping[str, float], *, gap: float | None = None) -> Result:
        """A given first stage with the best recourse: `feasible`, or `infeasible` if a scenario has none."""
        goal = Search(self._begin(gap, None))
        labels = self.compiled.labels
        if differing := set(first_stage).symmetric_difference(labels):
            raise InputError(f"the plan does not fit this study: only one of them has {min(differing)}")
        try:
            with threadpool_limits(1):
                values = np.array([first_stage[label] for label in labels], dtype=float)
                evaluation = self._work.evaluate(values, goal.gap / 4)
        except Stopped as stop:
            self._stopped = str(stop)
            return self._result(goal, {})
        if evaluation.plan is None:
            goal.prove(math.inf)
            name = self.compiled.names[min(evaluation.feasibility_cuts)]
            self._work.notes.append(
                f"This first stage leaves scenario {name} without a feasible second stage."
            )
        elif evaluation.plan.discrete:
            goal.offer(evaluation.plan)
        return self._result(goal, {})

    @cached_property
    def _method(self) -> Method:
        work = self._work
        if self.method == "ef":
            return self._extensive_form()
        if self.compiled.has_integers:
            raise UnsupportedModelError(
                f"{self.method} cannot certify a model with integer variables; use --method ef"
            )
        # With nothing to agree on, PH too comes down to one pass over the scenarios.
        if self.method == "benders" or not self.compiled.first:
            return Benders(work)
        # Imported on use, like the Pyomo extensive form: loading mpi-sppy takes a second.
        from decomp.engine.ph import ProgressiveHedging

        return ProgressiveHedging(work)

    def _extensive_form(self) -> Method:
        factor = _PYOMO_MEMORY_FACTOR if self._solver_name else 1
        if shortfall := memory_shortfall(self.compiled, factor * BYTES_PER_ENTRY):
            raise InputError(
                f"{shortfall}. Use --method {decomposition_for(self._work)}, which needs far less"
            )
        if self._solver_name is None:
            return ExtensiveForm(self._work)
        from decomp.engine.ef_pyomo import PyomoExtensiveForm

        return PyomoExtensiveForm(self._work, self._problem, self._solver_name)

    def _begin(self, gap: float | None, time_limit: float | None) -> float:
        if gap is not None:
            require_number("gap", gap, 0, 1)
        if time_limit is not None:
            require_number("time_limit", time_limit, 0, math.inf)
        self._started, self._setup_started = self._setup_started or time.monotonic(), None
        self._work.control.allow(time_limit and time_limit - (time.monotonic() - self._started))
        self._work.notes.clear()
        self._solver_seconds = IN_SOLVERS.seconds
        self._history: list[Progress] = []
        self._checkpoint: Checkpoint | None = None
        self._stopped: str | None = None
        self._limit: float | None = None
        self._iterations, self._cost_bound, self._impossible = 0, -math.inf, False
        return DEFAULT_GAPS[self.method] if gap is None else gap

    def _pursue(self, goal: Search) -> None:
        try:
            with threadpool_limits(1):
                pursue(self._work, self._method, goal)
        except Stopped as stop:
            self._stopped = str(stop)
        except NoFeasiblePlan:
            self._impossible = True
            self._work.notes.append("The model's own constraints admit no plan, whatever the CVaR limit.")
            goal.prove(math.inf)

    def _record(self, search: Search) -> None:
        self._iterations += 1
        entry = Progress(
            self._iterations,
            time.monotonic() - self._started,
            "cvar" if search.least_cvar else "cost",
            _finite(search.bound),
            search.best and search.value(search.best),
            _finite(search.reached_gap),
        )
        self._history.append(entry)
        if not search.least_cvar and search.limit == self._limit:
            self._cost_bound = max(self._cost_bound, search.bound)
        if self._checkpoint is not None:
            self._checkpoint.save_if_due(self._iterations, self._cost_bound)
        if self._progress is not None and self.ranks.is_root:
            self._progress(entry)

    def _result(self, goal: Search, fields: dict[str, Any]) -> Result:
        notes = list(dict.fromkeys(self._work.notes))
        status: Status = "infeasible" if goal.unreachable else "no_solution"
        if goal.best is not None:
            status = "optimal" if goal.bound < math.inf and goal.reached_gap <= goal.gap else "feasible"
            fields |= plan_fields(self.compiled, self.alpha, goal.best)
            notes += plan_warnings(self.compiled, self.alpha, goal.best)
        if self.compiled.maximises:
            notes.append("The model maximises, so every cost here is the negative of its objective.")
        own = time.monotonic() - self._started, IN_SOLVERS.seconds - self._solver_seconds, peak_megabytes()
        seconds, solver_seconds, memory = zip(*self.ranks.gather(own), strict=True)
        return Result(
            status=status,
            method=self.method,
            alpha=self.alpha,
            stopped=None if status == "optimal" else self._stopped,
            notes=notes,
            iterations=self._iterations,
            seconds=max(seconds),
            solver_seconds=max(solver_seconds),
            memory_mb=list(memory),
            history=self.ranks.from_root(lambda: self._history),
            **fields,
        )


def require_number(name: str, value: Any, above: float, below: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not above < float(value) < below:
        span = f"above {above:g}" if below == math.inf else f"between {above:g} and {below:g}"
        raise InputError(f"{name} must be a number {span}, not {value!r}")


def _least_cvar_fields(search: Search) -> dict[str, float | None]:
    found = search.best and search.best.cvar
    return {
        "min_cvar": found,
        "min_cvar_bound": _finite(search.bound if found is None else min(search.bound, found)),
    }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
