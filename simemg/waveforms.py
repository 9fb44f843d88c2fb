"""Motor-unit action potentials (MUAPs): the bank of real ones, and their rough copies.

The bank was measured from the healthy biceps recordings of Miki Nikolic's data set N2001 (PhD thesis,
University of Copenhagen, 2001; distributed by EMGLAB). ``data/SOURCES.md`` gives the method.
"""

import functools
import math
from importlib import resources
from typing import Any

import numpy as np

from simemg.checks import Floats, Ints, array, number

__all__ = ["BANK_BAND_HZ", "BANK_FS", "BANK_SIZE", "bank"]

BANK_FS = 10_000.0
BANK_SIZE = 32
BANK_BAND_HZ = (500.0, 4400.0)


def bank(fs: float = BANK_FS) -> Floats:
    """Return the 32 waveforms of the bank at the rate `fs`, in mV, with shape (32, samples)."""
    with (resources.files("simemg") / "data" / "bank.csv").open() as file:
        waveforms = np.loadtxt(file, delimiter=",", skiprows=1)[:, 1:].T
    return resample(waveforms, BANK_FS, number("fs", fs, 1000, 200_000))


def resample(waveforms: Floats, fs_from: float, fs_to: float, delay: float = 0.0) -> Floats:
    """Resample the last axis through a Kaiser-windowed sinc, `delay` output samples late."""
    if fs_from == fs_to and not delay:
        return waveforms.copy()
    taps, kernel = _kernel(waveforms.shape[-1], fs_to / fs_from, delay)
    return np.einsum("...nk,nk->...n", waveforms[..., taps], kernel)


@functools.lru_cache(maxsize=64)
def _kernel(length: int, ratio: float, delay: float) -> tuple[Ints, Floats]:
    """Return, for each output sample, the input samples that it draws on and their weights."""
    cutoff = min(1.0, ratio)
    times = (np.arange(math.ceil(length * ratio - 1e-9)) - delay) / ratio
    reach = math.ceil(10 / cutoff)
    taps = np.floor(times).astype(np.int64)[:, None] + np.arange(-reach, reach + 1)
    distance = cutoff * (times[:, None] - taps)
    window = np.i0(5 * np.sqrt(np.maximum(1 - (distance / 10) ** 2, 0))) / np.i0(5)
    kernel = cutoff * np.sinc(distance) * window * ((np.abs(distance) < 10) & (taps >= 0) & (taps < length))
    return np.clip(taps, 0, length - 1), kernel


def draw(sizes: Floats, fs: float, order: np.ndarray) -> Floats:
    """Return bank waveforms at the bank's rate, scaled so that their norms at `fs` are `sizes`."""
    return scaled(bank()[order], sizes, fs)


def scaled(chosen: Floats, sizes: Floats, fs: float) -> Floats:
    """Scale waveforms at the bank's rate, so that their norms at `fs` are `sizes`."""
    return chosen * (sizes / np.linalg.norm(resample(chosen, BANK_FS, fs), axis=1))[:, None]


def fibre(time_s: Floats, rng: np.random.Generator) -> Floats:
    """A model of one fibre's potential: a mix of a Gaussian's first two derivatives, of a random width."""
    lag, mix = time_s / rng.uniform(1.3e-4, 4e-4), rng.uniform(-1.2, 1.2)
    return (np.sin(mix) * (1.0 - lag**2) - np.cos(mix) * 1.4 * lag) * np.exp(-0.5 * lag**2)


def fibres(count: int, fs: float, rng: np.random.Generator, length: int | None = None) -> Floats:
    """Model waveforms of norm 1, each the sum of three to seven fibres that are spread over a few ms."""
    length = length or round(0.01 * fs)
    time_s, rows = (np.arange(length) - length // 2) / fs, np.zeros((count, length))
    for row in rows:
        for _ in range(rng.integers(3, 8)):
            row += rng.uniform(0.3, 1.0) * fibre(time_s - rng.triangular(-0.25, 0, 0.25) * length / fs, rng)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def check(waveforms: Any, fs: float) -> Floats:
    """Return the user's waveforms as a (units, samples) array."""
    rows = np.atleast_2d(array("waveforms", waveforms))
    if rows.ndim != 2 or not 1 <= len(rows) <= 256 or not 3 <= rows.shape[1] <= 0.1 * fs:
        raise ValueError(
            f"waveforms must have shape (units, samples), with 1 to 256 units and from 3 samples to "
            f"100 ms, got {rows.shape}."
        )
    for unit, row in enumerate(rows):
        if not np.isfinite(row).all():
            raise ValueError(f"Waveform {unit} holds NaN or infinity.")
        if not row.any():
            raise ValueError(f"Waveform {unit} is all zeros.")
    return rows


def roughen(template: Floats, shift: int, noise: float, rng: np.random.Generator) -> Floats:
    """Shift by up to `shift` samples, and add white noise at `noise` times the template's RMS.

    A spike's time is that of its template's largest sample. Noise that would move this to another lobe, and
    so put every spike of the unit off its true time, is drawn again.
    """
    scale = noise * np.sqrt(np.mean(template**2))
    error, length = scale * rng.standard_normal(template.shape), len(template)
    start = shift - rng.integers(-shift, shift + 1)
    moved = np.pad(template, [(shift, shift), (0, 0)][: template.ndim])[start : start + length]
    channels = template.size // length
    peak = np.abs(moved).argmax() // channels
    for _ in range(100):
        if abs(np.abs(moved + error).argmax() // channels - peak) <= max(1, length // 20):
            break
        error = scale * rng.standard_normal(template.shape)
    return moved + error
