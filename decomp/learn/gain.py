"""A large step of the gain on a few channels, found before any unit is learnt.

The learner would take the louder side for a stronger effort. But after a step of the effort the earlier
potentials go on at their own size, while after a step of the gain they all go on at another.
"""

import math

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner, Conditioning, calibrate
from decomp.data.order import median
from decomp.data.signals import by_channel, count_channels, piece
from decomp.data.windows import cut, peaks, smooth
from decomp.learn.shapes import lagged
from decomp.learn.steps import find_step

Array = NDArray[np.float64]

_LARGE = 1.25  # a factor; the units' tracks follow a smaller step, and show it afterwards
_SIDE_S, _LARGEST = 2.0, 60  # the signal on either side of a step, and its potentials that are compared
_CORE_S = 0.002  # on either side of a potential's peak
_RECURS = 0.2  # of its energy: a potential this near another one is the same unit's


def _potentials(signal: Array, filters: Conditioning) -> NDArray[np.float32]:
    """The largest ones, as (potentials, lags, values). The middle lag has the peak in the middle."""
    values, channels = Conditioner(filters).push(signal)[:, 0].astype(np.float64), filters.channels
    reach = max(round(_CORE_S * filters.fs / filters.factor), 4)
    power = smooth(np.sum(values.reshape(-1, channels) ** 2, axis=1), reach | 1)
    tops = peaks(power, 0.0, 2 * reach)
    tops = tops[np.argsort(-power[tops], kind="stable")[:_LARGEST]]
    half = 2 * reach + 8
    if not len(tops):  # It is all a dropout.
        return np.empty((0, 0, 0), np.float32)
    windows = cut(values, tops - float(half), 2 * half + 1, channels).reshape(len(tops), -1, channels)
    copies, lags = lagged(windows, reach // 2, 2 * reach + 1)
    return copies.reshape(len(tops), len(lags), -1)


def _matches(own: NDArray[np.float32], others: NDArray[np.float32], gain: float) -> Array:
    """For each potential that recurs among the others at about this gain, the exact gain."""
    centred, every = own[:, own.shape[1] // 2], others.reshape(-1, others.shape[2])
    energies, products = np.sum(centred**2, axis=1) + 1e-9, centred @ every.T
    distances = np.sum(every**2, axis=1) / gain**2 - 2.0 * products / gain + energies[:, None]
    nearest = distances.argmin(axis=1)
    gains = np.sqrt(np.sum(every[nearest] ** 2, axis=1) / energies)
    return gains[distances.min(axis=1) < _RECURS * energies]


def _moment(rows: NDArray[np.float32], guess: int, gain: float) -> int:
    """The likeliest row of the step. Under a Cauchy law the noise decides it, and not the potentials."""
    seen = rows[:, 1] < 1.0
    squares = rows[:, 0] ** 2 / (median(rows[:guess, 0] ** 2) + 1e-6)
    return int(np.argmax(np.cumsum(np.log((gain + squares / gain) / (1.0 + squares)) * seen)))


def find_gain(signal: Array, fs: float) -> tuple[int, float] | None:
    """The sample and the factor of the clearest step in power, if the same potentials go on after it."""
    step = find_step(by_channel(signal), fs, tuple(range(count_channels(signal))), [])
    if not step or not step.gain or abs(math.log(step.gain)) < math.log(_LARGE):
        return None
    side = round(_SIDE_S * fs)
    start = max(step.sample - side, 0)
    parts = piece(signal, start, step.sample), piece(signal, step.sample, step.sample + side)
    if not (filters := calibrate(parts[step.gain > 1], fs)):  # The louder side sets the limit of artefacts.
        return None
    before, after = (_potentials(part, filters) for part in parts)
    if not len(before) or not len(after):
        return None
    gain = step.gain
    for _ in range(2):
        gains = np.r_[_matches(before, after, gain), 1.0 / _matches(after, before, 1.0 / gain)]
        gain = float(median(gains)) if len(gains) else gain
    unchanged = len(_matches(before, after, 1.0)) + len(_matches(after, before, 1.0))
    if len(gains) <= _LARGEST / 2 + unchanged:
        return None
    rows, channels = Conditioner(filters).push(np.concatenate(parts)), filters.channels
    row = _moment(rows, len(parts[0]) // filters.factor * channels, gain)
    return start + max(row // channels * filters.factor - filters.delay, 0), gain
