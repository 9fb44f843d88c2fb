"""Neuralynx's ``.ncs``: a file for each channel, whose records each have a time."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.io import timeline
from decomp.io.channels import Channel
from decomp.io.native import parts
from decomp.io.text.encoding import decoding

_HEADER = 16384
_RECORD = np.dtype(
    [("time_us", "<u8"), ("channel", "<u4"), ("rate", "<u4"), ("count", "<u4"), ("samples", "<i2", 512)]
)
_SLACK = 1.5  # samples by which a record's time may be off


def _key(file: Path) -> str:
    """CSC1_0001 carries on from CSC1."""
    return re.sub(r"_\d{4}$", "", file.stem)


def ncs_files(path: Path) -> list[Path]:
    return parts.listed(path, ".ncs")


def _channel(file: Path, origin_us: int) -> Channel:
    records = parts.records(file, _HEADER, _RECORD)
    with decoding(file, "a file of Neuralynx's"), file.open("rb") as opened:
        header = opened.read(_HEADER).decode("latin-1")
        facts = dict(re.findall(r"^\s*-(\w+)[ \t]+([^\r\n\0]*\S)", header.rstrip("\0"), re.MULTILINE))
        fs, gain = float(facts["SamplingFrequency"]), 1e-6 / float(facts["ADBitVolts"].split()[0])
        counts = records["count"].astype(np.int64)
        if (counts > 512).any():
            raise ValueError(f"record {counts.argmax() + 1} claims more than 512 samples")
    times_s = (records["time_us"].astype(np.int64) - origin_us)[counts > 0] / 1e6
    sizes = counts[counts > 0]
    steps = np.diff(times_s)[sizes[:-1] == 512]
    steps = steps[np.abs(steps * fs / 512 - 1) < 0.02]
    if len(steps) > 2 and abs(np.median(steps) * fs / 512 - 1) > 5e-4:
        fs = round(512 / float(np.median(steps)), 3)  # Older systems step by whole microseconds.

    def load() -> NDArray[Any]:
        parts.note_if_cut(file, _HEADER, _RECORD.itemsize)
        return records["samples"][np.arange(512) < counts[:, None]]

    channel = Channel(facts.get("AcqEntName", _key(file)), load, fs, "µV", length=int(sizes.sum()))
    channel.gain = -gain if facts.get("InputInverted", "").lower() == "true" else gain
    channel.start_s = float(times_s[0]) if len(times_s) else 0.0
    return timeline.placed(file, channel, timeline.between(times_s, sizes, fs, _SLACK))


def ncs_channels(path: Path) -> list[Channel]:
    """The files' clock counts from 1970 or from power-on, so time 0 is the start of the first part."""
    files = ncs_files(path)
    firsts = files if path.is_dir() else [path, path.with_stem(_key(path))]
    heads = [parts.records(file, _HEADER, _RECORD)[:1] for file in firsts if file.is_file()]
    origin_us = min(
        (int(head["time_us"][0]) for head in heads if len(head) and head["count"][0] <= 512), default=0
    )
    return parts.gathered(path, files, lambda file: _channel(file, origin_us), _key, _SLACK)
