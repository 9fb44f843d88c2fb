"""The variables of a NumPy or MATLAB file."""

import contextlib
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.data.signals import LARGE
from decomp.io.matlab_tables import table_columns
from decomp.io.tape import sidecar
from decomp.io.text.encoding import decoding

KINDS = ("numpy", "zip", "matlab")
_RATES = (
    *("fs", "fsamp", "rate", "srate", "sr", "sfreq", "samplerate", "samplingrate", "samprate"),
    *("samplingfrequency", "samplingfreq", "samplefrequency", "sampfreq"),
)


def key_of(name: str) -> str:
    return name.rpartition(".")[2].lower().replace("_", "")


class Variables:
    """All arrays of a file by their paths, such as ``trial(2).emg``. That of an ``.npy`` file has no name."""

    def __init__(self, path: Path, kind: str) -> None:
        loaded = _load(path, kind)
        facts = sidecar(path) if kind == "numpy" else {}
        self.loaded = facts | {"signal": loaded} if facts else loaded
        arrays = dict(_flatten("", self.loaded))
        objects = [name for name, array in arrays.items() if kind == "matlab" and _is_handle(array)]
        inner = ("#subsystem#", "#refs#", "None.") if objects else ()
        self.arrays = {
            name: a for name, a in arrays.items() if name not in objects and not name.startswith(inner)
        }
        self.units: dict[str, str] = {}  # of the columns of tables
        self.has_objects = bool(objects)
        for name, column, unit in table_columns(path) if objects else ():
            self.arrays[name], self.units[name] = column, unit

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
                    if other.rpartition(".")[0] == scope and key_of(other) == key and array.size:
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
        if interval := self.number(name, "isi"):  # BIOPAC
            return round(1 / interval / (units.seconds_in(self.strings(name, 1, "isiunits")[0]) or 1e-3), 6)
        elsewhere = {self.number(other, key_of(other)) for other in self.arrays if key_of(other) in _RATES}
        return elsewhere.pop() if len(elsewhere) == 1 else None

    def rates(self, name: str, count: int) -> list[float | None]:
        """A rate for each of `count` columns, from a list of them or from one for all."""
        listed = self.near(name, *_RATES)
        if listed is not None and listed.size == count and listed.dtype.kind in "fiu":
            return [float(rate) or None for rate in listed.flat]
        return [self.rate(name)] * count

    def chosen(self, names: list[str], keys: tuple[str, ...]) -> list[str]:
        """Those of `names` that are called one of `keys`, or all if none is."""
        return [name for name in names if key_of(name) in keys] or names


def _is_handle(array: NDArray[Any]) -> bool:
    """MATLAB stores an object as a few numbers that point into a workspace of its own."""
    return array.dtype.kind in "iu" and array.size > 4 and int(array.flat[0]) == 0xDD000000


def _load(path: Path, kind: str) -> Any:
    if kind == "matlab":
        from pymatreader import read_mat

        with decoding(path, "a MATLAB file"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of MATLAB objects, which hold no plain arrays
            return {name: value for name, value in read_mat(path).items() if not name.startswith("__")}
    with decoding(path, "a NumPy file of numbers"), path.open("rb") as file:
        if kind == "numpy" and path.stat().st_size > LARGE:
            return np.load(path, mmap_mode="r", allow_pickle=False)
        if kind == "numpy":
            return np.lib.format.read_array(file, allow_pickle=False)
        archive, arrays = np.lib.npyio.NpzFile(file), {}
        for name in archive.files:
            with contextlib.suppress(ValueError):  # Pickled objects are never opened.
                arrays[name] = archive[name]
    with contextlib.suppress(KeyError, ValueError, TypeError, AttributeError):
        header = json.loads(arrays["header"].item())  # of our own archives
        arrays |= {key: header[key] for key in ("fs", "unit", "start_s", "channel_names") if header.get(key)}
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
