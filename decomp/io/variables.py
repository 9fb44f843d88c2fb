"""The variables of a NumPy or MATLAB file, and the recordings among them."""

import contextlib
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.io.channels import Channel
from decomp.io.columns import column_channels, is_axis, on_axis, read_axis
from simemg.text import units
from simemg.text.encoding import decoding

KINDS = ("numpy", "zip", "matlab")
_RATES = (
    *("fs", "fsamp", "rate", "srate", "sr", "sfreq", "samplerate", "samplingrate", "samprate"),
    *("samplingfrequency", "samplingfreq", "samplefrequency", "sampfreq"),
)
_SIGNALS = ("emg", "signal", "data", "sig", "rawsignal", "values")
_FEWEST_SAMPLES = 16


def _key(name: str) -> str:
    return name.rpartition(".")[2].lower().replace("_", "")


class Variables:
    """All arrays of a file by their paths, such as ``trial(2).emg``. That of an ``.npy`` file has no name."""

    def __init__(self, path: Path, kind: str) -> None:
        self.arrays = dict(_flatten("", _load(path, kind)))

    def numeric(self, fewest: int) -> dict[str, NDArray[Any]]:
        """The vectors and matrices of real numbers that have at least this length."""
        arrays = {name: array.squeeze() for name, array in self.arrays.items() if array.dtype.kind in "fiu"}
        return {
            name: a for name, a in arrays.items() if a.ndim in (1, 2) and a.size and max(a.shape) >= fewest
        }

    def near(self, name: str, *keys: str) -> NDArray[Any] | None:
        """The variable with one of these names in the same struct as `name`, or else in one around it."""
        scope = name
        while True:
            scope = scope.rpartition(".")[0]
            for key in keys:
                for other, array in self.arrays.items():
                    if other.rpartition(".")[0] == scope and _key(other) == key and array.size:
                        return array
            if not scope:
                return None

    def number(self, name: str, *keys: str) -> float | None:
        array = self.near(name, *keys)
        if array is None or array.dtype.kind not in "fiu" or np.ptp(array) != 0:
            return None
        return float(array.flat[0])

    def strings(self, name: str, count: int, *keys: str) -> list[str]:
        """A string for each of `count` things, from a list of them or from one for all."""
        array = self.near(name, *keys)
        if array is None or array.size not in (1, count):
            return [""] * count
        if array.dtype.kind == "S":
            array = np.char.decode(array, "latin-1")
        values = np.broadcast_to(array.ravel(), count).tolist()
        return [f"{value:g}" if isinstance(value, float) else str(value).strip() for value in values]

    def rate(self, name: str) -> float | None:
        if rate := self.number(name, *_RATES, *(key + "hz" for key in _RATES)):
            return rate
        if rate := self.number(name, *(key + "khz" for key in _RATES)):
            return 1000 * rate
        if interval := self.number(name, "interval", "dt"):
            return round(1 / interval, 6)
        elsewhere = {self.number(other, _key(other)) for other in self.arrays if _key(other) in _RATES}
        return elsewhere.pop() if len(elsewhere) == 1 else None

    def chosen(self, names: list[str], keys: tuple[str, ...]) -> list[str]:
        """Those of `names` that are called one of `keys`, or all if none is."""
        return [name for name in names if _key(name) in keys] or names


def _load(path: Path, kind: str) -> Any:
    if kind == "matlab":
        from pymatreader import read_mat

        with decoding(path, "a MATLAB file"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of MATLAB objects, which hold no plain arrays
            return {name: value for name, value in read_mat(path).items() if not name.startswith("__")}
    with decoding(path, "a NumPy file of numbers"), path.open("rb") as file:
        if kind == "numpy":
            return np.lib.format.read_array(file, allow_pickle=False)
        archive, arrays = np.lib.npyio.NpzFile(file), {}
        for name in archive.files:
            with contextlib.suppress(ValueError):  # Pickled objects are never opened.
                arrays[name] = archive[name]
    with contextlib.suppress(KeyError, ValueError, TypeError, AttributeError):
        header = json.loads(arrays["header"].item())  # of our own archives
        arrays |= {key: header[key] for key in ("fs", "unit", "start_s") if key in header}
    return arrays


def _flatten(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    elif isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, dict):
        # The variables of a v7.3 file come in an order that changes from run to run.
        for key in sorted(value, key=units.natural_order):
            yield from _flatten(f"{name}.{key}" if name else key, value[key])
    elif isinstance(value, list) and not all(map(np.isscalar, value)):
        for number, item in enumerate(value, 1):
            yield from _flatten(f"{name}({number})", item)
    else:
        yield name, np.asarray(value)


def array_channels(path: Path, kind: str, fs: float | None) -> list[Channel]:
    variables = Variables(path, kind)
    arrays = variables.numeric(_FEWEST_SAMPLES) or variables.numeric(2)
    times = {
        name: array
        for name, array in arrays.items()
        if array.ndim == 1
        and units.names_time(name.rpartition(".")[2])
        and is_axis(name, array, leading=False)
    }
    names = [name for name in arrays if name not in times]
    if not any(array.size for array in variables.arrays.values()):
        raise ValueError(f"{path} is empty: it holds no samples.")
    if not names:
        held = ", ".join(
            f"{name} {a.dtype} {a.shape}".strip() for name, a in list(variables.arrays.items())[:12]
        )
        raise ValueError(f"{path} holds no vector or matrix of real samples. It holds: {held or 'nothing'}.")
    main, channels = variables.chosen(names, _SIGNALS), []
    for name in sorted(names, key=lambda name: name not in main):
        try:
            found = _channels_of(variables, name, arrays[name], times, fs)
        except ValueError as error:
            if name in main:
                raise ValueError(f"{path}: {error}") from None
            continue
        for channel in found:
            channel.aside = name not in main
        channels += found
    return channels


def _column_names(variables: Variables, name: str, count: int) -> list[str]:
    if count == 1 or not name:
        return [name] * count
    titles = variables.strings(name, count, "channelnames", "chnames", "labels", "titles")
    if _key(name) in _SIGNALS and len(set(titles)) == count:
        return titles
    return [f"{name}[{k}]" for k in range(count)]


def _channels_of(
    variables: Variables, name: str, array: NDArray[Any], times: dict[str, NDArray[Any]], fs: float | None
) -> list[Channel]:
    columns = list(np.atleast_2d(array.T if array.shape[0] >= array.shape[-1] else array))
    first, last = variables.near(name, "datastart"), variables.near(name, "dataend")
    if first is not None and last is not None and _key(name) == "data":  # LabChart: channels end to end
        columns = [array[int(a) - 1 : int(b)] for a, b in zip(first.flat, last.flat, strict=True) if a > 0]
    count = len(columns)
    spellings = variables.strings(name, count, "units", "unit")
    # EMGLAB's struct holds counts. Elsewhere a "gain" may be the amplifier's, and says nothing of the scale.
    gain = variables.number(name, "gain") if _key(name) == "data" and any(spellings) else None
    rate, start_s = variables.rate(name), variables.number(name, "start", "starts") or 0.0
    described = [
        Channel(title, list, rate, units.amplitude_unit(spelling) or units.unit_in(name), start_s)
        for title, spelling in zip(_column_names(variables, name, count), spellings, strict=True)
    ]
    columns = [column / gain for column in columns] if gain else columns
    scope = name.rpartition(".")[0]
    for other in sorted(times, key=lambda other: other.rpartition(".")[0] != scope):
        if len(times[other]) == len(columns[0]):
            axis = read_axis(other, times[other], described[0].fs or fs)
            return [
                on_axis(channel, column, axis) for channel, column in zip(described, columns, strict=True)
            ]
    return column_channels(described, columns, fs)
