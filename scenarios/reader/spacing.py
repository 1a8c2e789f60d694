"""The length of intervals, from the distance between their stamps."""

import numpy as np

from scenarios.reader.stamps import DAY_MINUTES
from scenarios.reader.table import Ints


def commonest(values: Ints) -> int:
    """The smallest of the most frequent values."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def distinct_sorted(values: Ints) -> Ints:
    """By hashing, since every scenario repeats the same times."""
    import pyarrow.compute as pc

    return np.sort(pc.unique(values).to_numpy())


def interval_lengths(times: Ints, widths: Ints, marks_end: bool) -> Ints:
    """Minutes for each row, or zero if one stamp alone cannot tell.

    Days of a long step followed by a shorter one are a market that changed its step, not gaps.
    """
    distinct = distinct_sorted(times)
    distances = np.diff(distinct)
    if not len(distances):
        return widths
    early = commonest(distances[:24])
    shorter = np.flatnonzero(distances < early)
    if len(shorter) >= 3 and early <= 60 and shorter[0] * early >= DAY_MINUTES - 60:
        late = commonest(distances[shorter[0] :])
        if late < early and early % late == 0:
            change = distinct[shorter[0]]
            return np.where(times <= change if marks_end else times < change, early, late)
    step = commonest(distances)
    stated = commonest(widths) if widths.any() else 0
    return np.full(len(times), stated if 0 < stated < step and step % stated == 0 else step)
