"""A recording, as read from any file."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False)
class Recording:
    """One channel of a file, or several that share a clock. `decomp.decompose` takes it whole.

    Attributes
    ----------
    signal : ndarray, shape (samples,) or (samples, channels)
        NaN where the file has a gap. It is float64, but a long one of several channels is mapped from disk.
    fs : float
        The sampling rate in Hz.
    unit : str
        "V", "mV", "µV", another unit as the file spells it, or empty if the file states none.
    channel : str
        The channel's name, or its number if it has none. Several are joined by commas.
    start_s : float
        The time of the first sample on the file's own clock.
    index : int
        The first channel's place in the file, from 0.
    indices, names : tuple
        The place and the name of each channel.
    gain : float
        The converter's counts in one `unit`, if the file states that; else 0.
    layout_mm : ndarray, shape (channels, 3), or None
        Where each electrode lies, if the file states that.
    force : Recording or None
        The force or torque on the same clock, if the file has just one. It may have a rate of its own.
    emglab_indices : tuple
        Each channel's place as EMGLAB orders the file, where that is not as in `indices`.
    """

    signal: NDArray[Any] = field(repr=False)
    fs: float
    unit: str = ""
    channel: str = ""
    start_s: float = 0.0
    index: int = 0
    indices: tuple[int, ...] = ()
    names: tuple[str, ...] = ()
    gain: float = 0.0
    layout_mm: NDArray[np.float64] | None = field(default=None, repr=False)
    force: "Recording | None" = field(default=None, repr=False)
    emglab_indices: tuple[int, ...] = field(default=(), repr=False)

    @property
    def span_s(self) -> tuple[float, float]:
        """The times of the first and the last sample."""
        return self.start_s, self.start_s + (len(self.signal) - 1) / self.fs

    def between(self, start_s: float | None = None, end_s: float | None = None) -> Self:
        """The part between two times on the file's clock. It keeps that clock, and the force."""
        low, high = self.start_s, self.start_s + len(self.signal) / self.fs
        times_s = np.clip([low if start_s is None else start_s, high if end_s is None else end_s], low, high)
        first, last = np.rint((times_s - low) * self.fs).tolist()
        if not first < last:
            raise ValueError(
                f"Nothing lies between {start_s} and {end_s} s: the recording runs from {low:.12g} to "
                f"{high:.12g} s."
            )
        return replace(self, signal=self.signal[int(first) : int(last)], start_s=low + first / self.fs)

    def at(self, times_s: ArrayLike) -> NDArray[np.float64]:
        """The values of one channel at times on the file's clock; NaN beyond its ends."""
        places = (np.asarray(times_s, np.float64) - self.start_s) * self.fs
        inside = (places > -1) & (places < len(self.signal))
        before = np.where(inside, places, 0).clip(0, len(self.signal) - 1).astype(np.intp)
        low, high = self.signal[before], self.signal[np.minimum(before + 1, len(self.signal) - 1)]
        return np.where(inside, low + (high - low) * (places - before).clip(0, 1), np.nan)
