"""The intervals of spike trains: their statistics, and a law that says where a spike is to be expected."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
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


@njit(cache=True, nogil=True)
def _log_density(interval_s: float, usual_s: float, spread: float) -> float:
    """Of an interval, per second: regular with wide flanks, or holding a missed spike, or a pause."""
    if interval_s < 0.003:
        return -12.0
    if interval_s < min(REFRACTORY_S, 0.4 * usual_s):
        return -2.0  # a doublet
    pause = math.log(0.04) - 2.0 * interval_s
    if interval_s > 8.0 * usual_s:
        return pause
    z, twice = (interval_s / usual_s - 1.0) / spread, (interval_s / usual_s - 2.0) / spread
    bells = 0.88 * math.exp(-(z**2) / 2) + 0.04 * math.exp(-(z**2) / 8) + 0.014 * math.exp(-(twice**2) / 4)
    return math.log(bells / (math.sqrt(2.0 * math.pi) * spread * usual_s) + math.exp(pause))


@njit(cache=True, nogil=True)
def log_rate(rhythm: Rhythm, unit: int, time_s: float, before: int, after: int) -> float:
    """The log of the prior odds per second of a spike between two others: f(a) f(b) / f(a + b)."""
    usual, spread = rhythm.usual_s[before], rhythm.spread[unit]
    a, b = time_s - rhythm.times_s[before], rhythm.times_s[after] - time_s
    return (
        _log_density(a, usual, spread) + _log_density(b, usual, spread) - _log_density(a + b, usual, spread)
    )


@njit(cache=True, nogil=True)
def last_before(rhythm: Rhythm, unit: int, time_s: float) -> int:
    """The index of the unit's last spike before a time."""
    low, high = rhythm.first[unit], rhythm.first[unit + 1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rhythm.times_s[middle] < time_s else (low, middle)
    return low
