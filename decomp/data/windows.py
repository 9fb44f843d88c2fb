"""Cutting windows out of a signal and adding them to one, at times between samples.

Channels are interleaved, in the signal and in each window. Starts and lengths count samples.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data.jit import fastmath_entry, kernel
from decomp.data.waveforms import delay_taps

Array = NDArray[np.float64]

_TAPS, _PHASES = 13, 64
_TABLE = delay_taps(np.arange(_PHASES + 1) / _PHASES - 0.5, _TAPS)


@kernel
def _filtered(near: Array, taps: Array, step: int, out: Array) -> None:
    """Add ``sum(taps[j] * near[k + j * step])`` to each ``out[k]``."""
    for k in range(np.uintp(len(out))):
        value = 0.0
        for j in range(_TAPS):
            value += taps[j] * near[k + np.uintp(j * step)]
        out[k] += value


@fastmath_entry
def cut(signal: NDArray[Any], starts: Array, length: int, channels: int) -> Array:
    """A window of `length` samples from each start. The signal is zero beyond its ends."""
    windows, near = np.zeros((len(starts), length * channels)), np.empty((length + _TAPS - 1) * channels)
    for row in range(len(starts)):
        whole = round(starts[row])
        taps, first = _TABLE[round((starts[row] - whole + 0.5) * _PHASES)], (whole - _TAPS // 2) * channels
        if first >= 0 and first + len(near) <= len(signal):
            _filtered(signal[first:], taps, channels, windows[row])
        else:
            for k in range(len(near)):
                near[k] = signal[first + k] if 0 <= first + k < len(signal) else 0.0
            _filtered(near, taps, channels, windows[row])
    return windows


@fastmath_entry
def paste(signal: NDArray[Any], starts: Array, windows: Array, gain: float, channels: int) -> None:
    """Add each window to the signal at its start."""
    size, margin = windows.shape[1], (_TAPS - 1) * channels
    near, taps = np.zeros(size + 2 * margin), np.empty(_TAPS)
    for row in range(len(starts)):
        whole = round(starts[row])
        phase, first = round((starts[row] - whole + 0.5) * _PHASES), (whole - _TAPS // 2) * channels
        for j in range(_TAPS):
            taps[j] = gain * _TABLE[phase, _TAPS - 1 - j]
        for k in range(size):
            near[np.uintp(margin + k)] = windows[row, k]
        low, high = max(0, -first), min(size + margin, len(signal) - first)
        if low < high:
            _filtered(near[low:], taps, channels, signal[first + low : first + high])


@fastmath_entry
def smooth(values: Array, size: int, channels: int = 1) -> Array:
    """A Hann-weighted moving average over an odd number of samples of each channel."""
    out = np.zeros(len(values))
    for j in range(size):
        weight, lag = (
            2.0 * math.sin(math.pi * (j + 1) / (size + 1)) ** 2 / (size + 1),
            (j - size // 2) * channels,
        )
        source, target = values[max(lag, 0) :], out[max(-lag, 0) :]
        for k in range(min(len(source), len(target))):
            target[k] += weight * source[k]
    return out


@fastmath_entry
def peaks(values: Array, threshold: float, reach: int) -> NDArray[np.int64]:
    """The samples at which some values are over a threshold, and the highest within reach."""
    found, count = np.empty(len(values), np.int64), 0
    for k in range(len(values)):
        near, end = max(k - reach, 0), min(k + reach + 1, len(values)) * (values[k] > threshold)
        while near < end and values[near] <= values[k]:
            near += 1
        found[count], count = k, count + (near == end > 0)
    return found[:count]


def stretches(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """A row of start and end for each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def slope_of(waveform: NDArray[Any], channels: int) -> Array:
    later, earlier = cut(waveform, np.array([0.125, -0.125]), len(waveform) // channels, channels)
    return 4.0 * (later - earlier)
