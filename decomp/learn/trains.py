"""Signs, in the trains alone, that a unit's spikes are not all its own."""

import numpy as np
from numpy.typing import NDArray

from decomp.data.rhythm import rhythm
from decomp.data.trains import REFRACTORY_S

Array = NDArray[np.float64]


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


def is_doubtful(times_s: Array) -> bool:
    """Whether a train, taken alone, gives too little reason to believe that it is one unit's.

    `Result.doubtful` is the verdict, which also weighs the signal.
    """
    return rhythm(times_s).nats < 5.0 + 0.15 * len(times_s)
