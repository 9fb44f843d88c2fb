"""Whether a shape that the model needs stands for one motor unit.

The others stay in the model, where they keep their potentials out of the units' trains, but are not reported.
"""

import math

from decomp.data.rhythm import locked
from decomp.learn.block import MIN_SPIKES, Block
from decomp.learn.objective import Unit

_PROOF = 0.75  # nats of rhythm in each spike; a train of two units, or with a fifth false, has less
# Many distant units share a shape of this energy, in noise variances. Each e-fold more is as good as rhythm.
_COMMON, _NATS_PER_FOLD = 50.0, 0.8
_BLURRED = 8.0  # variation that no mode holds blurs a shape as noise does, gathered on so few samples
_PART = 0.6  # of its spikes, locked to one other unit's


def is_single(block: Block, unit: Unit) -> bool:
    """A unit is shown by its shape or by its rhythm, and is no part of another."""
    count = len(unit.times)
    if count < MIN_SPIKES:
        return False
    blur = max(block.noise, unit.shape.rest.sum() / _BLURRED)
    distinct = _NATS_PER_FOLD * max(math.log(unit.shape.energy / blur / _COMMON + 1e-9), 0.0)
    if unit.rhythm.nats / count + distinct < _PROOF:
        return False
    return not any(
        _outranks(other, unit)
        and locked(other.times / block.fs, unit.times / block.fs).excess > _PART * count
        for other in block.units
    )


def _outranks(one: Unit, other: Unit) -> bool:
    """Of two parts, the one that fires more often speaks for the unit; if they fire alike, the larger."""
    if abs(len(one.times) - len(other.times)) > 0.1 * len(other.times):
        return len(one.times) > len(other.times)
    return one.shape.energy > other.shape.energy
