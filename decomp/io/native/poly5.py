"""TMSi's Poly5, version 2.03: blocks of interleaved 32-bit floats."""

import functools
import re
import struct
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.io import timeline
from decomp.io.channels import OTHER, Channel, announce
from decomp.io.text.encoding import decoding

_HEADER, _DESCRIPTION, _BLOCK_HEADER = 217, 136, 86


def _text(field: bytes) -> str:
    """A string that starts with its length."""
    return field[1 : 1 + field[0]].decode("utf-8", "decomp.windows").strip("\0 ")


def _samples(path: Path, first: int, width: int, per_block: int, length: int, k: int) -> NDArray[np.float32]:
    data, size = np.memmap(path, np.uint8, "r"), _BLOCK_HEADER + 4 * width * per_block
    blocks = (
        np.frombuffer(data, "<f4", width * min(per_block, length - at), first + n * size + _BLOCK_HEADER)
        for n, at in enumerate(range(0, length, per_block))
    )
    return np.concatenate([np.empty(0, np.float32), *(block[k::width] for block in blocks)])


def poly5_channels(path: Path) -> list[Channel]:
    with decoding(path, "a Poly5 file"), path.open("rb") as file:
        head = file.read(_HEADER)
        if not head.startswith(b"POLY SAMPLE FILE"):
            raise ValueError("it has no header of one")
        (version,), (fs, _, _, signals, stated) = (
            struct.unpack_from("<H", head, 31),
            struct.unpack_from("<HHBHi", head, 114),
        )
        (per_block,) = struct.unpack_from("<H", head, 147)
        width = signals // 2  # Each channel is described twice, as a low and a high word.
        described = [file.read(2 * _DESCRIPTION) for _ in range(width)]
        named = [(re.sub(r"^\(Lo\) ?", "", _text(each[:41])), _text(each[45:56])) for each in described]
        first = _HEADER + 2 * _DESCRIPTION * width
        blocks, rest = divmod(path.stat().st_size - first, _BLOCK_HEADER + 4 * width * per_block)
        held = blocks * per_block + max(rest - _BLOCK_HEADER, 0) // (4 * width)
    if version != 203:
        raise ValueError(
            f"{path} is TMSi's Poly5 in version {version}, and only 203 is read. Export it as EDF."
        )
    if held < stated:
        announce(f"{path.name} is truncated: it holds {held} of its {stated} samples, which were read.")
    length = min(held, stated) if stated > 0 else held  # A recorder that was cut off has not counted.
    channels, breaks = [], []
    for k, (name, unit) in enumerate(named):
        load = functools.partial(_samples, path, first, width, per_block, length, k)
        channels.append(Channel(name, load, float(fs), units.amplitude_unit(unit), length=length))
        if name.upper() in ("COUNTER", "SAW", "STATUS", "TRIGGERS", "CREF"):
            channels[-1].role = OTHER
        if name.upper() == "COUNTER" and fs:
            counter = load()
            breaks = timeline.counted(counter[: np.argmax(np.append(counter, np.inf) >= 1 << 24)], fs)
    return [timeline.placed(path, channel, breaks) for channel in channels]
