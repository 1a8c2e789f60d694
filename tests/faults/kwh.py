"""Two plants sized in GW and costed in $, then a year's energy in units of `kwh` kWh.

The optimum does not depend on `kwh`. The right values come from kwh = 1e6, which is well scaled.
"""

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils import sputils


def make(name, kwh=1.0, integer=False):
    rng = np.random.default_rng(int(name[4:]))
    demand, gas, market = rng.uniform(2, 6), rng.uniform(0.04, 0.08), rng.uniform(0.09, 0.2)
    year = 8.76e9 / kwh
    m = pyo.ConcreteModel()
    m.gw = pyo.Var(range(2), domain=pyo.NonNegativeIntegers if integer else pyo.NonNegativeReals)
    m.gen = pyo.Var(range(2), bounds=(0, None))
    m.buy = pyo.Var(bounds=(0, None))
    m.shed = pyo.Var(bounds=(0, None))
    m.capacity = pyo.Constraint(range(2), rule=lambda m, g: m.gen[g] <= year * m.gw[g])
    m.load_met = pyo.Constraint(expr=m.gen[0] + m.gen[1] + m.buy + m.shed >= year * demand)
    capital = 5e8 * m.gw[0] + 1e8 * m.gw[1]
    m.cost = pyo.Objective(expr=capital + kwh * (0.01 * m.gen[0] + gas * m.gen[1] + market * m.buy + m.shed))
    sputils.attach_root_node(m, capital, [m.gw])
    return m
