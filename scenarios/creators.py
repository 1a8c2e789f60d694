"""Scenario creators in mpi-sppy's convention."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyomo.core as pyo
from numpy.typing import NDArray
from pyomo.common.gc_manager import PauseGC

from models.asset import Asset, Horizon, Variable, add_exclusivity_binaries
from models.bess import BessParameters, build_bess
from models.ihs import IhsParameters, build_ihs
from scenarios.series import ScenarioSet
from scenarios.stages import Stages


@dataclass(frozen=True, eq=False)
class ScenarioCreator:
    """Call it with a scenario's name to get that scenario's Pyomo model, ready for mpi-sppy.

    Scenarios differ only in prices, so `template` and `pricing` describe all of them at once.
    """

    parameters: BessParameters | IhsParameters
    stages: Stages
    scenarios: ScenarioSet

    def __post_init__(self) -> None:
        self.stages.check(self.scenarios.timeline)

    def __call__(self, scenario_name: str) -> pyo.ConcreteModel:
        # Imported here because importing mpi-sppy starts MPI and prints.
        from mpisppy.utils.sputils import attach_root_node

        index = self._indices[scenario_name]
        asset = self.template()
        add_exclusivity_binaries(asset)
        model = asset.model
        model.name = scenario_name
        traded = [variable for trade in asset.trades.values() for variable in trade.variables]
        terms = zip(self.pricing(asset).of(index).tolist(), traded, strict=True)
        # Eqs. 29 and 41.
        model.operating_cost = pyo.Expression(expr=pyo.quicksum(price * mw for price, mw in terms))
        model.total_cost = pyo.Objective(expr=model.capital_cost + model.operating_cost)
        model._mpisppy_probability = float(self.scenarios.probabilities[index])
        attach_root_node(model, model.capital_cost, self.first_stage(asset))
        return model

    def template(self) -> Asset:
        """The constraints that all scenarios have in common."""
        timeline = self.scenarios.timeline
        horizon = Horizon(
            timeline.steps, timeline.step_minutes / 60, timeline.markets, timeline.day_ahead_steps
        )
        with PauseGC():
            if isinstance(self.parameters, BessParameters):
                return build_bess(self.parameters, horizon)
            return build_ihs(self.parameters, horizon)

    def pricing(self, asset: Asset) -> "Pricing":
        markets = self.scenarios.timeline.markets
        trades = asset.trades.values()
        return Pricing(self.scenarios, [markets.index(t.market) for t in trades], [t.sign for t in trades])

    def first_stage(self, asset: Asset) -> list[Variable]:
        timeline = self.scenarios.timeline
        shared = list(asset.design.values())
        counts = dict(zip(timeline.markets, self.stages.shared_mask(timeline).sum(axis=1), strict=True))
        for trade in asset.trades.values():
            shared += trade.variables[: counts[trade.market]]
        for variables in asset.operation.values():
            shared += variables[: self.stages.shared_steps(timeline)]
        return shared

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.scenarios.names)}


@dataclass(frozen=True, eq=False)
class Pricing:
    """Cost vectors for an asset's trades. It holds no Pyomo object, so the model can be freed."""

    scenarios: ScenarioSet
    market_rows: list[int]
    signs: list[int]

    def of(self, index: int) -> NDArray[np.float64]:
        """The cost of one MW of each trade variable, in the asset's order."""
        hours = self.scenarios.timeline.step_minutes / 60
        prices = self.scenarios.prices(index)[self.market_rows]
        return (prices * (hours * np.array(self.signs))[:, None]).ravel()
