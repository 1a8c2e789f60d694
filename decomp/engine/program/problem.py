"""What the engine is asked to solve: a two-stage linear program given as Pyomo scenarios."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from decomp.engine.lp.constraints import Vector
from decomp.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Template:
    """One short model that stands for every step, and for all scenarios, which differ only in prices."""

    model: Any
    """A Pyomo model over `tiling.sample_steps(steps, period)` steps, with constraints and no objective."""
    steps: int
    period: int
    """Apart from the first and the last, each run of this many steps has the same constraints."""
    capital_cost: Any
    design: Mapping[str, Any]
    series: Mapping[str, Sequence[Any]]
    """Every variable outside `design`, by its column in a schedule, one per step."""
    shared_steps: Mapping[str, int]
    """How many steps of each series, in their order, belong to the first stage, as all of `design` does."""
    priced: Mapping[str, str]
    """The series that carry an operating cost, each with the account that its cost is booked to."""
    coefficients: Callable[[int], Vector]
    """A scenario's cost for each of the `steps` of each `priced` series, in their order."""
    probabilities: Vector
    tabulate: Callable[[int, dict[str, Any]], dict[str, Any]]
    """From a scenario's values of `series` to the columns of its schedule."""
    exclusive: Sequence[tuple[Any, Any]] = ()
    simplex_suits: bool = True
    """False where long running balances make every pivot slow, so that interior-point solves win."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the expected objective of mpi-sppy scenarios, subject to a limit on the CVaR of `cost`.

    `creator(name, **arguments)` returns a Pyomo model with a root node, as mpi-sppy expects. `cost` names
    the expression on that model whose CVaR is limited; by default it is the whole objective.
    """

    creator: Callable[..., Any]
    names: Sequence[str]
    cost: str | None = field(default=None, kw_only=True)
    arguments: Mapping[str, Any] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        if not self.names:
            raise InputError("a problem needs at least one scenario")
        if len(set(self.names)) < len(self.names):
            repeated = next(name for name in self.names if self.names.count(name) > 1)
            raise InputError(f"the scenario name {repeated!r} is used twice")


@dataclass(frozen=True, eq=False)
class TemplateProblem(Problem):
    """A problem that each rank builds and compiles once, however many scenarios it holds."""

    template: Callable[[], Template] = field(kw_only=True)
