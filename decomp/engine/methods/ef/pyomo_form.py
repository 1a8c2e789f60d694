"""The extensive form for a solver named by the user."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from decomp.engine.lp.constraints import Constraints, Solution, Vector
from decomp.engine.lp.integers import Brancher
from decomp.engine.methods.ef.method import ExtensiveForm
from decomp.engine.methods.ef.named_solver import NamedSolver, is_available
from decomp.engine.methods.sppy import extensive_form, set_probability
from decomp.engine.program.declarations import first_stage_of, limited_cost
from decomp.engine.program.from_creator import create_scenario
from decomp.engine.program.problem import Problem
from decomp.engine.search.search import NoFeasiblePlan, Search
from decomp.engine.search.workspace import Workspace
from decomp.runtime.errors import InputError
from decomp.runtime.stopping import raise_if_due


class PyomoExtensiveForm(ExtensiveForm):
    """A user's model goes to the solver as our scaled matrices, and its answer through the same checks.

    A built-in one goes as mpi-sppy builds it, binaries and all, which is an independent statement of it.
    Then the solver's first stage is evaluated like any other, and its bound is taken as it reports it.
    """

    def __init__(self, workspace: Workspace, problem: Problem, solver_name: str) -> None:
        super().__init__(workspace)
        self._problem, self._name = problem, solver_name
        if not workspace.ranks.from_root(lambda: is_available(solver_name)):
            raise InputError(f"--solver {solver_name}: Pyomo does not know this solver, or cannot find it")

    def run(self, search: Search) -> None:
        work = self._work
        if not work.compiled.is_template:
            super().run(search)
            return
        work.control.stop_if_due()
        bound, first_stage = work.ranks.from_root(lambda: self._solve_as_stated(search))
        if bound == math.inf and search.limit is None:
            raise NoFeasiblePlan
        search.prove(bound)
        if first_stage is not None:
            first_stage = work.region.clip(first_stage)
            with work.control.finishing():
                search.offer(work.evaluate(first_stage, math.inf).plan)
            if not search.done:
                search.offer(work.evaluate(first_stage, search.gap / 4).plan)
        search.on_iteration(search)
        if not search.done:
            work.control.stop_if_due()

    def _solve(self, program: Constraints, cost: Vector, gap: float, *, needs_ray: bool = True) -> Solution:
        return NamedSolver(self._name, gap / 2).solve(program, cost)

    def _brancher(self, gap: float) -> Brancher:
        return NamedSolver(self._name, gap / 2).branch

    def _solve_as_stated(self, search: Search) -> tuple[float, Vector | None]:
        model, shared = self._build(search)
        ended, bound = NamedSolver(self._name, search.gap / 2).run(model)
        # A built-in model is never unbounded, so a solver that cannot tell which means infeasible.
        if ended.status in ("infeasible", "failed"):
            return math.inf, None
        if ended.status != "solved":
            return bound, None
        values = np.array([variable.value or 0.0 for variable in shared], dtype=float)
        return bound, np.where([variable.is_integer() for variable in shared], values.round(), values)

    def _build(self, search: Search) -> tuple[Any, list[Any]]:
        compiled, alpha = self._work.compiled, self._work.alpha
        scenarios, costs = {}, []
        for index, name in enumerate(compiled.names):
            raise_if_due()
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
