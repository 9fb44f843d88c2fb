"""Averaging waveforms, and comparing them at any lag."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from decomp.data.waveforms import delay_taps
from decomp.data.windows import cut

Array = NDArray[np.float64]

STEPS = 3  # lags tried in each sample
_TAPS = 13


def slope_of(waveform: Array, channels: int) -> Array:
    later, earlier = cut(waveform, np.array([0.125, -0.125]), len(waveform) // channels, channels)
    return 4.0 * (later - earlier)


def robust_mean(windows: Array) -> tuple[Array, Array]:
    """The mean of some windows and their variance about it, with each sample's outliers pulled in."""
    columns = np.ascontiguousarray(windows.T, np.float32)
    middle = _median(columns)
    deviations = columns - middle[:, None]
    limit = 3.5 * _median(np.abs(deviations))[:, None]
    np.clip(deviations, -limit, limit, out=deviations)
    shift = deviations.mean(axis=1).astype(np.float64)
    variance = np.maximum(np.einsum("kw,kw->k", deviations, deviations) / len(windows) - shift**2, 0.0)
    return middle + shift, variance * len(windows) / max(len(windows) - 2, 1)


def _median(rows: NDArray[np.float32]) -> NDArray[np.float32]:
    ordered, count = np.sort(rows, axis=1), rows.shape[1]  # quicker than numpy's own, on short rows
    return 0.5 * (ordered[:, count // 2] + ordered[:, (count - 1) // 2])


def best_lag(a: Array, b: Array, channels: int) -> tuple[float, float]:
    """The delay of `b` that brings it nearest to `a`, and their squared distance then."""
    size = 1 << ((len(a) + len(b)) // channels).bit_length()
    one, other = (np.fft.rfft(each.reshape(-1, channels), size, axis=0) for each in (a, b))
    products = np.fft.irfft(np.einsum("fc,fc->f", one, other.conj()), 4 * size) * 4.0
    best = int(np.argmax(products))
    lag = best if best < 4 * len(a) // channels else best - 4 * size
    return lag / 4.0, float(a @ a + b @ b - 2.0 * products[best])


def lagged(waveforms: Array, reach: int, width: int) -> tuple[NDArray[np.float32], Array]:
    """The middle `width` samples of each (samples, channels) waveform, moved by each lag to ±`reach`.

    Returns them with the shape (waveforms, lags, values), and the lags. A positive lag looks later.
    """
    first = (waveforms.shape[1] - width - _TAPS + 1) // 2 - reach
    windows = sliding_window_view(waveforms[:, first : first + 2 * reach + width + _TAPS - 1], _TAPS, axis=1)
    shifts = (np.arange(STEPS) - STEPS // 2) / STEPS
    phases = (windows.reshape(-1, _TAPS) @ delay_taps(shifts, _TAPS).T).astype(np.float32)
    phases = np.ascontiguousarray(phases.reshape(*windows.shape[:3], STEPS).transpose(0, 3, 2, 1))
    copies = sliding_window_view(phases, width, axis=3).transpose(0, 3, 1, 2, 4)
    lags = (np.arange(-reach, reach + 1)[:, None] + shifts).ravel()
    return copies.reshape(len(waveforms), len(lags), -1), lags


def principal_axes(rows: Array, count: int) -> Array:
    """The first few, as rows of norm 1. A few steps of subspace iteration find any that stand out."""
    if not count:
        return rows[:0]
    values = rows.astype(np.float32)
    probes = np.random.default_rng(0).standard_normal((len(rows), min(count + 6, *rows.shape)), np.float32)
    for _ in range(3):
        probes = np.linalg.qr(values @ (values.T @ probes))[0]
    small = (probes.T @ values).astype(np.float64)
    axes = np.linalg.eigh(small @ small.T)[1].T[: -count - 1 : -1] @ small
    return axes / (np.linalg.norm(axes, axis=1, keepdims=True) + 1e-12)
