"""Cutting windows out of a signal and adding them to one, at times between samples."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from decomp.data.waveforms import delay_taps

Array = NDArray[np.float64]

_TAPS, _PHASES = 13, 64
_TABLE = delay_taps(np.arange(_PHASES + 1) / _PHASES - 0.5, _TAPS)


@njit(cache=True, nogil=True, fastmath=True)
def cut(signal: Array, starts: Array, length: int) -> Array:
    """A window of `length` samples from each start. The signal is zero beyond its ends."""
    windows, near = np.zeros((len(starts), length)), np.empty(length + _TAPS - 1)
    for row in range(len(starts)):
        whole, window = round(starts[row]), windows[row]
        taps, first = _TABLE[round((starts[row] - whole + 0.5) * _PHASES)], whole - _TAPS // 2
        for k in range(len(near)):
            near[k] = signal[first + k] if 0 <= first + k < len(signal) else 0.0
        for j in range(_TAPS):
            moved = near[j:]
            for k in range(length):
                window[k] += taps[j] * moved[k]
    return windows


@njit(cache=True, nogil=True, fastmath=True)
def paste(signal: Array, starts: Array, windows: Array, gain: float) -> None:
    """Add each window to the signal at its start."""
    length = windows.shape[1]
    near = np.empty(length + _TAPS - 1)
    for row in range(len(starts)):
        whole, window = round(starts[row]), windows[row]
        taps, first = _TABLE[round((starts[row] - whole + 0.5) * _PHASES)], whole - _TAPS // 2
        near[:] = 0.0
        for j in range(_TAPS):
            moved = near[j:]
            for k in range(length):
                moved[k] += taps[j] * window[k]
        for k in range(max(0, -first), min(len(near), len(signal) - first)):
            signal[first + k] += gain * near[k]
