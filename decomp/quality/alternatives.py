"""Weigh every spike and gap of a recording against its alternatives, a second at a time."""

from itertools import pairwise

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from decomp.data.order import median
from decomp.data.waveforms import PHASES, shifted
from decomp.quality.rhythm import Rhythm, fit_rhythm, slots_of
from decomp.quality.search import (
    HOPELESS,
    TICK,
    TICKS,
    UNIT,
    Array,
    Bank,
    Block,
    Evidence,
    Floats,
    Ints,
    Scratch,
    fill_gaps,
    reconsider,
)
from decomp.quality.whitened import Whitened

OVERLAP_S = 0.004
_STAIRS = 8  # samples whose products come from one row of a matrix product
_SPACING = 4  # running means this near each other are all but the same
_TOLERANCE_S, _REACH_S, _BLOCK_S = 0.001, 0.002, 1.0


def _staircase(table: Floats) -> Floats:
    """Each waveform at each tick of `_STAIRS` samples, shape (units, values, ticks)."""
    units, _, length, channels = table.shape
    stairs = np.zeros((units, length + _STAIRS - 1, channels, _STAIRS, TICKS), np.float32)
    for k in range(_STAIRS):
        stairs[:, k : k + length, :, k] = table.transpose(0, 2, 3, 1)
    return stairs.reshape(units, -1, _STAIRS * TICKS)


def _matched(samples: Array | Floats, stairs: Floats) -> Floats:
    """The product of (..., samples, channels) with each waveform, at each tick at which it lies within them.

    A few more ticks follow, for which the samples are padded with zeros.
    """
    (*leading, count, channels), size = samples.shape, stairs.shape[1]
    padded = np.zeros((*leading, (count + 2 * _STAIRS) * channels), np.float32)
    padded[..., : count * channels] = samples.reshape(*leading, -1)
    windows = np.ascontiguousarray(sliding_window_view(padded, size, axis=-1)[..., :: _STAIRS * channels, :])
    return (windows[..., None, :, :] @ stairs).reshape(*leading, len(stairs), -1)


def _bank(table: Floats, stairs: Floats, fs: float) -> Bank:
    """From each unit's waveform at each of `TICKS` phases."""
    reach = max(round(_REACH_S * fs), 2)
    widest = round(OVERLAP_S * fs) + 2 * reach + 3
    return Bank(
        overlaps=np.array(
            [_matched(np.pad(unit, ((0, 0), (widest, widest), (0, 0))), stairs) for unit in table]
        ),
        energies=np.sum(table.astype(np.float64) ** 2, axis=(2, 3)) + 1e-9,
        origin=TICKS * widest,
        tick_s=1.0 / (TICKS * fs),
        reach=TICKS * reach,
        tolerance=round(_TOLERANCE_S * TICKS * fs),
    )


def _groups(spikes: Ints, overlap: int) -> Ints:
    """Each spike alone, and with each of the next three that overlaps it, in order of the first."""
    first = np.repeat(np.arange(len(spikes)), 4)
    groups = np.column_stack([first, first + np.tile(np.arange(4), len(spikes))])
    one, other = groups[groups[:, 1] < len(spikes)].T
    differ = (one == other) | (spikes[one, UNIT] != spikes[other, UNIT])
    return np.column_stack([one, other])[differ & (spikes[other, TICK] - spikes[one, TICK] <= overlap)]


def _excerpt(samples: NDArray[np.generic], start: int, end: int) -> Floats:
    part = np.zeros((end - start, samples.shape[1]), np.float32)
    inside = samples[max(start, 0) : max(end, 0)]
    part[max(-start, 0) :][: len(inside)] = inside
    return part


@njit(cache=True, nogil=True, fastmath=True)
def _local_power(outputs: Floats, shares: Array, usable: Floats, size: int) -> tuple[Array, Array]:
    """Running means over `size` samples: of the outputs' weighted squares, and of the usable share."""
    count, channels = usable.shape
    values, means = np.zeros((2, count)), np.empty((2, count))
    for unit in range(len(outputs)):
        for k in range(count):
            values[0, k] += shares[unit] * outputs[unit, np.uintp(TICKS * k + TICKS // 2)] ** 2
    for k in range(count):
        for channel in range(channels):
            values[1, k] += usable[k, channel] / channels
    power, seen = 0.0, 0.0
    for k in range(-size, count):  # the ends are mirrored
        new, old = k + size // 2, k - size // 2 - 1
        new, old = min(max(new, -new - 1), 2 * count - 1 - new), max(old, -old - 1)
        power, seen = power + values[0, new], seen + values[1, new]
        if k >= 0:
            power, seen = power - values[0, old], seen - values[1, old]
            means[0, k], means[1, k] = power / max(seen, 0.1 * size), seen / size
    return means[0], means[1]


def _block(white: Whitened, stairs: Floats, bank: Bank, start: int, end: int) -> Block:
    """The variance is that of the matched filters' output: it counts only what could pass for a waveform."""
    half = white.cores.shape[1] // 2
    outputs = _matched(_excerpt(white.residual, start - half, end + half), stairs)
    shares = 1.0 / bank.energies[:, TICKS // 2] / len(outputs)
    local, seen = _local_power(outputs, shares, _excerpt(white.usable, start, end), half | 1)
    full = seen > 0.99 * max(seen.max(), 0.5)
    usual = max(float(median(local[full][::_SPACING])), 0.01) if full.any() else 1.0
    # Where samples are missing the residual is zero, which must not pass for a perfect fit.
    variances = np.maximum(usual, 0.5 * (usual + local)) / np.maximum(seen, 0.03) ** 2
    return Block(outputs, variances, TICKS * start)


def weigh(white: Whitened) -> tuple[Rhythm, Evidence]:
    table = shifted(white.cores)[:, :: PHASES // TICKS].astype(np.float32)
    stairs = _staircase(table)
    bank, total = _bank(table, stairs, white.fs), len(white.residual) + 1
    ticks = np.rint(np.clip(white.centres, 0, total - 2) * TICKS).astype(np.int64) + TICKS // 2
    trains_s = np.split(ticks * bank.tick_s, np.searchsorted(white.units, np.arange(1, len(table))))
    rhythm = fit_rhythm(trains_s, total / white.fs)
    evidence = Evidence(*(np.full(len(rhythm.times_s), value) for value in (0.0, HOPELESS, HOPELESS)))

    spikes = np.column_stack([white.units, ticks, slots_of(white.units)])[np.argsort(ticks, kind="stable")]
    groups = _groups(spikes, TICKS * round(OVERLAP_S * white.fs))
    edges = np.linspace(0, total, max(1, round(total / (_BLOCK_S * white.fs))) + 1).astype(int)
    cuts = np.searchsorted(spikes[groups[:, 0], TICK], TICKS * edges)
    margin, scratch = bank.origin // TICKS, Scratch.of(bank)
    for (start, end), (first, last) in zip(pairwise(edges.tolist()), pairwise(cuts), strict=True):
        block = _block(white, stairs, bank, start - margin, end + margin)
        reconsider(bank, block, rhythm, evidence, spikes, groups[first:last], scratch)
        fill_gaps(bank, block, rhythm, evidence.added, TICKS * start, TICKS * end)
    return rhythm, evidence
