"""From spike trains to a signal. Work goes in blocks, so that only the outputs grow with the duration."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from simemg.checks import Floats, Ints
from simemg.waveforms import BANK_BAND_HZ, resample

BLOCK = 1 << 18
DELAYS = (np.arange(32) + 0.5) / 32 - 0.5  # Where a discharge may fall, in samples from the nearest.
DRIFT_TIME_S = 5.0
NOISE_LEVEL_TIME_S = 0.5


class Part(NamedTuple):
    """A piece of a unit's waveform, with its size and lag in each discharge."""

    waveform: Floats
    gains: Floats | float = 1.0
    lags_s: Floats | float = 0.0


def blocks(length: int, size: int = BLOCK) -> Iterator[slice]:
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def slow_process(times_s: Floats, scale_s: float, rng: np.random.Generator) -> Floats:
    """Sample a smooth random process of unit variance, whose slope has an RMS of 1 / `scale_s`."""
    rates, phases = rng.standard_normal(32) / scale_s, rng.uniform(0, 2 * np.pi, 32)
    return sum((np.cos(r * times_s + p) for r, p in zip(rates, phases, strict=True)), 0.0 * times_s) / 4


def drift_modes(waveform: Floats) -> Floats:
    """Return four orthogonal changes with the waveform's norm: size, width, tilt and sharpness."""
    slope = np.gradient(waveform)
    lag = np.arange(waveform.size) - np.abs(waveform).argmax()
    # The slope leads the basis and is then dropped: a shift in time is no change of shape.
    changes = np.column_stack([slope, waveform, lag * slope, lag * waveform, np.gradient(slope)])
    return np.linalg.qr(changes)[0].T[1:] * np.linalg.norm(waveform)


def add_unit(
    out: Floats,
    spikes: Ints,
    waveform: Floats,
    waveform_fs: float,
    fs: float,
    *,
    amplitude_jitter: float,
    subsample: bool,
    shape_drift: float,
    rng: np.random.Generator,
    parts: Sequence[Part] = (),
    contacts: Callable[[Floats], Floats] = lambda waveforms: waveforms[..., None],
) -> Floats:
    """Add one unit's discharges to `out`, and return their exact times in samples.

    With `parts`, those stand in for the waveform, which then only sets the anchor and the slow drift.
    `contacts` gives waveforms a last axis, with an entry for each channel of `out`.
    """
    gain_rng, delay_rng, drift_rng = rng.spawn(3)
    template, out = resample(contacts(waveform).T, waveform_fs, fs), out.reshape(len(out), -1)
    offsets = np.arange(template.shape[1]) - np.abs(template).max(axis=0).argmax()
    basis, weights = waveform[None], np.ones((spikes.size, 1))
    if shape_drift:
        modes = drift_modes(waveform)
        paths = np.array([slow_process(np.r_[0, spikes / fs], DRIFT_TIME_S, drift_rng) for _ in modes]).T
        size = shape_drift * DRIFT_TIME_S / np.sqrt(len(modes))
        basis, weights = np.vstack([basis, modes]), np.hstack([weights, size * (paths[1:] - paths[0])])
    sigma = np.sqrt(np.log1p(amplitude_jitter**2))  # Log-normal gains have mean 1, and never change sign.
    gains = gain_rng.lognormal(-(sigma**2) / 2, sigma, (spikes.size, 1))
    weights *= gains
    delays = DELAYS if subsample else np.zeros(1)
    phases = delay_rng.integers(delays.size, size=spikes.size)
    layers = [(basis, weights, spikes, delays[phases])]
    if parts:
        weights[:, 0] = 0.0
    for part in parts:
        late = np.rint((delays[phases] + part.lags_s * fs) * 2 * DELAYS.size) / (2 * DELAYS.size)
        whole = np.rint(late).astype(np.int64)
        layers.append(
            (part.waveform[None], gains * np.reshape(part.gains, (-1, 1)), spikes + whole, late - whole)
        )
    for shapes, sizes, centres, fractions in layers:
        shapes = np.swapaxes(contacts(shapes), 1, 2)
        for fraction in np.unique(fractions) if sizes.any() else ():
            moved, members = (
                resample(shapes, waveform_fs, fs, fraction),
                np.flatnonzero(fractions == fraction),
            )
            for block in blocks(members.size, BLOCK // template.size):
                samples = centres[members[block], None] + offsets
                inside = (samples >= 0) & (samples < len(out))
                for channel, column in enumerate(out.T):
                    np.add.at(column, samples[inside], (sizes[members[block]] @ moved[:, channel])[inside])
    return spikes + delays[phases]


def noise_filter(fs: float, exponent: float, highpass_hz: float) -> Floats:
    """Return taps of unit energy: power goes as f^-exponent above 500 Hz, and is flat below but for the
    high-pass, which is a second-order Butterworth filter run both ways."""
    length = 2 * round(0.025 * fs)
    frequency = np.fft.rfftfreq(length, 1 / fs)
    gain = np.maximum(frequency / BANK_BAND_HZ[0], 1.0) ** (-exponent / 2)
    if highpass_hz:
        gain *= frequency**4 / (frequency**4 + highpass_hz**4)
    taps = np.fft.fftshift(np.fft.irfft(gain, length)) * np.hanning(length + 1)[:-1]
    return taps / np.linalg.norm(taps)


def _convolve_valid(values: Floats, taps: Floats) -> Floats:
    # Importing scipy.signal would take longer than a whole simulation.
    size = -(-values.size // 4096) * 4096
    return np.fft.irfft(np.fft.rfft(values, size) * np.fft.rfft(taps, size))[taps.size - 1 : values.size]


def add_noise(
    out: Floats,
    fs: float,
    sd: float,
    *,
    exponent: float,
    highpass_hz: float,
    modulation: float,
    rng: np.random.Generator,
) -> None:
    """Add Gaussian noise whose expected RMS over the whole of `out` is `sd`."""
    white_rng, level_rng = rng.spawn(2)
    knots = np.linspace(0, out.size, int(50 * out.size / fs) + 2)
    level = np.exp(modulation * slow_process(knots / fs, NOISE_LEVEL_TIME_S, level_rng))
    level *= sd / np.sqrt(np.mean(level**2))
    taps = noise_filter(fs, exponent, highpass_hz) if exponent or highpass_hz else np.ones(1)
    history = white_rng.standard_normal(taps.size - 1)
    for block in blocks(out.size):
        noise = white_rng.standard_normal(block.stop - block.start)
        if history.size:
            white = np.concatenate([history, noise])
            noise, history = _convolve_valid(white, taps), white[-history.size :]
        out[block] += noise * (
            np.interp(np.arange(block.start, block.stop), knots, level) if modulation else sd
        )


def add_hum(out: Floats, fs: float, rms: float, hum_hz: float, rng: np.random.Generator) -> None:
    phase = rng.uniform(0, 2 * np.pi)
    for block in blocks(out.size):
        cycles = np.arange(block.start, block.stop) * (hum_hz / fs)
        out[block] += np.sqrt(2) * rms * np.sin(2 * np.pi * cycles + phase)
