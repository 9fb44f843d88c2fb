"""Checks of what users pass, and the warning for faults that can be worked around."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

MIN_FS, MAX_FS = 1000.0, 1e6
MAX_CHANNELS = 320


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


def as_signal(values: ArrayLike, name: str = "signal") -> NDArray[Any]:
    """A whole recording: (samples,) for one channel, else (samples, channels). It may be the caller's array.

    One channel in memory becomes float64. Several, or a mapped file, keep their type to save memory.
    """
    plain = type(values) in (np.ndarray, np.memmap) and values.dtype.kind in "fiu"  # type: ignore[union-attr]
    signal: Any = values if plain else as_floats(name, values)
    if sum(size > 1 for size in signal.shape) <= 1:
        signal = signal.reshape(-1) if isinstance(signal, np.memmap) else np.asarray(signal).reshape(-1)
        return signal if isinstance(signal, np.memmap) else np.require(signal, np.float64, ["C", "W", "A"])
    signal = signal.squeeze()
    if signal.ndim > 2:
        raise ValueError(f"{name} must have the shape (samples,) or (samples, channels), got {signal.shape}.")
    _check_channels(signal.shape, name)
    return signal


def _check_channels(shape: tuple[int, ...], name: str) -> None:
    if shape[1] > MAX_CHANNELS >= shape[0]:
        raise ValueError(
            f"{name} has the shape {shape}, which looks transposed: it must be (samples, channels). "
            f"Pass {name}.T."
        )
    if shape[1] > MAX_CHANNELS:
        raise ValueError(f"{name} has {shape[1]} channels, and the limit is {MAX_CHANNELS}.")


def as_chunk(values: ArrayLike, channels: int | None) -> NDArray[np.float64]:
    """A stream's next samples, as `as_signal` shapes them. `channels` is None if it is still open."""
    chunk = (
        values if type(values) is np.ndarray and values.dtype == np.float64 else as_floats("chunk", values)
    )
    if channels is None and chunk.ndim == 2:
        _check_channels(chunk.shape, "chunk")
        channels = chunk.shape[1]
    if (channels or 1) == 1 and sum(size > 1 for size in chunk.shape) <= 1:
        chunk = chunk if chunk.ndim == 1 else np.asarray(chunk).reshape(-1)
    elif not chunk.size:
        chunk = np.empty((0, channels or 1))
    elif chunk.ndim != 2 or chunk.shape[1] != channels:
        hint = " It looks transposed." if chunk.ndim == 2 and chunk.shape[0] == channels else ""
        wanted = "one channel" if (channels or 1) == 1 else f"of shape (samples, {channels})"
        raise ValueError(f"chunk must be {wanted}, got an array of shape {chunk.shape}.{hint}")
    flags = chunk.flags
    return chunk if flags.c_contiguous and flags.writeable and flags.aligned else chunk.copy()
