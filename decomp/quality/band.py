"""A result as people look at it: on the signal's own scale, without offset, drift and hum."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from decomp.condition.calibrate import WORKING_HZ
from decomp.data.result import Decomposition
from decomp.data.signals import piece
from decomp.data.waveforms import add_waveforms, as_events, placements, shifted

Array = NDArray[np.float64]

LOW_HZ = 250.0
_HALF_S, _MARGIN = 0.005, 8
_CHUNK = 1 << 16
_NOISE_BLOCK_S = 0.5
_MAD_PER_SD = 0.6745


@dataclass
class Band:
    """Sample k is the input's sample k * factor. The filter has no delay."""

    fs: float
    factor: int
    hz: tuple[float, float]
    signal: NDArray[np.float32]  # NaN in and about dropouts and artefacts; empty if the result has no signal
    residual: NDArray[np.float32]
    waveforms: Array  # (units, samples)
    leads: Array  # samples from the start of each waveform to its spike's time


@dataclass
class Energy:
    unexplained: float = np.nan
    noise_share: float = np.nan
    noise_sd: float = np.nan


def _taps(fs: float, high_hz: float, half: int) -> Array:
    lags = np.arange(-half, half + 1)
    high, low = (np.sinc(2.0 * hz / fs * lags) * np.kaiser(len(lags), 4.5) for hz in (high_hz, LOW_HZ))
    return high / high.sum() - low / low.sum()


def _filter(signal: Array, lost: NDArray[np.bool_], taps: Array, factor: int) -> NDArray[np.float32]:
    from scipy.ndimage import maximum_filter1d
    from scipy.signal import oaconvolve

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
    result: Decomposition, times_s: list[Array], lost_s: Array, filtered: NDArray[np.float32] | None = None
) -> Band:
    """Filter signal and templates alike. ``lost_s`` has a row of start and end for each fault.

    `filtered` is the `signal` of an earlier view, which spares filtering it again.
    """
    factor = max(1, int(result.fs / WORKING_HZ))
    fs, half = result.fs / factor, int(np.ceil(_HALF_S * result.fs / factor))
    high_hz = 0.5 * fs if factor == 1 else 0.45 * fs
    taps = _taps(result.fs, high_hz, half * factor)
    rows = [
        np.convolve(np.pad(row, (2 * half + _MARGIN) * factor, mode="edge"), taps, "valid")[::factor]
        for row in result.templates
    ]
    waveforms = np.array(rows) if rows else np.empty((0, 1))
    leads = result.anchors / factor + half + _MARGIN
    if result.signal is None or not len(result.signal):
        nothing = np.empty(0, np.float32)
        return Band(fs, factor, (LOW_HZ, high_hz), nothing, nothing, waveforms, leads)

    lost = np.zeros(-(-len(result.signal) // factor), bool)
    for start, end in np.rint(lost_s * fs).astype(int):
        lost[start:end] = True
    signal = _filter(result.signal, lost, taps, factor) if filtered is None else filtered
    residual = signal.astype(np.float64)
    if rows:
        starts = as_events([times * fs - lead for times, lead in zip(times_s, leads, strict=True)])
        add_waveforms(residual, shifted(waveforms), placements(starts, np.zeros(len(rows), np.int64)), -1.0)
    return Band(fs, factor, (LOW_HZ, high_hz), signal, residual.astype(np.float32), waveforms, leads)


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
            sd = np.median(np.abs(residual[activity <= np.median(activity)])) / _MAD_PER_SD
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
