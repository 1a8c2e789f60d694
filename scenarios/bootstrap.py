"""Scenarios pieced together from blocks of historical days."""

from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from scenarios.sampler_settings import SamplerError
from scenarios.series import MARKETS, PriceArray, Prices, Timeline


def whole_days(history: Prices, timeline: Timeline, block_days: int) -> NDArray[np.float64]:
    """Cut history into (rows, days, steps), each day starting at the timeline's UTC time of day."""
    past = history.timeline
    if past.step_minutes != timeline.step_minutes:
        raise SamplerError(
            "history",
            f"the history has {past.step_minutes}-minute steps, "
            f"but the prices have {timeline.step_minutes}-minute steps",
        )
    for name in timeline.rows:
        if name not in past.rows:
            raise SamplerError(
                "history", f"the history has no {name} {'prices' if name in MARKETS else 'series'}"
            )
    step = timedelta(minutes=timeline.step_minutes)
    skipped, misfit = divmod((timeline.start - past.start) % timedelta(days=1), step)
    if misfit:
        raise SamplerError("history", "the steps of the history and of the prices start at different minutes")
    steps_per_day = timedelta(days=1) // step
    days = max(past.steps - skipped, 0) // steps_per_day
    if days < 2:
        raise SamplerError("history", f"a bootstrap needs 2 or more whole days of history, and has {days}")
    if days < block_days:
        raise SamplerError("block_days", f"block_days is {block_days}, but the history has {days} whole days")
    rows = [past.rows.index(name) for name in timeline.rows]
    return history.values[rows, skipped : skipped + days * steps_per_day].reshape(len(rows), days, -1)


def draw_blocks(
    days: NDArray[np.float64], block_days: int, steps: int, random: np.random.RandomState
) -> PriceArray:
    """Blocks wrap from the last day to the first, so that every day is equally likely in every place."""
    rows, available, steps_per_day = days.shape
    blocks = -(-steps // (block_days * steps_per_day))
    firsts = random.randint(available, size=blocks, dtype=np.int64)
    chosen = (firsts[:, None] + np.arange(block_days)).ravel() % available
    return days[:, chosen].reshape(rows, -1)[:, :steps].copy()
