"""Checks of what users pass, and the warning for faults that can be worked around."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

MIN_FS, MAX_FS = 1000.0, 1e6


class RecordingWarning(UserWarning):
    """Something in the recording that a user should know about, such as a dropout."""


def check_number(name: str, value: Any, low: float, high: float, *, whole: bool = False) -> None:
    kind = numbers.Integral if whole else numbers.Real
    if isinstance(value, bool) or not isinstance(value, kind) or not low <= float(value) <= high:
        raise ValueError(
            f"{name} must be a {'whole ' * whole}number from {low:g} to {high:g}, got {value!r}."
        )


def as_rate(fs: Any) -> float:
    """A sampling rate in Hz."""
    if isinstance(fs, np.ndarray) and fs.size == 1:
        fs = fs.item()
    if isinstance(fs, numbers.Real) and 1 <= float(fs) <= 200:
        raise ValueError(
            f"fs is in Hz, and {fs:g} Hz is too slow for EMG. If that is kHz, give {1000 * fs:g}."
        )
    check_number("fs", fs, MIN_FS, MAX_FS)
    return float(fs)


def as_floats(name: str, values: ArrayLike) -> NDArray[np.float64]:
    """Real numbers as float64; masked ones become NaN."""
    try:
        array = np.asanyarray(values)
        if array.dtype.kind not in "fiuO":
            raise TypeError(f"got {array.dtype} values")
        return np.ma.filled(array.astype(np.float64, copy=False), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}.") from None


def as_signal(values: ArrayLike, name: str = "signal") -> NDArray[np.float64]:
    """One channel as a contiguous, writeable float64 vector, which may be the caller's own array."""
    signal = values if type(values) is np.ndarray and values.dtype == np.float64 else as_floats(name, values)
    if signal.ndim != 1:
        if sum(size > 1 for size in signal.shape) > 1:
            raise ValueError(
                f"{name} must be one channel, got an array of shape {signal.shape}: pick a row or column."
            )
        signal = np.asarray(signal).reshape(-1)
    flags = signal.flags
    return signal if flags.c_contiguous and flags.writeable and flags.aligned else signal.copy()
