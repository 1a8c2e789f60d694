"""An integrated hydrogen system that feeds a steel furnace (eqs. 10-30 of the paper).

Hydrogen is counted in tonnes, which keeps flows and powers within two orders of magnitude.
"""

import math
from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo

from models.asset import Asset, Horizon, buys_and_sales, hold_day_ahead_products
from models.parameters import (
    ParameterError,
    check_at_most,
    check_ranges,
    efficiency,
    non_negative,
    positive,
    ranged,
)

GAS_CONSTANT_J_PER_MOL_K = 8.314462618
FARADAY_C_PER_MOL = 96485.33212
HYDROGEN_KG_PER_MOL = 2.016e-3
KG_PER_T = 1000
MWH_PER_T_FROM_J_PER_KG = KG_PER_T / 3.6e9
HOURS_PER_YEAR = 8760
UNITS = ("electrolyzer_mw", "storage_t", "heater_mw", "compressor_mw", "fuel_cell_mw")


@dataclass(frozen=True, kw_only=True)
class IhsParameters:
    demand_kg_per_hour: float = non_negative(150_000)
    electrolyzer_mwh_per_kg: float = positive(0.05)
    electrolyzer_degradation: float = efficiency(0.9142)
    electrolyzer_ac_per_dc: float = ranged(1.10, 1)
    electrolyzer_ramp_per_hour: float = non_negative(0.2)
    electrolyzer_pressure_mpa: float = positive(1)
    storage_min_pressure_mpa: float = non_negative(2)
    storage_max_pressure_mpa: float = positive(20)
    temperature_k: float = positive(298)
    heater_mj_per_kg: float = positive(11.82)
    heater_efficiency: float = efficiency(0.75)
    compressor_efficiency: float = efficiency(0.7)
    fuel_cell_voltage: float = ranged(0.7, 0, 1.48, above=True)
    fuel_cell_degradation: float = efficiency(0.9142)
    fuel_cell_ac_per_dc: float = efficiency(0.90)
    electrolyzer_cost_per_mw_year: float = non_negative(41_500)
    storage_cost_per_kg_year: float = non_negative(110)
    heater_cost_per_mw_year: float = non_negative(7_500)
    compressor_cost_per_mw_year: float = non_negative(7_500)
    fuel_cell_cost_per_mw_year: float = non_negative(41_500)
    min_electrolyzer_mw: float = non_negative(0)
    max_electrolyzer_mw: float = non_negative(25_000)
    min_storage_t: float = non_negative(0)
    max_storage_t: float = non_negative(5_000)
    min_heater_mw: float = non_negative(0)
    max_heater_mw: float = non_negative(2_000)
    min_compressor_mw: float = non_negative(100)
    max_compressor_mw: float = non_negative(1_000)
    min_fuel_cell_mw: float = non_negative(0)
    max_fuel_cell_mw: float = non_negative(5_000)

    def __post_init__(self) -> None:
        check_ranges(self)
        for unit in UNITS:
            check_at_most(self, f"min_{unit}", f"max_{unit}")
        check_at_most(self, "storage_min_pressure_mpa", "storage_max_pressure_mpa")
        if _compressor_mwh_per_t(self) < 0:
            raise ParameterError("electrolyzer_pressure_mpa", "must be at most the mean storage pressure")
        # Storage starts empty, so in step 0 these two units must meet the demand alone.
        for name, mwh_per_t in (
            ("max_electrolyzer_mw", _electrolyzer_mwh_per_t(self)),
            ("max_heater_mw", _heater_mwh_per_t(self)),
        ):
            needed = mwh_per_t * self.demand_kg_per_hour / KG_PER_T
            if getattr(self, name) < needed:
                raise ParameterError(name, f"must be at least {needed:,.2f} to meet demand_kg_per_hour")


def _electrolyzer_mwh_per_t(p: IhsParameters) -> float:
    """Eq. 11, on the DC side."""
    return p.electrolyzer_mwh_per_kg * KG_PER_T / p.electrolyzer_degradation


def _heater_mwh_per_t(p: IhsParameters) -> float:
    """Eq. 19."""
    return p.heater_mj_per_kg * 1e6 / p.heater_efficiency * MWH_PER_T_FROM_J_PER_KG


def _compressor_mwh_per_t(p: IhsParameters) -> float:
    """Eq. 22, with the molar mass that the paper leaves out."""
    ratio = (p.storage_min_pressure_mpa + p.storage_max_pressure_mpa) / (2 * p.electrolyzer_pressure_mpa)
    j_per_mol = GAS_CONSTANT_J_PER_MOL_K * p.temperature_k * math.log(ratio) / p.compressor_efficiency
    return j_per_mol / HYDROGEN_KG_PER_MOL * MWH_PER_T_FROM_J_PER_KG


def _fuel_cell_mwh_per_t(p: IhsParameters) -> float:
    """Eq. 24, on the DC side."""
    j_per_mol = 2 * FARADAY_C_PER_MOL * p.fuel_cell_voltage * p.fuel_cell_degradation
    return j_per_mol / HYDROGEN_KG_PER_MOL * MWH_PER_T_FROM_J_PER_KG


def build_ihs(p: IhsParameters, horizon: Horizon) -> Asset:
    model = pyo.ConcreteModel("ihs")
    steps = range(horizon.steps)
    model.capacity = pyo.Var(UNITS, bounds=lambda m, u: (getattr(p, f"min_{u}"), getattr(p, f"max_{u}")))
    model.produced = pyo.Var(steps, bounds=(0, None))
    model.compressed = pyo.Var(steps, bounds=(0, None))
    # Eq. 20.
    model.heated = pyo.Var(steps, bounds=(p.demand_kg_per_hour / KG_PER_T, None))
    model.fuel = pyo.Var(steps, bounds=(0, None))
    model.inventory = pyo.Var(steps, bounds=(0, None))
    trades = buys_and_sales(model, horizon, None)
    hold_day_ahead_products(model, horizon, trades)
    _add_hydrogen_flows(model, horizon)
    _add_capacities(model, p, horizon)
    _add_power(model, p, horizon)
    _add_capital_cost(model, p, horizon)
    flows = {
        "produced_t_per_h": model.produced,
        "compressed_t_per_h": model.compressed,
        "heated_t_per_h": model.heated,
        "fuel_cell_t_per_h": model.fuel,
        "inventory_t": model.inventory,
    }
    operation = {name: list(flow.values()) for name, flow in flows.items()}
    return Asset(model, trades, dict(operation), design={unit: model.capacity[unit] for unit in UNITS})


def _add_hydrogen_flows(model: pyo.ConcreteModel, horizon: Horizon) -> None:
    steps, dt = range(horizon.steps), horizon.step_hours

    def balance(m: pyo.ConcreteModel, t: int) -> Any:
        """Eqs. 15-16: what is neither heated nor burnt stays in storage."""
        before = m.inventory[t - 1] if t else 0
        return m.inventory[t] == before + dt * m.produced[t] - dt * m.heated[t] - dt * m.fuel[t]

    model.balance = pyo.Constraint(steps, rule=balance)
    # Eq. 12: what is not compressed goes straight to the heater, and storage supplies the heater's rest.
    model.direct_feed = pyo.Constraint(steps, rule=lambda m, t: m.compressed[t] <= m.produced[t])
    model.stored_feed = pyo.Constraint(
        steps, rule=lambda m, t: m.produced[t] - m.compressed[t] <= m.heated[t]
    )


def _add_capacities(model: pyo.ConcreteModel, p: IhsParameters, horizon: Horizon) -> None:
    steps = range(horizon.steps)
    usable_share = 1 - p.storage_min_pressure_mpa / p.storage_max_pressure_mpa
    # Eqs. 13, 17-18, 21, 23 and 26: use per unit of flow <= available share of the capacity.
    limits = {
        "electrolyzer_mw": (_electrolyzer_mwh_per_t(p), model.produced, 1.0),
        "storage_t": (1.0, model.inventory, usable_share),
        "heater_mw": (_heater_mwh_per_t(p), model.heated, 1.0),
        "compressor_mw": (_compressor_mwh_per_t(p), model.compressed, 1.0),
        "fuel_cell_mw": (_fuel_cell_mwh_per_t(p), model.fuel, 1.0),
    }
    available = {unit: share * model.capacity[unit] for unit, (_, _, share) in limits.items()}
    model.within_capacity = pyo.Constraint(
        UNITS, steps, rule=lambda m, u, t: limits[u][0] * limits[u][1][t] <= available[u]
    )
    # Eq. 14.
    ramp_share = p.electrolyzer_ramp_per_hour * horizon.step_hours / _electrolyzer_mwh_per_t(p)
    ramp = ramp_share * model.capacity["electrolyzer_mw"]
    model.ramp_up = pyo.Constraint(steps[1:], rule=lambda m, t: m.produced[t] - m.produced[t - 1] <= ramp)
    model.ramp_down = pyo.Constraint(steps[1:], rule=lambda m, t: m.produced[t - 1] - m.produced[t] <= ramp)


def _add_power(model: pyo.ConcreteModel, p: IhsParameters, horizon: Horizon) -> None:
    steps, markets = range(horizon.steps), horizon.markets
    electrolyzer = p.electrolyzer_ac_per_dc * _electrolyzer_mwh_per_t(p)
    heater, compressor = _heater_mwh_per_t(p), _compressor_mwh_per_t(p)
    fuel_cell = p.fuel_cell_ac_per_dc * _fuel_cell_mwh_per_t(p)

    def purchases(m: pyo.ConcreteModel, t: int) -> Any:
        """Eqs. 10, 19 and 22, summed."""
        load = electrolyzer * m.produced[t] + heater * m.heated[t] + compressor * m.compressed[t]
        return sum(m.buy[market, t] for market in markets) == load

    def sales(m: pyo.ConcreteModel, t: int) -> Any:
        """Eq. 25."""
        return sum(m.sell[market, t] for market in markets) == fuel_cell * m.fuel[t]

    model.purchases = pyo.Constraint(steps, rule=purchases)
    model.sales = pyo.Constraint(steps, rule=sales)


def _add_capital_cost(model: pyo.ConcreteModel, p: IhsParameters, horizon: Horizon) -> None:
    """Eq. 28, for the share of a year that the horizon covers."""
    yearly = (
        p.electrolyzer_cost_per_mw_year,
        p.storage_cost_per_kg_year * KG_PER_T,
        p.heater_cost_per_mw_year,
        p.compressor_cost_per_mw_year,
        p.fuel_cell_cost_per_mw_year,
    )
    years = horizon.capital_hours / HOURS_PER_YEAR
    model.capital_cost = pyo.Expression(
        expr=sum(years * cost * model.capacity[unit] for unit, cost in zip(UNITS, yearly, strict=True))
    )
