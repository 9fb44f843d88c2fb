"""A whole result in one NumPy archive, with a format version."""

import json
import shutil
import struct
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data.layout import as_layout
from decomp.data.model import flattened, rebuilt
from decomp.data.recording import Recording
from decomp.data.result import Decisions, Decomposition
from decomp.data.signals import LARGE, pieces
from decomp.io import journal
from decomp.io.text.encoding import decoding

FORMAT = "simemg decomposition"
VERSION = 3
ARCHIVE = "result.npz"
_HEADER = ("fs", "n_samples", "settings", "warnings", "unit", "start_s", "labels")
_SINCE_2 = ("channels", "channel_names", "edits")
_SINCE_3 = ("names", "title", "source", "moves", "mvc", "rest")
_ARRAYS = ("templates", "anchors", "learnt", "doubtful")
_FORCE = ("fs", "unit", "channel", "start_s", "index")


def write_archive(path: Path, result: Decomposition) -> None:
    header = {"format": FORMAT, "version": VERSION} | {
        name: getattr(result, name) for name in _HEADER + _SINCE_2 + _SINCE_3
    }
    header["decisions"] = list(map(vars, result.decisions))
    arrays = {name: getattr(result, name) for name in _ARRAYS}
    arrays["counts"] = np.array([len(train) for train in result.spikes], np.int64)
    arrays["spikes"] = np.concatenate([np.empty(0, np.int64), *result.spikes])
    arrays["fine_spikes"] = np.concatenate([np.empty(0), *result.fine_spikes])
    arrays["unresolved"] = result.unresolved
    if result.layout_mm is not None:
        arrays["layout_mm"] = as_layout(result.layout_mm, result.n_channels)
    header["model"] = flattened(result.model, arrays)
    if result.force is not None:
        header["force"], arrays["force"] = (
            {name: getattr(result.force, name) for name in _FORCE},
            result.force.signal,
        )
    with path.open("wb") as file:
        np.savez(file, header=json.dumps(header, default=_plain), **arrays)
    if result.signal is not None:
        _append_signal(path, np.asanyarray(result.signal))


def _append_signal(path: Path, signal: NDArray[Any]) -> None:
    """Piece by piece, so that a mapped signal never fills the memory."""
    layout = {
        "descr": np.lib.format.dtype_to_descr(signal.dtype),
        "fortran_order": False,
        "shape": signal.shape,
    }
    with zipfile.ZipFile(path, "a") as archive, archive.open("signal.npy", "w", force_zip64=True) as member:
        np.lib.format.write_array_header_1_0(member, layout)
        for part in pieces(signal):
            member.write(part.astype(signal.dtype).tobytes())


def _signal(path: Path, archive: Any) -> NDArray[Any]:
    """A large signal is mapped from a temporary copy, since Windows cannot replace a file that is mapped.

    Where there is no room for the copy, it is mapped from within the archive.
    """
    member = archive.zip.getinfo("signal.npy")
    if member.file_size <= LARGE or member.compress_type != zipfile.ZIP_STORED:
        return archive["signal"]
    with path.open("rb") as file:
        file.seek(member.header_offset + 26)  # to the lengths of the member's name and of its extra field
        file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
        np.lib.format.read_magic(file)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        if dtype.kind not in "fiu":
            raise ValueError("its signal is not of real numbers")
        order: Any = "F" if fortran else "C"
        if shutil.disk_usage(tempfile.gettempdir()).free < 2 * member.file_size:
            return np.memmap(path, dtype, "r", file.tell(), shape, order)
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(file, copy)
            copy.flush()
            return np.memmap(copy, dtype, "r", 0, shape, order)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def format_of(path: Path) -> str:
    """The format that one of our own archives names, or an empty string for any other file."""
    try:
        with decoding(path, "an archive"), path.open("rb") as file:
            return str(json.loads(np.lib.npyio.NpzFile(file)["header"].item())["format"])
    except ValueError:
        return ""


def read_archive(path: Path, *, with_signal: bool, with_edits: bool = True) -> Decomposition:
    """A result, with any edits that its editor had not yet saved. Those leave it with no verdicts."""
    result = _read(path, with_signal)
    return journal.replay(path if path.is_dir() else path.parent, result) if with_edits else result


def _read(path: Path, with_signal: bool) -> Decomposition:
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
            fields |= {name: header[name] for name in _SINCE_2 + _SINCE_3 if name in header}
            fields["decisions"] = [Decisions.from_plain(each) for each in header.get("decisions", [])]
            if "model" in header:
                fields |= {"model": rebuilt(header["model"], archive), "unresolved": archive["unresolved"]}
            fields["layout_mm"] = archive.get("layout_mm")
            if "force" in header:
                fields["force"] = Recording(archive["force"], **header["force"])
            ends = np.cumsum(archive["counts"])
            return Decomposition(
                spikes=np.split(archive["spikes"], ends)[:-1],
                fine_spikes=np.split(archive["fine_spikes"], ends)[:-1],
                signal=_signal(path, archive) if with_signal and "signal" in archive else None,
                **fields,
            )
    if header["format"] != FORMAT:
        raise ValueError(f"{path} holds a {header['format']}, not a decomposition.")
    raise ValueError(
        f"{path} was saved by a newer release, in version {header['version']} of the format; "
        f"this one reads up to version {VERSION}. Upgrade simemg to open it."
    )
