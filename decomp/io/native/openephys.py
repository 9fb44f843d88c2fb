"""Open Ephys: the binary format, and the older one with a file for each channel.

neo closes their gaps or fills them with zeros, and opens only folders that have their first names.
"""

import functools
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.io import timeline
from decomp.io.channels import OTHER, Channel
from decomp.io.native import parts
from decomp.io.text.encoding import decoding, read_text

_LAYOUT = "structure.oebin"
_HEADER = 1024
_RECORD = np.dtype(
    [("first", "<i8"), ("count", "<u2"), ("recording", "<u2"), ("samples", ">i2", 1024), ("mark", "u1", 10)]
)


def _channel(name: str, fs: float, volts: float, unit: str = "") -> Channel:
    """A headstage's channels are in µV, and all other inputs in V."""
    other = bool(re.search(r"ADC|AUX|SYNC|^AI\d", name))
    unit = units.amplitude_unit(unit) or ("V" if other else "µV")
    return Channel(name, list, fs, unit, gain=1 / volts, role=OTHER * other)


def layout_of(path: Path) -> Path | None:
    """The ``structure.oebin`` of the recording that a path lies in, or of the only one under it."""
    if path.suffix.lower() == ".oebin":
        return path
    whole = path.resolve()
    for folder in [whole, *whole.parents][:3]:
        if folder.name == "continuous" and (folder.parent / _LAYOUT).is_file():
            return folder.parent / _LAYOUT
    for depth in range(4):
        if found := sorted(path.glob("*/" * depth + _LAYOUT)):
            if len(found) > 1:
                raise ValueError(f"{path} holds {len(found)} recordings. Give one, such as {found[0]}.")
            return found[0]
    return None


def _streams(path: Path) -> tuple[Path, list[tuple[Path, dict[str, Any]]]]:
    """The layout, and each stream's folder and entry. A path within one stream stands for that one."""
    layout = layout_of(path)
    assert layout
    with decoding(layout, "a layout of Open Ephys's"):
        entries = sorted(json.loads(read_text(layout))["continuous"], key=lambda entry: entry["folder_name"])
    every = [(layout.parent / "continuous" / entry["folder_name"], entry) for entry in entries]
    held = [pair for pair in every if (pair[0] / "continuous.dat").is_file()]
    if every and not held:
        raise ValueError(f"{layout} describes {every[0][0] / 'continuous.dat'}, which is missing.")
    return layout, [pair for pair in held if path.resolve().is_relative_to(pair[0].resolve())] or held


def _counter(folder: Path) -> Path:
    """Before version 0.6, the file of sample numbers was called timestamps."""
    return folder / ("sample_numbers.npy" if (folder / "sample_numbers.npy").exists() else "timestamps.npy")


def binary_files(path: Path) -> list[Path]:
    layout, streams = _streams(path)
    return [
        layout,
        *(file for folder, _ in streams for file in (folder / "continuous.dat", _counter(folder))),
    ]


def _numbers(file: Path, fs: float) -> NDArray[Any]:
    """After a crash the header's count is too low, so the file's size is trusted."""
    if not file.is_file() or not file.stat().st_size:
        return np.zeros(0)
    with decoding(file, "a NumPy file of numbers"), file.open("rb") as opened:
        newer = np.lib.format.read_magic(opened) > (1, 0)
        read = np.lib.format.read_array_header_2_0 if newer else np.lib.format.read_array_header_1_0
        dtype = read(opened)[2]
        numbers: NDArray[Any] = parts.records(file, opened.tell(), dtype)
    return np.rint(numbers * fs) if dtype.kind == "f" else numbers


def binary_channels(path: Path) -> list[Channel]:
    layout, streams = _streams(path)
    channels = []
    for folder, entry in streams:
        with decoding(layout, "a layout of Open Ephys's"):
            fs, file = float(entry["sample_rate"]), folder / "continuous.dat"
            described = [
                _channel(each["channel_name"], fs, float(each["bit_volts"]), each.get("units", ""))
                for each in entry["channels"]
            ]
            matrix = parts.records(file, 0, np.dtype([("samples", "<i2", (len(described),))]))["samples"]
        parts.note_if_cut(file, 0, 2 * len(described))
        numbers = _numbers(_counter(folder), fs)[: len(matrix)]
        breaks = timeline.counted(numbers, fs)
        for k, channel in enumerate(described):
            channel.load, channel.length = functools.partial(matrix.T.__getitem__, k), len(matrix)
            channel.start_s = float(numbers[0]) / fs if len(numbers) else 0.0
            channel.aliases = (f"{entry.get('stream_name', folder.name)}: {channel.name}",)
            channels.append(timeline.placed(path, channel, breaks))
    return channels


def older_files(path: Path) -> list[Path]:
    """Each channel's first experiment comes before its later ones."""
    return parts.listed(path.parent if path.suffix.lower() == ".openephys" else path, ".continuous")


def _older_channel(file: Path) -> Channel:
    with decoding(file, "a file of Open Ephys's"), file.open("rb") as opened:
        facts = dict(re.findall(r"header\.(\w+) *= *'?(.*?)'?;", opened.read(_HEADER).decode("latin-1")))
        fs = float(facts["sampleRate"])
        channel = _channel(facts["channel"], fs, float(facts["bitVolts"]))
        records = parts.records(file, _HEADER, _RECORD)
        if (bad := records["count"] != 1024).any():
            raise ValueError(f"record {bad.argmax() + 1} is not one of 1024 samples")

    def load() -> NDArray[Any]:
        parts.note_if_cut(file, _HEADER, _RECORD.itemsize)
        return records["samples"].ravel()

    channel.load, channel.length = load, 1024 * len(records)
    channel.start_s = float(records["first"][0]) / fs if len(records) else 0.0
    return timeline.placed(file, channel, timeline.between(records["first"] / fs, 1024, fs))


def older_channels(path: Path) -> list[Channel]:
    def key(file: Path) -> str:  # 100_CH1_2 is the second experiment of 100_CH1.
        return re.sub(r"^(.+_.*\d)_\d+$", r"\1", file.stem)

    channels = parts.gathered(path, older_files(path), _older_channel, key, 0.5)
    return sorted(channels, key=lambda channel: channel.role == OTHER)
