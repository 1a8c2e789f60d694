"""Steering the limit that plans are made for by how the settled days came out."""

from collections.abc import Mapping, Sequence
from typing import Any

_GAIN = 0.05
"""An excess is worked off over about 20 days: slower than the days' noise, and faster than a season."""


def tail_score(row: Mapping[str, Any], alpha: float) -> float:
    """VaR + max(cost - VaR, 0) / (1 - alpha) of a settled day, with the VaR that was planned for it.

    Its mean is the day's true CVaR if that VaR was right, and more if it was not.
    """
    # Format 1 began without `var`. Any other threshold only raises the mean.
    threshold = row.get("var", row["cvar"])
    return float(threshold + max(row["realised_cost"] - threshold, 0) / (1 - alpha))


def planning_limit(settled: Sequence[Mapping[str, Any]], limit: float, alpha: float) -> float:
    """Lower after days that scored above `limit`, and back up after those below, but never above it."""
    offset = 0.0
    for row in settled:
        offset = max(0.0, offset + _GAIN * (tail_score(row, alpha) - limit))
    return limit - offset
