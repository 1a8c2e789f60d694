"""Scenario creators in mpi-sppy's convention."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyomo.core as pyo
from numpy.typing import NDArray
from pyomo.common.gc_manager import PauseGC

from models.asset import Asset, Horizon, add_exclusivity_binaries
from models.bess import BessParameters, build_bess
from models.ihs import IhsParameters, build_ihs
from scenarios.series import ScenarioSet
from scenarios.stages import Stages


@dataclass(frozen=True, eq=False)
class ScenarioCreator:
    """Call it with a scenario's name to get that scenario's Pyomo model, ready for mpi-sppy.

    Scenarios differ only in prices, so `asset` and `coefficients` describe all of them at once.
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
        asset = self.asset(self.scenarios.timeline.steps)
        add_exclusivity_binaries(asset)
        model = asset.model
        model.name = scenario_name
        traded = [variable for trade in asset.trades.values() for variable in trade.variables]
        terms = zip(self.coefficients(asset, index).tolist(), traded, strict=True)
        # Eqs. 29 and 41.
        model.operating_cost = pyo.Expression(expr=pyo.quicksum(price * mw for price, mw in terms))
        model.total_cost = pyo.Objective(expr=model.capital_cost + model.operating_cost)
        model._mpisppy_probability = float(self.scenarios.probabilities[index])
        shared = [v for name, count in self.shared_steps(asset).items() for v in asset.series[name][:count]]
        attach_root_node(model, model.capital_cost, [*asset.design.values(), *shared])
        return model

    def asset(self, steps: int) -> Asset:
        """The constraints that all scenarios have in common, over `steps` steps."""
        timeline = self.scenarios.timeline
        hours = timeline.step_minutes / 60
        horizon = Horizon(steps, hours, timeline.markets, timeline.day_ahead_steps, timeline.steps * hours)
        with PauseGC():
            if isinstance(self.parameters, BessParameters):
                return build_bess(self.parameters, horizon)
            return build_ihs(self.parameters, horizon)

    def coefficients(self, asset: Asset, index: int) -> NDArray[np.float64]:
        """The cost of one MW of each of the asset's trades in turn, in every step of the timeline."""
        timeline, prices = self.scenarios.timeline, self.scenarios.prices(index)
        per_mw = dict(zip(timeline.markets, prices * (timeline.step_minutes / 60), strict=True))
        return np.concatenate([trade.sign * per_mw[trade.market] for trade in asset.trades.values()])

    def shared_steps(self, asset: Asset) -> dict[str, int]:
        """How many steps of each of the asset's series belong to the first stage."""
        timeline = self.scenarios.timeline
        counts = dict(zip(timeline.markets, self.stages.shared_mask(timeline).sum(axis=1), strict=True))
        traded = {name: int(counts[trade.market]) for name, trade in asset.trades.items()}
        return traded | dict.fromkeys(asset.operation, self.stages.shared_steps(timeline))

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.scenarios.names)}
