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
def _running(intervals: Array) -> tuple[Array, Array]:
    """The median and the mean of each interval's neighbours."""
    count = len(intervals)
    median, mean, near = np.empty(count), np.empty(count), np.empty(2 * _NEIGHBOURS)
    for k in range(count):
        first, size = max(min(k - _NEIGHBOURS, count - 2 * _NEIGHBOURS - 1), 0), 0
        for j in range(first, min(first + 2 * _NEIGHBOURS + 1, count)):
            if j != k:
                at = size
                while at and near[at - 1] > intervals[j]:
                    near[at], at = near[at - 1], at - 1
                near[at], size = intervals[j], size + 1
        median[k], mean[k] = near[(size - 1) // 2], near[:size].mean()
    return median, mean


def _lognormal(deviations: Array, spread: float) -> Array:
    return np.exp(-0.5 * (deviations / spread) ** 2) / (math.sqrt(2 * math.pi) * spread)


def rhythm(times_s: Array) -> Rhythm:
    """Fit both laws to a sorted train."""
    intervals = np.clip(np.diff(times_s), 1e-4, PAUSE_S)
    short = intervals < REFRACTORY_S
    sporadic = math.log(_VIOLATION) * int(short.sum())
    if len(intervals) < 4:
        return Rhythm(sporadic, False, _SPREADS[1], intervals, intervals)
    usual, mean = _running(intervals)
    deviations = np.log(intervals / usual)
    middle = np.abs(deviations[np.abs(deviations) < 0.6])
    spread = float(np.clip(1.25 * (middle.sum() + 0.5) / (len(middle) + 2), *_SPREADS))
    early = short & (deviations < -3.0 * spread)
    long = float(np.clip(np.mean(deviations > 0.5), 0.02, 0.45))
    doublets = min(max(early.sum() - 1, 0) / len(early), 0.45) * (spread < 0.25)
    # Densities are of the interval's logarithm.
    poisson = intervals / mean * np.exp(-intervals / mean) + 1e-9
    gaps = 0.5 * _lognormal(deviations - math.log(2.0), spread) + 0.5 * _lognormal(deviations - 1.8, 0.8)
    density = (1.0 - long - doublets - _STRAY) * _lognormal(deviations, spread) + long * gaps
    density += doublets * early * intervals / REFRACTORY_S
    odds = np.minimum(density / poisson, _MOST_ODDS) + _STRAY * np.where(short, _VIOLATION, 1.0)
    rhythmic = float(np.log(odds[intervals < PAUSE_S]).sum()) - _LAW_NATS
    return Rhythm(max(rhythmic, sporadic), rhythmic > max(sporadic, 0.0), spread, usual, mean)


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


def locked(a_s: Array, b_s: Array) -> Locking:
    """The pairs in the highest peak of two trains' cross-correlogram, if chance cannot account for it."""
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
