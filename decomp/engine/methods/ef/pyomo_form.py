"""The extensive form as mpi-sppy builds it, binaries and all, for any solver that Pyomo knows."""

import logging
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from decomp.engine.lp.constraints import Vector
from decomp.engine.methods.sppy import extensive_form, gap_options, set_probability
from decomp.engine.program.from_creator import create_scenario, first_stage_of, limited_cost
from decomp.engine.program.problem import Problem
from decomp.engine.search.search import NoFeasiblePlan, Search
from decomp.engine.search.workspace import Workspace
from decomp.runtime.errors import InputError, SolverError

_ENDED = pyo.TerminationCondition


class PyomoExtensiveForm:
    """The solver's first stage is evaluated like any other. Its bound is taken as it reports it."""

    def __init__(self, workspace: Workspace, problem: Problem, solver_name: str) -> None:
        self._work, self._problem, self._name = workspace, problem, solver_name
        if not workspace.ranks.from_root(lambda: _is_available(solver_name)):
            raise InputError(f"--solver {solver_name}: Pyomo does not know this solver, or cannot find it")

    def run(self, search: Search) -> None:
        work = self._work
        work.control.stop_if_due()
        bound, first_stage = work.ranks.from_root(lambda: self._solve(search))
        if bound == math.inf and search.limit is None:
            raise NoFeasiblePlan
        search.prove(bound)
        if first_stage is not None:
            with work.control.finishing():
                search.offer(work.evaluate(work.region.clip(first_stage), search.gap / 4).plan)
        search.on_iteration(search)
        if not search.done:
            work.control.stop_if_due()

    def state(self) -> dict[str, np.ndarray]:
        return {}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        """One solve has no state between iterations."""

    def _solve(self, search: Search) -> tuple[float, Vector | None]:
        model, shared = self._build(search)
        solver, seconds = pyo.SolverFactory(self._name), self._work.control.seconds_left
        arguments: dict[str, Any] = {
            "options": gap_options(self._name, search.gap / 2),
            "load_solutions": False,
        }
        if math.isfinite(seconds):
            arguments["timelimit"] = max(math.ceil(seconds), 1)
        try:
            if self._name.endswith("_persistent"):
                solver.set_instance(model)
            results = solver.solve(model, **arguments)
        except Exception as error:
            raise SolverError(f"{self._name} failed on the extensive form: {error}") from error
        ended = results.solver.termination_condition
        if ended == _ENDED.infeasible or (ended == _ENDED.infeasibleOrUnbounded and search.limit is not None):
            return math.inf, None
        if not len(results.solution):
            if ended == _ENDED.maxTimeLimit:
                return -math.inf, None
            raise SolverError(f"{self._name} ended the extensive form as {ended}")
        model.solutions.load_from(results)
        bound = results.problem.lower_bound
        if bound is None or not math.isfinite(bound):
            proven = ended == _ENDED.optimal and not any(
                v.is_integer() for v in model.component_data_objects(pyo.Var)
            )
            bound = pyo.value(model.goal) if proven else -math.inf
        values = np.array([variable.value or 0.0 for variable in shared], dtype=float)
        return float(bound), np.where([variable.is_integer() for variable in shared], values.round(), values)

    def _build(self, search: Search) -> tuple[Any, list[Any]]:
        compiled, alpha = self._work.compiled, self._work.alpha
        scenarios, costs = {}, []
        for index, name in enumerate(compiled.names):
            # Numbered, because each becomes an attribute of the extensive form.
            scenario = scenarios[f"scenario_{index}"] = create_scenario(self._problem, name)
            set_probability(scenario, float(compiled.probabilities[index]))
            objective = next(scenario.component_data_objects(pyo.Objective, active=True))
            costs.append(limited_cost(scenario, self._problem.cost, objective))
        model = extensive_form(list(scenarios), scenarios.__getitem__)
        goal = limited_cost(model, None, model.EF_Obj)
        model.EF_Obj.deactivate()
        if search.least_cvar or search.limit is not None:
            index_set = range(len(costs))
            risk = model.cvar_rows = pyo.Block(concrete=True)
            risk.zeta, risk.eta = pyo.Var(), pyo.Var(index_set, bounds=(0, None))
            risk.excess = pyo.Constraint(index_set, rule=lambda b, s: b.eta[s] >= costs[s] - b.zeta)
            tail = sum(float(p) * risk.eta[s] for s, p in enumerate(compiled.probabilities)) / (1 - alpha)
            if search.least_cvar:
                goal = risk.zeta + tail
            else:
                risk.limit = pyo.Constraint(expr=risk.zeta + tail <= search.limit)
        model.goal = pyo.Objective(expr=goal)
        return model, first_stage_of(scenarios["scenario_0"])


def _is_available(name: str) -> bool:
    # Pyomo logs a traceback for a name that it does not know.
    with LoggingIntercept(module="pyomo", level=logging.WARNING):
        return bool(pyo.SolverFactory(name).available(exception_flag=False))
