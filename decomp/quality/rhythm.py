"""How long and regular each unit's intervals are, laid out for the search."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.order import median
from decomp.data.trains import USUAL_S, local_median

Array = NDArray[np.float64]

_USUAL_SPREAD = 0.25
_BEYOND_S = 10.0


class Rhythm(NamedTuple):
    """All trains end to end, each between two stand-in spikes far outside the recording."""

    times_s: Array
    first: NDArray[np.int64]  # unit u has times_s[first[u] : first[u + 1]]
    usual_s: Array  # the local median of the interval that starts at each time
    spread: Array  # for each unit, the robust SD of its intervals over their local median


def fit_rhythm(trains_s: list[Array], duration_s: float) -> Rhythm:
    times, usual, spread = [], [], []
    for train in trains_s:
        intervals = np.diff(train)
        running = np.clip(local_median(intervals), 0.004, 0.3) if len(intervals) else np.array([USUAL_S])
        seen = 1.48 * median(np.abs(intervals / running - 1.0)) if len(intervals) else 0.0
        spread.append((len(intervals) * seen + 5 * _USUAL_SPREAD) / (len(intervals) + 5))
        times.append(np.concatenate([[-_BEYOND_S], train, [duration_s + _BEYOND_S]]))
        usual.append(np.pad(running, (1, len(train) + 1 - len(running)), mode="edge"))
    first = np.cumsum([0, *map(len, times)])
    return Rhythm(np.concatenate(times), first, np.concatenate(usual), np.clip(spread, 0.08, 0.5))


def slots_of(units: NDArray[np.int64]) -> NDArray[np.int64]:
    """The index in `Rhythm.times_s` of each spike, for spikes in order of unit and then time."""
    return np.arange(len(units)) + 2 * units + 1
