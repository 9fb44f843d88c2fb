"""Averaging waveforms, and comparing them at any lag."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from decomp.data.waveforms import delay_taps
from decomp.data.windows import cut

Array = NDArray[np.float64]

STEPS = 3  # lags tried in each sample
_TAPS = 13


def slope_of(waveform: Array) -> Array:
    later, earlier = cut(waveform, np.array([0.125, -0.125]), len(waveform))
    return 4.0 * (later - earlier)


def robust_mean(windows: Array) -> tuple[Array, Array]:
    """The mean of some windows and their variance about it, with each sample's outliers pulled in."""
    columns = np.ascontiguousarray(windows.T)
    middle = _median(columns)
    deviations = columns - middle[:, None]
    limit = 3.5 * _median(np.abs(deviations))[:, None]
    np.clip(deviations, -limit, limit, out=deviations)
    return middle + deviations.mean(axis=1), deviations.var(axis=1) * len(windows) / max(len(windows) - 2, 1)


def _median(rows: Array) -> Array:
    ordered, count = np.sort(rows, axis=1), rows.shape[1]  # quicker than numpy's own, on short rows
    return 0.5 * (ordered[:, count // 2] + ordered[:, (count - 1) // 2])


def best_lag(a: Array, b: Array) -> tuple[float, float]:
    """The delay of `b` that brings it nearest to `a`, and their squared distance then."""
    size = 1 << (len(a) + len(b)).bit_length()
    products = np.fft.irfft(np.fft.rfft(a, size) * np.fft.rfft(b, size).conj(), 4 * size) * 4.0
    best = int(np.argmax(products))
    return (best if best < 4 * len(a) else best - 4 * size) / 4.0, float(a @ a + b @ b - 2.0 * products[best])


def lagged(waveforms: Array, reach: int, width: int) -> tuple[NDArray[np.float32], Array]:
    """The middle `width` samples of each waveform, moved by each lag to ±`reach`; and those lags.

    The shape is (waveforms, lags, width). A positive lag looks later in the waveform.
    """
    first = (waveforms.shape[1] - width - _TAPS + 1) // 2 - reach
    windows = sliding_window_view(waveforms[:, first : first + 2 * reach + width + _TAPS - 1], _TAPS, axis=1)
    shifts = (np.arange(STEPS) - STEPS // 2) / STEPS
    phases = (windows @ delay_taps(shifts, _TAPS).T).astype(np.float32)
    copies = sliding_window_view(phases, width, axis=1).reshape(len(waveforms), -1, width)
    return copies, (np.arange(-reach, reach + 1)[:, None] + shifts).ravel()
