"""Whether a shape that the model needs stands for one motor unit.

The others stay in the model, where they keep their potentials out of the units' trains, but are not reported.
"""

import math

from decomp.data.rhythm import locked
from decomp.learn.block import MIN_SPIKES, Block
from decomp.learn.objective import Unit

_PROOF = 0.75  # nats of rhythm in each spike; a train of two units, or with a fifth false, has less
_TRIMMED_PROOF = 1.5  # taking out the spikes that break it lends any train some rhythm
# Many distant units share a shape of this energy, in noise variances. Each e-fold more is as good as rhythm.
_COMMON, _NATS_PER_FOLD = 70.0, 0.8
_BLURRED = 8.0  # variation that no mode holds blurs a shape as noise does, gathered on so few samples
_BROKEN = 0.03  # nats lost in each spike: over one interval in a hundred is too short
_DWARFED = 10.0  # times the energy
_PART = 0.6  # of its spikes, locked to one other unit's


def is_single(block: Block, unit: Unit, *, trimmed: bool = False) -> bool:
    """A unit is shown by its shape or by its rhythm, and is no part of another."""
    return _is_shown(block, unit, trimmed) and not any(
        _outranks(other, unit)
        and locked(other.times / block.fs, unit.times / block.fs).excess > _PART * len(unit.times)
        and _is_shown(block, other, trimmed)
        for other in block.units
    )


def _is_shown(block: Block, unit: Unit, trimmed: bool) -> bool:
    if len(unit.times) < MIN_SPIKES:
        return False
    blur = max(block.noise, unit.shape.rest.sum() / _BLURRED)
    distinct = _NATS_PER_FOLD * max(math.log(unit.shape.energy / blur / _COMMON + 1e-9), 0.0)
    if unit.rhythm.nats / len(unit.times) + distinct >= (_TRIMMED_PROOF if trimmed else _PROOF):
        return True
    # Where nothing shows a background of distant units, a faint shape needs no proof.
    return not trimmed and blur == block.noise and not _has_background(block)


def _has_background(block: Block) -> bool:
    """Whether some shape's train shows, by its broken refractory period, that units are too faint to part."""
    return any(
        len(unit.times) > 5 * MIN_SPIKES and unit.rhythm.nats < -_BROKEN * len(unit.times)
        for unit in block.units
    )


def _outranks(one: Unit, other: Unit) -> bool:
    """Of two parts, the larger speaks for the unit; or the one that fires more often, if they are alike."""
    alike = 1 / _DWARFED < one.shape.energy / other.shape.energy < _DWARFED
    if alike and abs(len(one.times) - len(other.times)) > 0.1 * len(other.times):
        return len(one.times) > len(other.times)
    return one.shape.energy > other.shape.energy


def total_rhythm(block: Block) -> float:
    """The rhythm of the single units. Unlike J, it can compare two filters, and ignores the background."""
    return sum(max(unit.rhythm.nats, 0.0) for unit in block.units if is_single(block, unit))
