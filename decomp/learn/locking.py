"""Spikes of one unit that keep a fixed lag from another's, as a satellite's do."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.learn.block import MIN_SPIKES
from decomp.learn.objective import Unit
from decomp.learn.unit import REACH_S

_WINDOWS_S = (0.0005, 0.002)  # on either side of a lag: a steady part, and patches on an unstable one
_SIGNIFICANT = 5.0  # SDs of the count that chance gives, as many lags and pairs are tried


class Locking(NamedTuple):
    excess: float  # pairs beyond chance
    mine: NDArray[np.intp]  # the first unit's spike in each pair
    theirs: NDArray[np.intp]


def locked(a: Unit, b: Unit, fs: float) -> Locking:
    """The pairs in the highest peak of two trains' cross-correlogram, if chance cannot account for it."""
    first, end = (np.searchsorted(b.times, a.times + lag_s * fs) for lag_s in (-REACH_S, REACH_S))
    mine = np.repeat(np.arange(len(first)), end - first)
    theirs = np.arange(len(mine)) - np.repeat(np.cumsum(end - first) - end, end - first)
    lags = (b.times[theirs] - a.times[mine]) / fs
    order, best = np.argsort(lags), Locking(0.0, mine[:0], theirs[:0])
    lags = lags[order]
    for window in _WINDOWS_S if len(lags) >= MIN_SPIKES else ():
        ends = np.searchsorted(lags, lags + 2 * window, "right")
        start = int(np.argmax(ends - np.arange(len(lags))))
        count, peak = int(ends[start]) - start, order[start : ends[start]]
        around = np.count_nonzero(np.abs(lags - lags[start] - window) < 5 * window) - count
        chance = max(around / 4, (len(lags) - count) * window / REACH_S) + 0.5
        if count - chance > max(_SIGNIFICANT * chance**0.5, MIN_SPIKES, best.excess + chance**0.5):
            best = Locking(float(count - chance), mine[peak], theirs[peak])
    return best
