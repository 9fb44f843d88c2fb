"""A signal that is written as it arrives, as a NumPy file that is whole after every write."""

import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data.recording import Recording

FORMAT, VERSION = "simemg live recording", 1
_HEADER_BYTES = 128


class Tape:
    """`like` gives the rate, the channels and the type. A sidecar holds what a NumPy file cannot."""

    def __init__(self, folder: Path, like: Recording) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        names = (folder / f"live{f'-{k}' * (k > 1)}.npy" for k in itertools.count(1))
        self.path = next(path for path in names if not any(folder.glob(path.stem + ".*")))
        self._dtype, self._width, self._length = like.signal.dtype, like.signal.shape[1:], 0
        facts = {
            "format": FORMAT,
            "version": VERSION,
            "fs": like.fs,
            "unit": like.unit,
            "channel_names": like.names,
        }
        self.path.with_suffix(".json").write_text(json.dumps(facts, indent=1) + "\n", "ascii")
        self._file, self._spikes = (
            self.path.open("xb", buffering=0),
            self.path.with_suffix(".csv").open("x", buffering=1),
        )
        self._spikes.write("unit,sample\n")
        self.write(like.signal[:0])

    def write(self, samples: NDArray[Any]) -> None:
        """The samples go first and their count after them, so that a kill leaves a valid file."""
        self._file.seek(max(self._file.seek(0, 2), _HEADER_BYTES))
        view = memoryview(samples.astype(self._dtype).tobytes())
        while view:
            view = view[self._file.write(view) :]
        self._length += len(samples)
        layout = {"descr": self._dtype.str, "fortran_order": False, "shape": (self._length, *self._width)}
        self._file.seek(0)
        self._file.write(
            b"\x93NUMPY\1\0"
            + bytes([_HEADER_BYTES - 10, 0])
            + repr(layout).ljust(_HEADER_BYTES - 11).encode()
            + b"\n"
        )

    def note(self, events: NDArray[np.int64]) -> None:
        self._spikes.write("".join(f"{unit},{sample}\n" for unit, sample in events.tolist()))

    def close(self) -> None:
        self._file.close()
        self._spikes.close()

    def remove(self) -> None:
        for suffix in (".npy", ".json", ".csv"):
            self.path.with_suffix(suffix).unlink()


def sidecar(path: Path) -> dict[str, Any]:
    """What is known of a tape's signal; nothing for any other file."""
    try:
        facts = json.loads(path.with_suffix(".json").read_bytes())
        return (
            {key: facts[key] for key in ("fs", "unit", "channel_names")} if facts["format"] == FORMAT else {}
        )
    except (OSError, ValueError, KeyError, TypeError):
        return {}
