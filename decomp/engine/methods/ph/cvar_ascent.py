"""The CVaR limit for subproblems that never see it: its multipliers weigh the scenarios in PH's average."""

from dataclasses import dataclass, field

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.engine.methods.ph.cvar_admm import CvarConsensus
from decomp.engine.program.risk import money_size

_LOOK_AHEAD = 1.25
"""In moves of the centre. Multipliers that answered only the costs of the past would circle for ever."""
_STEP, _MEMORY, _LONGEST_STEP = 0.4, 0.8, 10.0
_SLOWING, _MOST_CAUTION = 1.5, 5.0
_PRICE_GROWTH, _FIRST_PRICE = 1.2, 0.06


@dataclass(eq=False)
class CvarAscent(CvarConsensus):
    """Each multiplier rises with its scenario's cost, and is projected on the CVaR's dual set."""

    drift: Vector = field(default_factory=lambda: np.empty(0))
    """How each scenario's cost changes with the centre's last move."""
    response: float = 0.0
    """A fading sum of the tail's squared drift, per unit of the proximal term that the move paid."""
    caution: float = 1.0
    """What the step is divided by."""

    def slow_down(self) -> None:
        """For when the multipliers and the average circle each other."""
        self.caution = min(_SLOWING * self.caution, _MOST_CAUTION)

    def observe(self, drift: Vector, effort: float) -> None:
        """`effort` is `rho @ move**2`."""
        self.drift = drift
        in_tail = self.multipliers > 0 if self.multipliers.any() else np.ones(len(drift), dtype=bool)
        seen = float(self.probabilities[in_tail] @ drift[in_tail] ** 2) / effort if effort > 0 else 0.0
        self.response = _MEMORY * self.response + (1 - _MEMORY) * seen if self.response else seen

    def update(self, costs: Vector, relaxation: float = 1.0) -> None:
        """`costs` are those at the centre before its last move."""
        ahead = costs + _LOOK_AHEAD * self.drift
        self.start_at(ahead, self.multipliers if len(self.multipliers) else np.zeros(len(costs)))
        spread = self._size(ahead - self.probabilities @ ahead) or money_size(self._size(ahead))
        # The step that a primal-dual method can bear is the inverse of how strongly the costs answer it.
        step = _STEP / self.caution / max(self.response, _STEP * spread / _LONGEST_STEP)
        self.rho = step * (1.0 if self.limit is None else 1 + self.price)
        wanted = ahead + self.multipliers / self.rho
        price = (
            1.0 if self.limit is None else min(self._price(wanted), _PRICE_GROWTH * self.price + _FIRST_PRICE)
        )
        self.multipliers = self._multipliers(wanted, price)
