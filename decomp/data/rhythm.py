"""How much a train looks like one unit's, beside a Poisson process; and whether it follows another's."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.firing import (
    ANY_MOMENT,
    LEAST_LONG,
    LEAST_SPREAD,
    MOST_SPREAD,
    STRAY,
    VIOLATION,
    Firing,
    density,
    is_doublet,
    poisson_density,
    sporadic,
)
from decomp.data.jit import entry, kernel
from decomp.data.order import median
from decomp.data.trains import PAUSE_S, REACH_S, REFRACTORY_S

Array = NDArray[np.float64]

_NEIGHBOURS = 10  # intervals on either side that set the local rate
_MOST_ODDS = 20.0  # for one interval
_MOST_SHARE = 0.45  # of doublets, or of long intervals: beyond it, they would be the median
_BURSTING = 1.6  # the mean interval over the usual one; a steady train that lacks a third has less
_LAW_NATS = 3.0  # the price of the steady law's parameters
# A law that is fitted to the spikes which it chose would make any train regular. So a decoder is given it
# only once a train has this much rhythm in each spike, and it is then widened.
SURE_NATS, _WIDER = 0.25, 1.15
_SPORADIC_S = (0.15, 0.4)  # the mean interval that is assumed of any other train
_TIMING_S = 0.001  # the error of an interval, as a decoder sees it
_CLOCKWORK_S = 0.00025  # intervals this alike are a machine's: a motor neuron's differ by 5 % or more
_WINDOWS_S = (0.0005, 0.002)  # on either side of a lag: a steady part, and patches on an unstable one
_SIGNIFICANT = 5.0  # SDs of the count that chance gives, as many lags and pairs are tried
_LEAST_PAIRS = 4
_BIN_S = 0.000125


class Rhythm(NamedTuple):
    """A train under the better of two `Firing` laws: one about its running median, and a sporadic one."""

    nats: float  # the log-likelihood ratio to a Poisson process; a steady unit earns about one for each spike
    rhythmic: bool
    spread: float  # of the log of a usual interval
    usual_s: Array  # the running median at each interval
    mean_s: Array  # and the running mean
    doublets: float = 0.0  # shares of the intervals
    long: float = LEAST_LONG

    @property
    def regular(self) -> bool:
        """Whether a search may rely on the rhythm."""
        return self.rhythmic and self.nats >= SURE_NATS * (len(self.usual_s) + 1)

    @property
    def bursting(self) -> bool:
        return bool(median(self.mean_s / self.usual_s) > _BURSTING)


@kernel
def _running(intervals: Array, median: Array, mean: Array, window: Array) -> None:
    """The median and the mean of each interval's neighbours, from a window that is kept sorted."""
    count, size = len(intervals), min(len(intervals), 2 * _NEIGHBOURS + 1)
    total, end = 0.0, 0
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


@entry
def _rhythmic(intervals: Array, usual: Array, mean: Array, scratch: Array) -> tuple[float, ...]:
    """The regular law's log-likelihood ratio, spread and shares. Fills in the running median and mean."""
    _running(intervals, usual, mean, scratch)
    count, sizes, middling, longer, early = len(intervals), 0.5, 2, 0, 0
    for k in range(count):
        deviation = math.log(intervals[k] / usual[k])
        longer += deviation > 0.5
        if abs(deviation) < 0.6:
            sizes, middling = sizes + abs(deviation), middling + 1
    spread = min(max(1.25 * sizes / middling, LEAST_SPREAD), MOST_SPREAD)
    for k in range(count):
        early += is_doublet(intervals[k], usual[k], spread)
    long = min(max(longer / count, LEAST_LONG), _MOST_SHARE)
    doublets, nats = min(max(early - 1, 0) / count, _MOST_SHARE) * (spread < 0.25), -_LAW_NATS
    for k in range(count):
        if intervals[k] < PAUSE_S:
            law = Firing(usual[k], spread, doublets, long, STRAY, mean[k], REFRACTORY_S)
            odds = density(intervals[k], law) / poisson_density(intervals[k], mean[k])
            nats += math.log(min(odds, _MOST_ODDS))
    return nats, spread, doublets, long


def rhythm(times_s: Array, refractory: bool = True) -> Rhythm:
    """Fit both laws to a sorted train. The sporadic one need not be `refractory`."""
    intervals = np.minimum(np.maximum(times_s[1:] - times_s[:-1], 1e-4), PAUSE_S)
    irregular = math.log(VIOLATION) * np.count_nonzero(intervals < REFRACTORY_S) * refractory
    if len(intervals) < 4:
        return Rhythm(irregular, False, MOST_SPREAD, intervals, intervals)
    usual, mean, scratch = np.empty((3, len(intervals)))
    nats, spread, doublets, long = _rhythmic(intervals, usual, mean, scratch)
    return Rhythm(max(nats, irregular), nats > max(irregular, 0.0), spread, usual, mean, doublets, long)


def firing_laws(times_s: Array, fit: Rhythm, at_s: Array, refractory: bool = True) -> list[Firing]:
    """What a decoder should expect of a train at each of some times."""
    if not fit.rhythmic and not refractory:
        return [ANY_MOMENT] * len(at_s)
    if not fit.regular:
        mean_s = np.diff(times_s).mean() if len(times_s) > 1 else 0.0
        return [sporadic(float(np.clip(mean_s, *_SPORADIC_S)))] * len(at_s)
    usual, mean = (np.interp(at_s, times_s[1:], each).tolist() for each in (fit.usual_s, fit.mean_s))
    return [
        Firing(
            usual_s,
            math.hypot(_WIDER * fit.spread, _TIMING_S / usual_s),
            fit.doublets,
            fit.long,
            STRAY,
            mean_s,
        )
        for usual_s, mean_s in zip(usual, mean, strict=True)
    ]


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


@entry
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
