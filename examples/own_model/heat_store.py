"""A heat pump and a hot-water tank, sized before the day's heat demand and prices are known.

All data is synthetic. Demand is a right-hand side and the heat pump's efficiency a coefficient, so a plant
that is too small leaves a cold day with no feasible schedule.
"""

import math
import random

import pyomo.environ as pyo
from mpisppy.utils import sputils

HOURS = range(24)


def scenario_creator(name, pump_cost=120.0, tank_cost=6.0):
    """The costs are per day: for 1 MW of electric power, and for 1 MWh of heat."""
    weather = random.Random(name)
    cold, swing = weather.random(), weather.uniform(10, 70)
    demand = [(4 + 6 * cold) * (1 + 0.3 * math.cos((hour - 7) * math.pi / 12)) for hour in HOURS]
    price = [60 + 40 * cold + swing * math.cos((hour - 18) * math.pi / 12) for hour in HOURS]
    heat_per_mwh = 3.5 - cold

    m = pyo.ConcreteModel(name)
    m.pump_mw = pyo.Var(bounds=(0, 20))
    m.tank_mwh = pyo.Var(bounds=(0, 200))
    m.power = pyo.Var(HOURS, within=pyo.NonNegativeReals)
    m.stored = pyo.Var(HOURS, within=pyo.NonNegativeReals)
    m.pump_limit = pyo.Constraint(HOURS, rule=lambda m, t: m.power[t] <= m.pump_mw)
    m.tank_limit = pyo.Constraint(HOURS, rule=lambda m, t: m.stored[t] <= m.tank_mwh)

    @m.Constraint(HOURS)
    def balance(m, t):
        return m.stored[t] == 0.99 * m.stored[(t - 1) % 24] + heat_per_mwh * m.power[t] - demand[t]

    m.capital = pyo.Expression(expr=pump_cost * m.pump_mw + tank_cost * m.tank_mwh)
    m.electricity = pyo.Expression(expr=sum(price[t] * m.power[t] for t in HOURS))
    m.total = pyo.Objective(expr=m.capital + m.electricity)
    sputils.attach_root_node(m, m.capital, [m.pump_mw, m.tank_mwh])
    return m
