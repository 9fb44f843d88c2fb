"""Averaging waveforms, and comparing them at any lag."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from decomp.data.jit import fastmath_entry, kernel
from decomp.data.waveforms import delay_taps

Array = NDArray[np.float64]

STEPS = 3  # lags tried in each sample
_TAPS = 13
_MEDIAN_OF, _COLUMNS = 48, 128  # windows that set the limits of outliers; values that are sorted side by side
_TWIN = 0.05  # of a waveform's energy


@functools.cache
def _network(count: int) -> NDArray[np.int64]:
    """The pairs of rows that Batcher's merge exchange compares (Knuth 1973, algorithm 5.2.2 M)."""
    pairs, top = [], 1 << max(count - 1, 1).bit_length() - 1
    for p in (top >> shift for shift in range(top.bit_length())):
        q, r, d = top, 0, p
        while d:
            pairs += [(i, i + d) for i in range(count - d) if i & p == r]
            d, q, r = q - p, q // 2, p
    return np.array(pairs, np.int64).reshape(-1, 2)


@kernel
def _median(rows: NDArray[np.float32], network: NDArray[np.int64], out: NDArray[np.float32]) -> None:
    """Of each column, by a sorting network, which works on all columns at once."""
    for pair in range(len(network)):
        low, high = rows[network[pair, 0]], rows[network[pair, 1]]
        for k in range(len(low)):
            a, b = low[k], high[k]
            low[k], high[k] = (a, b) if a < b else (b, a)
    for k in range(len(out)):
        out[k] = np.float32(0.5) * (rows[len(rows) // 2, k] + rows[(len(rows) - 1) // 2, k])


@fastmath_entry
def _winsorised(windows: Array, size: int, network: NDArray[np.int64]) -> tuple[Array, Array]:
    count, length = windows.shape
    mean, variance, rows = np.zeros(length), np.zeros(length), np.zeros((size, _COLUMNS), np.float32)
    middle, usual = np.empty(_COLUMNS, np.float32), np.empty(_COLUMNS, np.float32)
    for start in range(0, length, _COLUMNS):
        width = min(_COLUMNS, length - start)
        for row in range(size):
            window = windows[row * count // size, start:]
            for k in range(width):
                rows[row, k] = window[k]
        _median(rows, network, middle)
        for row in range(size):
            for k in range(width):
                rows[row, k] = abs(rows[row, k] - middle[k])
        _median(rows, network, usual)
        sums, squares = mean[start:], variance[start:]
        for row in range(count):
            window = windows[row, start:]
            for k in range(width):
                deviation = min(max(window[k] - middle[k], -3.5 * usual[k]), 3.5 * usual[k])
                sums[k] += deviation
                squares[k] += deviation * deviation
        for k in range(width):
            squares[k] = max(squares[k] - sums[k] ** 2 / count, 0.0) / max(count - 2, 1)
            sums[k] = middle[k] + sums[k] / count
    return mean, variance


def robust_mean(windows: Array) -> tuple[Array, Array]:
    """The mean of some windows and their variance about it, with each sample's outliers pulled in."""
    size = min(len(windows), _MEDIAN_OF)
    return _winsorised(np.ascontiguousarray(windows), size, _network(size))


def best_lag(a: Array, b: Array, channels: int) -> tuple[float, float]:
    """The delay of `b` that brings it nearest to `a`, and their squared distance then."""
    size = 1 << ((len(a) + len(b)) // channels).bit_length()
    one, other = (np.fft.rfft(each.reshape(-1, channels), size, axis=0) for each in (a, b))
    products = np.fft.irfft(np.einsum("fc,fc->f", one, other.conj()), 4 * size) * 4.0
    best = int(np.argmax(products))
    lag = best if best < 4 * len(a) // channels else best - 4 * size
    return lag / 4.0, float(a @ a + b @ b - 2.0 * products[best])


def has_twin(waveforms: Array, others: Array) -> bool:
    """Whether one of some waveforms is, but for a delay and for noise, also among the others."""
    return any(
        best_lag(a.ravel(), b.ravel(), a.size // len(a))[1] < _TWIN * np.sum(a**2)
        for a in waveforms
        for b in others
    )


def lagged(waveforms: Array, reach: int, width: int) -> tuple[NDArray[np.float32], Array]:
    """The middle `width` samples of each (samples, channels) waveform, moved by each lag to ±`reach`.

    Returns a view of the shape (waveforms, whole lags, steps, channels, width), and the lags of its second
    and third axes, flattened. A positive lag looks later.
    """
    first, size = (waveforms.shape[1] - width - _TAPS + 1) // 2 - reach, 2 * reach + width
    shifts = (np.arange(STEPS) - STEPS // 2) / STEPS
    filters = np.zeros((STEPS, size, size + _TAPS - 1), np.float32)
    taps = delay_taps(shifts, _TAPS)
    for k in range(size):
        filters[:, k, k : k + _TAPS] = taps
    rows = waveforms[:, first : first + size + _TAPS - 1].transpose(0, 2, 1).astype(np.float32, "C")
    phases = (rows.reshape(-1, rows.shape[2]) @ filters.reshape(STEPS * size, -1).T).reshape(
        *rows.shape[:2], STEPS, size
    )
    lags = (np.arange(-reach, reach + 1)[:, None] + shifts).ravel()
    return sliding_window_view(phases, width, axis=3).transpose(0, 3, 2, 1, 4), lags
