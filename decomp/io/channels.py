"""The channels that a file offers, and the recording that a chosen one becomes."""

import difflib
import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from decomp.data.checks import MAX_FS, check_number
from decomp.data.recording import Recording

SLOWEST_HZ = 50.0
_LISTED = 24


@dataclass
class Channel:
    """A channel whose samples are read only if it is chosen.

    Attributes
    ----------
    fs_error : float
        The share by which the file's rate may be off. A user's rate within it is taken as the exact one.
    aside : bool
        An array that lies beside the EMG, such as a force, and is read only by name.
    """

    name: str
    load: Callable[[], ArrayLike]
    fs: float | None = None
    unit: str = ""
    start_s: float = 0.0
    fs_error: float = 0.0
    aside: bool = False


def listing(channels: Sequence[Channel]) -> str:
    names = [f"{k} ({channel.name})" if channel.name else str(k) for k, channel in enumerate(channels)]
    return ", ".join(names[:_LISTED]) + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")


def find(path: Path, channels: Sequence[Channel], wanted: int | str) -> list[int]:
    """The places of the channels with this name, or with this number, or that are columns of this array."""
    if isinstance(wanted, str) and (name := wanted.strip()):
        exact = [k for k, channel in enumerate(channels) if channel.name == name]
        loose = [k for k, channel in enumerate(channels) if name.casefold() in _short_names(channel.name)]
        if exact or loose:
            return exact or loose
    if (isinstance(wanted, numbers.Integral) or str(wanted).isdecimal()) and 0 <= int(wanted) < len(channels):
        return [int(wanted)]
    close = difflib.get_close_matches(str(wanted), [channel.name for channel in channels], n=1)
    hint = f" Did you mean {close[0]}?" if close else ""
    raise ValueError(f"{path} has no channel {wanted!r}. It has: {listing(channels)}.{hint}")


def _short_names(name: str) -> tuple[str, ...]:
    """A name in lower case: whole, without its unit or column, and without the structs around it."""
    bare = re.sub(r"\s*[(\[][^(\[]*[)\]]$", "", name.casefold())
    return name.casefold(), bare, re.sub(r".*\.(?=[a-z])", "", bare)


def check_rate(fs: float) -> None:
    if isinstance(fs, numbers.Real) and 0 < fs < SLOWEST_HZ:
        raise ValueError(
            f"fs is in Hz, and {fs:g} Hz is too slow for EMG. If that is kHz, give {1000 * fs:g}."
        )
    check_number("fs", fs, SLOWEST_HZ, MAX_FS)


def as_recording(path: Path, channel: Channel, index: int, fs: float | None) -> Recording:
    rate = _rate(path, channel, fs)
    signal = np.require(channel.load(), np.float64, ["C", "W", "E"])
    if not len(signal):
        raise ValueError(f"{path} is empty: it holds no samples.")
    return Recording(signal, rate, channel.unit, channel.name or str(index), channel.start_s, index)


def _rate(path: Path, channel: Channel, given: float | None) -> float:
    stated = channel.fs
    if stated is None or not 0 < stated < np.inf:
        if given is None:
            raise ValueError(f"{path} does not state its sampling rate. Give it in Hz with --fs.")
        return float(given)
    if given is None:
        return float(stated)
    in_khz = stated < SLOWEST_HZ and abs(given / stated - 1000) < 1
    if in_khz or abs(given / stated - 1) <= channel.fs_error:
        return float(given)
    if abs(given / stated - 1) > 1e-3:
        raise ValueError(
            f"{path} has a sampling rate of {stated:.8g} Hz, which --fs {given:.8g} contradicts. "
            "Leave --fs out."
        )
    return float(stated)
