"""A whole asset in one file: a wind-driven pump that fills a water tank, beside a pump on the grid."""

from dataclasses import dataclass

import pyomo.core as pyo

from models.asset import Asset, Trade
from models.kind import AssetKind
from models.parameters import Parameters, number
from models.series import Series

BREEZE = Series("breeze", "share", "what the windmill can give, over its size", 0, 1)
THIRST = Series("thirst", "MW", "water drawn, as the power that pumping it takes", 0)


@dataclass(frozen=True, kw_only=True)
class PumpParameters(Parameters):
    windmill_cost: float = number(120, "per MW", "over the horizon")
    tank_mwh: float = number(6, "MWh", "of pumping that the tank holds")


def build_pump(p, horizon):
    model, steps = pyo.ConcreteModel(), range(horizon.steps)
    breeze, thirst = horizon.inputs["breeze"], horizon.inputs["thirst"]
    model.windmill = pyo.Var(bounds=(0, 50))
    model.capital_cost = pyo.Expression(expr=p.windmill_cost * model.windmill)
    model.bought = pyo.Var(steps, bounds=lambda m, t: (0, 1 + thirst[t]))
    model.blown = pyo.Var(steps, bounds=(0, None))
    model.level = pyo.Var(steps, bounds=(0, p.tank_mwh))
    model.wind = pyo.Constraint(steps, rule=lambda m, t: m.blown[t] <= 0.9 * breeze[t] * m.windmill)
    model.water = pyo.Constraint(
        steps,
        rule=lambda m, t: m.level[t] == (m.level[t - 1] if t else 0) + m.bought[t] + m.blown[t] - thirst[t],
    )
    return Asset(
        model,
        {"buy_DA_mw": Trade("DA", 1, list(model.bought.values()))},
        {"blown_mw": list(model.blown.values()), "level_mwh": list(model.level.values())},
        design={"windmill_mw": model.windmill},
        costs={"greasing": [(1 + breeze[t]) * model.blown[t] + 2 * thirst[t] for t in steps]},
    )


PUMP = AssetKind(
    title="Pump",
    parameters=PumpParameters,
    build=build_pump,
    columns={
        "windmill_mw": "Size (MW)",
        "blown_mw": "Wind pumping (MW)",
        "level_mwh": "Water in the tank (MWh)",
    },
    store="level_mwh",
    series=lambda p: (BREEZE, THIRST),
)
