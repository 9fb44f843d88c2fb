"""Signals of many channels: real ones, simulated ones, and surrogates that hold no unit."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal.windows import tukey

import simemg
from simemg import muscle, synthesis, waveforms

Array = NDArray[np.float64]

FILE, GRID_FILE = "rat.npz", "vl_grid64.npz"
_FS = 5000.0  # as in the protocol
_VARIATION = {"amplitude_jitter": 0.05, "subsample": True, "shape_drift": 0.0}


def _scaled(template: Array, sizes: Array) -> Array:
    return sizes[..., None] * template


def rat(path: Path, seed: int, duration_s: float) -> tuple[Array, float, list[Array]]:
    """A rat's real templates, firing as in walking, in white noise of SD 1; the rate; and the true trains.

    The seed also picks the stretch.
    """
    with np.load(path) as parts:
        fs, templates, units, samples = float(parts["fs"]), parts["templates"], parts["unit"], parts["sample"]
    rng, length = np.random.default_rng(seed), round(duration_s * fs)
    samples = samples - rng.integers(max(samples.max() - length, 1))
    signal, trains = rng.standard_normal((length, templates.shape[2])), []
    for unit, template in enumerate(templates * tukey(templates.shape[1], 0.25)[:, None]):
        spikes = np.sort(samples[(units == unit) & (samples >= 0) & (samples < length)])
        options: dict[str, Any] = _VARIATION | {"rng": rng, "contacts": partial(_scaled, template)}
        trains.append(synthesis.add_unit(signal, spikes, np.ones(1), fs, fs, **options))
    return signal, fs, [train for train in trains if len(train)]


def real_grid(file: Path, span_s: tuple[float, float] | None = None) -> tuple[Array, float]:
    """The grid over a vastus lateralis in µV, or a stretch of it, and its rate."""
    with np.load(file) as parts:
        fs = float(parts["fs"])
        span = slice(*(round(time_s * fs) for time_s in span_s)) if span_s else slice(None)
        return parts["counts"][span] * float(parts["uv_per_count"]), fs


def thin_film(seed: int, duration_s: float = 12.0) -> simemg.Simulation:
    """16 contacts inside a whole muscle, at 30 % of its force."""
    return muscle.simulate(0.3, "array", seed=seed, duration_s=duration_s)


def grid(seed: int, duration_s: float = 10.0, channels: int = 64) -> simemg.Simulation:
    """A grid on the skin, at the real grid's effort."""
    return muscle.simulate(0.26, "grid", seed=seed, duration_s=duration_s, channels=channels)


def spoilt_grid(seed: int, duration_s: float = 10.0) -> simemg.Simulation:
    """The same with an ECG, and with two contacts of each bad kind."""
    channels = np.random.default_rng(seed).choice(64, (3, 2), replace=False).tolist()
    bad = dict(zip(("noisy", "flat", "popping"), channels, strict=True))
    return muscle.simulate(0.26, "grid", seed=seed, duration_s=duration_s, ecg_uv=500.0, bad_contacts=bad)


def dense(seed: int, duration_s: float = 4.0, units: int = 128, channels: int = 64) -> simemg.Simulation:
    """Units that all fire throughout, and each reach every contact. Fewer channels are the first of more."""
    return simemg.simulate(
        units, duration_s, _FS, seed=seed, waveforms="fibres", recruitment="all", channels=channels
    )


def long_muaps(seed: int, duration_s: float = 1.0, units: int = 128, channels: int = 64) -> simemg.Simulation:
    """As `dense`, with MUAPs of 50 ms."""
    shapes = waveforms.fibres(units, _FS, np.random.default_rng(seed), round(0.05 * _FS))
    return simemg.simulate(
        units, duration_s, _FS, seed=seed, waveforms=shapes, recruitment="all", channels=channels
    )


def shuffled(signal: Array, seed: int) -> Array:
    """Each channel is shifted in a circle by a lag of its own. The lags are spread evenly over the length."""
    lags = np.random.default_rng(seed).permutation(signal.shape[1]) * len(signal) // signal.shape[1]
    return np.column_stack([np.roll(column, lag) for column, lag in zip(signal.T, lags, strict=True)])


def phase_randomised(signal: Array, seed: int) -> Array:
    """All channels get one set of random phases, which keeps their spectra and their cross-spectra."""
    spectra = np.fft.rfft(signal, axis=0)
    turned = spectra[1 : (len(signal) + 1) // 2]  # The mean and the highest frequency have no phase.
    turned *= np.exp(2j * np.pi * np.random.default_rng(seed).random((len(turned), 1)))
    return np.fft.irfft(spectra, len(signal), axis=0)
