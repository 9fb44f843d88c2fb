"""Formats that have a file for each channel, and further files when a session goes on."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.io.channels import Channel, announce, failing
from decomp.io.timeline import chained


def listed(path: Path, *suffixes: str) -> list[Path]:
    """A file by itself, or a folder's files of some kinds, with CH2 before CH10."""
    if not path.is_dir():
        return [path]
    found = (each for each in path.iterdir() if each.suffix.lower() in suffixes and each.name[0] != ".")
    return sorted(found, key=lambda each: units.natural_order(each.stem))


def records(file: Path, header: int, layout: np.dtype[np.void]) -> NDArray[np.void]:
    """The whole records after a header."""
    count = max(file.stat().st_size - header, 0) // layout.itemsize
    return np.memmap(file, layout, "r", header, count) if count else np.empty(0, layout)


def note_if_cut(file: Path, header: int, size: int) -> None:
    if (file.stat().st_size - header) % size:
        announce(f"{file.name} is truncated: it ends within a record. The whole records were read.")


def gathered(
    path: Path, files: list[Path], read: Callable[[Path], Channel], key: Callable[[Path], str], slack: float
) -> list[Channel]:
    """A channel for the files of each `key`. One that is empty or damaged spares the others."""
    if len(files) == 1:
        return [read(files[0])]
    groups: dict[str, list[Channel]] = {}
    broken = {}
    for file in files:
        try:
            if (part := read(file)).length:
                groups.setdefault(key(file), []).append(part)
        except ValueError as error:
            broken[key(file)] = Channel(key(file), failing(str(error)), aliases=(file.stem.split("_")[-1],))
    whole = [chained(path, parts, slack=slack) for name, parts in groups.items() if name not in broken]
    return [*whole, *broken.values()]
