"""Why a recording gave no units, or its templates no spikes."""

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner, calibrate
from decomp.condition.calibrate import excerpt
from decomp.data.signals import by_channel, piece, sizes_of

Array = NDArray[np.float64]

_SHORT_S = 1.0  # a unit has to fire several times to be found
_WINDOW = 32  # whitened samples
_LOUD = 2.2  # times the median window's power; noise reaches that in one window of 10,000
_BUSY = 1.7  # the median window's power over the lowest tenth's; in noise it is 1.4
_ALIKE, _LEAST_MATCHES = 0.9, 5  # a correlation, and how many potentials must reach it
_WRONG = 3.0  # no needle's movement scales all its units by this much


def _liveliest(signal: Array, fs: float) -> Array:
    """The channel whose steps stand out most."""
    if signal.ndim == 1:
        return signal
    steps = np.abs(np.nan_to_num(np.diff(excerpt(signal, fs), axis=0), posinf=0.0, neginf=0.0))
    usual, large = np.quantile(steps, [0.5, 0.999], axis=0)
    return signal[:, np.argmax(large / (usual + 1e-3 * large + 1e-300))]


def why_nothing(signal: Array, fs: float) -> str:
    """The end of a sentence that says why nothing was found."""
    signal = _liveliest(signal, fs)
    live = signal[np.isfinite(signal)]
    if not len(live) or (len(live) > 1 and np.ptp(live) == 0):
        return "the signal is flat."
    if len(live) < _SHORT_S * fs:
        return f"the signal is too short ({len(live) / fs:.3g} s) for a unit to fire several times."
    conditioning = calibrate(signal, fs, quiet=True)
    if conditioning is None:
        return "the signal is flat."
    samples, doubt = Conditioner(conditioning).push(piece(signal, 0, round(60 * fs))).T
    samples = samples[doubt < 1.0]
    if len(samples) < _SHORT_S * fs / conditioning.factor / 2:
        return "the signal is flat or faulty nearly throughout."
    powers = np.mean(samples[: len(samples) // _WINDOW * _WINDOW].reshape(-1, _WINDOW) ** 2, axis=1)
    loud = int(np.count_nonzero(powers > _LOUD * np.median(powers)))
    if loud <= 2 + 0.002 * len(powers):
        return "the signal looks like noise alone."
    if np.median(powers) < _BUSY * np.quantile(powers, 0.1):
        return "the signal is mostly quiet, and its few potentials do not recur often enough."
    return "the signal is too dense for any waveform to recur. Try a weaker effort."


def wrong_scale(signal: Array, fs: float, templates: Array) -> str | None:
    """A warning if the signal holds the templates' shapes, but only at quite another size."""
    if not len(templates):
        return None
    channel = np.argmax(sizes_of(templates).max(axis=0))
    part, templates = by_channel(excerpt(signal, fs))[:, channel], by_channel(templates, 2)[:, :, channel]
    templates = templates[np.ptp(templates, axis=1) > 0]
    steps = np.nan_to_num(np.diff(np.where(np.isfinite(part), part, np.nan)))
    size = round(0.05 * fs)
    if len(steps) < 5 * size:
        return None
    usual = np.quantile(np.abs(steps[: len(steps) // size * size]).reshape(-1, size).max(axis=1), 0.8)
    if 0.5 < usual / np.abs(np.diff(templates)).max() < 2.0 or not usual:
        return None
    conditioning = calibrate(part, fs, quiet=True)
    if conditioning is None:
        return None
    samples = Conditioner(conditioning).push(part)[:, 0].astype(np.float64)
    gains = [gain for row in templates if (gain := _gain(samples, conditioning.waveform(row, rough=True)))]
    if not gains or any(1 / _WRONG**0.5 < gain < _WRONG**0.5 for gain in gains):
        return None
    gain = float(np.median(gains))
    if 1 / _WRONG < gain < _WRONG:
        return None
    word = "small" if gain > 1 else "large"
    return (
        f"The templates do not match the signal's scale: they are about {max(gain, 1 / gain):.0f} times "
        f"too {word}. Give both in one unit (V, mV, µV or counts)."
    )


def _gain(samples: Array, waveform: Array) -> float | None:
    """The size of the potentials that are most like a waveform, relative to it, if enough are."""
    energy = np.cumsum(waveform**2)
    first, last = np.searchsorted(energy, [0.03 * energy[-1], 0.97 * energy[-1]])
    core = waveform[max(first - 4, 0) : last + 5]
    if len(core) >= len(samples):
        return None
    products = np.correlate(samples, core)
    alike = products / np.sqrt(np.convolve(samples**2, np.ones(len(core)), "valid") * (core @ core) + 1e-12)
    best = np.argsort(-alike)[:_LEAST_MATCHES]
    return float(np.median(products[best]) / (core @ core)) if alike[best].min() > _ALIKE else None
