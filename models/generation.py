"""Solar and wind plants beside either asset: owned, or under a pay-as-produced contract."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from models.asset import Asset, Horizon, Variable
from models.kind import Columns, Outcome
from models.parameters import LARGEST, ParameterError, extra, number
from models.series import Series
from models.sizing import Capacity, SizingParameters, capex, fade, least, lifetime, most, upkeep, yearly

AVAILABILITY = Series(
    "availability", "share", "what the solar or wind plant can give, over its capacity", 0, 1
)
GENERATION = Capacity("generation_mw", "generation_cost_per_mw_year", "generation_capex_per_mw")
WIND = Capacity("wind_mw", "wind_cost_per_mw_year", "wind_capex_per_mw")
GENERATION_COLUMNS = {
    "generation_mw": "Size of the solar or wind plant (MW)",
    "wind_mw": "Size of a wind farm beside it (MW)",
    "generated_mw": "Generation used (MW)",
    "curtailed_mw": "Generation curtailed (MW)",
}
_PLANT, _FARM = "the solar or wind plant", "the wind farm"


@dataclass(frozen=True)
class Plant:
    capacity: Capacity
    availability: Series
    contract: str


PLANTS = (
    Plant(GENERATION, AVAILABILITY, "generation_price_per_mwh"),
    Plant(
        WIND,
        Series("wind_availability", "share", "what the wind farm can give, over its capacity", 0, 1),
        "wind_price_per_mwh",
    ),
)


@dataclass(frozen=True, kw_only=True)
class GenerationParameters(SizingParameters):
    generation_mw: float | None = extra(number(None, "MW", f"fixed size of {_PLANT}"))
    generation_cost_per_mw_year: float | None = extra(yearly(None, "MW", _PLANT))
    generation_capex_per_mw: float | None = capex("MW", _PLANT)
    min_generation_mw: float = extra(least(0, "MW", _PLANT))
    max_generation_mw: float | None = extra(most(None, "MW", _PLANT))
    generation_price_per_mwh: float = extra(
        number(0, "per MWh", "contract price of all that the plant can give, curtailed or not", -LARGEST)
    )
    generation_upkeep_per_mw_year: float = upkeep("MW", _PLANT)
    generation_lifetime_years: float | None = lifetime(_PLANT)
    generation_fade_per_year: float = fade("that plant's output")
    wind_mw: float | None = extra(number(None, "MW", "fixed size of a wind farm beside that plant"))
    wind_cost_per_mw_year: float | None = extra(yearly(None, "MW", _FARM))
    wind_capex_per_mw: float | None = capex("MW", _FARM)
    min_wind_mw: float = extra(least(0, "MW", _FARM))
    max_wind_mw: float | None = extra(most(None, "MW", _FARM))
    wind_price_per_mwh: float = extra(
        number(0, "per MWh", "contract price of all that the farm can give, curtailed or not", -LARGEST)
    )
    wind_upkeep_per_mw_year: float = upkeep("MW", _FARM)
    wind_lifetime_years: float | None = lifetime(_FARM)
    wind_fade_per_year: float = fade("the farm's output")

    def __post_init__(self) -> None:
        super().__post_init__()
        for plant in PLANTS:
            if getattr(self, plant.contract) and plant not in self.plants:
                raise ParameterError(
                    plant.contract,
                    f"needs a solar or wind plant: set {plant.capacity.name}, or its cost and largest size",
                )

    @property
    def plants(self) -> tuple[Plant, ...]:
        return tuple(plant for plant in PLANTS if self.largest(plant.capacity.name) is not None)

    @property
    def generates(self) -> bool:
        return bool(self.plants)

    @property
    def most_generated(self) -> float:
        return sum(self.largest(plant.capacity.name) for plant in self.plants)

    def require_generation(self, name: str) -> None:
        if name in self.extras() and not self.generates:
            raise ParameterError(
                name, "needs a solar or wind plant: set generation_mw, or its cost and largest size"
            )


def add_generation(
    asset: Asset, p: GenerationParameters, horizon: Horizon, *uses: str
) -> list[Sequence[Variable]]:
    """Add a column for each of its `uses`. Curtailment may keep their sum below what is available."""
    model, steps, dt = asset.model, range(horizon.steps), horizon.step_hours
    offered = {
        plant: [
            share * p.usable(plant.capacity, model.capacity)
            for share in horizon.inputs[plant.availability.name]
        ]
        for plant in p.plants
    }
    available = [sum(mw) for mw in zip(*offered.values(), strict=True)]
    model.generated = pyo.Var(uses, steps, bounds=(0, p.most_generated))
    columns = {use: [model.generated[use, t] for t in steps] for use in uses}
    used = [sum(model.generated[use, t] for use in uses) for t in steps]
    model.available = pyo.Constraint(steps, rule=lambda m, t: used[t] <= available[t])
    asset.operation.update(columns)
    asset.totals.update(available_mwh=[dt * mw for mw in available], generated_mwh=[dt * mw for mw in used])
    if prices := {plant: price for plant in p.plants if (price := getattr(p, plant.contract))}:
        asset.costs["contract"] = [
            sum(dt * price * offered[plant][t] for plant, price in prices.items()) for t in steps
        ]
    return list(columns.values())


def curtailment(p: GenerationParameters, columns: Columns, design: Mapping[str, float]) -> Columns:
    if not p.generates:
        return {}
    available = sum(p.usable(plant.capacity, design) * columns[plant.availability.name] for plant in p.plants)
    return {"curtailed_mw": np.maximum(available - columns["generated_mw"], 0)}


def generation_figures(p: GenerationParameters, outcome: Outcome) -> dict[str, float]:
    if not p.generates:
        return {}
    available, generated = outcome.expected("available_mwh"), outcome.expected("generated_mwh")
    curtailed = max(available - generated, 0.0)
    share = curtailed / available if available > 1e-6 else 0.0
    return {"generated_mwh": generated, "curtailed_mwh": curtailed, "curtailed_share": share}
