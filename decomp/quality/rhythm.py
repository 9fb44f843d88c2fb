"""The intervals of spike trains: which are pauses, and how long and regular the others are."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

REFRACTORY_S = 0.020
_PAUSE_S, _PAUSE_INTERVALS = 1.0, 4.0
_USUAL_S, _USUAL_SPREAD, _NEIGHBOURS = 0.09, 0.25, 15
_BEYOND_S = 10.0


class Rhythm(NamedTuple):
    """All trains end to end, each between two stand-in spikes far outside the recording."""

    times_s: Array
    first: NDArray[np.int64]  # unit u has times_s[first[u] : first[u + 1]]
    usual_s: Array  # the local median of the interval that starts at each time
    spread: Array  # for each unit, the robust SD of its intervals over their local median


def local_median(intervals_s: Array) -> Array:
    """The median of the intervals about each one, which follows a changing rate and ignores errors."""
    from scipy.ndimage import median_filter

    if len(intervals_s) < 3:
        return np.full(len(intervals_s), _USUAL_S)
    if len(intervals_s) <= _NEIGHBOURS:
        return np.full(len(intervals_s), np.median(intervals_s))
    return median_filter(intervals_s, _NEIGHBOURS, mode="reflect")


def is_active(times_s: Array, lost_s: Array) -> NDArray[np.bool_]:
    """Mark a train's intervals that are no pause, and in which no row of ``lost_s`` starts."""
    intervals = np.diff(times_s)
    longest = np.minimum(_PAUSE_S, _PAUSE_INTERVALS * np.maximum(local_median(intervals), _USUAL_S / 2))
    return (intervals <= longest) & (np.diff(np.searchsorted(lost_s[:, 0], times_s)) == 0)


def fit_rhythm(trains_s: list[Array], duration_s: float) -> Rhythm:
    times, usual, spread = [], [], []
    for train in trains_s:
        intervals = np.diff(train)
        median = np.clip(local_median(intervals), 0.025, 0.3) if len(intervals) else np.array([_USUAL_S])
        seen = 1.48 * np.median(np.abs(intervals / median - 1.0)) if len(intervals) else 0.0
        spread.append((len(intervals) * seen + 5 * _USUAL_SPREAD) / (len(intervals) + 5))
        times.append(np.concatenate([[-_BEYOND_S], train, [duration_s + _BEYOND_S]]))
        usual.append(np.pad(median, (1, len(train) + 1 - len(median)), mode="edge"))
    first = np.cumsum([0, *map(len, times)])
    return Rhythm(np.concatenate(times), first, np.concatenate(usual), np.clip(spread, 0.08, 0.5))


def slots_of(units: NDArray[np.int64]) -> NDArray[np.int64]:
    """The index in `Rhythm.times_s` of each spike, for spikes in order of unit and then time."""
    return np.arange(len(units)) + 2 * units + 1
