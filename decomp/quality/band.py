"""A result as people look at it: on the signal's own scale, without offset, drift and hum."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.condition.calibrate import WORKING_HZ
from decomp.data.order import median
from decomp.data.result import Decomposition
from decomp.data.signals import piece
from decomp.data.waveforms import add_train

Array = NDArray[np.float64]

LOW_HZ, SURFACE_HZ = 250.0, (20.0, 500.0)
_HALF_S, _SURFACE_HALF_S, _MARGIN = 0.005, 0.05, 8  # of the filter; samples beyond a filtered template
_SURFACE_FS, _SLOW = 2000.0, 0.97  # the least rate after decimation; a surface MUAP's energy within its band
_CHUNK = 1 << 16
_NOISE_BLOCK_S = 0.5
_MAD_PER_SD = 0.6745


class Filter(NamedTuple):
    """Its sample k, at `fs`, is the input's sample k * factor. It has no delay."""

    fs: float
    factor: int
    hz: tuple[float, float]
    taps: Array
    padding: int  # the input's samples by which each end of a template is continued

    @property
    def surface(self) -> bool:
        return self.hz == SURFACE_HZ


@dataclass
class Band:
    filter: Filter
    signal: NDArray[np.float32]  # NaN in and about dropouts and artefacts; empty if the result has no signal
    residual: NDArray[np.float32]
    waveforms: Array  # (units, samples)
    leads: Array  # samples from the start of each waveform to its spike's time

    @property
    def fs(self) -> float:
        return self.filter.fs


@dataclass
class Energy:
    unexplained: float = np.nan
    noise_share: float = np.nan
    noise_sd: float = np.nan


def _is_surface(result: Decomposition) -> bool:
    """Whether several channels have MUAPs as slow as those on the skin. With none, the rate must tell."""
    if result.n_channels == 1 or not len(result.templates):
        return result.n_channels > 1 and result.fs < 2 * _SURFACE_FS
    own = result.home_templates()
    own = own - np.linspace(own[:, 0], own[:, -1], own.shape[1]).T
    power = np.abs(np.fft.rfft(own, 4 * own.shape[1])) ** 2
    slow = power[:, np.fft.rfftfreq(4 * own.shape[1], 1 / result.fs) < SURFACE_HZ[1]].sum(axis=1)
    return bool(np.mean(slow > _SLOW * power.sum(axis=1)) > 0.5)


def choose_filter(result: Decomposition) -> Filter:
    surface = _is_surface(result)
    factor = max(1, int(result.fs / (_SURFACE_FS if surface else WORKING_HZ)))
    fs = result.fs / factor
    hz = SURFACE_HZ if surface else (LOW_HZ, 0.5 * fs if factor == 1 else 0.45 * fs)
    half = factor * int(np.ceil((_SURFACE_HALF_S if surface else _HALF_S) * fs))
    lags = np.arange(-half, half + 1)
    low, high = (np.sinc(2.0 * edge / result.fs * lags) * np.kaiser(len(lags), 4.5) for edge in hz)
    return Filter(fs, factor, hz, high / high.sum() - low / low.sum(), 2 * half + _MARGIN * factor)


def band_passed(signal: Array, lost_s: Array, chosen: Filter) -> NDArray[np.float32]:
    """One channel, with NaN in and about its gaps and the rows of start and end in `lost_s`."""
    from scipy.ndimage import maximum_filter1d
    from scipy.signal import oaconvolve

    taps, factor = chosen.taps, chosen.factor
    lost = np.zeros(-(-len(signal) // factor), bool)
    for start, end in np.rint(lost_s * chosen.fs).astype(int).clip(0):
        lost[start:end] = True
    half, parts = len(taps) // 2, []
    for start in range(0, len(signal), _CHUNK * factor):
        end = min(start + _CHUNK * factor, len(signal))
        index = np.arange(start - half, end + half)
        inside = np.clip(index, 0, len(signal) - 1)
        samples = piece(signal, inside[0], inside[-1] + 1)[inside - inside[0]]
        bad = ~np.isfinite(samples) | lost[np.minimum(inside // factor, len(lost) - 1)]
        samples = np.where(bad, 0.0, samples - (0.0 if bad.all() else samples[~bad][0]))
        part = oaconvolve(samples, taps, "valid")
        if bad.any():
            part[maximum_filter1d(bad, len(taps))[half:-half]] = np.nan
        parts.append(part[::factor].astype(np.float32))
    return np.concatenate(parts)


def band_view(
    result: Decomposition,
    times_s: list[Array],
    lost_s: Array,
    chosen: Filter | None = None,
    signal: NDArray[np.float32] | None = None,
) -> Band:
    """Filter one channel's signal and templates alike. ``lost_s`` has a row of start and end for each fault.

    The filter is the one `chosen` for all channels. The `signal` of an earlier view spares filtering again.
    """
    from scipy.signal import fftconvolve

    chosen, waveforms = chosen or choose_filter(result), np.empty((0, 1))
    if len(result.templates):
        padded = np.pad(result.templates, [(0, 0), (chosen.padding, chosen.padding)], mode="edge")
        waveforms = fftconvolve(padded, chosen.taps[None], "valid", axes=1)[:, :: chosen.factor]
    leads = (result.anchors + chosen.padding - len(chosen.taps) // 2) / chosen.factor
    if result.signal is None or not len(result.signal):
        return Band(chosen, np.empty(0, np.float32), np.empty(0, np.float32), waveforms, leads)
    signal = band_passed(result.signal, lost_s, chosen) if signal is None else signal
    residual = signal.astype(np.float64)
    for times, lead, row in zip(times_s, leads, waveforms, strict=True):
        add_train(residual, times * chosen.fs - lead, -row)
    return Band(chosen, signal, residual.astype(np.float32), waveforms, leads)


def measure_energy(band: Band) -> Energy:
    """The noise is measured in each half second, in the half of it that holds the least reconstruction."""
    from scipy.ndimage import maximum_filter1d

    total = left = noise = 0.0
    count, size = 0, round(_NOISE_BLOCK_S * band.fs)
    for start in range(0, len(band.signal), size):
        signal, residual = (x[start : start + size].astype(np.float64) for x in (band.signal, band.residual))
        good = np.isfinite(signal)
        if good.any():
            signal, residual = signal[good], residual[good]
            activity = maximum_filter1d(np.abs(signal - residual), round(0.002 * band.fs) | 1)
            sd = median(np.abs(residual[activity <= median(activity)])) / _MAD_PER_SD
            total, left = total + float(signal @ signal), left + float(residual @ residual)
            noise, count = noise + sd**2 * len(signal), count + len(signal)
    if not total:
        return Energy()
    return Energy(left / total, float(min(noise, left) / total), float(np.sqrt(noise / count)))


def overall(channels: list[Energy]) -> Energy:
    """The shares over all channels, each weighed by its energy over its noise's."""
    live = [each for each in channels if each.noise_share > 0]
    if len(live) < 2:
        return (live or channels)[0]
    total = sum(1.0 / each.noise_share for each in live)
    return Energy(sum(each.unexplained / each.noise_share for each in live) / total, len(live) / total)
