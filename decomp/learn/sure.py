"""The spikes that a new search could not change, and so need not look for."""

import numpy as np
from numpy.typing import NDArray

from decomp.data.order import median
from decomp.learn.block import STEADY_NATS, Block
from decomp.learn.objective import Unit

_USUAL = 2.5  # SDs of the log of an interval
_CALM = 3.5  # SDs of the χ² that noise alone leaves under a spike
_ODD_NATS = 6.0  # over the median spike's cost


def sure_spikes(block: Block, unit: Unit) -> NDArray[np.bool_]:
    """Mark those that keep their unit's rhythm on both sides, have its usual shape, and leave only noise."""
    law, sure = unit.rhythm, np.zeros(len(unit.times), bool)
    if not law.rhythmic or law.nats < STEADY_NATS * len(sure):
        return sure
    usual = np.abs(np.log(np.diff(unit.times) / block.fs / law.usual_s + 1e-9)) < _USUAL * law.spread
    sure[1:-1] = usual[1:] & usual[:-1]
    return sure & (unit.costs < median(unit.costs) + _ODD_NATS) & (block.leftovers(unit) < _CALM)
