"""Which decisions are made before the prices are known."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scenarios.series import Timeline


@dataclass(frozen=True)
class Stages:
    """Capacities are always shared by all scenarios. Beyond them, one of two structures applies."""

    observe_at: float = 0.0
    """Every decision in a step that starts before this hour is shared."""
    first_stage_market: str | None = None
    """This market's trades are shared over the whole horizon."""

    def check(self, timeline: Timeline) -> None:
        hours = timeline.steps * timeline.step_minutes / 60
        if not 0 <= self.observe_at <= hours:
            raise ValueError(
                f"observe_at must be from 0 to the {hours:g} hours that the prices cover, "
                f"not {self.observe_at:g}"
            )
        if self.first_stage_market is None:
            return
        if self.observe_at:
            raise ValueError("set observe_at or first_stage_market, not both")
        if self.first_stage_market != "DA":
            raise ValueError(f'first_stage_market must be "DA", not {self.first_stage_market!r}')
        if "DA" not in timeline.markets:
            raise ValueError('first_stage_market is "DA", but there are no DA prices')

    def shared_steps(self, timeline: Timeline, market: str | None = None) -> int:
        """Of a decision that is taken with that market's trades, or else with the operation."""
        if market is not None and market == self.first_stage_market:
            return timeline.steps
        # Rounded first, so that 1/3 hour is four 5-minute steps and not five.
        return min(timeline.steps, math.ceil(round(self.observe_at * 60 / timeline.step_minutes, 6)))

    def shared_mask(self, timeline: Timeline) -> NDArray[np.bool_]:
        """True for the inputs that belong to the first stage, shaped (rows, steps)."""
        markets = [*timeline.markets, *("DA" if s.known == "day ahead" else None for s in timeline.series)]
        return np.arange(timeline.steps) < np.array([[self.shared_steps(timeline, m)] for m in markets])
