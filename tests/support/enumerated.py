"""Random small integer models, judged by listing every first stage and every recourse."""

import itertools
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from mpisppy.utils.sputils import attach_root_node

import decomp

ALPHA = 0.7


@dataclass(frozen=True)
class Model:
    """Synthetic. Scenario s has `technology[s] @ x + recourse[s] @ y + short >= needs[s]`.

    `short` is continuous, at `penalty` a unit. Where that is infinite, the recourse is incomplete.
    """

    most: np.ndarray
    capital: np.ndarray
    probabilities: np.ndarray
    technology: np.ndarray
    recourse: np.ndarray
    needs: np.ndarray
    prices: np.ndarray
    rents: np.ndarray
    """What the first stage costs in each scenario, under the limit."""
    penalty: np.ndarray

    @classmethod
    def draw(cls, seed, *, count=None):
        rng = np.random.default_rng(seed)
        count, first, second, rows = count or rng.integers(2, 7), rng.integers(2, 7), rng.integers(2, 5), 3
        most = np.ones(first, dtype=int) if seed % 3 else rng.integers(1, 4, min(first, 4))
        first, weights = len(most), rng.uniform(0.3, 2, count)

        def varied(shape, signs):
            return (
                rng.uniform(1, 6, shape) * rng.choice(signs, shape) * rng.uniform(0.6, 1.4, (count, *shape))
            ).round(2)

        return cls(
            most,
            rng.uniform(2, 14, first).round(1),
            weights / weights.sum(),
            varied((rows, first), [0, 1, 1, -0.3]),
            varied((rows, second), [0, 1, 1, -0.5]),
            rng.uniform(0, 12, (count, rows)).round(2) + 0.005,
            varied((second,), [1, 1, 2, -0.3]),
            varied((first,), [0, 0, 0.3]),
            np.where(rng.random(rows) < (0.5 if seed % 2 else 0), np.inf, rng.uniform(3, 9, rows).round(1)),
        )

    @property
    def problem(self):
        return decomp.Problem(self._scenario, [str(s) for s in range(len(self.needs))], cost="operating")

    def _scenario(self, name):
        s, m = int(name), pyo.ConcreteModel()
        m.x = pyo.Var(range(len(self.most)), domain=pyo.Integers, bounds=lambda _, j: (0, int(self.most[j])))
        m.y = pyo.Var(range(self.prices.shape[1]), domain=pyo.Integers, bounds=(0, 2))
        m.short = pyo.Var(range(3), bounds=lambda _, r: (0, 0 if np.isinf(self.penalty[r]) else None))

        def dot(values, variables):
            return sum(
                float(a) * v for a, v in zip(values, variables.values(), strict=True) if np.isfinite(a)
            )

        m.rows = pyo.ConstraintList()
        for r, need in enumerate(self.needs[s]):
            m.rows.add(dot(self.technology[s, r], m.x) + dot(self.recourse[s, r], m.y) + m.short[r] >= need)
        m.operating = pyo.Expression(
            expr=dot(self.rents[s], m.x) + dot(self.prices[s], m.y) + dot(self.penalty, m.short)
        )
        m.total = pyo.Objective(expr=dot(self.capital, m.x) + m.operating)
        m._mpisppy_probability = float(self.probabilities[s])
        attach_root_node(m, 0, [m.x])
        return m

    def plans(self):
        """The expected cost and the CVaR of every first stage that has a recourse, by that first stage."""
        ys = np.array(list(itertools.product(range(3), repeat=self.prices.shape[1])))
        found = {}
        for x in itertools.product(*(range(most + 1) for most in self.most)):
            short = (self.needs - self.technology @ x)[:, :, None] - self.recourse @ ys.T
            paid = np.where(short > 0, self.penalty[:, None], 0) * np.maximum(short, 0)
            costs = (self.prices @ ys.T + paid.sum(axis=1)).min(axis=1) + self.rents @ x
            if np.isfinite(costs).all():
                risk = min(z + self.probabilities @ np.maximum(costs - z, 0) / (1 - ALPHA) for z in costs)
                found[x] = self.capital @ x + self.probabilities @ costs, risk
        return found


def limits_to_try(plans):
    """None, one that binds, one that a plan meets exactly, and one out of reach."""
    if not plans:
        return [None, 10.0]
    neutral, least = min(plans.values())[1], min(risk for _, risk in plans.values())
    return [None, (neutral + least) / 2, least, least - 0.5]


def assert_honest(result, plans, limit):
    """Whatever the result claims is so. Gives the optimum, which is infinite if there is no plan."""
    allowed = {x: cost for x, (cost, risk) in plans.items() if limit is None or risk <= limit + 1e-9}
    optimum = min(allowed.values(), default=np.inf)
    assert result.status != "infeasible" or not allowed
    assert result.lower_bound is None or result.lower_bound <= optimum + 1e-6
    if result.min_cvar_bound is not None:
        assert result.min_cvar_bound <= min((risk for _, risk in plans.values()), default=np.inf) + 1e-6
    if result.has_plan:
        x = tuple(result.first_stage.values())
        assert result.expected_cost >= allowed[x] - 1e-6 and result.cvar >= plans[x][1] - 1e-6
        assert limit is None or result.cvar <= limit + 1e-6 * max(abs(limit), 1)
        gap = 1e-3 if result.method == "ph" else 1e-4
        assert (
            result.status == "feasible"
            or result.expected_cost <= optimum + gap * abs(result.expected_cost) + 1e-6
        )
    return optimum
