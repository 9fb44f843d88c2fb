"""What a step of the signal tells: who fired, how large the signal is, and whether the spikes explain it."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.api import Stream
from decomp.data.result import Decomposition

Array = NDArray[np.float64]

STEP_S = 0.01
_EDGES_HZ = (20.0, 120.0, 400.0, 1200.0, 4000.0)
_HUM_HZ, _NOTCH_HZ = (50, 60, 100, 120, 150, 180, 250, 300), 2.0
_GROUPS = 4  # of neighbouring channels, whose amplitudes are averaged
_HALF_S, _KEPT_S = 0.002, 1.0  # of a spike's window; of the signal, for spikes that are reported late
_MEMORY_S, _GAIN_SLACK, _MOST_GAIN = 0.5, 0.04, 8.0


class Reading(NamedTuple):
    fired: Array  # 1 for each unit that was reported in this step
    amplitudes: Array  # the root of the mean rectified signal, in each band and group of channels
    energy: float  # of the recent signal's slope
    unexplained: float  # the part of it that the spikes' waveforms leave


def step_of(fs: float) -> int:
    return round(STEP_S * fs)


def hum_filter(fs: float) -> Array:
    """Second-order sections that take out both mains frequencies and their lower harmonics."""
    from scipy.signal import iirnotch

    return np.array([np.concatenate(iirnotch(hz, hz / _NOTCH_HZ, fs)) for hz in _HUM_HZ])


class _Bands:
    def __init__(self, fs: float, channels: int) -> None:
        from scipy.signal import butter

        pairs = [(low, min(high, 0.45 * fs)) for low, high in pairwise(_EDGES_HZ)]
        self._filters = [
            np.vstack([butter(2, pair, "band", fs=fs, output="sos"), hum_filter(fs)])
            for pair in pairs
            if pair[1] > 1.3 * pair[0]
        ]
        self._states = [np.zeros((len(sections), 2, channels)) for sections in self._filters]
        groups = np.arange(channels) * min(channels, _GROUPS) // channels
        self._mixing = np.eye(groups.max() + 1)[groups] / np.bincount(groups)

    def push(self, block: Array) -> Array:
        from scipy.signal import sosfilt

        means = []
        for k, sections in enumerate(self._filters):
            band, self._states[k] = sosfilt(sections, block, axis=0, zi=self._states[k])
            means.append(np.abs(band).mean(axis=0))
        return (np.array(means) @ self._mixing).ravel()


class Sensor:
    """It follows the amplifier's gain by the sizes of the spikes, and divides the stream's signal by it.

    `size` is the mean size of the calibration's spikes beside their templates. Without it the gain stays 1,
    and `mean_size` measures it.
    """

    def __init__(self, units: Decomposition, size: float | None = None) -> None:
        fs, channels, half = units.fs, units.n_channels, math.ceil(_HALF_S * units.fs)
        self.stream = Stream(fs, units) if units.spikes else None
        self.gain, self._size, self._bands = 1.0, size, _Bands(fs, channels)
        self.events: list[list[int]] = []  # for the caller to take away
        self._shapes = [
            np.diff(np.pad(own.reshape(-1, channels), ((half, half), (0, 0)), "edge"), axis=0)[
                anchor : anchor + 2 * half
            ]
            for own, anchor in zip(units.templates, units.anchors, strict=True)
        ]
        self._lags, self._position = np.arange(1 - half, half + 1), 0
        self._slopes = np.zeros((round(_KEPT_S * fs), channels))  # a ring
        self._first, self._last = np.full(channels, np.nan), np.zeros(channels)
        self._recent, self._totals = np.zeros(4), np.zeros(4)

    @property
    def mean_size(self) -> float:
        return float(self._totals[2] / self._totals[3]) if self._totals[3] else 1.0

    def read(self, block: Array) -> Reading | None:
        """Take one step of (samples, channels). A step with a dropout tells nothing."""
        whole = bool(np.isfinite(block).all())
        events = self.stream.push(block / self.gain).tolist() if self.stream else []
        self.events += events
        if whole and np.isnan(self._first[0]):
            self._first = block[0].copy()  # An offset would ring in the filters.
        centred = block - self._first if whole else np.tile(self._last, (len(block), 1))
        slopes, self._last = np.diff(centred, axis=0, prepend=self._last[None]), centred[-1]
        self._slopes[(self._position + np.arange(len(block))) % len(self._slopes)] = slopes
        self._position += len(block)
        amplitudes = np.sqrt(self._bands.push(centred))
        if not whole:
            return None
        fired, sums = np.zeros(len(self._shapes)), np.array([np.vdot(slopes, slopes), 0.0, 0.0, 0.0])
        for unit, sample in events:
            shape, fired[unit] = self._shapes[unit], 1.0
            fit = np.vdot(self._slopes[(sample + self._lags) % len(self._slopes)], shape)
            if own := np.vdot(shape, shape):
                sums[1:] += fit**2 / own, fit, own
        self._totals += sums
        self._recent += (sums - self._recent) * STEP_S / _MEMORY_S
        energy, explained, fit, own = self._recent.tolist()
        # The gain moves only on the word of spikes that hold a good part of the signal.
        if self._size and fit > 0 and explained > 0.3 * energy:
            change = math.log(fit / own / self._size)
            change = math.copysign(max(abs(change) - _GAIN_SLACK, 0.0), change)
            self.gain = min(max(math.exp(change), 1 / _MOST_GAIN), _MOST_GAIN)
        return Reading(fired, amplitudes, energy / self.gain**2, max(energy - explained, 0.0) / self.gain**2)
