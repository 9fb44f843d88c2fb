"""The statistics of a spike train."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

REFRACTORY_S = 0.020  # in steady firing, a shorter interval is a doublet or an error
REACH_S = 0.040  # from a unit's main peak to the end of a satellite, on either side
USUAL_S, _NEIGHBOURS = 0.09, 15
PAUSE_S, _PAUSE_INTERVALS, _SILENT_INTERVALS = 1.0, 4.0, 2.5


def near(times: ArrayLike, others: ArrayLike, reach: float) -> NDArray[np.bool_]:
    """Mark the times that have one of some sorted others within reach."""
    return np.searchsorted(others, np.add(times, reach), "right") > np.searchsorted(
        others, np.subtract(times, reach)
    )


def local_median(intervals_s: Array) -> Array:
    """The median of the intervals about each one, which follows a changing rate and ignores errors."""
    from scipy.ndimage import median_filter

    if len(intervals_s) < 3:
        return np.full(len(intervals_s), USUAL_S)
    if len(intervals_s) <= _NEIGHBOURS:
        return np.full(len(intervals_s), np.median(intervals_s))
    return median_filter(intervals_s, _NEIGHBOURS, mode="reflect")


def is_active(times_s: Array, lost_s: Array) -> NDArray[np.bool_]:
    """Mark a train's intervals that are no pause, and into which no row of ``lost_s`` reaches."""
    intervals = np.diff(times_s)
    longest = np.minimum(PAUSE_S, _PAUSE_INTERVALS * np.maximum(local_median(intervals), USUAL_S / 2))
    starts, ends = np.sort(lost_s, axis=0).T
    seen = np.searchsorted(starts, times_s[1:]) <= np.searchsorted(ends, times_s[:-1], "right")
    return (intervals <= longest) & seen


def firm_span(times_s: Array, confidence: Array) -> slice:
    """A train without the spikes at either end that are in doubt.

    Those are the ones with a confidence under a half, and those with no other within a second.
    """
    gaps = np.diff(times_s, prepend=-np.inf, append=np.inf)
    firm = np.flatnonzero(~(confidence < 0.5) & (np.minimum(gaps[:-1], gaps[1:]) <= PAUSE_S))
    return slice(firm[0], firm[-1] + 1) if len(firm) else slice(0)


def recruitment(times_s: Array, confidence: Array, unseen_s: Array) -> float:
    """The first spike that is not in doubt, if the unit was seen to be silent before it; or else NaN.

    `unseen_s` has rows of start and end, with all that lies before the signal among them. The silence must
    last two and a half of the unit's first intervals.
    """
    span = firm_span(times_s, confidence)
    if len(times_s[span]) < 2:
        return np.nan
    silence = min(_SILENT_INTERVALS * np.median(np.diff(times_s[span][:6])), PAUSE_S)
    first = span.start
    while first and times_s[first] - times_s[first - 1] < silence:  # A doubted spike is no silence.
        first -= 1
    hidden = (unseen_s[:, 1] > times_s[first] - silence) & (unseen_s[:, 0] < times_s[span.start])
    return np.nan if hidden.any() else float(times_s[span.start])
