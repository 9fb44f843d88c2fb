"""Recordings in EDF, BDF, sound files and bare samples."""

import functools
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.data.checks import check_number
from decomp.io import timeline
from decomp.io.channels import Channel, failing
from decomp.io.text.encoding import decoding

_LIMITS = ("physical_min", "physical_max", "digital_min", "digital_max")


def _with_points(path: Path) -> Path | bytes:
    """The file, with points in place of any decimal commas in the numbers of its header."""
    with path.open("rb") as file:
        header = bytearray(file.read(256))
        count = int(header[252:256])
        header += file.read(256 * count)
        numbers = (slice(244, 252), slice(256 + 104 * count, 256 + 136 * count))
        if not any(b"," in header[span] for span in numbers):
            return path
        for span in numbers:
            header[span] = header[span].replace(b",", b".")
        return bytes(header) + file.read()


def _edf_channel(path: Path, signal: Any, records: int) -> Channel:
    load, unit = functools.partial(getattr, signal, "data"), units.amplitude_unit(signal.physical_dimension)
    # A record's length has only eight characters, so the rate may be a little off.
    channel = Channel(signal.label, load, signal.sampling_frequency, unit, fs_error=1e-5)
    channel.length = records * signal.samples_per_data_record
    for name in _LIMITS:
        try:
            getattr(signal, name)
        except ValueError:  # edfio would give raw counts, and call them the unit.
            channel.load = failing(
                f"{path}: the {name.replace('_', ' ')}imum of {signal.label} is no number."
            )
            return channel
    if signal.physical_min == signal.physical_max or signal.digital_min == signal.digital_max:
        channel.load, channel.unit = functools.partial(getattr, signal, "digital"), ""
    return channel


def edf_channels(path: Path, kind: str) -> list[Channel]:
    import edfio

    read = edfio.read_bdf if kind == "bdf" else edfio.read_edf
    with decoding(path, f"{'a BDF' if kind == 'bdf' else 'an EDF'} file"):
        with path.open("rb") as file:
            stated = int(file.read(244)[236:])  # -1 if the recorder never closed the file
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of missing records, which are counted below
            edf = read(_with_points(path), header_encoding="latin-1")
        channels = [_edf_channel(path, signal, edf.num_data_records) for signal in edf.signals]
    if edf.num_data_records < stated:
        raise ValueError(
            f"{path} is truncated: it holds {edf.num_data_records} of its {stated} data records."
        )
    if edf.reserved[3:5] != "+D" or not channels or not edf.num_data_records:
        return channels
    with decoding(path, "an EDF+ file with a time for each record"):
        onsets_s = _onsets(path, 3 if kind == "bdf" else 2, edf.num_data_records)
    fastest = max(channel.fs or 0 for channel in channels)
    breaks = timeline.between(onsets_s, round(edf.data_record_duration * fastest), fastest)
    return [timeline.placed(path, channel, breaks) for channel in channels]


def _onsets(path: Path, width: int, records: int) -> list[float]:
    """The time of each record, which opens its first signal of annotations."""
    data = np.memmap(path, np.uint8, "r")
    count = int(bytes(data[252:256]))
    labels, sizes = (
        np.frombuffer(data, f"S{size}", count, 256 + before * count) for before, size in ((0, 16), (216, 8))
    )
    edges = width * np.cumsum([0, *map(int, sizes)])
    at = [label[1:15] for label in labels.tolist()].index(b"DF Annotations")
    rows = data[256 * (count + 1) :][: records * edges[-1]].reshape(records, -1)[:, edges[at] : edges[at + 1]]
    return [float(bytes(row).partition(b"\x14")[0]) for row in rows]


def _check_whole(path: Path, log: str) -> None:
    # A recorder that streams leaves the largest size in the header, which is no sign of loss.
    sizes = re.search(r"^data\s*: (\d+) \(should be (\d+)\)", log, re.MULTILINE)
    if sizes and int(sizes[2]) < int(sizes[1]) < 0x7FFF0000:
        raise ValueError(f"{path} is truncated: it holds {sizes[2]} of its {sizes[1]} bytes of samples.")
    with path.open("rb") as file:
        head = file.read(1 << 16)
    if head[:4] == b"RF64" and head[12:16] == b"ds64":  # EBU Tech 3306 keeps the sizes in that chunk
        stated, held = int.from_bytes(head[28:36], "little"), path.stat().st_size - head.find(b"data", 36) - 8
        if held < stated < 1 << 60:
            raise ValueError(f"{path} is truncated: it holds {held} of its {stated} bytes of samples.")


def sound_channels(path: Path) -> list[Channel]:
    import soundfile

    with decoding(path, "a WAV or FLAC file"):
        info = soundfile.info(path)
    _check_whole(path, info.extra_info)

    def load(index: int) -> NDArray[Any]:
        with decoding(path, "a WAV or FLAC file"):
            blocks = soundfile.blocks(path, 1 << 18, always_2d=True)
            return np.concatenate([np.empty(0), *(block[:, index].copy() for block in blocks)])

    return [
        Channel("", functools.partial(load, index), info.samplerate, length=info.frames)
        for index in range(info.channels)
    ]


def flat_channels(path: Path, dtype: str | None, n_channels: int | None) -> list[Channel]:
    """Samples with no header, with the channels interleaved."""
    if dtype is None or n_channels is None:
        raise ValueError("A file of bare samples needs both --dtype, such as int16, and --n-channels.")
    check_number("--n-channels", n_channels, 1, 4096, whole=True)
    try:
        kind = np.dtype(dtype)
    except (TypeError, SyntaxError, ValueError):
        kind = np.dtype(bool)
    if kind.kind not in "fiu":
        raise ValueError(
            f"--dtype must be a type of real number, such as int16, float32 or '>i2'; got {dtype!r}."
        )
    length, spare = divmod(path.stat().st_size, kind.itemsize * n_channels)
    if spare or not length or path.is_dir():
        raise ValueError(
            f"{path} does not hold whole samples of {n_channels} channels of {kind}. It is truncated, "
            "or --dtype or --n-channels is wrong."
        )
    matrix = np.memmap(path, kind, "r", shape=(length, n_channels))
    return [
        Channel("", functools.partial(matrix.T.__getitem__, k), length=length, matrix=(matrix, k))
        for k in range(n_channels)
    ]
