"""Spike2's ``.smr``, by neo's description of its headers.

Each channel follows its own chain of blocks, as neo's reader gives all channels the first one's pauses.
"""

import functools
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.io import timeline
from decomp.io.channels import Channel
from decomp.io.libraries import parsing

_ADC, _REAL_WAVE = 1, 9
_SCALING = [("scale", "f4"), ("offset", "f4"), ("unit", "S6"), ("divide", "i2")]


class _Wave(NamedTuple):
    kind: tuple[float, str, str, float, float]  # rate, type, unit, step and offset, which order the channels
    channel: Channel


def _blocks(file: BinaryIO, first: int, scale: int, item: int) -> NDArray[np.int64]:
    """A row for each block: where its samples lie, how many they are, and the first one's tick."""
    rows, size = [], file.seek(0, 2)
    while first != -1:
        file.seek(first * scale)
        _, first, tick, _, counts = np.frombuffer(file.read(20), "<i4").tolist()
        rows.append((file.tell(), counts >> 16 & 0xFFFF, tick))
        if file.tell() + rows[-1][1] * item > size or 20 * len(rows) > size:
            raise ValueError("it lacks samples")
    return np.array(rows, np.int64).reshape(-1, 3)


def _samples(path: Path, blocks: NDArray[np.int64], dtype: str, step: float, offset: float) -> NDArray[Any]:
    data = np.memmap(path, "u1", "r")
    stored = [np.frombuffer(data, dtype, count, at) for at, count, _ in blocks.tolist()]
    return np.concatenate(stored).astype(np.float64) * step + offset


def _waves(path: Path) -> list[_Wave]:
    from neo.rawio import spike2rawio as son

    waves = []
    with parsing(path, "a file of Spike2's"), path.open("rb") as file:
        head = son.read_as_dict(file, son.headerDescription)
        version = int(head["system_id"])
        if not 1 <= version <= 9:
            raise ValueError("it has no header of one")
        tick_s = int(head["us_per_time"]) * (float(head["dtime_base"]) if version > 5 else 1e-6)
        for number in range(head["channels"]):
            file.seek(512 + 140 * number)
            entry = son.read_as_dict(file, son.channelHeaderDesciption1 + _SCALING)
            if entry["kind"] not in (_ADC, _REAL_WAVE) or not entry["blocks"]:
                continue
            ticks = (
                int(entry["l_chan_dvd"]) if version > 5 else int(entry["divide"]) * int(head["time_per_adc"])
            )
            fs, dtype, step, offset = round(1 / (ticks * tick_s), 8), "float32", 1.0, 0.0
            if entry["kind"] == _ADC:
                dtype, step, offset = "int16", float(entry["scale"] / 6553.6), float(entry["offset"])
            blocks = _blocks(
                file, int(entry["firstblock"]), 512 if version == 9 else 1, np.dtype(dtype).itemsize
            )
            load = functools.partial(_samples, path, blocks, dtype, step, offset)
            starts_s, unit = blocks[:, 2] * tick_s, units.amplitude_unit(entry["unit"])
            channel = Channel(entry["title"], load, fs, unit, round(float(starts_s[0]), 9))
            channel.length = int(blocks[:, 1].sum())
            channel = timeline.placed(path, channel, timeline.between(starts_s, blocks[:, 1], fs))
            waves.append(_Wave((fs, dtype, entry["unit"], step, offset), channel))
    return waves


def smr_channels(path: Path) -> list[Channel]:
    """The slowest channels come first, as in neo. EMGLAB puts the fastest first (read_smr.m)."""
    waves = _waves(path)
    for rank, wave in enumerate(sorted(waves, key=lambda wave: -wave.kind[0])):
        wave.channel.emglab_index = rank
    return [wave.channel for wave in sorted(waves, key=lambda wave: wave.kind)]
