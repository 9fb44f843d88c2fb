"""Signs, in the trains alone, that a unit's spikes are not all its own."""

import numpy as np
from numpy.typing import NDArray

from decomp.data.order import median
from decomp.data.rhythm import locked, rhythm
from decomp.data.trains import REFRACTORY_S

Array = NDArray[np.float64]

_HELD = 0.85  # of a train
_FAR_MORE = 3  # times as many spikes


def _count_violations(times_s: Array) -> int:
    return int(np.count_nonzero(np.diff(times_s) < REFRACTORY_S))


def is_overrun(times_s: Array) -> bool:
    """Whether some stretch of a train breaks the refractory period more often than doublets usually do."""
    stretches = np.array_split(times_s, max(1, len(times_s) // 200))
    return any(_count_violations(stretch) > max(3, 0.03 * len(stretch)) for stretch in stretches)


def is_cleaner(trains_s: list[Array], others_s: list[Array]) -> bool:
    """Whether some trains break the refractory period far less often than others, and keep as much rhythm."""
    fewer = sum(map(_count_violations, trains_s)) <= 0.6 * sum(map(_count_violations, others_s))
    return fewer and sum(rhythm(t).nats for t in trains_s) >= sum(rhythm(t).nats for t in others_s)


def heir(first_s: Array, own_s: Array, others_s: list[Array]) -> Array | None:
    """The train of a new unit, on a given one's clock, if it has left that one's `own` nearly empty.

    The `first` decoding, which adapts a rough template better, holds nearly all spikes of the right unit.
    """
    options = [(_FAR_MORE * len(own_s), np.empty(0))]
    for train in others_s:
        _, mine, theirs = locked(first_s, train)
        if len(mine) > _HELD * len(train):
            options.append((len(mine), train + median(first_s[mine] - train[theirs])))
    best = max(options, key=lambda option: option[0])[1]
    return best if len(best) else None


def is_doubtful(times_s: Array) -> bool:
    """Whether a train, taken alone, gives too little reason to believe that it is one unit's.

    `Result.doubtful` is the verdict, which also weighs the signal.
    """
    return rhythm(times_s).nats < 5.0 + 0.15 * len(times_s)
