"""Each scenario is feasible alone; no first stage suits both."""

import pyomo.environ as pyo
from mpisppy.utils import sputils


def creator(name):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 100))
    m.y = pyo.Var(bounds=(0, 5))
    m.meet = pyo.Constraint(expr=m.x + m.y == {"scen0": 10, "scen1": 50}[name])
    m.obj = pyo.Objective(expr=m.x + 2 * m.y)
    sputils.attach_root_node(m, m.x, [m.x])
    return m
