"""The formats that neo reads as they are."""

import functools
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.io import timeline
from decomp.io.channels import OTHER, Channel
from decomp.io.libraries import parsing
from decomp.io.native import parts
from decomp.io.wfdb_records import beside

READERS = {
    **{".smrx": "Ced", ".abf": "Axon", ".plx": "Plexon", ".tsq": "Tdt", ".tev": "Tdt", ".meta": "SpikeGLX"},
    **{".nex": "NeuroExplorer", ".edr": "WinEdr", ".wcp": "WinWcp", ".axgd": "Axograph", ".axgx": "Axograph"},
    **{".mpx": "AlphaOmega", ".brw": "Biocam", ".xdat": "NeuroNexus", ".nix": "NIX", ".rec": "SpikeGadgets"},
    **{".trc": "Micromed"},
    **{f".ns{k}": "Blackrock" for k in range(1, 7)},
}
_PACKAGES = {"Ced": "sonpy", "NIX": "nixio"}
_CHUNK = 1 << 20  # samples


def _entry(path: Path) -> tuple[Path, str]:
    """The file that stands for a recording, and the name of its reader."""
    files = parts.listed(path, ".tsq") or parts.listed(path, ".meta")
    return files[0], READERS.get(files[0].suffix.lower(), "NeuroNexus")  # whose header ends in .json


def _needed(file: Path, name: str) -> list[str]:
    if name == "Tdt":
        return [file.stem + suffix for suffix in (".tsq", ".tev", ".Tbk", ".Tdx")]
    stem = re.sub(r"(_data|_timestamp)?\.xdat(\.json)?$", "", file.name)
    return [stem + end for end in (".xdat.json", "_data.xdat", "_timestamp.xdat")] * (name == "NeuroNexus")


def neo_files(path: Path) -> list[Path]:
    file, name = _entry(path)
    others = [file.with_name(each) for each in _needed(file, name)]
    if name == "Blackrock":
        others = [file.with_suffix(".nev")]
    elif name == "SpikeGLX":
        others = sorted([*file.parent.rglob("*.meta"), *file.parent.rglob("*.bin")])
    elif name in ("Tdt", "AlphaOmega"):
        others += parts.listed(file.parent, ".sev", ".mpx")
    return [file, *others]


def neo_channels(path: Path) -> list[Channel]:
    import neo.rawio

    file, name = _entry(path)
    for needed in _needed(file, name):
        if not beside(file.parent, needed):
            raise ValueError(f"{path} is a part of a recording whose {needed} is missing from its folder.")
    kind = getattr(neo.rawio, f"{name}RawIO")
    options = {"nsx_to_load": int(file.suffix[-1])} if name == "Blackrock" else {}
    try:
        with parsing(path, f"a file of {name}'s", "neo"):
            reader = kind(
                str(file.parent if kind.rawmode == "one-dir" and name != "Tdt" else file), **options
            )
            reader.parse_header()
            streams = range(reader.signal_streams_count())
            channels = [channel for stream in streams for channel in stream_channels(path, reader, stream)]
            if name == "NeuroNexus":
                ticks = np.memmap(file.with_name(_needed(file, name)[2]), "<i8", "r")
                breaks = timeline.counted(ticks, channels[0].fs or 1)
                channels = [timeline.placed(path, channel, breaks) for channel in channels]
    except ImportError as error:
        package = _PACKAGES.get(name) or error.name
        raise ValueError(
            f"{path} needs the package {package}: pip install {package}. Or export it as MATLAB or EDF."
        ) from None
    return channels


def stream_channels(path: Path, reader: Any, stream: int) -> list[Channel]:
    """The channels of one of a reader's streams, each with all its segments."""
    rows, entry = reader.header["signal_channels"], reader.header["signal_streams"][stream]
    segments = [
        (block, k) for block in range(reader.block_count()) for k in range(reader.segment_count(block))
    ]
    starts_s = [float(reader.get_signal_t_start(*each, stream)) for each in segments]
    sizes = [int(reader.get_signal_size(*each, stream)) for each in segments]
    other = re.search(r"\b(aux|din|dout|digital|sync)", f"{entry['name']} {entry['id']}", re.IGNORECASE)
    channels = []
    for index, row in enumerate(rows[rows["stream_id"] == entry["id"]]):
        load = functools.partial(
            _samples, path, reader, stream, index, dict(zip(segments, sizes, strict=True))
        )
        fs, unit = round(float(row["sampling_rate"]), 8), units.amplitude_unit(str(row["units"]))
        channel = Channel(str(row["name"]), load, fs, unit, round(starts_s[0], 9), length=sum(sizes))
        channel.aliases, channel.role = (
            (str(row["id"]),) * (not str(row["id"]).isdecimal()),
            OTHER * bool(other),
        )
        channels.append(timeline.placed(path, channel, timeline.between(starts_s, sizes, fs), "sweeps"))
    return channels


def _samples(
    path: Path, reader: Any, stream: int, index: int, sizes: dict[tuple[int, int], int]
) -> NDArray[np.float64]:
    pieces, chosen = [np.empty(0)], {"stream_index": stream, "channel_indexes": [index]}
    with parsing(path, "a whole recording", "neo"):
        for segment, size in sizes.items():
            for at in range(0, size, _CHUNK):
                counts = reader.get_analogsignal_chunk(*segment, at, min(at + _CHUNK, size), **chosen)
                pieces.append(reader.rescale_signal_raw_to_float(counts, "float64", **chosen)[:, 0])
    return np.concatenate(pieces)
