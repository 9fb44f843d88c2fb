"""The background of units too faint or too many to part, which rises and falls with the effort."""

import numpy as np
from numpy.typing import NDArray

from decomp.data.order import CHI2_MEDIAN, median
from decomp.data.rhythm import rhythm
from decomp.learn.block import STEADY_NATS, Block
from decomp.learn.objective import CLEAR_NATS

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

_STEP = 3.0  # the most by which one stage raises the background's power
_LEAST_STAGE_S = 2.5  # in less, a new unit fires too seldom to be learnt
_FASTER = 1.25  # times its rate: a buried train that is faster has more likely joined an unknown unit
_RESOLVED = 0.75  # of the regularity of the stage before, that a denser one must keep


def stages(block: Block) -> list[Mask]:
    """Ever larger shares of a block's samples, from its calm stretches to the whole."""
    level = block.gaps
    ordered, least = np.sort(level[level > 0]), round(_LEAST_STAGE_S * block.fs)
    masks, count = list[Mask](), 0
    while count + least < len(ordered):
        limit = _STEP * ordered[count + least // 2]
        count = max(int(np.searchsorted(ordered, limit, "right")), count + least)
        # A stretch that is only a little denser than the last belongs with it.
        if ordered[-1] < _STEP**0.5 * ordered[count - 1]:
            break
        masks.append(level <= ordered[count - 1])
    return [*masks, np.ones(block.length, bool)]


def inside(times: Array, stretch: Mask) -> Array:
    return times[stretch[times.astype(np.intp).clip(0, len(stretch) - 1)]]


def regularity(block: Block, stretch: Mask, *, known: bool = False) -> float:
    """The evidence that the units, or the `known` ones, fire regularly in a stretch; in nats a second."""
    trains = (inside(unit.times, stretch) / block.fs for unit in block.units if unit.fixed or not known)
    return sum(max(rhythm(train).nats, 0.0) for train in trains) * block.fs / max(stretch.sum(), 1)


def goes_on(earlier_s: Array, buried_s: Array) -> bool:
    """Whether a unit's spikes in a buried stretch are its own: clearly regular, at a rate that it had."""
    regular = rhythm(buried_s).nats > max(CLEAR_NATS, STEADY_NATS * len(buried_s))
    regular &= rhythm(earlier_s).nats > CLEAR_NATS
    return bool(regular and _FASTER * median(np.diff(buried_s)) > median(np.diff(earlier_s)))


def is_buried(block: Block, stretch: Mask, noise: float, before: float) -> bool:
    """Whether a stretch leaves far more than the `noise` of calmer ones, and has lost the regularity of
    `before`. New units make up for that only if they explain most of it, as after a step of the gain."""
    seen = np.repeat(stretch, block.channels) & block.valid
    left = block.residual[seen] ** 2
    louder = median(left) / CHI2_MEDIAN > _STEP * noise
    unexplained = _STEP * left.sum() > np.sum(block.rows[seen, 0] ** 2)
    return bool(louder and regularity(block, stretch, known=unexplained) < _RESOLVED * before)
