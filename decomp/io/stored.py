"""A whole result in one NumPy archive, with a format version."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from decomp.data.result import Decomposition
from simemg.text.encoding import decoding

FORMAT = "simemg decomposition"
VERSION = 1
ARCHIVE = "result.npz"
_HEADER = ("fs", "n_samples", "settings", "warnings", "unit", "start_s", "labels")
_ARRAYS = ("templates", "anchors", "learnt", "doubtful")


def write_archive(path: Path, result: Decomposition) -> None:
    header = {"format": FORMAT, "version": VERSION} | {name: getattr(result, name) for name in _HEADER}
    arrays = {name: getattr(result, name) for name in _ARRAYS}
    arrays["counts"] = np.array([len(train) for train in result.spikes], np.int64)
    arrays["spikes"] = np.concatenate([np.empty(0, np.int64), *result.spikes])
    arrays["fine_spikes"] = np.concatenate([np.empty(0), *result.fine_spikes])
    if result.signal is not None:
        arrays["signal"] = result.signal
    with path.open("wb") as file:
        np.savez(file, header=json.dumps(header, default=_plain), **arrays)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def format_of(path: Path) -> str:
    """The format that one of our own archives names, or an empty string for any other file."""
    try:
        with decoding(path, "an archive"), path.open("rb") as file:
            return str(json.loads(np.lib.npyio.NpzFile(file)["header"].item())["format"])
    except ValueError:
        return ""


def read_archive(path: Path, *, with_signal: bool) -> Decomposition:
    if path.is_dir():
        if not (path / ARCHIVE).is_file():
            raise ValueError(f"The folder {path} holds no {ARCHIVE}, so it is not a saved decomposition.")
        path /= ARCHIVE
    with decoding(path, "a saved decomposition"), path.open("rb") as file:
        archive = np.lib.npyio.NpzFile(file)
        header = json.loads(archive["header"].item())
        if header["format"] == FORMAT and header["version"] <= VERSION:
            fields: dict[str, Any] = {name: archive[name] for name in _ARRAYS}
            fields |= {name: header[name] for name in _HEADER}
            ends = np.cumsum(archive["counts"])
            return Decomposition(
                spikes=np.split(archive["spikes"], ends)[:-1],
                fine_spikes=np.split(archive["fine_spikes"], ends)[:-1],
                signal=archive["signal"] if with_signal and "signal" in archive else None,
                **fields,
            )
    if header["format"] != FORMAT:
        raise ValueError(f"{path} holds a {header['format']}, not a decomposition.")
    raise ValueError(
        f"{path} was saved by a newer release, in version {header['version']} of the format; "
        f"this one reads up to version {VERSION}. Upgrade simemg to open it."
    )
