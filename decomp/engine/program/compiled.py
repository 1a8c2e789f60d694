"""A problem's scenarios as matrices: what every method works on."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from decomp.engine.lp.constraints import Constraints, Indices, Vector
from decomp.engine.lp.slacks import SlackRemoval
from decomp.engine.program.matrices import compile_model
from decomp.engine.program.problem import Template, TemplateProblem
from decomp.engine.program.tiling import Tiling
from decomp.runtime.ranks import Ranks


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
    is_well_scaled = True
    """As stated: it needs no other units, and has no penalty that dwarfs its prices."""

    @property
    def first(self) -> int:
        return len(self.labels)

    @cached_property
    def local(self) -> range:
        return self.ranks.share(len(self.names))

    @cached_property
    def units(self) -> Vector:
        """A first stage times these is in the user's units. Money is always in the user's."""
        return np.ones(self.first)

    @abstractmethod
    def scenario(self, index: int) -> Scenario: ...

    def stated(self, index: int) -> Scenario:
        """In the user's units, where `scenario` may have scaled rows and columns."""
        return self.scenario(index)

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
        template = problem.template()
        every = [variable for series in template.series.values() for variable in series]
        sample = compile_model(template.model, [*template.design.values(), *every])
        pairs = sample.columns_of([variable for pair in template.exclusive for variable in pair])
        self.probabilities, self.simplex_suits = template.probabilities, template.simplex_suits
        self.design = {name: column for column, name in enumerate(template.design)}
        self.labels = [*self.design]
        self.labels += [f"{name}[{t}]" for name, count in template.shared_steps.items() for t in range(count)]
        capital, self.capital_offset = sample.linear(template.capital_cost, "the capital cost")
        self.capital = np.r_[capital[: len(self.design)], np.zeros(self.first - len(self.design))]
        self._series = _lay_out(template, self.first)
        tiling = Tiling(len(self.design), self._series, template.period)
        full = tiling.stretch(replace(sample.constraints, exclusive=pairs.reshape(-1, 2)))
        self._accounts, self._coefficients = dict(template.priced), template.coefficients
        self._tabulate = template.tabulate
        self._priced = np.concatenate([self._series[name] for name in template.priced])
        self._columns, self._slacks = full.columns, SlackRemoval(full, self.first)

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


def _lay_out(template: Template, first: int) -> dict[str, Indices]:
    """Each series' columns: its shared steps in the first stage, and the rest after that."""
    shared_at, own_at, columns = len(template.design), first, {}
    for name in template.series:
        shared = template.shared_steps[name]
        own = template.steps - shared
        columns[name] = np.r_[shared_at + np.arange(shared), own_at + np.arange(own)]
        shared_at, own_at = shared_at + shared, own_at + own
    return columns
