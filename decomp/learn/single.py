"""Whether a shape that the model needs stands for one motor unit.

The others stay in the model, where they keep their potentials out of the units' trains, but are not reported.
"""

import math

from decomp.data.rhythm import locked
from decomp.learn.block import MIN_SPIKES, Block
from decomp.learn.objective import Unit

_PROOF = 0.75  # nats of rhythm in each spike; a train of two units, or with a fifth false, has less
# Many distant units share a shape of this energy, in noise variances. Each e-fold more is as good as rhythm.
_COMMON, _NATS_PER_FOLD = 100.0, 0.8
_BLURRED = 16.0  # variation that no mode holds blurs a shape as noise does, gathered on so few samples
BROKEN = 0.03  # nats lost in each spike: over one interval in a hundred is too short
DWARFED = 10.0  # times the energy, by which no two looks of one unit differ
PART = 0.6  # of its spikes, locked to one other unit's


def is_single(block: Block, unit: Unit) -> bool:
    """A unit is shown by its shape or by its rhythm, and is no part of another."""
    return _is_shown(block, unit) and not any(
        _outranks(other, unit)
        and locked(other.times / block.fs, unit.times / block.fs).excess > PART * len(unit.times)
        and _is_shown(block, other)
        for other in block.units
    )


def _proof(block: Block, unit: Unit) -> float:
    """The nats in each spike, of rhythm and of a distinct shape."""
    blur = max(block.noise, unit.shape.blur / _BLURRED)
    distinct = _NATS_PER_FOLD * max(math.log(unit.shape.energy / blur / _COMMON + 1e-9), 0.0)
    return unit.rhythm.nats / len(unit.times) + distinct


def _is_shown(block: Block, unit: Unit) -> bool:
    if len(unit.times) < MIN_SPIKES:
        return False
    if _proof(block, unit) >= _PROOF:
        return True
    # Where nothing shows a background of distant units, a faint shape needs no proof.
    sharp = unit.shape.blur < _BLURRED * block.noise
    return sharp and not has_background(block)


def has_background(block: Block) -> bool:
    """Whether there are units too faint to part: busy shapes lack proof, or one has short intervals."""
    if not block.refractory:
        return False
    busy = [unit for unit in block.units if len(unit.times) > 5 * MIN_SPIKES]
    unproven = [unit for unit in busy if _proof(block, unit) < _PROOF]
    return len(unproven) > 1 or any(unit.rhythm.nats < -BROKEN * len(unit.times) for unit in unproven)


def _outranks(one: Unit, other: Unit) -> bool:
    """Of two parts, the larger speaks for the unit; or the one that fires more often, if they are alike."""
    alike = 1 / DWARFED < one.shape.energy / other.shape.energy < DWARFED
    if alike and abs(len(one.times) - len(other.times)) > 0.1 * len(other.times):
        return len(one.times) > len(other.times)
    return one.shape.energy > other.shape.energy
