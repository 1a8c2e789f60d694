"""Capacities that are first-stage decisions, and what they cost each year."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import pyomo.core as pyo

from models.asset import Horizon, Variable
from models.parameters import ParameterError, Parameters, extra, number

HOURS_PER_YEAR = 8760


@dataclass(frozen=True)
class Capacity:
    """Names the parameters of one capacity: `name` itself if it can be fixed, its bounds and its costs."""

    name: str
    yearly: str
    capex: str
    priced_units: float = 1.0
    """How many of the units that it is priced in make one of its own."""


@dataclass(frozen=True, kw_only=True)
class SizingParameters(Parameters):
    """A capacity is a decision if it has a cost: a yearly one, or a capex spread over the lifetime."""

    CAPACITIES: ClassVar[tuple[Capacity, ...]] = ()

    lifetime_years: float | None = extra(number(None, "years", "over which each capex is spread", 1, 200))
    discount_rate: float | None = extra(number(None, "share", "real, per year: 0.07 for 7%", 0, 1))

    def __post_init__(self) -> None:
        super().__post_init__()
        bought = [capacity.capex for capacity in self.CAPACITIES if getattr(self, capacity.capex) is not None]
        for name in ("lifetime_years", "discount_rate"):
            if bought and getattr(self, name) is None:
                raise ParameterError(bought[0], f"needs {name}, to become a yearly cost")
            if not bought and getattr(self, name) is not None:
                raise ParameterError(
                    name, f"has no effect without a capex, such as {self.CAPACITIES[0].capex}"
                )
        for capacity in self.CAPACITIES:
            least, most = f"min_{capacity.name}", f"max_{capacity.name}"
            if self.yearly_cost(capacity) is None:
                if getattr(self, least) or getattr(self, most) is not None:
                    raise ParameterError(
                        least if getattr(self, least) else most,
                        f"has no effect without {capacity.yearly} or {capacity.capex}",
                    )
            elif getattr(self, most) is None:
                cost = capacity.capex if capacity.capex in bought else capacity.yearly
                raise ParameterError(cost, f"needs {most}, the largest size to consider")
            else:
                self.require_at_most(least, most)

    @classmethod
    def from_keys(cls, given: Mapping[str, Any]) -> Self:
        for capacity in cls.CAPACITIES:
            written = [name for name in (capacity.capex, capacity.yearly, capacity.name) if name in given]
            if written[1:] == [capacity.name]:
                raise ParameterError(
                    capacity.name, f"is a decision once {written[0]} is set: bound it by max_{capacity.name}"
                )
            if written[1:]:
                raise ParameterError(written[1], f"and {written[0]} are two ways to give one cost: keep one")
        return super().from_keys(given)

    @property
    def annuity(self) -> float:
        """The present value of 1 at the end of each year of the lifetime."""
        years, rate = self.lifetime_years, self.discount_rate
        assert years is not None and rate is not None
        return (1 - (1 + rate) ** -years) / rate if rate > 1e-9 else years

    @property
    def sized(self) -> tuple[Capacity, ...]:
        return tuple(capacity for capacity in self.CAPACITIES if self.yearly_cost(capacity) is not None)

    @property
    def yearly_benefit(self) -> float:
        """What the asset is worth to its owner beyond its operating costs."""
        return 0.0

    def yearly_cost(self, capacity: Capacity) -> float | None:
        """Per unit of the capacity."""
        capex, yearly = getattr(self, capacity.capex), getattr(self, capacity.yearly)
        cost = yearly if capex is None else capex / self.annuity
        return None if cost is None else cost * capacity.priced_units

    def capex(self, design: Mapping[str, float]) -> float:
        return sum((getattr(self, c.capex) or 0) * c.priced_units * design[c.name] for c in self.sized)

    def largest(self, name: str) -> Any:
        """A capacity's upper bound, or its value where it is fixed."""
        most = getattr(self, f"max_{name}")
        return getattr(self, name) if most is None else most

    def without_investment(self, inputs: Collection[str]) -> Self | None:
        """What is there if nothing is built, or None if that is nothing. `inputs` are markets and series."""
        return None


def yearly(default: float | None, unit: str, what: str) -> Any:
    return number(default, f"per {unit} and year", f"cost of {what}")


def capex(unit: str, what: str) -> Any:
    return extra(number(None, f"per {unit}", f"purchase price of {what}, in place of the yearly cost"))


def least(default: float, unit: str, what: str) -> Any:
    return number(default, unit, f"least size of {what}")


def most(default: float | None, unit: str, what: str) -> Any:
    return number(default, unit, f"largest size of {what}")


def add_capacities(model: pyo.ConcreteModel, p: SizingParameters, horizon: Horizon) -> dict[str, Variable]:
    """Add `model.capacity` and `model.capital_cost` (eq. 28), for the share of a year that is covered."""
    names = [capacity.name for capacity in p.sized]
    model.capacity = pyo.Var(names, bounds=lambda m, n: (getattr(p, f"min_{n}"), getattr(p, f"max_{n}")))
    years = horizon.capital_hours / HOURS_PER_YEAR
    model.capital_cost = pyo.Expression(
        expr=sum((years * (p.yearly_cost(c) or 0) * model.capacity[c.name] for c in p.sized), 0.0)
    )
    return {name: model.capacity[name] for name in names}
