"""The statistics of a spike train."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

REFRACTORY_S = 0.020  # in steady firing, a shorter interval is a doublet or an error
REACH_S = 0.040  # from a unit's main peak to the end of a satellite, on either side
USUAL_S, _NEIGHBOURS = 0.09, 15
PAUSE_S, _PAUSE_INTERVALS = 1.0, 4.0


def local_median(intervals_s: Array) -> Array:
    """The median of the intervals about each one, which follows a changing rate and ignores errors."""
    from scipy.ndimage import median_filter

    if len(intervals_s) < 3:
        return np.full(len(intervals_s), USUAL_S)
    if len(intervals_s) <= _NEIGHBOURS:
        return np.full(len(intervals_s), np.median(intervals_s))
    return median_filter(intervals_s, _NEIGHBOURS, mode="reflect")


def is_active(times_s: Array, lost_s: Array) -> NDArray[np.bool_]:
    """Mark a train's intervals that are no pause, and in which no row of ``lost_s`` starts."""
    intervals = np.diff(times_s)
    longest = np.minimum(PAUSE_S, _PAUSE_INTERVALS * np.maximum(local_median(intervals), USUAL_S / 2))
    return (intervals <= longest) & (np.diff(np.searchsorted(lost_s[:, 0], times_s)) == 0)
