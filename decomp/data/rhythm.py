"""How much a train looks like one unit's, beside a Poisson process; and whether it follows another's."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from decomp.data.trains import PAUSE_S, REACH_S, REFRACTORY_S

Array = NDArray[np.float64]

_NEIGHBOURS = 10  # intervals on either side that set the local rate
_SPREADS = (0.08, 0.35)  # of the log of a usual interval: the steadiest units, and the least steady
_STRAY = 0.05  # the share of intervals that may be anything, as beside a false spike
_VIOLATION = 0.1  # how much rarer than chance an interval within the refractory period is
_MOST_ODDS = 20.0  # for one interval
_LAW_NATS = 3.0  # the price of the steady law's parameters
_CLOCKWORK_S = 0.00025  # intervals this alike are a machine's: a motor neuron's differ by 5 % or more
_WINDOWS_S = (0.0005, 0.002)  # on either side of a lag: a steady part, and patches on an unstable one
_SIGNIFICANT = 5.0  # SDs of the count that chance gives, as many lags and pairs are tried
_LEAST_PAIRS = 4
_BIN_S = 0.000125


class Rhythm(NamedTuple):
    """A train under the better of two laws.

    In the *rhythmic* one, most intervals are log-normal about their running median, which may be as short as
    those within a burst. The rest are doublets, gaps of a missed spike, and pauses. The *sporadic* one is a
    Poisson process with a refractory period.
    """

    nats: float  # the log-likelihood ratio to a Poisson process; a steady unit earns about one for each spike
    rhythmic: bool
    spread: float  # of the log of a usual interval
    usual_s: Array  # the running median at each interval
    mean_s: Array  # and the running mean


@njit(cache=True, nogil=True)
def _running(intervals: Array, median: Array, mean: Array) -> None:
    """The median and the mean of each interval's neighbours, from a window that is kept sorted."""
    count, size = len(intervals), min(len(intervals), 2 * _NEIGHBOURS + 1)
    window, total, end = np.empty(size), 0.0, 0
    for k in range(count):
        while end < max(min(k + _NEIGHBOURS + 1, count), size):
            at, new = min(end, size - 1), intervals[end]
            if end >= size:
                total, at = total - intervals[end - size], 0
                while window[at] != intervals[end - size]:
                    at += 1
                while at < size - 1 and window[at + 1] < new:
                    window[at], at = window[at + 1], at + 1
            while at and window[at - 1] > new:
                window[at], at = window[at - 1], at - 1
            window[at], total, end = new, total + new, end + 1
        middle = (size - 2) // 2
        median[k] = window[middle] if window[middle] < intervals[k] else window[middle + 1]
        mean[k] = (total - intervals[k]) / (size - 1)


@njit(cache=True, nogil=True)
def _lognormal(deviation: float, spread: float) -> float:
    z = deviation / spread
    return math.exp(-0.5 * z * z) / (math.sqrt(2 * math.pi) * spread) if z * z < 60.0 else 0.0


@njit(cache=True, nogil=True)
def _rhythmic(intervals: Array, usual: Array, mean: Array) -> tuple[float, float]:
    """The rhythmic law's log-likelihood ratio, and its spread. Fills in the running median and mean."""
    _running(intervals, usual, mean)
    count, deviations = len(intervals), np.empty(len(intervals))
    sizes, middling, longer, early = 0.5, 2, 0, 0
    for k in range(count):
        deviations[k] = math.log(intervals[k] / usual[k])
        longer += deviations[k] > 0.5
        if abs(deviations[k]) < 0.6:
            sizes, middling = sizes + abs(deviations[k]), middling + 1
    spread = min(max(1.25 * sizes / middling, _SPREADS[0]), _SPREADS[1])
    for k in range(count):
        early += intervals[k] < REFRACTORY_S and deviations[k] < -3.0 * spread
    long = min(max(longer / count, 0.02), 0.45)
    doublets, nats = min(max(early - 1, 0) / count, 0.45) * (spread < 0.25), -_LAW_NATS
    for k in range(count):
        interval, deviation = intervals[k], deviations[k]
        # Densities are of the interval's logarithm.
        poisson = interval / mean[k] * math.exp(-interval / mean[k]) + 1e-9
        gaps = 0.5 * _lognormal(deviation - math.log(2.0), spread) + 0.5 * _lognormal(deviation - 1.8, 0.8)
        density = (1.0 - long - doublets - _STRAY) * _lognormal(deviation, spread) + long * gaps
        if interval < REFRACTORY_S and deviation < -3.0 * spread:
            density += doublets * interval / REFRACTORY_S
        if interval < PAUSE_S:
            stray = _STRAY * (_VIOLATION if interval < REFRACTORY_S else 1.0)
            nats += math.log(min(density / poisson, _MOST_ODDS) + stray)
    return nats, spread


def rhythm(times_s: Array, refractory: bool = True) -> Rhythm:
    """Fit both laws to a sorted train. The sporadic one need not be `refractory`."""
    intervals = np.minimum(np.maximum(times_s[1:] - times_s[:-1], 1e-4), PAUSE_S)
    sporadic = math.log(_VIOLATION) * np.count_nonzero(intervals < REFRACTORY_S) * refractory
    if len(intervals) < 4:
        return Rhythm(sporadic, False, _SPREADS[1], intervals, intervals)
    usual, mean = np.empty((2, len(intervals)))
    nats, spread = _rhythmic(intervals, usual, mean)
    return Rhythm(max(nats, sporadic), nats > max(sporadic, 0.0), spread, usual, mean)


def is_clockwork(times_s: Array) -> bool:
    """Whether most of a train's intervals are the same, as those of a stimulator are."""
    intervals = np.sort(np.diff(times_s))
    half = len(intervals) // 2 + 1
    return half > 2 and bool(
        (intervals[half - 1 :] - intervals[: len(intervals) - half + 1]).min() < _CLOCKWORK_S
    )


class Locking(NamedTuple):
    excess: float  # pairs beyond chance
    mine: NDArray[np.intp]  # the first unit's spike in each pair
    theirs: NDArray[np.intp]


@njit(cache=True, nogil=True)
def _may_be_locked(a_s: Array, b_s: Array) -> bool:
    """A quick bound: whether any run of bins that could cover a window holds more pairs than chance does."""
    counts, total, first = np.zeros(int(2 * REACH_S / _BIN_S) + 2), 0, 0
    for time in a_s:
        while first < len(b_s) and b_s[first] < time - REACH_S:
            first += 1
        k = first
        while k < len(b_s) and b_s[k] < time + REACH_S:
            counts[int((b_s[k] - time + REACH_S) / _BIN_S)] += 1.0
            total, k = total + 1, k + 1
    for window in _WINDOWS_S:
        size, count = int(2 * window / _BIN_S) + 2, 0.0
        for k in range(len(counts)):
            count += counts[k] - (counts[k - size] if k >= size else 0.0)
            chance = (total - count) * window / REACH_S + 0.5
            if count - chance > max(_SIGNIFICANT * math.sqrt(chance), _LEAST_PAIRS):
                return True
    return False


def locked(a_s: Array, b_s: Array) -> Locking:
    """The pairs in the highest peak of two trains' cross-correlogram, if chance cannot account for it."""
    if not _may_be_locked(a_s, b_s):
        return Locking(0.0, np.empty(0, np.intp), np.empty(0, np.intp))
    first, end = (np.searchsorted(b_s, a_s + lag_s) for lag_s in (-REACH_S, REACH_S))
    mine = np.repeat(np.arange(len(first)), end - first)
    theirs = np.arange(len(mine)) - np.repeat(np.cumsum(end - first) - end, end - first)
    lags = b_s[theirs] - a_s[mine]
    order, best = np.argsort(lags), Locking(0.0, mine[:0], theirs[:0])
    lags = lags[order]
    for window in _WINDOWS_S if len(lags) >= _LEAST_PAIRS else ():
        ends = np.searchsorted(lags, lags + 2 * window, "right")
        start = int(np.argmax(ends - np.arange(len(lags))))
        count, peak = int(ends[start]) - start, order[start : ends[start]]
        around = np.count_nonzero(np.abs(lags - lags[start] - window) < 5 * window) - count
        chance = max(around / 4, (len(lags) - count) * window / REACH_S) + 0.5
        if count - chance > max(_SIGNIFICANT * chance**0.5, _LEAST_PAIRS, best.excess + chance**0.5):
            best = Locking(float(count - chance), mine[peak], theirs[peak])
    return best
