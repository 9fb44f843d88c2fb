"""Signals of one channel or several, of any numeric type, which may be mapped from a file."""

import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Signal = NDArray[Any]  # (samples,) or (samples, channels)

LARGE = 1 << 26  # bytes: a larger signal is mapped from its file, where that can be done
_PIECE = 1 << 21  # values that are converted at once


def count_channels(signal: Signal) -> int:
    return 1 if signal.ndim == 1 else signal.shape[1]


def by_channel(values: Signal, axis: int = 1) -> Signal:
    """With a last axis for the channels. That is `axis`: 1 for a signal or a waveform, 2 for templates."""
    return values if values.ndim > axis else values[..., None]


def release(signal: Signal) -> bool:
    """Let go of the memory that a mapped signal has filled, and say whether it is one."""
    base: Any = signal
    while isinstance(base, np.ndarray) and not isinstance(base.base, mmap.mmap):
        base = base.base
    if not (isinstance(base, np.memmap) and base.mode != "c" and hasattr(mmap, "MADV_DONTNEED")):
        return False
    base.base.madvise(mmap.MADV_DONTNEED)  # type: ignore[union-attr]
    return True


def piece(signal: Signal, start: int, end: int, step: int = 1) -> Array:
    """Some samples as contiguous float64. A file that they are mapped from does not stay in memory."""
    samples = np.ascontiguousarray(signal[start:end:step], np.float64)
    if not samples.flags.owndata and (
        release(signal) or not (samples.flags.writeable and samples.flags.aligned)
    ):
        samples = samples.copy()
    release(signal)
    return samples


def pieces(signal: Signal) -> Iterator[Array]:
    size = _PIECE // max(count_channels(signal), abs(signal.strides[0]) // signal.itemsize)
    return (piece(signal, at, at + size) for at in range(0, len(signal), size))


def anchors_of(waveforms: Array) -> NDArray[np.int64]:
    """The sample at which each template has its largest absolute value, on any channel."""
    return np.abs(by_channel(waveforms, 2)).max(axis=2).argmax(axis=1)


def sizes_of(waveforms: Array) -> Array:
    """Each template's peak-to-peak amplitude on each channel."""
    return np.ptp(by_channel(waveforms, 2), axis=1)
