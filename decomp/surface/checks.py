"""Checks that the surface estimators share."""

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.data.checks import as_floats, check_number

Floats = NDArray[np.float64]

MIN_FS, MAX_FS = 50.0, 1e6
MAX_CHANNELS = 1024


def as_rate(fs: Any) -> float:
    """A sampling rate in Hz. Armbands sample far slower than needle amplifiers."""
    if isinstance(fs, np.ndarray) and fs.size == 1:
        fs = fs.item()
    if isinstance(fs, numbers.Real) and 0.1 <= float(fs) < MIN_FS:
        raise ValueError(
            f"fs is in Hz, and {fs:g} Hz is too slow for EMG. If that is kHz, give {1000 * fs:g}."
        )
    check_number("fs", fs, MIN_FS, MAX_FS)
    return float(fs)


def as_samples(name: str, duration_ms: float, fs: float) -> int:
    check_number(name, duration_ms, 1000 / fs, 60_000)
    return round(duration_ms * fs / 1000)


def as_channels(signal: ArrayLike, n_channels: int | None = None) -> Floats:
    """(samples,) or (samples, channels) as (samples, channels)."""
    array = as_floats("signal", signal)
    if array.ndim == 1:
        array = array.reshape(len(array), (n_channels or 1) if len(array) == 0 else 1)
    if array.ndim != 2 or array.shape[1] == 0:
        raise ValueError(f"signal must be (samples,) or (samples, channels), got shape {array.shape}.")
    if n_channels is None and array.shape[1] > MAX_CHANNELS:
        raise ValueError(
            f"signal must be (samples, channels) with at most {MAX_CHANNELS} channels, "
            f"got shape {array.shape}: transpose it."
        )
    if n_channels is not None and array.shape[1] != n_channels:
        raise ValueError(f"signal must be (samples, {n_channels} channels), got shape {np.shape(signal)}.")
    return array


def as_rows(X: ArrayLike, n_channels: int) -> Floats:
    """Finite (rows, channels) amplitudes, of which there may be none."""
    rows = as_channels(X, n_channels)
    if not np.isfinite(rows).all():
        raise ValueError("The amplitudes hold NaN or infinity.")
    return rows


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}.")
