"""The channels that a file offers, and how a user's words choose among them."""

import difflib
import numbers
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.data.checks import MAX_FS, RecordingWarning, check_number

SLOWEST_HZ = 50.0
EMG, FORCE, OTHER = "EMG", "force", "other"
_LISTED = 24


@dataclass
class Channel:
    """A channel whose samples are read only if it is chosen, so that a fault in one spares the others.

    Attributes
    ----------
    fs_error : float
        The share by which the file's rate may be off. A user's rate within it is taken as the exact one.
    guess : str
        What was guessed to get that rate. It is announced, unless the user gives one.
    aside : bool
        It lies beside the EMG, as a counter or a derived signal does, and is read only by name or number.
    length : int
        Its samples, if they can be counted without reading them.
    gain, baseline : float
        The values are ``(load() - baseline) / gain``. A gain of 0 stands for values that need no scaling.
    matrix : (ndarray, int) or None
        The array of (samples, channels) that holds it, and its column there.
    role : str
        EMG, FORCE or OTHER, if the format tells more than the name and the unit do.
    emglab_index : int or None
        Its place as EMGLAB orders the file, if that may differ.
    """

    name: str
    load: Callable[[], ArrayLike]
    fs: float | None = None
    unit: str = ""
    start_s: float = 0.0
    fs_error: float = 0.0
    guess: str = ""
    aside: bool = False
    length: int = 0
    aliases: tuple[str, ...] = ()
    gain: float = 0.0
    baseline: float = 0.0
    matrix: tuple[NDArray[Any], int] | None = None
    role: str = ""
    position_mm: tuple[float, ...] | None = None
    emglab_index: int | None = None

    def scaled(self, counts: ArrayLike) -> NDArray[np.float64]:
        values = np.asarray(counts, np.float64)
        return (values - self.baseline) / self.gain if self.gain else values


def announce(message: str) -> None:
    warnings.warn(message, RecordingWarning, stacklevel=2)


def failing(message: str) -> Callable[[], NoReturn]:
    """The `load` of a channel that cannot be read."""

    def load() -> NoReturn:
        raise ValueError(message)

    return load


def listing(channels: Sequence[Channel]) -> str:
    names = [f"{k} ({channel.name})" if channel.name else str(k) for k, channel in enumerate(channels)]
    return ", ".join(names[:_LISTED]) + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")


def details(channels: Sequence[Channel]) -> str:
    """Each channel's name, unit, rate and length. Neighbours that are alike share them."""
    groups: list[tuple[list[str], str]] = []
    for k, channel in enumerate(channels[:_LISTED]):
        facts = [f"in {channel.unit}"] * bool(channel.unit)
        if channel.fs:
            facts += [
                f"{channel.fs:.8g} Hz",
                *[f"{channel.length / channel.fs:.6g} s"] * bool(channel.length),
            ]
        text = ", ".join(facts + [f"{channel.length} samples"] * bool(channel.length)) or "nothing stated"
        if not groups or groups[-1][1] != text:
            groups.append(([], text))
        groups[-1][0].append(channel.name or str(k))
    return "; ".join(f"{', '.join(names)}: {text}" for names, text in groups)


def named(channels: Sequence[Channel], name: str) -> list[int]:
    """The places of the channels with this name, or that are columns of this array."""
    exact = [k for k, channel in enumerate(channels) if channel.name == name]
    every = [
        [short for one in (each.name, *each.aliases) for short in _short_names(one)] for each in channels
    ]
    return (exact or [k for k, names in enumerate(every) if name.casefold() in names]) if name else []


def find(path: Path, channels: Sequence[Channel], wanted: int | str) -> list[int]:
    """The places that a name or a number stands for."""
    if isinstance(wanted, str) and (places := named(channels, wanted.strip())):
        return places
    whole = isinstance(wanted, numbers.Integral) or str(wanted).strip().isdecimal()
    if whole and 0 <= int(wanted) < len(channels):
        return [int(wanted)]
    close = difflib.get_close_matches(str(wanted), [channel.name for channel in channels], n=1)
    hint = f" Did you mean {close[0]}?" if close else ""
    raise ValueError(
        f"{path} has no channel {wanted!r}. It has: {listing(channels)}.{hint} ({details(channels)})"
    )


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


def rate_of(path: Path, channel: Channel, given: float | None) -> float:
    """The file's rate, unless the user's is a finer one or the file's is a guess."""
    stated = channel.fs
    if stated is None or not 0 < stated < float("inf"):
        if given is None:
            raise ValueError(f"{path} does not state its sampling rate. Give it in Hz with --fs.")
        return float(given)
    if given is None:
        if channel.guess:
            announce(
                f"{path.name}: {channel.guess}, which gives {stated:.8g} Hz. If that is wrong, give --fs."
            )
        return float(stated)
    in_khz = stated < SLOWEST_HZ and abs(given / stated - 1000) < 1
    rounded = stated % 1 == 0 and abs(given - stated) < 1
    if in_khz or rounded or abs(given / stated - 1) <= channel.fs_error:
        return float(given)
    if abs(given / stated - 1) > 1e-3:
        raise ValueError(
            f"{path} has a sampling rate of {stated:.8g} Hz, which --fs {given:.8g} contradicts. "
            "Leave --fs out."
        )
    return float(stated)
