"""A solar or wind plant beside either asset: owned, or under a pay-as-produced contract."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from models.asset import Asset, Horizon, Variable
from models.kind import Columns, Outcome
from models.parameters import LARGEST, ParameterError, extra, number
from models.series import Series
from models.sizing import Capacity, SizingParameters, capex, least, most, yearly

AVAILABILITY = Series(
    "availability", "share", "what the solar or wind plant can give, over its capacity", 0, 1
)
GENERATION = Capacity("generation_mw", "generation_cost_per_mw_year", "generation_capex_per_mw")
GENERATION_COLUMNS = {
    "generation_mw": "Size of the solar or wind plant (MW)",
    "generated_mw": "Generation used (MW)",
    "curtailed_mw": "Generation curtailed (MW)",
}
_PLANT = "the solar or wind plant"


@dataclass(frozen=True, kw_only=True)
class GenerationParameters(SizingParameters):
    generation_mw: float | None = extra(number(None, "MW", f"fixed size of {_PLANT}"))
    generation_cost_per_mw_year: float | None = extra(
        yearly(None, "MW", f"{_PLANT}; makes its size a decision")
    )
    generation_capex_per_mw: float | None = capex("MW", _PLANT)
    min_generation_mw: float = extra(least(0, "MW", _PLANT))
    max_generation_mw: float | None = extra(most(None, "MW", _PLANT))
    generation_price_per_mwh: float = extra(
        number(0, "per MWh", "contract price of all that the plant can give, curtailed or not", -LARGEST)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require_generation("generation_price_per_mwh")

    @property
    def generates(self) -> bool:
        return self.largest(GENERATION.name) is not None

    def require_generation(self, name: str) -> None:
        if getattr(self, name) and not self.generates:
            raise ParameterError(
                name, "needs a solar or wind plant: set generation_mw, or its cost and largest size"
            )


def add_generation(
    asset: Asset, p: GenerationParameters, horizon: Horizon, *uses: str
) -> list[Sequence[Variable]]:
    """Add a column for each of its `uses`. Curtailment may keep their sum below what is available."""
    model, steps, dt = asset.model, range(horizon.steps), horizon.step_hours
    size = model.capacity[GENERATION.name] if GENERATION in p.sized else p.largest(GENERATION.name)
    available = [share * size for share in horizon.inputs[AVAILABILITY.name]]
    model.generated = pyo.Var(uses, steps, bounds=(0, p.largest(GENERATION.name)))
    columns = {use: [model.generated[use, t] for t in steps] for use in uses}
    used = [sum(model.generated[use, t] for use in uses) for t in steps]
    model.available = pyo.Constraint(steps, rule=lambda m, t: used[t] <= available[t])
    asset.operation.update(columns)
    asset.totals.update(available_mwh=[dt * mw for mw in available], generated_mwh=[dt * mw for mw in used])
    if p.generation_price_per_mwh:
        asset.costs["contract"] = [dt * p.generation_price_per_mwh * mw for mw in available]
    return list(columns.values())


def curtailment(p: GenerationParameters, columns: Columns, design: Mapping[str, float]) -> Columns:
    if not p.generates:
        return {}
    available = design.get(GENERATION.name, p.largest(GENERATION.name)) * columns[AVAILABILITY.name]
    return {"curtailed_mw": np.maximum(available - columns["generated_mw"], 0)}


def generation_figures(p: GenerationParameters, outcome: Outcome) -> dict[str, float]:
    if not p.generates:
        return {}
    available, generated = outcome.expected("available_mwh"), outcome.expected("generated_mwh")
    curtailed = max(available - generated, 0.0)
    share = curtailed / available if available > 1e-6 else 0.0
    return {"generated_mwh": generated, "curtailed_mwh": curtailed, "curtailed_share": share}
