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

from decomp.data.trains import REFRACTORY_S
from decomp.quality.rhythm import Rhythm

Array = NDArray[np.float64]
Floats = NDArray[np.float32]
Ints = NDArray[np.int64]

TICKS = 4  # grid points in a sample; tick g stands for the position (g - TICKS / 2) / TICKS
HOPELESS = -60.0
UNIT, TICK, SLOT = range(3)  # the columns of a spike; its slot is its index in `Rhythm.times_s`
_LEADERS = 12
_RANGE = np.float32(1.2e5)  # nats; sixteenths of these and a tick fit in 32 bits

# Python never calls a step, so it compiles without wrappers, and is cached with its caller.
_step = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)  # type: ignore[call-overload]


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


@_step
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


@_step
def _log_rate(rhythm: Rhythm, unit: int, time_s: float, before: int, after: int) -> float:
    """The log of the prior odds per second of a spike between two others: f(a) f(b) / f(a + b)."""
    usual, spread = rhythm.usual_s[before], rhythm.spread[unit]
    a, b = time_s - rhythm.times_s[before], rhythm.times_s[after] - time_s
    return (
        _log_density(a, usual, spread) + _log_density(b, usual, spread) - _log_density(a + b, usual, spread)
    )


@_step
def _last_before(rhythm: Rhythm, unit: int, time_s: float) -> int:
    """The index of the unit's last spike before a time."""
    low, high = rhythm.first[unit], rhythm.first[unit + 1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rhythm.times_s[middle] < time_s else (low, middle)
    return low


@_step
def _row(bank: Bank, unit: int, tick: int, other: int, start: int) -> Floats:
    """The products of one waveform with another unit's at the ticks from ``start`` on."""
    return bank.overlaps[unit, tick % TICKS, other, bank.origin + start - (tick - tick % TICKS) :]


@_step
def _best(scores: Floats, overlaps: Floats, weight: np.float32, offset: np.float32) -> tuple[int, float]:
    """The highest score, and where it is. Both are packed in one integer, so that the loop is vectorised."""
    top = np.int32(-(2**31))
    for g in range(len(scores)):
        score = min(max(scores[g] - weight * overlaps[g] - offset, -_RANGE), _RANGE)
        top = max(top, np.int32(np.int32(score * np.float32(16.0)) * np.int32(1024) + np.int32(g)))
    where = top & 1023
    return int(where), float(scores[where] - weight * overlaps[where])


@_step
def _leaders(scores: Floats, apart: int, places: Ints) -> int:
    """Write rows of unit and tick, and count them: the best few of each unit's two best places."""
    n_units, size = scores.shape
    tops, where = np.empty(2 * n_units), np.empty(2 * n_units, np.int64)
    for k in range(2 * n_units):
        tops[k], where[k] = -1e30, 0
        for g in range(size):
            if scores[k // 2, g] > tops[k] and (k % 2 == 0 or abs(g - where[k - 1]) > apart):
                tops[k], where[k] = scores[k // 2, g], g
    count = min(_LEADERS, 2 * n_units)
    for row in range(count):
        best = 0
        for k in range(2 * n_units):
            best = k if tops[k] > tops[best] else best
        places[row, 0], places[row, 1], tops[best] = best // 2, where[best], -np.inf
    return count


@_step
def _explanations(bank: Bank, scores: Floats, weight: np.float32, start: int, present: Ints) -> Array:
    """Rows of a score and two places, each a unit and a tick from ``start``. Unit -1 is no spike.

    Each promising or ``present`` place is tried alone, and with its best partner from each other unit.
    """
    n_units, size = scores.shape
    places = np.empty((_LEADERS + 2, 2), np.int64)
    count = _leaders(scores, bank.tolerance, places)
    for k in range(len(present)):
        places[count, 0], places[count, 1], count = present[k, 0], present[k, 1], count + 1
    rows = np.empty((count * n_units + 1, 5))
    rows[-1, 0], rows[-1, 1], rows[-1, 2], rows[-1, 3], rows[-1, 4] = 0.0, -1, 0, -1, 0
    for k in range(count):
        unit, g = places[k, 0], places[k, 1]
        low, high = max(g - TICKS, 0), min(g + TICKS + 1, size)
        for other in range(n_units):
            row = rows[k * n_units + other]
            row[0], row[1], row[2], row[3], row[4] = scores[unit, g], unit, g, -1, 0
            if other != unit:
                h, _ = _best(
                    scores[other], _row(bank, unit, start + g, other, start), weight, np.float32(0.0)
                )
                moved, score = _best(
                    scores[unit, low:high],
                    _row(bank, other, start + h, unit, start + low),
                    weight,
                    scores[unit, g],
                )
                row[0], row[2], row[3], row[4] = score + scores[other, h], low + moved, other, h
    return rows


@njit(cache=True, nogil=True)
def reconsider(
    bank: Bank, block: Block, rhythm: Rhythm, evidence: Evidence, spikes: Ints, groups: Ints
) -> None:
    """Try the alternatives to each group: a row of two spikes, or of one twice over."""
    n_units = len(bank.energies)
    gaps, removed = np.empty(n_units, np.int64), np.empty((2, 3), np.int64)
    for group in range(len(groups)):
        count = 1 + (groups[group, 0] != groups[group, 1])
        start = spikes[groups[group, 0], TICK] - bank.reach
        size = spikes[groups[group, 1], TICK] + bank.reach + 1 - start
        for k in range(count):
            spike = spikes[groups[group, k]]
            removed[k, UNIT], removed[k, TICK], removed[k, SLOT] = (
                spike[UNIT],
                spike[TICK] - start,
                spike[SLOT],
            )
        middle = start + size // 2
        weight = np.float32(1.0 / block.variances[(middle - block.start) // TICKS])

        scores = np.empty((n_units, size), np.float32)
        for unit in range(n_units):
            before = _last_before(rhythm, unit, middle * bank.tick_s)
            after = before + 1
            for k in range(count):
                if removed[k, UNIT] == unit:
                    before, after = removed[k, SLOT] - 1, removed[k, SLOT] + 1
            rate = _log_rate(rhythm, unit, middle * bank.tick_s, before, after)
            gaps[unit], prior = before, rate + math.log(TICKS * bank.tick_s)
            outputs = block.outputs[unit, start - block.start :]
            for g in range(size):
                scores[unit, g] = (
                    weight * (outputs[g] - 0.5 * bank.energies[unit, (start + g) % TICKS]) + prior
                )
            for k in range(count):
                overlaps = _row(bank, removed[k, UNIT], start + removed[k, TICK], unit, start)
                for g in range(size):
                    scores[unit, g] += weight * overlaps[g]

        present = float(scores[removed[0, UNIT], removed[0, TICK]])
        if count == 2:
            overlaps = _row(bank, removed[0, UNIT], start + removed[0, TICK], removed[1, UNIT], start)
            present += scores[removed[1, UNIT], removed[1, TICK]] - weight * overlaps[removed[1, TICK]]
        rows = _explanations(bank, scores, weight, start, removed[:count])
        _record(evidence, rows, present, removed[:count], gaps, bank.tolerance)


@_step
def _record(
    evidence: Evidence, rows: Array, present: float, removed: Ints, gaps: Ints, tolerance: int
) -> None:
    """Credit each explanation to the removed spikes that it keeps or drops, and to the gaps that it fills."""
    for r in range(len(rows)):
        gain, unit, other = rows[r, 0] - present, int(rows[r, 1]), int(rows[r, 3])
        new_first, new_second = unit >= 0, other >= 0
        for k in range(len(removed)):
            is_first = removed[k, UNIT] == unit and abs(rows[r, 2] - removed[k, TICK]) <= tolerance
            is_second = removed[k, UNIT] == other and abs(rows[r, 4] - removed[k, TICK]) <= tolerance
            new_first, new_second = new_first and not is_first, new_second and not is_second
            best = evidence.kept if is_first or is_second else evidence.dropped
            best[removed[k, SLOT]] = max(best[removed[k, SLOT]], gain)
        if new_first:
            evidence.added[gaps[unit]] = max(evidence.added[gaps[unit]], gain)
        if new_second:
            evidence.added[gaps[other]] = max(evidence.added[gaps[other]], gain)


@njit(cache=True, nogil=True)
def fill_gaps(bank: Bank, block: Block, rhythm: Rhythm, added: Array, first: int, end: int) -> None:
    """Try one more spike of each unit at every tick from ``first`` to ``end``."""
    for unit in range(len(bank.energies)):
        outputs = block.outputs[unit]
        for start in range(first - block.start, end - block.start, bank.reach):
            g = start
            for h in range(start, start + bank.reach):
                g = h if outputs[h] > outputs[g] else g
            gain = (outputs[g] - 0.5 * bank.energies[unit, g % TICKS]) / block.variances[g // TICKS]
            if gain > 0.5 * HOPELESS:
                time_s = (block.start + g) * bank.tick_s
                before = _last_before(rhythm, unit, time_s)
                gain += _log_rate(rhythm, unit, time_s, before, before + 1) + math.log(TICKS * bank.tick_s)
                added[before] = max(added[before], gain)
