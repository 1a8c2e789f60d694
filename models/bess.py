"""A battery that trades in one or two markets (eqs. 31-41 of the paper)."""

from dataclasses import dataclass
from typing import Any

import pyomo.core as pyo

from models.asset import Asset, Horizon, Trade, buys_and_sales, hold_day_ahead_products
from models.parameters import LARGEST, check_at_most, check_ranges, efficiency, non_negative, positive, ranged


@dataclass(frozen=True, kw_only=True)
class BessParameters:
    energy_mwh: float = positive(50)
    power_mw: float = positive(25)
    charge_efficiency: float = efficiency(0.95)
    discharge_efficiency: float = efficiency(0.95)
    self_discharge_per_hour: float = ranged(1e-4, 0, 1)
    fade_per_mwh: float = ranged(3e-5, 0, 1)
    max_daily_cycles: float = non_negative(2)
    initial_soc_mwh: float = non_negative(0)
    final_soc_mwh: float | None = non_negative(None)
    initial_cycle_allowance_mwh: float = ranged(0, -LARGEST)
    netting: bool = False

    def __post_init__(self) -> None:
        check_ranges(self)
        check_at_most(self, "initial_soc_mwh", "energy_mwh")
        check_at_most(self, "final_soc_mwh", "energy_mwh")


def build_bess(p: BessParameters, horizon: Horizon) -> Asset:
    model = pyo.ConcreteModel("bess")
    model.capital_cost = pyo.Expression(expr=0.0)
    steps = range(horizon.steps)
    if p.netting:
        trades = _net_positions(model, p, horizon)
        charge, discharge = list(model.charge.values()), list(model.discharge.values())
        operation = {"charge_mw": charge, "discharge_mw": discharge}
        exclusive = list(zip(charge, discharge, strict=True))
    else:
        trades = buys_and_sales(model, horizon, p.power_mw)
        charge = [sum(model.buy[market, t] for market in horizon.markets) for t in steps]
        discharge = [sum(model.sell[market, t] for market in horizon.markets) for t in steps]
        operation = {}
        exclusive = list(zip(model.buy.values(), model.sell.values(), strict=True))
        if len(horizon.markets) > 1:
            # Eqs. 36-37.
            model.inverter = pyo.Constraint(
                steps, rule=lambda m, t: (-p.power_mw, charge[t] - discharge[t], p.power_mw)
            )
    # What eqs. 33-35 leave when their binaries are relaxed.
    model.one_direction = pyo.Constraint(
        range(len(exclusive)), rule=lambda m, k: exclusive[k][0] + exclusive[k][1] <= p.power_mw
    )
    hold_day_ahead_products(model, horizon, trades)
    _add_cells(model, p, horizon, charge, discharge)
    states = {"soc_mwh": model.soc, "soh_mwh": model.soh, "cycle_allowance_mwh": model.allowance}
    operation |= {name: list(state.values()) for name, state in states.items()}
    return Asset(model, trades, dict(operation), exclusive=exclusive)


def _net_positions(model: pyo.ConcreteModel, p: BessParameters, horizon: Horizon) -> dict[str, Trade]:
    """Only the sum of the markets' positions reaches the cells."""
    steps = range(horizon.steps)
    model.position = pyo.Var(horizon.markets, steps, bounds=(-p.power_mw, p.power_mw))
    model.charge = pyo.Var(steps, bounds=(0, p.power_mw))
    model.discharge = pyo.Var(steps, bounds=(0, p.power_mw))
    model.netting = pyo.Constraint(
        steps,
        rule=lambda m, t: (
            sum(m.position[market, t] for market in horizon.markets) == m.charge[t] - m.discharge[t]
        ),
    )
    return {
        f"net_{market}_mw": Trade(market, 1, [model.position[market, t] for t in steps])
        for market in horizon.markets
    }


def _add_cells(
    model: pyo.ConcreteModel, p: BessParameters, horizon: Horizon, charge: list[Any], discharge: list[Any]
) -> None:
    steps, dt = range(horizon.steps), horizon.step_hours
    retained = (1 - p.self_discharge_per_hour) ** dt
    model.soc = pyo.Var(steps, bounds=(0, None))
    model.soh = pyo.Var(steps)
    model.allowance = pyo.Var(steps)

    def state_of_charge(m: pyo.ConcreteModel, t: int) -> Any:
        """Eq. 31."""
        before = m.soc[t - 1] if t else p.initial_soc_mwh
        stored = dt * p.charge_efficiency * charge[t] - dt / p.discharge_efficiency * discharge[t]
        return m.soc[t] == retained * before + stored

    def state_of_health(m: pyo.ConcreteModel, t: int) -> Any:
        """Eq. 38."""
        before = m.soh[t - 1] if t else p.energy_mwh
        return m.soh[t] == before - p.fade_per_mwh * dt * discharge[t]

    def cycle_allowance(m: pyo.ConcreteModel, t: int) -> Any:
        """Eq. 39 as a running balance, so that one number carries it from stage to stage."""
        before = m.allowance[t - 1] if t else p.initial_cycle_allowance_mwh
        earned = dt * p.max_daily_cycles / 24 * m.soh[t]
        return m.allowance[t] == before + earned - dt / p.discharge_efficiency * discharge[t]

    model.state_of_charge = pyo.Constraint(steps, rule=state_of_charge)
    model.state_of_health = pyo.Constraint(steps, rule=state_of_health)
    model.cycle_allowance = pyo.Constraint(steps, rule=cycle_allowance)
    model.within_health = pyo.Constraint(steps, rule=lambda m, t: m.soc[t] <= m.soh[t])
    model.allowance[steps[-1]].setlb(0)
    if p.final_soc_mwh is not None:
        model.soc[steps[-1]].bounds = (p.final_soc_mwh, p.final_soc_mwh)
