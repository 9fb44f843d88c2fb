"""Intan's ``.rhd`` and ``.rhs``, through neo, on the clock of their own sample counter."""

import re
from pathlib import Path
from typing import Any

from decomp.io import timeline
from decomp.io.channels import EMG, OTHER, Channel, announce
from decomp.io.libraries import parsing
from decomp.io.native import parts
from decomp.io.native.through_neo import stream_channels

_WHAT = "a file of Intan's"


def _session(file: Path) -> str:
    """The name without the date and time that each part of a session gets."""
    return re.sub(r"_\d{6}_\d{6}$", "", file.stem)


def intan_files(path: Path) -> list[Path]:
    heads = parts.listed(path, ".rhd", ".rhs")
    return [*heads, *(parts.listed(heads[0].parent, ".dat") if heads[0].stem == "info" else ())]


def _reader(file: Path) -> Any:
    from neo.rawio import IntanRawIO

    with parsing(file, _WHAT):
        reader = IntanRawIO(str(file), ignore_integrity_checks=True)
        reader.parse_header()
    return reader


def _part(file: Path) -> list[Channel]:
    reader, channels = _reader(file), []
    with parsing(file, _WHAT):
        fs, ticks = (
            float(reader.header["signal_channels"]["sampling_rate"].max()),
            reader.get_intan_timestamps(),
        )
        breaks = timeline.counted(ticks, fs, 1 << 32)
        for stream, row in enumerate(reader.header["signal_streams"]):
            for channel in stream_channels(file, reader, stream):
                channel.start_s = float(ticks[0]) / fs if len(ticks) else 0.0
                channel.role = EMG if row["id"] == "0" else OTHER
                channels.append(timeline.placed(file, channel, breaks))
    return channels


def _follows(before: list[Channel], after: list[Channel]) -> bool:
    """Whether a file has the same channels as another, and a clock that has run on."""
    first = before[0]
    return [(each.name, each.fs) for each in before] == [(each.name, each.fs) for each in after] and (
        after[0].start_s >= first.start_s + (first.length - 1) / (first.fs or 1)
    )


def _note_other_parts(file: Path, own: list[Channel]) -> None:
    files = [
        each for each in parts.listed(file.parent, file.suffix.lower()) if _session(each) == _session(file)
    ]
    at = files.index(file) if file in files else 0
    for k in (at - 1, at + 1):
        try:
            other = _part(files[k]) if 0 <= k < len(files) else []
        except (ValueError, OSError):
            continue
        if other and (_follows(other, own) if k < at else _follows(own, other)):
            announce(
                f"{file.name} is one part of a session, as is {files[k].name}. Their folder is the whole."
            )
            return


def intan_channels(path: Path) -> list[Channel]:
    files = parts.listed(path, ".rhd", ".rhs")
    found = [_part(file) for file in files]
    if not all(found):
        return []
    if not path.is_dir():
        _note_other_parts(path, found[0])
    if len(set(map(_session, files))) > 1 or not all(map(_follows, found, found[1:])):
        raise ValueError(f"{path} holds several recordings. Give one, such as {files[0]}.")
    return [timeline.chained(path, own) for own in zip(*found, strict=True)]
