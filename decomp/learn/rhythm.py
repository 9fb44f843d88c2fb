"""Firing statistics as evidence: a real unit has a refractory period and a rhythm."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from decomp.data.trains import REFRACTORY_S

Array = NDArray[np.float64]

_PAUSE_S = 0.5
_STRAY = 0.1  # the share of intervals that may be anything: doublets, missed spikes, false ones
_NEIGHBOURS = 15  # on either side, that set the local rate


def rhythm(times_s: Array) -> float:
    """The evidence, in nats, that a sorted train is one unit's and not a Poisson process of the same rate.

    Intervals are log-normal around their running median, so that the rate may change. A regular unit earns
    about a nat for each spike. Half of its spikes, or two units together, earn far less.
    """
    intervals = np.maximum(np.diff(times_s), 1e-4)
    intervals = intervals[intervals < _PAUSE_S]
    if len(intervals) < 3:
        return 0.0
    side = min(_NEIGHBOURS, len(intervals) - 1)
    around = np.delete(
        sliding_window_view(np.pad(intervals, side, mode="reflect"), 2 * side + 1), side, axis=1
    )
    deviations = np.log(intervals / np.maximum(np.median(around, axis=1), REFRACTORY_S))
    spread = float(np.clip(1.48 * np.median(np.abs(deviations)), 0.08, 0.5))
    regular = np.exp(-0.5 * (deviations / spread) ** 2) / (np.sqrt(2 * np.pi) * spread * intervals)
    mean = around.mean(axis=1)
    odds = regular / (np.exp(-intervals / mean) / mean + 1e-9)
    return max(float(np.sum(np.log((1 - _STRAY) * np.minimum(odds, 20.0) + _STRAY))), 0.0)


def _count_violations(times_s: Array) -> int:
    return int(np.count_nonzero(np.diff(times_s) < REFRACTORY_S))


def violations(times_s: Array) -> float:
    """The share of intervals under the refractory period."""
    return _count_violations(times_s) / max(len(times_s) - 1, 1)


def is_overrun(times_s: Array) -> bool:
    """Whether some stretch of a train breaks the refractory period more often than doublets do."""
    stretches = np.array_split(times_s, max(1, len(times_s) // 200))
    return any(_count_violations(stretch) > max(3, 0.1 * len(stretch)) for stretch in stretches)


def is_cleaner(trains_s: list[Array], others_s: list[Array]) -> bool:
    """Whether some trains break the refractory period far less often than others, and keep as much rhythm."""
    fewer = sum(map(_count_violations, trains_s)) <= 0.6 * sum(map(_count_violations, others_s))
    return fewer and sum(map(rhythm, trains_s)) >= sum(map(rhythm, others_s))


def is_rhythmic(times_s: Array) -> bool:
    return rhythm(times_s) > 5.0 + 0.15 * len(times_s)


def is_plausible(times_s: Array) -> bool:
    """Whether a train is rhythmic or, being too brief to show that, at least steady and refractory."""
    steady = len(times_s) > 5 and np.quantile(np.diff(times_s), 0.75) < 0.5 * _PAUSE_S
    return is_rhythmic(times_s) or bool(steady and violations(times_s) < 0.02)


def is_doubtful(times_s: Array) -> bool:
    """Whether a learnt unit's train gives too little reason to believe that it is one real unit."""
    return not is_rhythmic(times_s) or violations(times_s) > 0.05
