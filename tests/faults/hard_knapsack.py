import numpy as np
import pyomo.environ as pyo
from mpisppy.utils import sputils


def creator(name):
    r = np.random.default_rng(int(name[4:]))
    n, k = 100, 20
    w = r.integers(1, 1000, (k, n))
    v = w.mean(0) + r.uniform(0, 500, n)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1000))
    m.y = pyo.Var(range(n), within=pyo.Binary)
    m.c = pyo.Constraint(
        range(k), rule=lambda m, i: sum(int(w[i, j]) * m.y[j] for j in range(n)) <= w[i].sum() / 4 + m.x
    )
    m.o = pyo.Objective(expr=2 * m.x - sum(float(v[j]) * m.y[j] for j in range(n)))
    sputils.attach_root_node(m, 0, [m.x])
    return m
