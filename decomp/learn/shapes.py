"""Cutting waveforms out of a conditioned signal, and comparing them at any lag."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from decomp.data.waveforms import delay_taps

Array = NDArray[np.float64]

STEPS = 3  # lags tried in each sample
_TAPS = 13


def cut(signal: Array, times: Array, width: int) -> Array:
    """Windows of an odd ``width``, centred on times that may lie between samples."""
    whole = np.rint(times).astype(np.intp)
    places = whole[:, None] + np.arange(width + _TAPS - 1) - (width + _TAPS - 1) // 2
    windows = np.where((places >= 0) & (places < len(signal)), signal.take(places, mode="clip"), 0.0)
    return np.einsum(
        "nkj,nj->nk", sliding_window_view(windows, _TAPS, axis=1), delay_taps(times - whole, _TAPS)
    )


def delay(waveform: Array, lag: float) -> Array:
    return cut(waveform, np.array([len(waveform) // 2 - lag]), len(waveform))[0]


def lagged(waveforms: Array, reach: int, width: int) -> tuple[NDArray[np.float32], Array]:
    """The middle ``width`` samples of each waveform, delayed by each lag to ±``reach``; and those lags.

    The shape is (waveforms, lags, width).
    """
    margin = max(0, reach + (width + _TAPS - waveforms.shape[1]) // 2)
    padded = np.pad(waveforms, ((0, 0), (margin, margin)))
    first = (padded.shape[1] - width - _TAPS + 1) // 2 - reach
    windows = sliding_window_view(padded[:, first : first + 2 * reach + width + _TAPS - 1], _TAPS, axis=1)
    shifts = (np.arange(STEPS) - STEPS // 2) / STEPS
    phases = (windows @ delay_taps(shifts, _TAPS).T).astype(np.float32)
    copies = sliding_window_view(phases, width, axis=1).reshape(len(waveforms), -1, width)
    return copies, -(np.arange(-reach, reach + 1)[:, None] + shifts).ravel()


class Dictionary:
    """Some waveforms at every lag, from which to build another."""

    def __init__(self, waveforms: Array) -> None:
        width = waveforms.shape[1]
        copies, self._lags = lagged(waveforms, width // 3, width)
        self._atoms = copies.reshape(-1, width)
        # What a lag pushes out of the window still counts as a misfit.
        self._energy = np.repeat(np.sum(waveforms**2, axis=1), len(self._lags))
        inside = np.sum(self._atoms**2, axis=1)
        self._energy = np.where(inside > 0.8 * self._energy, inside, self._energy)
        self._owner = np.repeat(np.arange(len(waveforms)), len(self._lags))

    def nearest(self, waveform: Array) -> tuple[Array, Array]:
        """For each entry, its least squared distance from a waveform, and its delay there."""
        distances = self._change(waveform[None])[0].reshape(-1, len(self._lags)) + waveform @ waveform
        return distances.min(axis=1), self._lags[distances.argmin(axis=1)]

    def leftover(self, waveform: Array, usable: NDArray[np.bool_]) -> float:
        """The energy that the best sum of up to three of the usable entries leaves of a waveform."""
        rests, energy = waveform[None], np.array([waveform @ waveform])
        barred, least = ~usable[self._owner][None], float(energy[0])
        for _ in range(min(3, int(usable.sum()))):
            totals = np.where(barred, np.inf, energy[:, None] + self._change(rests)).ravel()
            best = np.argpartition(totals, 40)[:40]
            rows, atoms = np.divmod(best, len(self._atoms))
            rests, energy = rests[rows] - self._atoms[atoms], totals[best]
            barred = barred[rows] | (self._owner == self._owner[atoms, None])
            least = min(least, float(energy.min()))
        return least

    def _change(self, waveforms: Array) -> Array:
        return self._energy - 2.0 * (waveforms.astype(np.float32) @ self._atoms.T)
