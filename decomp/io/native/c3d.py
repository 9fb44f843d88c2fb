"""The analog channels of a C3D file, through ezc3d."""

import functools
import struct
from pathlib import Path
from typing import Any

import numpy as np

from decomp.data import units
from decomp.io.channels import OTHER, Channel
from decomp.io.libraries import extra, parsing
from decomp.io.roles import only_if_called_emg

_INTEL = 84


def _check_whole(path: Path) -> None:
    """ezc3d reads on past the end of a file without a word."""
    with path.open("rb") as file:
        head = file.read(512)
        if len(head) < 512 or head[1] != 0x50 or not head[0]:
            raise ValueError(f"{path} is not a C3D file.")
        file.seek(512 * (head[0] - 1) + 3)
        processor = file.read(1)
    if processor in (b"", bytes([_INTEL])):
        points, analogs, first, last, _, scale, block = struct.unpack_from("<5HfH", head, 2)
        size = 512 * (block - 1) + (last - first + 1) * (4 * points + analogs) * (4 if scale < 0 else 2)
        if path.stat().st_size < size:
            raise ValueError(f"{path} is truncated: it holds {path.stat().st_size} of its {size} bytes.")


def _listed(group: Any, key: str, count: int) -> list[str]:
    """Beyond 255 channels, a list goes on under its name with a number."""
    names = [name for name in (key, *(f"{key}{k}" for k in range(2, 10))) if name in group]
    return [*(str(text).strip() for name in names for text in group[name]["value"]), *[""] * count][:count]


def c3d_channels(path: Path) -> list[Channel]:
    ezc3d = extra(path, "ezc3d", "c3d")
    _check_whole(path)
    with parsing(path, "a C3D file"):
        file = ezc3d.c3d(str(path))
        rows, header, groups = file["data"]["analogs"][0], file["header"]["analogs"], file["parameters"]
        fs = float(header["frame_rate"])
        plates = np.ravel(groups.get("FORCE_PLATFORM", {}).get("CHANNEL", {}).get("value", []))
        names, spellings = (_listed(groups["ANALOG"], key, len(rows)) for key in ("LABELS", "UNITS"))
    channels = []
    for k, row in enumerate(rows):
        channel = Channel(
            names[k], functools.partial(np.asarray, row), fs, units.amplitude_unit(spellings[k])
        )
        channel.start_s, channel.length = header["first_frame"] / fs if fs else 0.0, len(row)
        channel.fs_error, channel.role = 1e-6, OTHER * (k + 1 in plates)
        channel.aliases = tuple(names[k].split(".")) if "." in names[k] else ()
        channels.append(channel)
    return only_if_called_emg(channels)
