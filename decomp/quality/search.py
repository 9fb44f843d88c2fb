"""The search for other ways to explain the signal about a spike.

A spike, or a pair of overlapping ones, is taken out of the reconstruction. In its place go no spike, one, or
two, at times on a grid finer than a sample. Against no spike, waveforms w score

    sum over spikes of ((r . w - w . w / 2) / T + log prior) - (w1 . w2) / T

where r is the whitened residual with the removed spikes put back. T is the local variance of the residual, so
a stretch that the result fits badly gives weak odds.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from decomp.data.jit import inlined, kernel
from decomp.data.trains import REFRACTORY_S
from decomp.engines.fast.simd import LANES, above, greater, highest, last, load, lowest_bit, splat, store
from decomp.quality.rhythm import Rhythm

Array = NDArray[np.float64]
Floats = NDArray[np.float32]
Ints = NDArray[np.int64]
_Place = tuple[int, int]  # a unit, or -1 for no spike; and a tick from the start of a group

TICKS = 4  # grid points in a sample; tick g stands for the position (g - TICKS / 2) / TICKS
HOPELESS = -60.0
UNIT, TICK, SLOT = range(3)  # the columns of a spike; its slot is its index in `Rhythm.times_s`
_LEADERS = 12
_NO_WEIGHT, _LOWEST = np.float32(0.0), np.float32(-1e30)


class Evidence(NamedTuple):
    """Indexed like `Rhythm.times_s`. Scores are in nats, against the result as it stands."""

    kept: Array  # the best score with the spike
    dropped: Array  # the best without it
    added: Array  # the best with a new spike in the interval that starts here


class Bank(NamedTuple):
    """The waveforms' products with each other, and the search's distances in ticks."""

    overlaps: Floats  # [u, phase, v, g]: waveform u times v, which lies g - origin ticks after u's sample
    energies: Array  # [u, phase]
    origin: int
    tick_s: float
    reach: int  # how far from a removed spike another may go
    tolerance: int  # a spike that moves further is another spike


class Block(NamedTuple):
    """A stretch of the residual."""

    outputs: Floats  # [u, g]: its product with waveform u at tick start + g
    variances: Array  # T at each sample
    start: int


class Scratch(NamedTuple):
    scores: Floats  # [u, g]: of one spike alone
    tops: Floats  # each unit's two best
    where: Ints
    places: Ints
    gaps: Ints  # for each unit, the interval that a new spike would fall in
    removed: Ints

    @classmethod
    def of(cls, bank: Bank) -> "Scratch":
        n_units = len(bank.energies)
        return cls(
            scores=np.zeros((n_units, bank.origin + LANES), np.float32),
            tops=np.zeros(2 * n_units, np.float32),
            where=np.zeros(2 * n_units, np.int64),
            places=np.zeros((_LEADERS + 2, 2), np.int64),
            gaps=np.zeros(n_units, np.int64),
            removed=np.zeros((2, 3), np.int64),
        )


@kernel
def _log_density(interval_s: float, usual_s: float, spread: float) -> float:
    """Of an interval, per second: regular with wide flanks, or holding a missed spike, or a pause."""
    if interval_s < 0.003:
        return -12.0
    if interval_s < min(REFRACTORY_S, 0.4 * usual_s):
        return -2.0  # a doublet
    # Within bursts, one interval in five or so is the pause before the next.
    pause = (math.log(0.04) - 2.0 * interval_s) if usual_s > REFRACTORY_S else -5.0 * interval_s
    if interval_s > 8.0 * usual_s:
        return pause
    z, twice = (interval_s / usual_s - 1.0) / spread, (interval_s / usual_s - 2.0) / spread
    bells = 0.88 * math.exp(-(z**2) / 2) + 0.04 * math.exp(-(z**2) / 8) + 0.014 * math.exp(-(twice**2) / 4)
    return math.log(bells / (math.sqrt(2.0 * math.pi) * spread * usual_s) + math.exp(pause))


@inlined
def _log_rate(rhythm: Rhythm, unit: int, time_s: float, before: int, after: int) -> float:
    """The log of the prior odds per second of a spike between two others: f(a) f(b) / f(a + b)."""
    usual, spread = rhythm.usual_s[before], rhythm.spread[unit]
    a, b = time_s - rhythm.times_s[before], rhythm.times_s[after] - time_s
    return (
        _log_density(a, usual, spread) + _log_density(b, usual, spread) - _log_density(a + b, usual, spread)
    )


@inlined
def _last_before(rhythm: Rhythm, unit: int, time_s: float) -> int:
    """The index of the unit's last spike before a time."""
    low, high = rhythm.first[unit], rhythm.first[unit + 1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rhythm.times_s[middle] < time_s else (low, middle)
    return low


@inlined
def _row(bank: Bank, unit: int, tick: int, other: int, start: int) -> int:
    """Where `Bank.overlaps` has one waveform's products with another unit's, from the tick ``start``."""
    phase, (_, _, n_units, size) = tick & (TICKS - 1), bank.overlaps.shape
    return ((unit * TICKS + phase) * n_units + other) * size + bank.origin + start - (tick - phase)


@inlined
def _best(
    scores: Floats, first: int, size: int, overlaps: Floats, row: int, weight: np.float32
) -> tuple[int, float]:
    """The highest of some scores less their weighted overlaps, and where it is.

    There are eight or more, and both arrays count as flat.
    """
    tops, factor = splat(_LOWEST), splat(weight)
    for g in range(0, size, LANES):
        at = min(g, size - LANES)
        tops = greater(tops, load(scores, first + at) - factor * load(overlaps, row + at))
    top, where = highest(tops), 0
    for g in range(0, size, LANES):
        at = min(g, size - LANES)
        lower = above(splat(top), load(scores, first + at) - factor * load(overlaps, row + at))
        where = where if lower == 255 else at + lowest_bit(~lower)
    return where, top


@inlined
def _leaders(scores: Floats, size: int, apart: int, tops: Floats, where: Ints, places: Ints) -> int:
    """Write rows of unit and tick, and count them: the best few of each unit's two best places."""
    n_units, pitch = scores.shape
    for unit in range(n_units):
        first, k = unit * pitch, 2 * unit
        where[k], tops[k] = _best(scores, first, size, scores, first, _NO_WEIGHT)
        where[k + 1], tops[k + 1] = 0, _LOWEST
        for low, high in ((0, where[k] - apart), (where[k] + apart + 1, size)):
            if high - low >= LANES:
                g, top = _best(scores, first + low, high - low, scores, first, _NO_WEIGHT)
                if top > tops[k + 1]:
                    where[k + 1], tops[k + 1] = low + g, top
            for g in range(low, high if high - low < LANES else 0):
                if scores[unit, np.uintp(g)] > tops[k + 1]:
                    where[k + 1], tops[k + 1] = g, scores[unit, np.uintp(g)]
    count = min(_LEADERS, 2 * n_units)
    for row in range(count):
        best = 0
        for k in range(2 * n_units):
            best = k if tops[k] > tops[best] else best
        places[row, 0], places[row, 1], tops[best] = best // 2, where[best], -np.inf
    return count


@inlined
def _record(
    evidence: Evidence,
    gain: float,
    one: _Place,
    other: _Place,
    removed: Ints,
    count: int,
    gaps: Ints,
    tolerance: int,
) -> None:
    """Credit an explanation to the removed spikes that it keeps or drops, and to the gaps that it fills."""
    new_first, new_second = one[0] >= 0, other[0] >= 0
    for k in range(count if gain > HOPELESS else 0):
        is_first = removed[k, UNIT] == one[0] and abs(one[1] - removed[k, TICK]) <= tolerance
        is_second = removed[k, UNIT] == other[0] and abs(other[1] - removed[k, TICK]) <= tolerance
        new_first, new_second = new_first and not is_first, new_second and not is_second
        if is_first or is_second:
            evidence.kept[removed[k, SLOT]] = max(evidence.kept[removed[k, SLOT]], gain)
        else:
            evidence.dropped[removed[k, SLOT]] = max(evidence.dropped[removed[k, SLOT]], gain)
    if new_first and gain > HOPELESS:
        evidence.added[gaps[one[0]]] = max(evidence.added[gaps[one[0]]], gain)
    if new_second and gain > HOPELESS:
        evidence.added[gaps[other[0]]] = max(evidence.added[gaps[other[0]]], gain)


@inlined
def _with_partner(
    bank: Bank, scores: Floats, size: int, weight: np.float32, start: int, place: _Place, other: int
) -> tuple[float, _Place, _Place]:
    """The best spike of an `other` unit beside one at a place, which may then move by a sample."""
    (unit, g), pitch = place, scores.shape[1]
    h, _ = _best(
        scores, other * pitch, size, bank.overlaps, _row(bank, unit, start + g, other, start), weight
    )
    low = min(max(g - TICKS, 0), size - 2 * TICKS - 1)
    row = _row(bank, other, start + h, unit, start + low)
    moved, score = _best(scores, unit * pitch + low, 2 * TICKS + 1, bank.overlaps, row, weight)
    return score + scores[other, h], (unit, low + moved), (other, h)


@inlined
def _score_alone(
    bank: Bank,
    block: Block,
    unit: int,
    start: int,
    weight: np.float32,
    prior: float,
    removed: Ints,
    count: int,
    scores: Floats,
    size: int,
) -> None:
    """One spike of a unit at each tick, with the removed spikes put back."""
    first, source = unit * scores.shape[1], unit * block.outputs.shape[1] + start - block.start
    for g in range(LANES):
        scores[unit, g] = prior - 0.5 * weight * bank.energies[unit, (start + g) & (TICKS - 1)]
    constant = load(scores, first)
    for g in range(0, size, LANES):
        outputs = load(block.outputs, source + g)
        for k in range(count):
            outputs += load(
                bank.overlaps, _row(bank, removed[k, UNIT], start + removed[k, TICK], unit, start) + g
            )
        store(scores, first + g, constant + splat(weight) * outputs)


@njit(cache=True, nogil=True, _nrt=False)  # type: ignore[call-overload]
def reconsider(
    bank: Bank, block: Block, rhythm: Rhythm, evidence: Evidence, spikes: Ints, groups: Ints, scratch: Scratch
) -> None:
    """Try the alternatives to each group: a row of two spikes, or of one twice over.

    Each promising or present place is tried alone, and with its best partner from each other unit.
    """
    (scores, tops, where, places, gaps, removed), n_units, none = scratch, len(bank.energies), (-1, 0)
    for group in range(len(groups)):
        count = 1 + (groups[group, 0] != groups[group, 1])
        start = spikes[groups[group, 0], TICK] - bank.reach
        size = spikes[groups[group, 1], TICK] + bank.reach + 1 - start
        for k in range(count):
            for column in range(3):
                removed[k, column] = spikes[groups[group, k], column] - start * (column == TICK)
        middle = start + size // 2
        weight = np.float32(1.0 / block.variances[(middle - block.start) // TICKS])
        for unit in range(n_units):
            before = _last_before(rhythm, unit, middle * bank.tick_s)
            after = before + 1
            for k in range(count):
                if removed[k, UNIT] == unit:
                    before, after = removed[k, SLOT] - 1, removed[k, SLOT] + 1
            rate = _log_rate(rhythm, unit, middle * bank.tick_s, before, after)
            gaps[unit], prior = before, rate + math.log(TICKS * bank.tick_s)
            _score_alone(bank, block, unit, start, weight, prior, removed, count, scores, size)

        present = np.float64(scores[removed[0, UNIT], removed[0, TICK]])
        if count == 2:
            row = _row(bank, removed[0, UNIT], start + removed[0, TICK], removed[1, UNIT], start)
            overlap = last(load(bank.overlaps, row + removed[1, TICK] + 1 - LANES))
            present += scores[removed[1, UNIT], removed[1, TICK]] - weight * overlap
        _record(evidence, -present, none, none, removed, count, gaps, bank.tolerance)
        leaders = _leaders(scores, size, bank.tolerance, tops, where, places)
        for k in range(count):
            listed = False
            for j in range(leaders):
                listed |= (places[j, 0] == removed[k, UNIT]) & (places[j, 1] == removed[k, TICK])
            places[leaders, 0], places[leaders, 1] = removed[k, UNIT], removed[k, TICK]
            leaders += not listed
        for k in range(leaders):
            place = places[k, 0], places[k, 1]
            for other in range(n_units):
                score, one, two = scores[place], place, none
                if other != place[0]:
                    score, one, two = _with_partner(bank, scores, size, weight, start, place, other)
                _record(evidence, score - present, one, two, removed, count, gaps, bank.tolerance)


@njit(cache=True, nogil=True, _nrt=False)  # type: ignore[call-overload]
def fill_gaps(bank: Bank, block: Block, rhythm: Rhythm, added: Array, first: int, end: int) -> None:
    """Try one more spike of each unit at every tick from ``first`` to ``end``."""
    outputs = block.outputs
    for unit in range(len(bank.energies)):
        for start in range(first - block.start, end - block.start, bank.reach):
            at = unit * outputs.shape[1] + start
            g, output = _best(outputs, at, bank.reach, outputs, at, _NO_WEIGHT)
            g += start
            gain = (output - 0.5 * bank.energies[unit, g % TICKS]) / block.variances[g // TICKS]
            if gain > 0.5 * HOPELESS:
                time_s = (block.start + g) * bank.tick_s
                before = _last_before(rhythm, unit, time_s)
                gain += _log_rate(rhythm, unit, time_s, before, before + 1) + math.log(TICKS * bank.tick_s)
                added[before] = max(added[before], gain)
