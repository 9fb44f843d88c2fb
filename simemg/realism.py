"""The sizes of the realistic effects, and their measurement in an annotated recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simemg.checks import Floats, Ints, array, number
from simemg.trains import DOUBLET_MS
from simemg.waveforms import BANK_BAND_HZ

__all__ = ["REALISTIC", "measure"]

REALISTIC: Mapping[str, Any] = MappingProxyType(
    {
        # Rounded from `measure` on EMGLAB's record R00108 (Kevin McGill, VA Palo Alto).
        "amplitude_jitter": 0.03,
        "shape_drift": 0.02,
        "noise_exponent": 1.4,
        "background_db": -24.5,
        "hum_db": -9.0,
        "hum_hz": 60.0,
        # Chosen: docs/simulator.md gives the reasons.
        "subsample": True,
        "noise_highpass_hz": 500.0,
        "noise_modulation": 0.1,
        "background_units": 4,
        "doublet_probability": 0.008,
    }
)
"""Keywords of `simulate` that turn on every realistic effect: ``simulate(8, **REALISTIC)``."""

_HALF_WINDOW_S = 0.005
_LEVEL_BIN_S = 0.25
_MIN_SPIKES = 10


@dataclass
class _Unit:
    """One unit's discharges, each fitted as a scaled and delayed copy of its template."""

    samples: Ints  # (spikes, window)
    delays: Floats
    fitted: Floats
    aligned: Floats  # Each discharge with the others subtracted and its delay undone.


def measure(signal: ArrayLike, fs: float, spike_times_s: Sequence[ArrayLike]) -> dict[str, float]:
    """Estimate the sizes of the realistic effects, in the band of the waveform bank (500-4400 Hz).

    Parameters
    ----------
    signal : array_like, shape (n_samples,)
        At least 2 s, unfiltered, of a steady contraction weak enough to leave gaps between discharges.
    fs : float
        Sampling rate in Hz, 4000 or more.
    spike_times_s : sequence of array_like
        Each annotated unit's discharge times, near the middle of its waveform.

    Returns
    -------
    dict
        Values for these keywords of `simulate`: `snr_db`, `amplitude_jitter`, `shape_drift`,
        `noise_exponent`, `noise_modulation`, `background_db`, `hum_db`, `hum_hz`, `doublet_probability`.
    """
    from scipy.signal import butter, sosfiltfilt

    fs, raw = number("fs (in Hz)", fs, 4000, 200_000), array("signal", signal).squeeze()
    if raw.ndim != 1 or raw.size < 2 * fs or not np.isfinite(raw).all() or not np.ptp(raw):
        raise ValueError("signal must be one channel, finite, not constant, and at least 2 s long.")
    times = [np.sort(array("spike_times_s", train).ravel()) * fs for train in spike_times_s]
    if not all(np.all((train >= -1) & (train <= raw.size)) for train in times):
        raise ValueError(f"spike_times_s must be in seconds, within the signal's {raw.size / fs:g} s.")
    half = round(_HALF_WINDOW_S * fs)
    whole = [train[(train > half + 1) & (train < raw.size - half - 2)] for train in times]
    whole = [train for train in whole if train.size >= _MIN_SPIKES]
    if not whole:
        raise ValueError(f"spike_times_s must hold a unit with at least {_MIN_SPIKES} discharges.")

    band = (BANK_BAND_HZ, "bandpass") if BANK_BAND_HZ[1] < fs / 2 else (BANK_BAND_HZ[0], "highpass")
    filtered = sosfiltfilt(butter(2, *band, fs=fs, output="sos"), raw)
    units, residual = _fit(filtered, whole, half)
    clean_power = np.mean((filtered - residual) ** 2)
    every = np.rint(np.concatenate(times)).astype(np.int64)
    gaps = _gaps(every, raw.size, half)
    if len(gaps) < 50:
        raise ValueError("The discharges leave too few gaps in which to measure the noise.")
    floor, excess, modulation = _noise_levels(filtered[gaps], gaps[:, 0] / fs)
    hum_hz, hum_power = _hum(raw, fs)
    intervals_ms = np.concatenate([np.diff(train) for train in times]) * 1000 / fs
    with np.errstate(divide="ignore"):
        sizes = {
            "snr_db": 10 * np.log10(clean_power / floor),
            "amplitude_jitter": _amplitude_jitter(units, filtered[gaps]),
            "shape_drift": _shape_drift(units, fs),
            "noise_exponent": _noise_exponent(raw[gaps], fs),
            "noise_modulation": modulation,
            "background_db": 10 * np.log10(excess / clean_power),
            "hum_db": 10 * np.log10(hum_power / clean_power),
            "hum_hz": hum_hz,
            "doublet_probability": np.sum(intervals_ms <= DOUBLET_MS[1])
            / np.sum(intervals_ms > DOUBLET_MS[1]),
        }
    return {name: float(size) for name, size in sizes.items()}


def _delay(rows: Floats, delays: Floats) -> Floats:
    spectrum = np.fft.rfft(rows) * np.exp(-2j * np.pi * np.outer(delays, np.fft.rfftfreq(rows.shape[-1])))
    return np.fft.irfft(spectrum, rows.shape[-1])


def _slope(template: Floats) -> Floats:
    return np.fft.irfft(np.fft.rfft(template) * 2j * np.pi * np.fft.rfftfreq(template.size), template.size)


def _fit(signal: Floats, times: list[Floats], half: int) -> tuple[list[_Unit], Floats]:
    """Resolve superpositions by backfitting: refit each unit in turn to what the others leave."""
    residual, units = signal.copy(), []
    for train in times:
        nearest = np.rint(train).astype(np.int64)
        samples = nearest[:, None] + np.arange(-half, half + 1)
        units.append(_Unit(samples, train - nearest, np.zeros(samples.shape), np.zeros(samples.shape)))
    for sweep in range(12):
        for unit in units:
            unit.aligned = _delay(residual[unit.samples] + unit.fitted, -unit.delays)
            gains = np.ones(len(unit.delays))
            if sweep < 2:  # Until the other units are out of the way, only a median can be trusted.
                template = np.median(unit.aligned, axis=0)
            else:
                template = unit.aligned.mean(axis=0)
                slope = _slope(template)
                gains = unit.aligned @ template / (template @ template)
                unit.delays -= np.clip(unit.aligned @ slope / (slope @ slope), -0.5, 0.5)
            fitted = gains[:, None] * _delay(template, unit.delays)
            np.add.at(residual, unit.samples, unit.fitted - fitted)
            unit.fitted = fitted
    return units, residual


def _gaps(spikes: Ints, n_samples: int, length: int) -> Ints:
    """Return the samples of disjoint windows that lie at least `length` from every discharge."""
    starts = np.arange(length, n_samples - 2 * length, length)
    before, after = np.searchsorted(np.sort(spikes), [starts - length, starts + 2 * length])
    return starts[before == after, None] + np.arange(length)


def _root(variance: float | np.floating) -> float:
    return float(np.sqrt(max(float(variance), 0.0)))


def _amplitude_jitter(units: list[_Unit], quiet: Floats) -> float:
    """RMS over units of the gain's SD, from successive differences, less what the noise accounts for."""
    variances = []
    for unit in units:
        template = unit.aligned.mean(axis=0)
        matched = template / (template @ template)
        middle = matched[(matched.size - quiet.shape[1]) // 2 :][: quiet.shape[1]]
        variances.append(np.mean(np.diff(unit.aligned @ matched) ** 2) / 2 - np.var(quiet @ middle))
    return _root(np.mean(variances))


def _shape_drift(units: list[_Unit], fs: float) -> float:
    """RMS over units of the waveform's linear trend. Odd and even discharges give one trend each, and
    their product is free of the noise's bias."""
    speeds = []
    for unit in units:
        times_s, template = unit.samples[:, 0] / fs, unit.aligned.mean(axis=0)
        even, odd = (np.polyfit(times_s[k::2], unit.aligned[k::2], 1)[0] for k in (0, 1))
        speeds.append(even @ odd / (template @ template))
    return _root(np.mean(speeds))


def _noise_levels(quiet: Floats, times_s: Floats) -> tuple[float, float, float]:
    """Return the Gaussian floor's power, the power that stands out of it, and the SD of its log level."""
    power, bins = np.mean(quiet**2, axis=1), times_s // _LEVEL_BIN_S
    groups = [group for group in np.split(power, np.flatnonzero(np.diff(bins)) + 1) if group.size >= 4]
    if len(groups) < 4:
        raise ValueError("The discharges leave too few gaps in which to measure the noise.")
    # A window of Gaussian noise has a chi-squared power, whose median lies a little under its mean.
    covariance = np.cov(quiet.T)
    degrees = np.trace(covariance) ** 2 / np.sum(covariance**2)
    floor = np.mean([np.median(group) for group in groups]) / (1 - 2 / (9 * degrees)) ** 3
    excess = max(float(np.mean([group.mean() for group in groups]) - floor), 0.0)
    even, odd = ([np.log(np.median(group[k::2])) / 2 for group in groups] for k in (0, 1))
    return float(floor), excess, _root(np.cov(even, odd)[0, 1])


def _noise_exponent(quiet: Floats, fs: float) -> float:
    """Fit a power law to the median spectrum of the gaps, giving each octave the same weight."""
    steps = np.diff(quiet)  # Differencing keeps strong low frequencies from leaking into the band.
    frequency = np.fft.rfftfreq(steps.shape[1], 1 / fs)
    power = np.median(np.abs(np.fft.rfft(steps * np.hanning(steps.shape[1]))) ** 2, axis=0)
    band = (frequency >= BANK_BAND_HZ[0]) & (frequency <= min(BANK_BAND_HZ[1], 0.45 * fs))
    frequency, power = frequency[band], power[band] / np.sin(np.pi * frequency[band] / fs) ** 2
    return float(-np.polyfit(np.log(frequency), np.log(power), 1, w=frequency**-0.5)[0])


def _hum(signal: Floats, fs: float) -> tuple[float, float]:
    """Return the frequency and power of the stronger mains line, above the spectrum within 5 Hz of it."""
    size = 4 * signal.size
    frequency = np.fft.rfftfreq(size, 1 / fs)
    power = 2 * np.abs(np.fft.rfft(signal - signal.mean(), size) / signal.size) ** 2
    lines = {
        mains: max(power[abs(frequency - mains) < 0.15].max() - power[abs(frequency - mains) < 5].mean(), 0.0)
        for mains in (50.0, 60.0)
    }
    return max(lines.items(), key=lambda line: line[1])
