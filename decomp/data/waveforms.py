"""Waveforms at times between samples: adding them up to a signal, and fitting them to one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from decomp.data.order import median
from decomp.data.signals import by_channel, sizes_of
from decomp.data.templates import Templates

Array = NDArray[np.float64]

PHASES = 16  # times are rounded to this fraction of a sample
_PRIOR_ERROR = 0.3  # of a template that is given, relative to its size


def delay_taps(shift: float | Array, size: int = 16) -> Array:
    """A windowed sinc that delays by ``size // 2 + shift`` samples, along the last axis."""
    lags = np.arange(size) - size // 2 - np.asarray(shift)[..., None]
    return np.sinc(lags) * np.cos(np.pi * lags / (size + 2)) ** 0.8


_TAPS = delay_taps((np.arange(PHASES) - PHASES // 2) / PHASES, 17)


def _windows(waveforms: Array, axis: int) -> Array:
    margins = [(8, 8) if k == axis else (0, 0) for k in range(waveforms.ndim)]
    return sliding_window_view(np.pad(waveforms, margins, mode="edge"), 17, axis=axis)


def shifted(waveforms: Array) -> Array:
    """Each waveform at each phase, shape (units, PHASES, samples, channels)."""
    return np.ascontiguousarray(np.moveaxis(_windows(by_channel(waveforms, 2), 1) @ _TAPS[:, ::-1].T, 3, 1))


def as_events(times: Sequence[NDArray[np.generic]]) -> Array:
    """One train for each unit as rows of unit and time."""
    units = np.repeat(np.arange(len(times)), [len(train) for train in times])
    return np.column_stack([units, np.concatenate([*times, np.empty(0)])])


def placements(events: Array, anchors: NDArray[np.int64]) -> NDArray[np.int64]:
    """Rows of unit and time as rows of unit, first sample and phase."""
    units = events[:, 0].astype(np.int64)
    starts, phases = np.divmod(np.rint(events[:, 1] * PHASES).astype(np.int64) + PHASES // 2, PHASES)
    return np.column_stack([units, starts - anchors[units], phases])


@njit(cache=True, nogil=True)
def add_waveforms(signal: Array, table: Array, places: NDArray[np.int64], gain: float) -> None:
    """`signal` is contiguous, with or without an axis for the channels."""
    values, channels = signal.reshape(-1), table.shape[3]
    for j in range(len(places)):
        start, waveform = places[j, 1] * channels, table[places[j, 0], places[j, 2]].reshape(-1)
        for k in range(max(0, -start), min(len(waveform), len(values) - start)):
            values[np.uintp(start + k)] += gain * waveform[np.uintp(k)]


@njit(cache=True, nogil=True)
def _gather(residual: Array, places: NDArray[np.int64], limits: Array, sums: Array, counts: Array) -> None:
    """Add up the residual under each spike, less its mean. Windows with a fault in them are left out."""
    length = sums.shape[2]
    for j in range(len(places)):
        unit, start, phase = places[j, 0], places[j, 1], places[j, 2]
        for channel in range(residual.shape[1] if 0 <= start <= len(residual) - length else 0):
            window, total, low, high = residual[start : start + length, channel], 0.0, np.inf, -np.inf
            for value in window:
                total, low, high = total + value, min(low, value), max(high, value)
            if np.isfinite(total) and high - low < limits[unit, channel]:
                counts[unit, channel] += 1.0
                for k in range(length):
                    sums[unit, phase, k, channel] += window[k] - total / length


def reconstruct(n_samples: int, times: Sequence[NDArray[np.generic]], templates: Templates) -> Array:
    """The sum of each unit's template at its times, which are in samples and may be fractional."""
    signal = np.zeros((n_samples, *templates.waveforms.shape[2:]))
    if len(templates):
        add_waveforms(
            signal, shifted(templates.waveforms), placements(as_events(times), templates.anchors), 1.0
        )
    return signal


class Refit:
    """Improves templates on the signal's own scale, stretch by stretch.

    Each is moved by the mean residual under its spikes: one Jacobi step towards the least-squares fit, which
    is close to the whole way, as the errors of neighbouring spikes average out. At frequencies where hum or
    other noise would outweigh the likely error of the template, the step is shrunk, as by a Wiener filter.
    """

    def __init__(self, templates: Templates) -> None:
        self._templates, self._table = templates, shifted(templates.waveforms)
        units, _, length, channels = self._table.shape
        self._sums, self._counts = np.zeros_like(self._table), np.zeros((units, channels))
        self._noise = np.zeros((units, length // 2 + 1, channels))  # the spectrum of the sums

    def add(self, signal: Array, events: Array, rails: tuple[Any, Any]) -> None:
        """Take in a stretch of signal and its rows of unit and time."""
        places, signal = placements(events, self._templates.anchors), by_channel(signal)
        residual = np.where((signal > rails[0]) & (signal < rails[1]), signal, np.nan)
        add_waveforms(residual, self._table, places, -1.0)
        steps = np.abs(np.diff(residual[:: max(1, len(residual) // 2000)], axis=0)).T
        spread = np.array([median(row[row > 0]) if (row > 0).any() else 0.0 for row in steps])
        counts, length = np.zeros_like(self._counts), self._table.shape[2]
        _gather(residual, places, sizes_of(self._templates.waveforms) + 12.0 * spread, self._sums, counts)
        self._counts += counts
        every = residual[: len(residual) // length * length].reshape(-1, length, residual.shape[1])
        for channel, windows in enumerate(np.moveaxis(every[:: max(1, len(every) // 100)], 2, 0)):
            if len(windows := windows[np.isfinite(windows).all(axis=1)]):
                spectrum = median(np.abs(np.fft.rfft(windows)) ** 2) / np.log(2)
                self._noise[..., channel] += counts[:, channel, None] * spectrum

    def merge(self, other: "Refit") -> None:
        self._sums += other._sums
        self._counts += other._counts
        self._noise += other._noise

    def waveforms(self) -> Array:
        given, counts = by_channel(self._templates.waveforms, 2), np.maximum(self._counts, 1.0)[:, None]
        change = np.fft.rfft(np.einsum("upkcj,pj->ukc", _windows(self._sums, 2), _TAPS), axis=1) / counts
        power = np.abs(np.fft.rfft(given - given.mean(axis=1, keepdims=True), axis=1)) ** 2
        error = _PRIOR_ERROR**2 * (power + power.mean(axis=(1, 2), keepdims=True)) / 2
        step = np.fft.irfft(change * error / (error + self._noise / counts**2), given.shape[1], axis=1)
        return (given + step).reshape(self._templates.waveforms.shape)
