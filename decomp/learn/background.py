"""The background of units too faint or too many to part, which rises and falls with the effort."""

import numpy as np
from numpy.typing import NDArray

from decomp.data.order import median
from decomp.data.rhythm import rhythm
from decomp.data.windows import stretches
from decomp.engines.fast.settings import Settings
from decomp.learn.block import STEADY_NATS, Block
from decomp.learn.decoding import search

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

_STRETCH_S, _GAP_S = 0.25, 0.002  # over which the level is measured; a gap between potentials
_STEP = 3.0  # the most by which one stage raises the background's power
_LEAST_STAGE_S = 2.5  # in less, a new unit fires too seldom to be learnt
_CONTAMINATED = 0.2  # of the short intervals that chance gives; a train with a tenth false has as many
_SALVAGE = Settings(paths=32, max_effort=0.6)


def levels(block: Block) -> Array:
    """For each sample, the power of the gaps between the potentials about it; 0 in a dropout."""
    from scipy.ndimage import median_filter

    gap = max(round(_GAP_S * block.fs), 8)
    size = max(round(_STRETCH_S * block.fs / gap), 8) * gap
    count = block.length // size
    if count < 3:
        return np.ones(block.length)
    values = np.where(block.valid, block.rows[:, 0], np.nan)[: count * size * block.channels]
    squares = values.reshape(count, -1, gap, block.channels) ** 2
    powers = np.sort(squares.mean(axis=2), axis=1)
    seen = np.isfinite(powers).sum(axis=1, keepdims=True)
    lows = np.where(seen > 0, np.take_along_axis(powers, seen // 5, axis=1), 0.0).mean(axis=(1, 2))
    smoothed = median_filter(lows, 3, mode="mirror")
    return smoothed[np.minimum(np.arange(block.length) // size, count - 1)]


def stages(block: Block) -> list[Mask]:
    """Ever larger shares of a block's samples, from its calm stretches to the whole."""
    level = levels(block)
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


def _trains(block: Block, stretch: Mask) -> list[Array]:
    return [
        unit.times[stretch[unit.times.astype(np.intp).clip(0, block.length - 1)]] / block.fs
        for unit in block.units
    ]


def regularity(block: Block, stretch: Mask) -> float:
    """The evidence for regular firing in a stretch, in nats a second, summed over the units."""
    return (
        sum(max(rhythm(train).nats, 0.0) for train in _trains(block, stretch))
        * block.fs
        / max(stretch.sum(), 1)
    )


def buries(block: Block, stretch: Mask, noise: float) -> bool:
    """Whether a stretch leaves far more than the `noise` of calm ones, and its potentials are not sorted:
    most of its power is unexplained, or its trains are mixtures."""
    inside = np.repeat(stretch, block.channels) & block.valid
    left, rate_hz = (
        block.residual[inside] ** 2,
        sum(map(len, _trains(block, stretch))) * block.fs / max(stretch.sum(), 1),
    )
    if not len(left) or median(left) / 0.455 < _STEP * noise:  # 0.455 is the median of a χ² of one
        return False
    unexplained = left.sum() > 0.5 * np.sum(block.rows[inside, 0] ** 2)
    return bool(unexplained or regularity(block, stretch) < STEADY_NATS * rate_hz)


def salvaged(block: Block, unresolved: Mask) -> list[Array]:
    """Each unit's spikes in the stretches that are not resolved, if they are clearly its own.

    The search is told nothing of the units' firing. So false spikes would fall anywhere, and make as many
    short intervals as chance does.
    """
    found = search(block, block.units, block.residual, stretches(unresolved), _SALVAGE, timed=False)
    trains = []
    for unit, times in zip(block.units, found, strict=True):
        short = 0.5 * median(unit.rhythm.usual_s) * block.fs if unit.rhythm.rhythmic else 0.0
        by_chance = len(times) * -np.expm1(-short * len(times) / unresolved.sum())
        trains.append(
            times if np.count_nonzero(np.diff(times) < short) + 1 < _CONTAMINATED * by_chance else times[:0]
        )
    return trains
