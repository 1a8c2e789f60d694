"""The hydrogen plant (IHS) as an entry of the table of assets."""

from collections.abc import Mapping

import numpy as np

from models.generation import AVAILABILITY, GENERATION_COLUMNS, curtailment, generation_figures
from models.ihs.model import build_ihs
from models.ihs.parameters import IhsParameters
from models.kind import AssetKind, Columns, Outcome

__all__ = ["HYDROGEN_PLANT", "IhsParameters"]


def _derived(p: IhsParameters, columns: Columns, design: Mapping[str, float]) -> Columns:
    if not p.generates:
        return {}
    generated = {"generated_mw": columns["own_use_mw"] + columns["generation_sold_mw"]}
    return {**generated, **curtailment(p, {**columns, **generated}, design)}


def _figures(p: IhsParameters, outcome: Outcome) -> dict[str, float]:
    figures = {}
    if demand := p.demand_kg_per_hour * outcome.hours:
        figures["cost_per_kg"] = (outcome.capital + float(outcome.probabilities @ outcome.costs)) / demand
        figures["tail_cost_per_kg"] = (outcome.capital + outcome.cvar) / demand
        if p.generates:
            figures["green_share"] = outcome.expected("own_use_mwh") / outcome.expected("load_mwh")
            figures["least_green_share"] = float(
                np.min(outcome.totals["own_use_mwh"] / outcome.totals["load_mwh"])
            )
    return figures | generation_figures(p, outcome)


HYDROGEN_PLANT = AssetKind(
    title="Hydrogen plant",
    parameters=IhsParameters,
    build=build_ihs,
    columns={
        "electrolyzer_mw": "Size of the electrolyzer (MW, DC)",
        "storage_t": "Size of storage (t)",
        "heater_mw": "Size of the heater (MW)",
        "compressor_mw": "Size of the compressor (MW)",
        "fuel_cell_mw": "Size of the fuel cell (MW, DC)",
        "produced_t_per_h": "Hydrogen from the electrolyzer (t/h)",
        "compressed_t_per_h": "Hydrogen into storage (t/h)",
        "heated_t_per_h": "Hydrogen to the furnace (t/h)",
        "fuel_cell_t_per_h": "Hydrogen to the fuel cell (t/h)",
        "inventory_t": "Hydrogen in store (t)",
        **GENERATION_COLUMNS,
        "own_use_mw": "Generation that meets the plant's own load (MW)",
        "generation_sold_mw": "Generation that is sold (MW)",
        "green_surplus_gwh": "Own use so far, beyond the green share of the load so far (GWh)",
    },
    store="inventory_t",
    series=lambda p: (AVAILABILITY,) if p.generates else (),
    derived=_derived,
    figures=_figures,
    simplex_suits=lambda p: not p.min_green_share,
    sigma=20.0,
    purpose="Sizing and running a hydrogen plant",
    example_limit=100_000_000,
)
