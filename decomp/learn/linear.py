"""Candidates for new units on many channels, by linear filters on the whitened residual.

A filter starts as the window about a peak of the residual's energy. It is replaced, time and again, by the
mean window at the highest peaks of its own output, and so turns into one unit's matched filter. This is the
fixed point of convolution kernel compensation (Holobar and Zazula 2007).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.jit import fastmath_entry
from decomp.data.order import median
from decomp.data.trains import near
from decomp.data.windows import smooth
from decomp.engines.pursuit import matched
from decomp.engines.pursuit.bank import bin_size

Array = NDArray[np.float64]
Floats = NDArray[np.float32]
Ints = NDArray[np.int64]

_FILTERS = 16  # at once; more would mostly find the same units
_APART_S = 0.015  # two peaks of one output
_EVERY = (
    20  # peaks of the energy, from the highest down, give one start. The highest alone are superpositions.
)
# The peaks that each step averages. A few are one unit's; with many at once, like units would blend.
_COUNTS = (4, 8, 12, 16, 20, 25, 30, 30, 40, 40, 60, 100, 10**6, 10**6)
_SHARE = 0.7  # of the height of a unit's peaks, that a peak must reach
_NOISE_PEAKS = 3.3  # SDs, which the highest peaks of noise have


class Candidate(NamedTuple):
    height: float  # of its median peak, in SDs of the output
    times: NDArray[Any]


@fastmath_entry
def _peaks(outputs: Floats, size: int) -> tuple[Floats, NDArray[np.int32]]:
    """Each column's highest value in each `size` rows, and its row; 0 if a higher one is nearer than that."""
    tops = np.zeros((len(outputs) // size, outputs.shape[1]), np.float32)
    places = np.zeros(tops.shape, np.int32)
    for tile in range(len(tops)):
        top, place = tops[tile], places[tile]
        for row in range(tile * size, (tile + 1) * size):
            values = outputs[row]
            for k in range(len(top)):
                higher = values[k] > top[k]
                top[k], place[k] = values[k] if higher else top[k], np.int32(row) if higher else place[k]
    for tile in range(1, len(tops)):
        for k in range(tops.shape[1]):
            if places[tile, k] - places[tile - 1, k] < size:
                tops[tile - (tops[tile - 1, k] < tops[tile, k]), k] = 0.0
    return tops, places


@fastmath_entry
def _sum_of_windows(signal: Floats, starts: Ints, length: int) -> tuple[Floats, Floats]:
    """Also returns each window's energy, which is its own share of the sum's output there."""
    total, energies = np.zeros(length * signal.shape[1], np.float32), np.zeros(len(starts), np.float32)
    for j, start in enumerate(starts):
        window, energy = signal[start : start + length].reshape(-1), np.float32(0.0)
        for k in range(len(window)):
            total[k], energy = total[k] + window[k], energy + window[k] * window[k]
        energies[j] = energy
    return total.reshape(length, -1), energies


def _off_centre(window: Floats) -> int:
    power = np.sum(window**2, axis=1)
    power = np.maximum(power - median(power), 0.0) + 1e-30
    return round(float(power @ np.arange(len(power)) / power.sum()) - len(power) // 2)


def _distinct(candidates: list[Candidate], reach: int) -> Iterator[Candidate]:
    kept: list[Array] = []
    for candidate in sorted(candidates, key=lambda candidate: -candidate.height):
        if all(near(candidate.times, other, reach).mean() < 0.5 for other in kept):
            kept.append(np.sort(candidate.times))
            yield candidate


def find_trains(residual: Floats, fs: float, tried: NDArray[np.bool_]) -> list[Candidate]:
    """The highest first. Filters do not start at the samples that were `tried`, to which theirs are added."""
    length, apart = 2 * bin_size(fs), round(_APART_S * fs)
    last, size = len(residual) - length, matched.frame_size(length)
    energy = smooth(np.einsum("kc,kc->k", residual, residual).astype(np.float64), length // 2 | 1) * ~tried
    heights, places = _peaks(energy[length // 2 :][:last, None].astype(np.float32), apart)
    order = np.argsort(-heights[:, 0], kind="stable")[: np.count_nonzero(heights)]
    candidates = [
        Candidate(0.0, places[k].astype(np.int64))
        for k in order[:: min(_EVERY, len(order) // 50 + 1)][:_FILTERS]
    ]
    for _, (start,) in candidates:
        tried[max(start - length // 2, 0) : start + 3 * length // 2] = True
    spectra = matched.frames(residual, length, size)
    for count in _COUNTS if candidates else ():
        windows, own = zip(
            *(_sum_of_windows(residual, starts, length) for _, starts in candidates), strict=True
        )
        outputs = matched.outputs(spectra, matched.filters(np.array(windows), size), length)[:last]
        for k, (_, starts) in enumerate(candidates):
            outputs[starts, k] -= own[k]
        heights, places = _peaks(outputs, apart)
        heights /= outputs[:: 1 + last // 4000].std(axis=0) + 1e-30
        for k, order in enumerate(np.argsort(-heights.T, axis=1)[:, :count]):
            highest = heights[order, k]
            least = max(_SHARE * highest[: max(len(own[k]), 3)].mean(), _NOISE_PEAKS * (count > len(order)))
            order = order[: max(np.count_nonzero(highest > least), 3)]
            starts = np.clip(places[order, k] + np.int64(_off_centre(windows[k])), 0, last - 1)
            candidates[k] = Candidate(float(highest[len(order) // 2]), starts)
        candidates = list(_distinct(candidates, length // 3)) if count >= 20 else candidates
    return [Candidate(height, np.unique(starts) + float(length // 2)) for height, starts in candidates]
