"""What spoils a grid's recording besides its noise: the heart, and contacts that fail. Signals are in µV."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simemg.checks import Floats, whole

FAULTS = ("noisy", "flat", "popping")
# The waves P, Q, R, S and T, each a bell curve: its time from R and its SD in ms, and its height.
_WAVES = np.array([[-170, 22, 0.1], [-26, 8, -0.15], [0, 9, 1.0], [27, 9, -0.3], [260, 45, 0.25]])
_BEAT_S, _BEAT_CV = 0.8, 0.05
_SLOPE_PER_MM = 0.003  # the SD of the change in a wave's height over the skin
_NOISY_UV, _MAINS_UV, _MAINS_HZ = 100.0, 200.0, 50.0  # the SD of the noise; the amplitude of the hum
_POPS_PER_S, _POP_UV, _POP_S = 1.5, 1500.0, 0.03  # their rate; the SD of a step; its time constant


def parse(bad_contacts: Any, n_channels: int) -> dict[str, list[int]]:
    """The channels that have each fault."""
    faults = {} if bad_contacts is None else bad_contacts
    if not isinstance(faults, Mapping) or not set(faults) <= set(FAULTS):
        raise ValueError(f"bad_contacts must map any of {', '.join(FAULTS)} to channels, got {faults!r}.")
    return {
        fault: [whole(f"A {fault} channel", each, 0, n_channels - 1) for each in np.ravel(channels).tolist()]
        for fault, channels in faults.items()
    }


def add_ecg(signal: Floats, fs: float, layout_mm: Floats, peak_uv: float, rng: np.random.Generator) -> None:
    """The heart is far away, so each wave reaches all contacts at once, and nearly at one height."""
    slopes = rng.normal(0, _SLOPE_PER_MM, (len(_WAVES), 3))
    heights = peak_uv * _WAVES[:, 2:] * (1.0 + slopes @ (layout_mm - layout_mm.mean(axis=0)).T)
    beat_s = -rng.uniform(0, _BEAT_S)
    while beat_s < len(signal) / fs + _BEAT_S:
        near = np.arange(max(round((beat_s - 0.3) * fs), 0), min(round((beat_s + 0.5) * fs), len(signal)))
        lags_ms = 1000 * (near[:, None] / fs - beat_s)
        signal[near] += np.exp(-0.5 * ((lags_ms - _WAVES[:, 0]) / _WAVES[:, 1]) ** 2) @ heights
        beat_s += _BEAT_S * rng.lognormal(0.0, _BEAT_CV)


def spoil(signal: Floats, fs: float, faults: dict[str, list[int]], rng: np.random.Generator) -> None:
    """A noisy contact adds noise and mains hum, a popping one steps that decay, and a flat one gives zero."""
    for channel in faults.get("noisy", ()):
        hum = np.sin(2 * np.pi * (_MAINS_HZ * np.arange(len(signal)) / fs + rng.random()))
        signal[:, channel] += _NOISY_UV * rng.standard_normal(len(signal)) + _MAINS_UV * hum
    decay = np.exp(-np.arange(round(10 * _POP_S * fs)) / (_POP_S * fs))
    for channel in faults.get("popping", ()):
        for start in rng.integers(len(signal), size=int(np.ceil(_POPS_PER_S * len(signal) / fs))):
            signal[start : start + len(decay), channel] += (
                rng.normal(0, _POP_UV) * decay[: len(signal) - start]
            )
    signal[:, faults.get("flat", [])] = 0.0
