"""The files that acquisition programs write, through neo and bioread."""

import functools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.io.channels import Channel, announce
from simemg.text import units
from simemg.text.encoding import decoding

# neo's reader for each suffix. Those that take a folder are given the file's.
_READERS = {
    **{".smr": "Spike2", ".smrx": "Ced", ".rhd": "Intan", ".rhs": "Intan", ".abf": "Axon", ".plx": "Plexon"},
    **{
        ".oebin": "OpenEphysBinary",
        ".continuous": "OpenEphys",
        ".openephys": "OpenEphys",
        ".ncs": "Neuralynx",
    },
    **{".tsq": "Tdt", ".tev": "Tdt", ".meta": "SpikeGLX", ".vhdr": "BrainVision", ".trc": "Micromed"},
    **{".nex": "NeuroExplorer", ".edr": "WinEdr", ".wcp": "WinWcp", ".axgd": "Axograph", ".axgx": "Axograph"},
    **{".mpx": "AlphaOmega", ".brw": "Biocam", ".xdat": "NeuroNexus", ".nix": "NIX", ".rec": "SpikeGadgets"},
    **{f".ns{k}": "Blackrock" for k in range(1, 7)},
}
_OF_FOLDERS = ("*.continuous", "*.ncs", "*.tsq", "*.meta", "info.rh[ds]", "**/structure.oebin")
_CHUNK, _LONGEST_PAUSE = 1 << 20, 1 << 26  # samples


def is_native(path: Path) -> bool:
    return path.suffix.lower() in (*_READERS, ".acq")


def file_in(folder: Path) -> Path | None:
    """A file that stands for the recording in a folder, if that is one."""
    for pattern in _OF_FOLDERS:
        depths = [pattern] if "**" not in pattern else ["*/" * depth + pattern[3:] for depth in range(4)]
        if found := sorted(file for depth in depths for file in folder.glob(depth)):
            if len({file.parent for file in found}) > 1:
                raise ValueError(f"{folder} holds {len(found)} recordings. Give one, such as {found[0]}.")
            return found[0]
    return None


def native_channels(path: Path) -> list[Channel]:
    with warnings.catch_warnings(action="ignore"):  # The libraries speak to programmers.
        return _biopac(path) if path.suffix.lower() == ".acq" else _through_neo(path)


def _biopac(path: Path) -> list[Channel]:
    import bioread

    with decoding(path, "an AcqKnowledge file"), path.open("rb") as file:
        found = bioread.read(file).channels
        if any(each.raw_data is None or len(each.raw_data) < each.point_count for each in found):
            raise ValueError("it lacks samples")
    return [
        Channel(
            each.name,
            functools.partial(getattr, each, "data"),
            each.samples_per_second,
            units.amplitude_unit(each.units),
            length=each.point_count,
        )
        for each in found
    ]


def _through_neo(path: Path) -> list[Channel]:
    import neo.rawio

    name = _READERS[path.suffix.lower()]
    kind, channels = getattr(neo.rawio, f"{name}RawIO"), []
    try:
        with decoding(path, f"a file of {name}'s"):
            reader = kind(str(path.parent if kind.rawmode == "one-dir" else path))
            reader.parse_header()
            rows, blocks = reader.header["signal_channels"], range(reader.block_count())
            segments = [(block, k) for block in blocks for k in range(reader.segment_count(block))]
            for stream, identity in enumerate(reader.header["signal_streams"]["id"]):
                spans = [
                    (*each, reader.get_signal_t_start(*each, stream), reader.get_signal_size(*each, stream))
                    for each in segments
                ]
                channels += [
                    Channel(
                        str(row["name"]),
                        functools.partial(_samples, path, reader, stream, index, spans),
                        round(float(row["sampling_rate"]), 8),
                        units.amplitude_unit(str(row["units"])),
                        round(float(spans[0][2]), 9),
                        length=int(sum(span[3] for span in spans)),
                    )
                    for index, row in enumerate(rows[rows["stream_id"] == identity])
                ]
    except ImportError as error:
        raise ValueError(
            f"{path} needs the package {error.name}. Install it, or export as MATLAB or EDF."
        ) from None
    return channels


def _samples(path: Path, reader: Any, stream: int, index: int, spans: list[Any]) -> NDArray[np.float64]:
    """The segments of one channel, with NaN in the pauses between them."""
    parts, count, joined = [np.empty(0)], 0, list[int]()
    with decoding(path, "a whole recording"):
        for block, segment, start_s, size in spans:
            pause = round((start_s - spans[0][2]) * reader.get_signal_sampling_rate(stream)) - count
            if not -2 <= pause < _LONGEST_PAUSE:
                pause, joined = 0, [*joined, count]
            parts.append(np.full(max(pause, 0), np.nan))
            for at in range(0, size, _CHUNK):
                chosen = {"stream_index": stream, "channel_indexes": [index]}
                counts = reader.get_analogsignal_chunk(block, segment, at, min(at + _CHUNK, size), **chosen)
                parts.append(reader.rescale_signal_raw_to_float(counts, "float64", **chosen)[:, 0])
            count += max(pause, 0) + size
    if joined:
        announce(
            f"The sweeps of {path.name} were joined end to end, at samples {', '.join(map(str, joined[:8]))}."
        )
    return np.concatenate(parts)
