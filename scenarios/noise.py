"""Random numbers with mean zero and variance one, from which price deviations are made."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray


def autocorrelate(draws: NDArray[np.float64], memory: float) -> NDArray[np.float64]:
    """Turn independent draws into stationary AR(1) series along the last axis, keeping their variance."""
    series = draws * np.sqrt(1 - memory**2)
    series[..., 0] = draws[..., 0]
    # Each pass doubles how far back the sums reach, so a year needs 14 passes and no loop over steps.
    reach = 1
    while reach < series.shape[-1]:
        series[..., reach:] += memory**reach * series[..., :-reach]
        reach *= 2
    return series


def as_student_t(normal: NDArray[np.float64], degrees_of_freedom: float) -> NDArray[np.float64]:
    """Move standard normal values to the same quantiles of a Student-t distribution with variance one.

    Mixing Student-t draws across steps or markets would thin their tails. Mapping afterwards does not.
    """
    return np.copysign(np.interp(np.abs(normal), *_upper_quantiles(degrees_of_freedom)), normal)


@lru_cache(maxsize=8)
def _upper_quantiles(degrees_of_freedom: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    # Imported on use, since every rank would pay for it at start-up.
    from scipy.special import ndtr, stdtrit

    # Tabulated, because inverting the distribution at every step would cost more than the rest of a draw.
    normal = np.linspace(0, 8, 4001)
    unit_variance = np.sqrt(1 - 2 / degrees_of_freedom)
    return normal, np.abs(stdtrit(degrees_of_freedom, ndtr(-normal))) * unit_variance
