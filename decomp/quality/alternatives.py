"""Weigh each spike against the other ways to explain the signal about it.

A spike, or a pair of overlapping ones, is taken out of the reconstruction. In its place go no spike, any one, or
two, at times on a grid finer than a sample. Waveforms w at a local noise variance T score, against no spike,

    sum over spikes of ((r . w - w . w / 2) / T + log prior) - (w1 . w2) / T

where r is the residual with the removed spikes put back. T is measured in the residual, so a stretch that the
result fits badly gives weak odds.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from decomp.quality.rhythm import Rhythm, last_before, log_rate
from decomp.quality.whitened import Whitened
from decomp.waveforms import PHASES, shifted

Array = NDArray[np.float64]
Floats = NDArray[np.float32]
Ints = NDArray[np.int64]

TICKS = 4  # grid points in a sample; tick g stands for the position (g - TICKS / 2) / TICKS
TOLERANCE_S = 0.001  # a spike that moves further is another spike
HOPELESS = -60.0
_REACH_S, _OVERLAP_S, _BLOCK_S = 0.002, 0.004, 1.0
_LEADERS = 12
UNIT, TICK, SLOT = range(3)  # the columns of a spike; its slot is its index in `Rhythm.times_s`


class Evidence(NamedTuple):
    """Indexed like `Rhythm.times_s`. Scores are in nats, against the result as it stands."""

    kept: Array  # the best score with the spike
    dropped: Array  # the best without it
    added: Array  # the best with a new spike in the interval that starts here
    prior: Array  # the log of the spike's prior odds per second
    noise: Array  # the usual variance of the matched filters' output, in that second
    misfit: Array  # that variance about the spike
    size_error: Array  # the share by which the spike is larger than its template


class _Bank(NamedTuple):
    overlaps: Floats  # [u, phase, v, g]: the product of waveforms u and v, g - origin ticks after u's sample
    energies: Array  # [u, phase]
    origin: int
    tick_s: float
    reach: int
    overlap: int
    tolerance: int


class _Block(NamedTuple):
    outputs: Floats  # [u, g]: the product of the residual and waveform u at tick start + g
    variances: Array  # T at each sample
    start: int


def _matched(samples: Array, table: Floats) -> Floats:
    """The product of the samples with each waveform at each tick at which it lies within them."""
    units, _, length = table.shape
    products = np.ascontiguousarray(sliding_window_view(samples.astype(np.float32), length))
    products = products @ table.reshape(-1, length).T
    return np.ascontiguousarray(products.reshape(-1, units, TICKS).transpose(1, 0, 2)).reshape(units, -1)


def _bank(table: Floats, fs: float) -> _Bank:
    reach, overlap = round(_REACH_S * fs), round(_OVERLAP_S * fs)
    widest = overlap + 2 * reach + 3
    overlaps = np.array([[_matched(np.pad(row, widest), table) for row in unit] for unit in table])
    energies = np.sum(table.astype(np.float64) ** 2, axis=2) + 1e-9
    return _Bank(
        overlaps,
        energies,
        TICKS * widest,
        1.0 / (TICKS * fs),
        TICKS * reach,
        TICKS * overlap,
        round(TOLERANCE_S * TICKS * fs),
    )


@njit(cache=True, nogil=True)
def _row(bank: _Bank, unit: int, tick: int, other: int, start: int) -> Floats:
    """The products of one waveform with another unit's at the ticks from ``start`` on."""
    return bank.overlaps[unit, tick % TICKS, other, bank.origin + start - (tick - tick % TICKS) :]


@njit(cache=True, nogil=True)
def _best(scores: Floats, overlaps: Floats, weight: np.float32) -> tuple[int, float]:
    where, top = 0, np.float32(-1e30)
    for g in range(len(scores)):
        score = scores[g] - weight * overlaps[g]
        if score > top:
            where, top = g, score
    return where, float(top)


@njit(cache=True, nogil=True)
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


@njit(cache=True, nogil=True)
def _explanations(bank: _Bank, scores: Floats, weight: np.float32, start: int, present: Ints) -> Array:
    """Rows of a score and two places, each a unit and a tick from ``start``. Unit -1 is no spike.

    Each promising place, and each ``present`` one, is tried alone and with the best partner from each other unit.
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
                h, _ = _best(scores[other], _row(bank, unit, start + g, other, start), weight)
                moved, score = _best(
                    scores[unit, low:high], _row(bank, other, start + h, unit, start + low), weight
                )
                row[0], row[2], row[3], row[4] = score + scores[other, h], low + moved, other, h
    return rows


@njit(cache=True, nogil=True)
def _reconsider(
    bank: _Bank, block: _Block, rhythm: Rhythm, evidence: Evidence, spikes: Ints, groups: Ints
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
            before = last_before(rhythm, unit, middle * bank.tick_s)
            after = before + 1
            for k in range(count):
                if removed[k, UNIT] == unit:
                    before, after = removed[k, SLOT] - 1, removed[k, SLOT] + 1
            rate = log_rate(rhythm, unit, middle * bank.tick_s, before, after)
            if count == 1 and removed[0, UNIT] == unit:
                evidence.prior[removed[0, SLOT]] = rate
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


@njit(cache=True, nogil=True)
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
def _weigh_gaps(bank: _Bank, block: _Block, rhythm: Rhythm, added: Array, first: int, end: int) -> None:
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
                before = last_before(rhythm, unit, time_s)
                gain += log_rate(rhythm, unit, time_s, before, before + 1) + math.log(TICKS * bank.tick_s)
                added[before] = max(added[before], gain)


def _groups(spikes: Ints, overlap: int) -> Ints:
    """Each spike alone, and with each of the next three that overlaps it, in order of the first."""
    first = np.repeat(np.arange(len(spikes)), 4)
    groups = np.column_stack([first, first + np.tile(np.arange(4), len(spikes))])
    one, other = groups[groups[:, 1] < len(spikes)].T
    differ = (one == other) | (spikes[one, UNIT] != spikes[other, UNIT])
    return np.column_stack([one, other])[differ & (spikes[other, TICK] - spikes[one, TICK] <= overlap)]


def _excerpt(samples: NDArray[np.generic], start: int, end: int) -> Array:
    part = np.zeros(end - start)
    inside = samples[max(start, 0) : max(end, 0)]
    part[max(-start, 0) :][: len(inside)] = inside
    return part


def place_spikes(white: Whitened) -> Ints:
    """The tick of each spike."""
    return np.rint(np.clip(white.centres, 0, len(white.residual) - 1) * TICKS).astype(np.int64) + TICKS // 2


def weigh(white: Whitened, rhythm: Rhythm) -> Evidence:
    """Gather the evidence on every spike and interval. The rhythm's times are those of `place_spikes`."""
    from scipy.ndimage import uniform_filter1d

    table = shifted(white.cores)[:, :: PHASES // TICKS].astype(np.float32)
    bank, half = _bank(table, white.fs), table.shape[2] // 2
    ticks = place_spikes(white)
    order = np.argsort(ticks, kind="stable")
    spikes = np.column_stack([white.units[order], ticks[order], order + 2 * white.units[order] + 1])
    ticks, groups = ticks[order], _groups(spikes, bank.overlap)
    leading = groups[:, 0].copy()
    evidence = Evidence(
        *(np.full(len(rhythm.times_s), x) for x in (0.0, HOPELESS, HOPELESS, 0.0, 1.0, 1.0, 0.0))
    )

    margin, total = (bank.overlap + bank.reach) // TICKS + 2, len(white.residual) + 1
    edges = np.linspace(0, total, max(1, round(total / (_BLOCK_S * white.fs))) + 1).astype(int).tolist()
    for start, end in pairwise(edges):
        outputs = _matched(_excerpt(white.residual, start - margin - half, end + margin + half), table)
        power = np.mean(outputs[:, TICKS // 2 :: TICKS] ** 2 / bank.energies[:, TICKS // 2, None], axis=0)
        seen = uniform_filter1d(_excerpt(white.usable, start - margin, end + margin), half | 1)
        misfit = np.maximum(uniform_filter1d(power, half | 1), 1e-6) / np.maximum(seen, 0.1)
        noise = max(float(np.median(misfit[seen > 0.99])), 0.01) if (seen > 0.99).any() else 1.0
        # Where samples are missing the residual is zero, which must not pass for a perfect fit.
        variances = np.maximum(noise, 0.5 * (noise + misfit)) / np.maximum(seen, 0.03) ** 2
        block = _Block(outputs, variances, TICKS * (start - margin))
        first, last = np.searchsorted(ticks, [TICKS * start, TICKS * end])
        _reconsider(
            bank, block, rhythm, evidence, spikes, groups[slice(*np.searchsorted(leading, [first, last]))]
        )
        _weigh_gaps(bank, block, rhythm, evidence.added, TICKS * start, TICKS * end)
        units, at, slots = spikes[first:last].T
        at = at - block.start
        evidence.noise[slots], evidence.misfit[slots] = noise, misfit[at // TICKS]
        evidence.size_error[slots] = outputs[units, at] / bank.energies[units, at % TICKS]
    return evidence
