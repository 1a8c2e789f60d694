"""Compiling a user's scenarios one by one, and refusing those that the methods cannot certify."""

import inspect
import traceback
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from decomp.engine.lp.constraints import Constraints, Vector
from decomp.engine.lp.costs import PENALTY_FACTOR, cost_sizes
from decomp.engine.program.compiled import Compiled, Scenario
from decomp.engine.program.matrices import compile_model
from decomp.engine.program.problem import Problem
from decomp.engine.program.scaling import Units, fit_units, is_sound
from decomp.runtime.errors import DecompError, InputError, UnsupportedModelError
from decomp.runtime.ranks import Ranks

PROBABILITY_TOLERANCE = 1e-5
"""The same as mpi-sppy's."""
_UNSUPPORTED_PARTS = {
    "SOSConstraint": "an SOS constraint",
    "Disjunction": "a disjunction",
    "LogicalConstraint": "a logical constraint",
}


@dataclass(frozen=True, eq=False)
class _Model:
    scenario: Scenario
    variables: list[str]
    first: int
    capital: Vector
    """With the constant as its last entry."""
    probability: float | None
    maximises: bool


class CompiledModels(Compiled):
    """A rank compiles its own scenarios at once, and another's only if asked.

    Rows and columns are scaled, unless every scenario is in sound units already.
    """

    def __init__(self, problem: Problem, ranks: Ranks) -> None:
        self.ranks, self.names, self._problem = ranks, tuple(problem.names), problem
        self._models: dict[int, _Model] = {}
        own = {index: self._model(index) for index in self.local}
        reference = self._model(0)
        self.labels, self.maximises = reference.variables[: reference.first], reference.maximises
        self.design = {label: column for column, label in enumerate(self.labels)}
        for index, model in own.items():
            if model.variables[: model.first] != self.labels or model.maximises != self.maximises:
                raise UnsupportedModelError(
                    f"scenarios {self.names[0]} and {self.names[index]} differ in their first-stage "
                    "variables or in the sense of their objective"
                )
        stated = ranks.merge({index: model.probability for index, model in own.items()})
        self.probabilities = self._checked([1 / len(stated) if p is None else p for p in stated.values()])
        self.has_integers = ranks.any(any(len(m.scenario.constraints.integer) for m in own.values()))
        # Summed in scenario order, so that a checkpoint's fingerprint is the same on any number of ranks.
        extras = {index: model.capital - reference.capital for index, model in own.items()}
        extras = ranks.merge({index: extra for index, extra in extras.items() if extra.any()})
        capital = sum((self.probabilities[i] * extra for i, extra in extras.items()), reference.capital)
        self._scaled: dict[int, tuple[Scenario, Units]] = {}
        self._reference_units: Units | None = None
        if ranks.any(not all(is_sound(model.scenario.constraints) for model in own.values())):
            self._choose_units()
        sizes = [cost_sizes(np.r_[model.scenario.operating, capital[:-1]]) for model in own.values()]
        has_penalty = ranks.any(any(most > PENALTY_FACTOR / 10 * typical for _, typical, most in sizes))
        self.is_well_scaled = self._reference_units is None and not has_penalty
        self.capital, self.capital_offset = capital[:-1] * self.units, float(capital[-1])

    def scenario(self, index: int) -> Scenario:
        return self._in_units(index)[0]

    def stated(self, index: int) -> Scenario:
        return self._model(index).scenario

    def row_name(self, index: int, row: int) -> str:
        """Names are not kept, so this builds the scenario again."""
        model = create_scenario(self._problem, self.names[index])
        return compile_model(model, first_stage_of(model)).rows[row].constraint.name

    def mean_scenario(self) -> Scenario | None:
        reference = self._model(0)
        own = [self._model(index) for index in self.local]
        shape = reference.scenario.constraints.matrix.shape
        alike = all(
            m.variables == reference.variables and m.scenario.constraints.matrix.shape == shape for m in own
        )
        if self.ranks.any(not alike):
            return None
        programs = [model.scenario.constraints for model in own]
        weighted = [self.probabilities[i] * c.matrix for i, c in zip(self.local, programs, strict=True)]
        matrix = sum(self.ranks.gather(sum(weighted, 0 * reference.scenario.constraints.matrix)))
        sizes = {"row_lower": shape[0], "row_upper": shape[0], "lower": shape[1], "upper": shape[1]}
        sides: dict[str, Any] = {
            name: self._mean([getattr(c, name) for c in programs], size) for name, size in sizes.items()
        }
        cost = self._mean(
            [np.r_[m.scenario.operating, m.scenario.operating_offset] for m in own], shape[1] + 1
        )
        constraints: Constraints = replace(reference.scenario.constraints, matrix=matrix, **sides)
        return self._scale(Scenario(constraints, cost[:-1], float(cost[-1])))[0]

    def schedule(self, index: int, x: Vector) -> dict[str, np.ndarray]:
        names = np.array(self._model(index).variables, dtype=object)
        return {"variable": names, "value": x * self._in_units(index)[1].columns}

    def _choose_units(self) -> None:
        """Collective. Each first-stage column gets the median of the units that the scenarios want for it."""
        self._reference_units = like = fit_units(self.stated(0).constraints)
        own = {}
        for index in self.local:
            program = self.stated(index).constraints
            is_used = np.bincount(program.matrix.indices, minlength=self.first)[: self.first] > 0
            own[index] = np.where(is_used, fit_units(program, like=like).columns[: self.first], np.nan)
        wanted = np.sort([*self.ranks.merge(own).values()], axis=0)
        middle = wanted[np.maximum(np.isfinite(wanted).sum(axis=0) - 1, 0) // 2, np.arange(self.first)]
        self.units = np.where(np.isnan(middle), like.columns[: self.first], middle)

    def _in_units(self, index: int) -> tuple[Scenario, Units]:
        if index not in self._scaled:
            self._scaled[index] = self._scale(self.stated(index))
        return self._scaled[index]

    def _scale(self, stated: Scenario) -> tuple[Scenario, Units]:
        if self._reference_units is None:
            return stated, Units.as_stated(stated.constraints)
        units = fit_units(stated.constraints, self.units, self._reference_units)
        costs = stated.operating * units.columns
        return Scenario(units.apply(stated.constraints), costs, stated.operating_offset), units

    def _mean(self, own: list[Vector], size: int) -> Vector:
        weighted = (self.probabilities[index] * values for index, values in zip(self.local, own, strict=True))
        return self.ranks.sum(sum(weighted, np.zeros(size)))

    def _checked(self, stated: list[float]) -> Vector:
        for name, probability in zip(self.names, stated, strict=True):
            if not probability > 0:
                raise InputError(f"scenario {name}: _mpisppy_probability must be positive, not {probability}")
        if abs(sum(stated) - 1) > PROBABILITY_TOLERANCE:
            raise InputError(f"the {len(stated)} scenarios' probabilities sum to {sum(stated):.6g}, not to 1")
        return np.array(stated) / sum(stated)

    def _model(self, index: int) -> _Model:
        if index not in self._models:
            name = self.names[index]
            try:
                self._models[index] = _compile(create_scenario(self._problem, name), self._problem.cost)
            except DecompError as error:
                raise type(error)(f"scenario {name}: {error}") from error
        return self._models[index]


def create_scenario(problem: Problem, name: str) -> Any:
    try:
        return problem.creator(name, **problem.arguments)
    except (Exception, SystemExit) as error:
        # A rank that left by `quit()` would keep the others waiting.
        raise InputError(
            f"the scenario creator raised {type(error).__name__}: {error}{_place(error, problem.creator)}"
        ) from error


def first_stage_of(model: Any) -> list[Any]:
    """The root node's variables, each once."""
    return list({id(v): v for v in model._mpisppy_node_list[0].nonant_vardata_list}.values())


def limited_cost(model: Any, name: str | None, objective: Any) -> Any:
    """The expression under the limit, as a cost: a maximised model's profit changes sign."""
    component = objective if name is None else model.find_component(name)
    if (
        component is None
        or component.ctype not in (pyo.Expression, pyo.Var, pyo.Objective)
        or component.is_indexed()
    ):
        choices = [e.name for e in model.component_objects(pyo.Expression) if not e.is_indexed()]
        raise InputError(
            f"cost = {name!r} is not a scalar expression or variable of the model. "
            f"Its expressions are: {', '.join(choices) or 'none'}"
        )
    expression = component if component.ctype is pyo.Var else component.expr
    return expression if objective.is_minimizing() else -expression


def _place(error: BaseException, creator: Any) -> str:
    """The line of the creator's own file that was running."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    code = getattr(inspect.unwrap(creator), "__code__", None)
    own = [frame for frame in frames if frame.filename == (code.co_filename if code else frames[0].filename)]
    return f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""


def _refuse_unsupported_parts(model: Any) -> None:
    for kind in model.collect_ctypes(active=True):
        what = _UNSUPPORTED_PARTS.get(kind.__name__)
        if what and (part := next(model.component_data_objects(kind, active=True), None)) is not None:
            raise UnsupportedModelError(
                f"only linear models are supported, and {part.name} is {what}; write it with binary variables"
            )


def _compile(model: Any, cost: str | None) -> _Model:
    nodes = getattr(model, "_mpisppy_node_list", None)
    if not nodes:
        raise UnsupportedModelError(
            "the creator must return a Pyomo model with a root node (attach_root_node)"
        )
    if len(nodes) > 1:
        raise UnsupportedModelError(f"only two stages are supported, and this model has {len(nodes) + 1}")
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise UnsupportedModelError(f"the model needs one active objective, and has {len(objectives)}")
    _refuse_unsupported_parts(model)
    shared = first_stage_of(model)
    first = len(shared)
    matrices = compile_model(model, shared)
    total, total_offset = matrices.linear(limited_cost(model, None, objectives[0]), "the objective")
    operating, offset = matrices.linear(limited_cost(model, cost, objectives[0]), f"cost = {cost!r}")
    capital = total - operating
    if len(stray := np.flatnonzero(np.abs(capital[first:]) > 1e-9 * np.abs(total[first:]))):
        raise UnsupportedModelError(
            f"cost = {cost!r} and the objective differ in the second-stage variable "
            f"{matrices.variables[first + stray[0]].name}. They may differ only in first-stage terms, "
            "so that each scenario's cheapest recourse is also its safest"
        )
    return _Model(
        Scenario(matrices.constraints, operating, offset),
        [variable.name for variable in matrices.variables],
        first,
        np.r_[capital[:first], total_offset - offset],
        _stated_probability(model),
        not objectives[0].is_minimizing(),
    )


def _stated_probability(model: Any) -> float | None:
    stated = getattr(model, "_mpisppy_probability", None)
    try:
        return None if stated in (None, "uniform") else float(stated)
    except (TypeError, ValueError):
        raise InputError(f'_mpisppy_probability must be a number or "uniform", not {stated!r}') from None
