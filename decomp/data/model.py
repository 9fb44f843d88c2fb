"""The model that was fitted to a recording, as plain values."""

import zlib
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data.conditioning import Conditioning
from decomp.data.signals import Signal, piece

_PROBES = 256


@dataclass(frozen=True, eq=False)
class Site:
    """The part of a recording in which the electrode stays among the same units.

    Attributes
    ----------
    start, end : int
        Its samples.
    conditioning : Conditioning
        The filters behind which its noise is white.
    background : tuple of ndarray
        The samples of each potential that recurs but is no single unit's. They are kept out of the trains.
    artefacts : tuple of ndarray
        The samples of a stimulator's pulses, or of the heart's beats. The verdict subtracts them.
    """

    start: int
    end: int
    conditioning: Conditioning
    background: tuple[NDArray[np.float64], ...] = ()
    artefacts: tuple[NDArray[np.float64], ...] = ()


@dataclass(frozen=True, eq=False)
class Model:
    """What `decompose` has fitted to a signal, beside the result's templates and trains.

    Attributes
    ----------
    sites : tuple of Site
    checksum : int
        Of some of the signal's samples.
    gains : tuple of (int, float)
        Steps of the gain. From each sample to the end of its site, the result's signal is the input's over
        that factor.
    hum_hz : float or None
        The frequency of a hum that was taken off the result's signal.
    """

    sites: tuple[Site, ...]
    checksum: int
    gains: tuple[tuple[int, float], ...] = ()
    hum_hz: float | None = None

    @cached_property
    def judged(self) -> dict[bytes, Any]:
        """The verdict on each piece of the signal, under a digest of what it rests on. It is not stored."""
        return {}


def checksum(signal: Signal) -> int:
    """It tells whether a model belongs to a signal."""
    return zlib.crc32(piece(signal, 0, len(signal), 1 + len(signal) // _PROBES).tobytes(), len(signal))


_PARTS = {kind.__name__: kind for kind in (Model, Site, Conditioning)}


def flattened(value: Any, arrays: dict[str, NDArray[Any]]) -> Any:
    """A model or a part of it, in values that JSON holds. Its arrays go into `arrays`, under new names."""
    if is_dataclass(value):
        own = {field.name: flattened(getattr(value, field.name), arrays) for field in fields(value)}
        return {"part": type(value).__name__, "fields": own}
    if isinstance(value, np.ndarray):
        arrays[name := f"model_{len(arrays)}"] = value
        return {"array": name}
    return [flattened(each, arrays) for each in value] if isinstance(value, tuple) else value


def rebuilt(value: Any, arrays: Any) -> Any:
    """The inverse of `flattened`."""
    if isinstance(value, dict) and "part" in value:
        return _PARTS[value["part"]](
            **{name: rebuilt(each, arrays) for name, each in value["fields"].items()}
        )
    if isinstance(value, dict):
        return arrays[value["array"]]
    return tuple(rebuilt(each, arrays) for each in value) if isinstance(value, list) else value
