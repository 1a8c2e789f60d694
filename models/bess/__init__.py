"""The battery (BESS) as an entry of the table of assets."""

import math
from collections.abc import Mapping

import numpy as np

from models.bess.model import build_bess
from models.bess.parameters import ENERGY, LOAD, POWER, BessParameters, battery_series
from models.generation import GENERATION_COLUMNS, curtailment, generation_figures
from models.kind import AssetKind, Columns, Outcome

__all__ = ["BATTERY", "BessParameters"]

_AT_BOUND = 1e-3
"""Of a capacity's largest size."""


def _check(p: BessParameters, series: tuple[str, ...]) -> None:
    if LOAD.name in series:
        p.require_meter("the series load")


def _period(p: BessParameters, step_minutes: int) -> int:
    return math.lcm(*(reserve.block_steps(name, step_minutes) for name, reserve in p.reserves.items()))


def _derived(p: BessParameters, columns: Columns, design: Mapping[str, float]) -> Columns:
    if "import_mw" not in columns and (p.import_limit_mw, p.export_limit_mw) == (None, None):
        return {}
    meter = (
        columns.get(LOAD.name, 0)
        + columns["charge_mw"]
        - columns["discharge_mw"]
        - columns.get("generated_mw", 0)
    )
    return {
        "import_mw": np.maximum(meter, 0),
        "export_mw": np.maximum(-meter, 0),
        **curtailment(p, columns, design),
    }


def _figures(p: BessParameters, outcome: Outcome) -> dict[str, float]:
    discharged, energy = outcome.expected("discharged_mwh"), outcome.design.get(ENERGY.name, p.energy_mwh)
    is_built = energy > 1e-6 * p.largest(ENERGY.name)
    cycles = discharged / p.discharge_efficiency / energy / (outcome.hours / 24) if is_built else 0.0
    return {"discharged_mwh": discharged, "cycles_per_day": cycles} | generation_figures(p, outcome)


def _remarks(p: BessParameters, design: Mapping[str, float]) -> list[str]:
    sized = [
        name
        for name in (POWER.name, ENERGY.name)
        if name in design and p.largest(name) > getattr(p, f"min_{name}")
    ]
    rule = (
        "A battery that takes prices as given earns in proportion to its size, so its best size is zero or "
        "its upper bound, unless the meter or the risk limit holds it."
    )
    if any(design[name] >= (1 - _AT_BOUND) * p.largest(name) for name in sized):
        return [f"{rule} Here it is the upper bound."]
    if sized and all(
        design[name] <= getattr(p, f"min_{name}") + _AT_BOUND * p.largest(name) for name in sized
    ):
        return [f"{rule} Here it is the least allowed: more does not pay at these prices and costs."]
    return []


BATTERY = AssetKind(
    title="Battery",
    parameters=BessParameters,
    build=build_bess,
    columns={
        "power_mw": "Power, where it is a decision (MW)",
        "energy_mwh": "Energy capacity, where it is a decision (MWh)",
        "soc_mwh": "State of charge (MWh)",
        "soh_mwh": "State of health: the capacity that remains (MWh)",
        "cycle_allowance_mwh": "Discharge that the cycle limit still allows (MWh)",
        "charge_mw": "Charge, with netting (MW)",
        "discharge_mw": "Discharge, with netting (MW)",
        "import_mw": "Flow in through the meter (MW)",
        "export_mw": "Flow out through the meter (MW)",
        "reserve_NAME_mw": "Offer of each reserve product (MW)",
        "da_charge_mw": "Charge in the deliverable DA schedule (MW)",
        "da_discharge_mw": "Discharge in the deliverable DA schedule (MW)",
        "da_soc_mwh": "State of charge in the deliverable DA schedule (MWh)",
        **GENERATION_COLUMNS,
    },
    store="soc_mwh",
    series=battery_series,
    check=_check,
    period=_period,
    derived=_derived,
    figures=_figures,
    remarks=_remarks,
    simplex_suits=lambda p: False,
    sigma=30.0,
    purpose="Trading a battery in the day-ahead (DA) and intraday (ID) markets",
    trades_day_ahead=True,
)
