"""The length of intervals: from the distance between their stamps, or from their stated ends."""

from datetime import tzinfo

import numpy as np

from scenarios.reader.table import Ints, Mask
from scenarios.reader.timing.stamps import DAY_MINUTES
from scenarios.reader.timing.zones import offsets_at

LONGEST_DISPATCH_MINUTES = 30
"""Between longer steps, an odd stamp is more likely a slip than a further dispatch."""


def commonest(values: Ints) -> int:
    """The smallest of the most frequent values."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])


def distinct_sorted(values: Ints) -> Ints:
    """By hashing, since every scenario repeats the same times."""
    import pyarrow.compute as pc

    return np.sort(pc.unique(values).to_numpy())


def interval_lengths(times: Ints, widths: Ints, marks_end: bool) -> Ints:
    """Minutes for each row by the file's clock, or zero if one stamp alone cannot tell.

    Days of a long step followed by a shorter one are a market that changed its step, not gaps.
    """
    distinct = distinct_sorted(times)
    distances = np.diff(distinct)
    widths = _without_clock_changes(times, widths)
    if not len(distances) or (not marks_end and _are_lengths(times, widths, distinct)):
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


def _may_change_clock(times: Ints) -> Mask:
    """Around a Sunday in spring or autumn."""
    months = times.astype("M8[m]").astype("M8[M]").astype(np.int64) % 12 + 1
    return np.isin((times // DAY_MINUTES + 3) % 7, (5, 6, 0)) & np.isin(months, (3, 4, 9, 10, 11))


def _without_clock_changes(times: Ints, widths: Ints) -> Ints:
    """Among short steps, 01:45 to 03:00 and 02:45 to 02:00 are the steps in which the clock changes."""
    is_long = widths > 60
    if not is_long.any() or is_long.mean() > 0.5:
        return widths
    short = distinct_sorted(widths[(widths > 0) & ~is_long])
    for real in (widths - 60, widths + 60 - DAY_MINUTES):
        widths = np.where((widths > 60) & np.isin(real, short) & _may_change_clock(times), real, widths)
    return widths


def _are_lengths(starts: Ints, widths: Ints, distinct: Ints) -> bool:
    """Stated ends count if they are round, and mostly the start of another row."""
    if not widths.all() or (widths % 5).any():
        return False
    ends = distinct_sorted(starts + widths)
    return 2 * np.isin(ends, distinct).sum() >= len(ends)


def lengths_in_zone(zone: tzinfo, wall: Ints, starts: Ints, lengths: Ints) -> Ints:
    """A block that holds a clock change is an hour shorter or longer than its ends suggest."""
    blocks = np.flatnonzero(lengths > 60)
    if not len(blocks):
        return lengths
    ends = wall[blocks] + lengths[blocks]
    real = lengths.copy()
    real[blocks] = ends - offsets_at(zone, ends)[0] - starts[blocks]
    return np.where(real > 0, real, lengths)


def lengths_to_next(stamps: Ints, lengths: Ints, marks_end: bool) -> Ints:
    """The same for stamps in UTC: where clocks change, the next block may be an hour nearer or further."""
    if lengths.max() <= 60:
        return lengths
    sign = -1 if marks_end else 1
    distinct = distinct_sorted(sign * stamps)
    following = distinct[np.minimum(np.searchsorted(distinct, sign * stamps, "right"), len(distinct) - 1)]
    distances = following - sign * stamps
    return np.where(
        (lengths > 60) & (np.abs(distances - lengths) == 60) & _may_change_clock(stamps), distances, lengths
    )


def between_steps(times: Ints, seconds: Ints, lengths: Ints) -> Mask:
    """The few stamps that lie between regular ones. Seconds count only where they tell two stamps apart."""
    step = int(lengths.min())
    if step < 1:
        return np.zeros(len(times), bool)
    phases = distinct_sorted(times) % step
    between = np.zeros(len(times), bool) if np.ptp(phases) == 0 else times % step != commonest(phases)
    if seconds.any():
        minutes, counts = np.unique(distinct_sorted(60 * times + seconds + 30) // 60, return_counts=True)
        between |= (seconds != 0) & np.isin(times, minutes[counts > 1])
    return between & (lengths == step) & (2 * between.sum() < len(times))
