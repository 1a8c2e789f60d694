"""Two plants meet a demand. This folder has no `__init__.py`, as in mpi-sppy's sizes example."""

import pyomo.environ as pyo
from mpisppy.utils import sputils


def plants(name, unit=1.0, lost_load=9):
    """The model without its objective, and its capital and running cost. x[0] is counted in `unit`s."""
    demand, avail = [(60, 1.0), (80, 0.8), (100, 0.9), (150, 0.5)][int(name[4:])]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0, None))
    m.y = pyo.Var(range(2), bounds=(0, None))
    m.shed = pyo.Var(bounds=(0, None))
    m.rows = pyo.ConstraintList()
    m.rows.add(m.y[0] <= avail * unit * m.x[0])
    m.rows.add(m.y[1] <= m.x[1])
    m.rows.add(m.y[0] + m.y[1] + m.shed >= demand)
    return m, 2 * unit * m.x[0] + 1.5 * m.x[1], 0.1 * m.y[0] + 2 * m.y[1] + lost_load * m.shed


def finished(m, capital, running, *more_first_stage):
    m.cost = pyo.Objective(expr=capital + running)
    sputils.attach_root_node(m, capital, [m.x, *more_first_stage])
    return m


def make(name):
    return finished(*plants(name))
