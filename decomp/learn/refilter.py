"""The filter that whitens the background: what the known units leave of the signal.

Before any unit is known, the filter can only flatten the whole signal's spectrum, which costs faint units
most of their energy.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner, Conditioning, calibrate
from decomp.learn import moves
from decomp.learn.block import MIN_SPIKES, Block, by_size
from decomp.learn.objective import Unit
from decomp.learn.raw import fit_raw
from decomp.learn.unit import known_shape

Array = NDArray[np.float64]

_VARYING = 0.06  # of the units' own amplitude joins the background, as no MUAP repeats exactly


def background_filter(block: Block, signal: Array, rest: Array, like: Conditioning) -> Conditioning:
    """`rest` is the `signal` without the block's units. Only what lies amid their spikes counts."""
    background = rest + _VARYING * (signal - rest)
    amid = block.active() & block.valid.reshape(-1, block.channels).any(axis=1)
    background[~amid[np.minimum(np.arange(len(rest)) // block.conditioning.factor, len(amid) - 1)]] = np.nan
    new = calibrate(background, like.fs, like=like)
    return replace(like, taps=new.taps, mix=new.mix) if new else like


def carry_over(block: Block, old: Block, units: Sequence[tuple[Unit, Array, float]]) -> list[Unit]:
    """Place units behind a new filter, each by its unfiltered waveform and where that starts."""
    new, placed = block.conditioning, []
    scale = old.conditioning.factor / new.factor
    for unit, waveform, first in units:
        start, length = round(unit.shape.first * scale), -(-round(len(unit.shape.span) * scale) // 8) * 8
        mean = block.cut(new.waveform(waveform), np.array([start - first / new.factor]), length)[0]
        shape = known_shape(mean, start, mean**2 / 100, new.channels)
        placed += block.place([(shape, unit.times * scale, unit.name)])
    for _ in range(2):  # The first fit sees the errors of the units that come after it.
        moves.refit(block)
    return placed


def refilter(block: Block, signal: Array, stretch: NDArray[np.bool_]) -> Block:
    """The same units behind the background's filter, unless one has too few spikes to be carried over."""
    units = [unit for unit in by_size(block.units) if unit.fixed or len(unit.times) >= MIN_SPIKES]
    if not units or any(len(unit.times) < MIN_SPIKES for unit in units):
        return block
    trains = [(unit.shape, unit.times) for unit in units]
    waveforms, firsts, rest = fit_raw(signal, trains, block.conditioning)
    conditioning = background_filter(block, signal, rest, block.conditioning)
    new = Block(Conditioner(conditioning).whole(signal), conditioning, stretch, block.each)
    carry_over(new, block, list(zip(units, waveforms, firsts, strict=True)))
    return new
