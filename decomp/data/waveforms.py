"""Waveforms at times between samples: adding them up to a signal, and fitting them to one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from decomp.data.jit import entry, fastmath_entry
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


_REACH = 8  # samples on either side that interpolation takes in
_TAPS = delay_taps((np.arange(PHASES) - PHASES // 2) / PHASES, 2 * _REACH + 1)[:, ::-1]


def shifted(waveform: NDArray[Any]) -> NDArray[Any]:
    """A waveform at each phase, shape (PHASES, samples, channels). It rests at its first and last values."""
    values = by_channel(waveform)
    padded = values[np.clip(np.arange(-_REACH, len(values) + _REACH), 0, len(values) - 1)].ravel()
    lagged = np.ascontiguousarray(sliding_window_view(padded, values.size)[:: values.shape[1]])
    return (_TAPS.astype(values.dtype) @ lagged).reshape(PHASES, *values.shape)


def _unshifted(sums: NDArray[Any]) -> NDArray[Any]:
    """The sum of windows (PHASES, samples, channels), each moved back by its phase."""
    lagged = (_TAPS.T.astype(sums.dtype) @ sums.reshape(PHASES, -1)).reshape(-1, *sums.shape[1:])
    padded = np.zeros((sums.shape[1] + 2 * _REACH, sums.shape[2]), sums.dtype)
    for lag, window in enumerate(lagged):
        padded[lag : lag + len(window)] += window
    padded[_REACH] += padded[:_REACH].sum(axis=0)
    padded[-_REACH - 1] += padded[-_REACH:].sum(axis=0)
    return padded[_REACH:-_REACH]


def _places(starts: Array) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The first sample and the phase of each."""
    return np.divmod(np.rint(starts * PHASES).astype(np.int64) + PHASES // 2, PHASES)


def as_events(times: Sequence[NDArray[np.generic]]) -> Array:
    """One train for each unit as rows of unit and time."""
    units = np.repeat(np.arange(len(times)), [len(train) for train in times])
    return np.column_stack([units, np.concatenate([*times, np.empty(0)])])


@fastmath_entry
def _transfer(
    values: Array, table: Array, firsts: NDArray[np.int64], phases: NDArray[np.int64], out: bool
) -> None:
    """Add the table's rows to some flat values, or the values to the rows (`out`)."""
    for j in range(len(firsts)):
        low, high = max(0, -firsts[j]), min(table.shape[1], len(values) - firsts[j])
        if low < high:
            row, window = table[phases[j], low:high], values[firsts[j] + low : firsts[j] + high]
            source, target = (window, row) if out else (row, window)
            for k in range(len(source)):
                target[k] += source[k]


def add_train(signal: NDArray[Any], starts: Array, waveform: NDArray[Any]) -> None:
    """Add a waveform to a contiguous signal at each start, which may lie between samples."""
    if len(starts):
        table, (firsts, phases) = shifted(waveform.astype(signal.dtype)), _places(starts)
        _transfer(signal.reshape(-1), table.reshape(PHASES, -1), firsts * table.shape[2], phases, False)


def train_sum(signal: NDArray[Any], starts: Array, length: int) -> NDArray[Any]:
    """The sum of the windows (samples, channels) of a contiguous signal from each start."""
    sums, (firsts, phases) = np.zeros((PHASES, length, signal.shape[1]), signal.dtype), _places(starts)
    _transfer(signal.reshape(-1), sums.reshape(PHASES, -1), firsts * signal.shape[1], phases, True)
    return _unshifted(sums)


@entry
def _gather(
    residual: Array, firsts: NDArray[np.int64], phases: NDArray[np.int64], limits: Array, sums: Array
) -> Array:
    """Add up the residual under each spike, less its mean, and count the windows that hold no fault."""
    length, counts = sums.shape[1], np.zeros(len(limits))
    for j, start in enumerate(firsts):
        for channel in range(len(limits) if 0 <= start <= len(residual) - length else 0):
            window, total, low, high = residual[start : start + length, channel], 0.0, np.inf, -np.inf
            for value in window:
                total, low, high = total + value, min(low, value), max(high, value)
            if np.isfinite(total) and high - low < limits[channel]:
                counts[channel] += 1.0
                for k in range(length):
                    sums[phases[j], k, channel] += window[k] - total / length
    return counts


def reconstruct(n_samples: int, times: Sequence[NDArray[Any]], templates: Templates) -> Array:
    """The sum of each unit's template at its times, which are in samples and may be fractional."""
    signal = np.zeros((n_samples, *templates.waveforms.shape[2:]))
    for train, waveform, anchor in zip(times, templates.waveforms, templates.anchors, strict=False):
        add_train(signal, np.asarray(train, np.float64) - anchor, waveform)
    return signal


class Refit:
    """Improves templates on the signal's own scale, stretch by stretch.

    Each is moved by the mean residual under its spikes: one Jacobi step towards the least-squares fit, which
    is close to the whole way, as the errors of neighbouring spikes average out. At frequencies where hum or
    other noise would outweigh the likely error of the template, the step is shrunk, as by a Wiener filter.
    """

    def __init__(self, templates: Templates) -> None:
        self._templates, self._given = templates, by_channel(templates.waveforms, 2)
        units, length, channels = self._given.shape
        self._sums, self._counts = np.zeros_like(self._given), np.zeros((units, channels))
        self._noise = np.zeros((units, length // 2 + 1, channels))  # the spectrum of the sums

    def add(self, signal: Array, events: Array, rails: tuple[Any, Any]) -> None:
        """Take in a stretch of signal and its rows of unit and time."""
        signal, (_, length, channels) = by_channel(signal), self._given.shape
        residual = np.where((signal > rails[0]) & (signal < rails[1]), signal, np.nan)
        events = events[(events[:, 1] > -length) & (events[:, 1] < len(signal) + length)]
        starts = [events[events[:, 0] == unit, 1] - at for unit, at in enumerate(self._templates.anchors)]
        for own, waveform in zip(starts, self._given, strict=True):
            add_train(residual, own, -waveform)
        steps = np.abs(np.diff(residual[:: max(1, len(residual) // 2000)], axis=0)).T
        spread = np.array([median(row[row > 0]) if (row > 0).any() else 0.0 for row in steps])
        counts = np.zeros_like(self._counts)
        for unit, limits in enumerate(sizes_of(self._given) + 12.0 * spread):
            sums = np.zeros((PHASES, length, channels))
            counts[unit] = _gather(residual, *_places(starts[unit]), limits, sums)
            self._sums[unit] += _unshifted(sums)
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
        given, counts = self._given, np.maximum(self._counts, 1.0)[:, None]
        change = np.fft.rfft(self._sums, axis=1) / counts
        power = np.abs(np.fft.rfft(given - given.mean(axis=1, keepdims=True), axis=1)) ** 2
        error = _PRIOR_ERROR**2 * (power + power.mean(axis=(1, 2), keepdims=True)) / 2
        step = np.fft.irfft(change * error / (error + self._noise / counts**2), given.shape[1], axis=1)
        return (given + step).reshape(self._templates.waveforms.shape)
