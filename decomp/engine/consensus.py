"""The CVaR limit as an ADMM step beside PH's own.

Each scenario's cost v gets a target z and a multiplier y. After a pass, z is the projection of
v + y / rho onto the costs whose CVaR meets the limit, and y grows by rho (v - z).
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq

from decomp.engine.lp import Vector
from decomp.engine.risk import cvar, value_at_risk


@dataclass(eq=False)
class CvarConsensus:
    """With no `limit`, the CVaR is the objective instead."""

    probabilities: Vector
    alpha: float
    limit: float | None
    rho: float | None = None
    targets: Vector = field(default_factory=lambda: np.empty(0))
    multipliers: Vector = field(default_factory=lambda: np.empty(0))
    """Always `price` times weights that lie in [0, 1 / (1 - alpha)] and average 1. The bound needs that."""
    disagreement: float = 0.0
    """Root mean square of v - z."""
    movement: float = 0.0
    """Root mean square of the last change in z."""

    @property
    def price(self) -> float:
        """The cost of one unit less CVaR."""
        return float(self.probabilities @ self.multipliers)

    @property
    def zeta(self) -> float:
        """The value at risk of the targets."""
        return value_at_risk(self.targets, self.probabilities, self.alpha)

    @property
    def eta(self) -> Vector:
        """Each target's excess over `zeta`."""
        return np.maximum(self.targets - self.zeta, 0)

    def update(self, costs: Vector, relaxation: float = 1.0) -> None:
        if not len(self.targets):
            self.targets, self.multipliers = costs, np.zeros(len(costs))
        if self.rho is None:
            self.rho = 1 / (self._size(costs - self.probabilities @ costs) or max(self._size(costs), 1.0))
        wanted = relaxation * costs + (1 - relaxation) * self.targets + self.multipliers / self.rho
        total = 1 / self.rho if self.limit is None else self._total_cut(wanted, self.limit)
        cut = self._cut(wanted, total)
        self.movement = self._size(wanted - cut - self.targets)
        self.targets, self.multipliers = wanted - cut, self.rho * cut
        self.disagreement = self._size(costs - self.targets)

    def _total_cut(self, wanted: Vector, limit: float) -> float:
        def excess(total: float) -> float:
            return cvar(wanted - self._cut(wanted, total), self.probabilities, self.alpha) - limit

        over = excess(0.0)
        if over <= 1e-12 * max(abs(limit), 1.0):
            return 0.0
        enough = over
        while excess(enough) > 0:
            enough *= 2
        return float(brentq(excess, 0.0, enough, xtol=1e-12 * over))

    def _cut(self, wanted: Vector, total: float) -> Vector:
        """The proximal step of CVaR: level off the top, by `total` on average and within each one's cap."""
        if total <= 0:
            return np.zeros(len(wanted))
        cap, heights = total / (1 - self.alpha), wanted - wanted.max()

        def cut_at(level: float) -> Vector:
            return np.clip(heights - level, 0, cap)

        lowest = heights.min() - 2 * cap
        level = brentq(
            lambda at: self.probabilities @ cut_at(at) - total, lowest, 0, xtol=1e-13 * cap, maxiter=500
        )
        cut = cut_at(level)
        # Rounding must not leave the largest weight above 1 / (1 - alpha).
        missing = max((1 - self.alpha) * cut.max() - self.probabilities @ cut, 0.0)
        return cut + missing / self.alpha

    def _size(self, values: Vector) -> float:
        return float(np.sqrt(self.probabilities @ values**2))
