"""A problem's scenarios as matrices: what every method works on."""

import gc
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint

from decomp.engine.lp import Constraints, Vector
from decomp.engine.matrices import Matrices, compile_model
from decomp.engine.problem import Template, TemplateProblem
from decomp.engine.ranks import Ranks
from decomp.engine.slacks import SlackRemoval

_ROWS_PER_RANK = 100


@dataclass(frozen=True, eq=False)
class Scenario:
    """One scenario's program. Its columns start with the first stage."""

    constraints: Constraints
    operating: Vector
    """The cost under the CVaR limit, per column."""
    operating_offset: float

    def operating_cost(self, x: Vector) -> float:
        return float(self.operating @ x) + self.operating_offset


class Compiled(ABC):
    """Expected cost is `capital @ first stage + capital_offset` plus the expected operating cost."""

    ranks: Ranks
    names: tuple[str, ...]
    probabilities: Vector
    labels: list[str]
    """The names of the first-stage columns."""
    design: dict[str, int]
    """The first-stage columns worth reporting."""
    capital: Vector
    capital_offset: float
    shares_constraints = False
    simplex_suits = True
    maximises = False
    has_integers = False

    @property
    def first(self) -> int:
        return len(self.labels)

    @property
    def local(self) -> range:
        return self.ranks.share(len(self.names))

    @abstractmethod
    def scenario(self, index: int) -> Scenario: ...

    @abstractmethod
    def mean_scenario(self) -> Scenario | None:
        """Collective. All data at their means, or None where scenarios differ in shape."""

    @abstractmethod
    def schedule(self, index: int, x: Vector) -> dict[str, np.ndarray]:
        """A solution as the columns of a table."""

    def accounts(self, index: int, x: Vector) -> dict[str, float]:
        """A solution's operating cost, split by where it is paid."""
        return {}

    def capital_cost(self, first_stage: Vector) -> float:
        return float(self.capital @ first_stage) + self.capital_offset

    def total_cost(self, scenario: Scenario) -> Vector:
        """Operating and capital cost per column."""
        cost = scenario.operating.copy()
        cost[: self.first] += self.capital
        return cost


class CompiledTemplate(Compiled):
    """One set of constraints. A scenario's costs are worked out when asked for, and not kept."""

    shares_constraints = True

    def __init__(self, problem: TemplateProblem, ranks: Ranks) -> None:
        self.ranks, self.names = ranks, tuple(problem.names)
        with PauseGC():
            self._compile(problem.template())
        # A Pyomo model is full of cycles, and its memory is wanted for the solves.
        gc.collect()

    def _compile(self, template: Template) -> None:
        every = [variable for series in template.series.values() for variable in series]
        matrices = _compile_together(template.model, [*template.first_stage, *every], self.ranks)
        self._series = {name: matrices.columns_of(series) for name, series in template.series.items()}
        pairs = matrices.columns_of([variable for pair in template.exclusive for variable in pair])
        first = len(template.first_stage)
        self.probabilities, self.simplex_suits = template.probabilities, template.simplex_suits
        self.design = {name: matrices.position[id(variable)] for name, variable in template.design.items()}
        self.labels = self._label(first)
        capital, self.capital_offset = matrices.linear(template.capital_cost, "the capital cost")
        self.capital = capital[:first]
        self._accounts, self._coefficients = dict(template.priced), template.coefficients
        self._tabulate = template.tabulate
        self._priced = np.concatenate([self._series[name] for name in template.priced])
        self._columns = matrices.constraints.columns
        self._slacks = SlackRemoval(replace(matrices.constraints, exclusive=pairs.reshape(-1, 2)), first)

    def scenario(self, index: int) -> Scenario:
        return self._priced_at(self._coefficients(index))

    def mean_scenario(self) -> Scenario:
        total = np.zeros(len(self._priced))
        for index in self.local:
            total += self.probabilities[index] * self._coefficients(index)
        return self._priced_at(self.ranks.sum(total))

    def schedule(self, index: int, x: Vector) -> dict[str, np.ndarray]:
        full = self._slacks.restore(x, self._full_cost(self._coefficients(index)))
        return self._tabulate(index, {name: full[columns] for name, columns in self._series.items()})

    def accounts(self, index: int, x: Vector) -> dict[str, float]:
        cost = self._full_cost(self._coefficients(index))
        paid = cost * self._slacks.restore(x, cost)
        totals = dict.fromkeys(self._accounts.values(), 0.0)
        for name, account in self._accounts.items():
            totals[account] += float(paid[self._series[name]].sum())
        return totals

    def _priced_at(self, coefficients: Vector) -> Scenario:
        return Scenario(self._slacks.constraints, *self._slacks.reduce(self._full_cost(coefficients)))

    def _full_cost(self, coefficients: Vector) -> Vector:
        cost = np.zeros(self._columns)
        cost[self._priced] = coefficients
        return cost

    def _label(self, first: int) -> list[str]:
        labels = {column: name for name, column in self.design.items()}
        for name, columns in self._series.items():
            labels |= {int(columns[step]): f"{name}[{step}]" for step in np.flatnonzero(columns < first)}
        return [labels[column] for column in range(first)]


def _compile_together(model: Any, variables: list[Any], ranks: Ranks) -> Matrices:
    """Collective. Each rank compiles a share of the rows: this is most of the start-up time."""
    rows = list(model.component_data_objects(Constraint, active=True))
    if ranks.size == 1 or len(rows) < _ROWS_PER_RANK * ranks.size:
        return compile_model(model, variables)
    own = ranks.share(len(rows))
    for row in rows[: own.start] + rows[own.stop :]:
        row.deactivate()
    matrices = compile_model(model, variables)
    part = matrices.constraints
    blocks, lower, upper = zip(*ranks.gather((part.matrix, part.row_lower, part.row_upper)), strict=True)
    whole = replace(
        part, matrix=sp.vstack(blocks, format="csr"), row_lower=np.hstack(lower), row_upper=np.hstack(upper)
    )
    return replace(matrices, constraints=whole)
