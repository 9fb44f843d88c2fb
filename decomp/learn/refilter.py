"""A second filter for the faint units, once the others are known."""

import logging
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner, Conditioning, calibrate
from decomp.learn import moves, rounds
from decomp.learn.block import MIN_SPIKES, Block, by_size
from decomp.learn.raw import fit_raw
from decomp.learn.single import total_rhythm
from decomp.learn.unit import known_shape

Array = NDArray[np.float64]

_MORE_RHYTHM, _MORE_SHARE = 15.0, 1.04  # the trains must then gain clearly: as by one more faint unit
_FURTHER_ROUNDS = 4
_CLEARER = 1.4  # a second filter is tried if it lifts the small units' energy by this much

_log = logging.getLogger(__name__)


def _hides_more(rest: Array, conditioning: Conditioning) -> bool:
    """Whether what the units leave of the signal holds a waveform that recurs."""
    block = Block(Conditioner(conditioning).push(rest), conditioning)
    return moves.add(block) > 0


def refilter(block: Block, signal: Array, stretch: NDArray[np.bool_]) -> Block:
    """Try a filter that whitens only the noise that the units leave, and keep it if the trains improve.

    The first filter flattens the units' own spectrum. That makes waveforms short and sharp, which suits
    patients' records, but it costs faint units most of their energy. J cannot compare two filters; the
    trains' rhythm can.
    """
    units, conditioning = by_size(block.units), block.conditioning
    if any(len(unit.times) < MIN_SPIKES for unit in units) or not units:
        return block
    trains = [(unit.shape, unit.times) for unit in units]
    waveforms, firsts, rest = fit_raw(signal, trains, conditioning)
    rest[~np.repeat(stretch & block.active(), conditioning.factor)[: len(rest)]] = np.nan
    quiet = calibrate(rest, conditioning.fs, quiet=True, like=conditioning)
    if quiet is None:
        return block
    other = replace(conditioning, taps=quiet.taps, mix=quiet.mix)
    gains = [np.sum(other.waveform(row) ** 2) / np.sum(conditioning.waveform(row) ** 2) for row in waveforms]
    emphasis = float(np.median(gains[len(gains) // 2 :]))
    if emphasis < _CLEARER:
        return block
    if (
        block.settled
        and all(moves.is_spotless(unit, block.fs) for unit in units)
        and not _hides_more(rest, other)
    ):
        return block
    trial = Block(Conditioner(other).push(signal), other, emphasis, stretch)
    for unit, waveform, first in zip(units, waveforms, firsts, strict=True):
        start = np.array([unit.shape.first - first / other.factor])
        mean = block.cut(other.waveform(waveform), start, len(unit.shape.span))[0]
        trial.place([(known_shape(mean, unit.shape.first, mean**2, block.channels), unit.times, unit.name)])
    moves.refit(trial)
    moves.refit(trial)
    rounds.seed(trial)
    rounds.sketch(trial)
    if changes := rounds.revise(trial, growing=True):
        rounds.sketch(trial)
    _log.debug("A second filter takes the rhythm from %.0f to %.0f", total_rhythm(block), total_rhythm(trial))
    if block.refractory and total_rhythm(trial) < _MORE_SHARE * total_rhythm(block) + _MORE_RHYTHM:
        return block
    trial.settled = not changes
    rounds.grow(trial, _FURTHER_ROUNDS if changes else 0, drafted=True)
    return trial
