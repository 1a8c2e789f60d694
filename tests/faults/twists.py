"""The two plants, each time with one feature that misleads a solver."""

import pyomo.environ as pyo
from models.plants import finished, make, plants  # noqa: F401


def big_m(name):
    """A fixed charge of 20. Right: 420 closed, against 423.8 open."""
    m, capital, running = plants(name)
    m.open = pyo.Var(domain=pyo.Binary)
    m.rows.add(m.x[0] <= 1e10 * m.open)
    return finished(m, capital + 20 * m.open, running, m.open)


def costless_first_stage(name):
    m, capital, running = plants(name)
    m.peak = pyo.Var(bounds=(0, None))
    m.rows.add(m.peak >= m.shed)
    return finished(m, capital, running, m.peak)


def small_costs(name):
    m, capital, running = plants(name)
    return finished(m, capital / 1e6, running / 1e6)


def tiny_coefficient(name):
    """x[0] is the only supply. Right: x[0] = 300e10."""
    m, capital, running = plants(name, unit=1e-10)
    m.shed.fix(0)
    m.x[1].fix(0)
    return finished(m, capital, running)


def unused_penalty(name):
    m, capital, running = plants(name)
    m.slack = pyo.Var(bounds=(0, None))
    m.rows.add(m.x[1] <= 500 + m.slack + m.shed)
    return finished(m, capital, running + 1e12 * m.slack)


def voll(name):
    return finished(*plants(name, lost_load=10_000))
