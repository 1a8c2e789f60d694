"""What every storage model hands to the code that prices it and splits it into stages."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as pyo

Variable = Any
"""One scalar Pyomo variable."""


@dataclass(frozen=True)
class Horizon:
    steps: int
    step_hours: float
    markets: tuple[str, ...]
    day_ahead_steps: int
    """Steps in one DA product, over which a DA trade is constant."""
    capital_hours: float
    """The time that capital is charged for. It exceeds the steps' where they stand for a longer run."""


@dataclass(frozen=True)
class Trade:
    """One variable per step, in MW, that costs `sign` x price x step length."""

    market: str
    sign: int
    variables: Sequence[Variable]


@dataclass(frozen=True)
class Asset:
    """A model with constraints and `model.capital_cost`, but as yet no prices and no objective."""

    model: pyo.ConcreteModel
    trades: dict[str, Trade]
    operation: dict[str, Sequence[Variable]]
    """Every other variable that has a value per step, by its column name in a schedule."""
    design: dict[str, Variable] = field(default_factory=dict)
    exclusive: Sequence[tuple[Variable, Variable]] = ()
    """Pairs of which at most one may be positive. Only their relaxation is in the model so far."""

    @property
    def series(self) -> dict[str, Sequence[Variable]]:
        return {name: trade.variables for name, trade in self.trades.items()} | self.operation


def buys_and_sales(model: pyo.ConcreteModel, horizon: Horizon, most_mw: float | None) -> dict[str, Trade]:
    """Add `model.buy` and `model.sell`, each non-negative per market and step."""
    steps = range(horizon.steps)
    model.buy = pyo.Var(horizon.markets, steps, bounds=(0, most_mw))
    model.sell = pyo.Var(horizon.markets, steps, bounds=(0, most_mw))
    return {
        f"{name}_{market}_mw": Trade(market, sign, [variable[market, t] for t in steps])
        for market in horizon.markets
        for name, sign, variable in (("buy", 1, model.buy), ("sell", -1, model.sell))
    }


def hold_day_ahead_products(model: pyo.ConcreteModel, horizon: Horizon, trades: dict[str, Trade]) -> None:
    """Keep each DA trade constant over the steps of one product."""
    model.day_ahead_product = pyo.ConstraintList()
    for trade in trades.values():
        if trade.market == "DA":
            for t in range(horizon.steps):
                if t % horizon.day_ahead_steps:
                    model.day_ahead_product.add(trade.variables[t] == trade.variables[t - 1])


def add_exclusivity_binaries(asset: Asset) -> None:
    """Eqs. 33-35: one binary per exclusive pair chooses which of the two may be positive."""
    if not asset.exclusive:
        return
    model, pairs = asset.model, asset.exclusive
    index = range(len(pairs))
    model.charging = pyo.Var(index, domain=pyo.Binary)
    model.charge_gate = pyo.Constraint(index, rule=lambda m, k: pairs[k][0] <= pairs[k][0].ub * m.charging[k])
    model.discharge_gate = pyo.Constraint(
        index, rule=lambda m, k: pairs[k][1] <= pairs[k][1].ub * (1 - m.charging[k])
    )
