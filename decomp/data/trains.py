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


def recruitment(times_s: Array) -> float:
    """The first spike of the first half second in which the intervals' CV is under 50 %; or NaN.

    A stray spike before a unit starts thus does not count.
    """
    for k, end in enumerate(np.searchsorted(times_s, times_s + 0.5, "right").tolist()):
        intervals = np.diff(times_s[k:end])
        if len(intervals) >= 2 and intervals.std(ddof=1) < 0.5 * intervals.mean():
            return float(times_s[k])
    return np.nan
