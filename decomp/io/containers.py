"""Recordings in EDF, BDF and sound files."""

import functools
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.io.channels import Channel
from simemg.text import units
from simemg.text.encoding import decoding


def edf_channels(path: Path, kind: str) -> list[Channel]:
    import edfio

    read = edfio.read_bdf if kind == "bdf" else edfio.read_edf
    with decoding(path, f"{'a BDF' if kind == 'bdf' else 'an EDF'} file"):
        with path.open("rb") as file:
            stated = int(file.read(244)[236:])  # -1 if the recorder never closed the file
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of missing records, which are counted below
            edf = read(path, header_encoding="latin-1")
        paused = edf.reserved[3:5] == "+D" and not edf.is_continuous
        channels = [
            Channel(
                signal.label,
                functools.partial(getattr, signal, "data"),
                signal.sampling_frequency,
                units.amplitude_unit(signal.physical_dimension),
                fs_error=1e-5,  # the length of a record has only eight characters
            )
            for signal in edf.signals
        ]
    if edf.num_data_records < stated:
        raise ValueError(
            f"{path} is truncated: it holds {edf.num_data_records} of its {stated} data records."
        )
    if paused:
        raise ValueError(f"{path} has pauses between its records (EDF+D). Export one continuous stretch.")
    return channels


def sound_channels(path: Path) -> list[Channel]:
    import soundfile

    with decoding(path, "a WAV or FLAC file"):
        info = soundfile.info(path)
    # A recorder that streams leaves the largest size in the header, which is no sign of loss.
    sizes = re.search(r"^data\s*: (\d+) \(should be (\d+)\)", info.extra_info, re.MULTILINE)
    if sizes and int(sizes[2]) < int(sizes[1]) < 0x7FFF0000:
        raise ValueError(f"{path} is truncated: it holds {sizes[2]} of its {sizes[1]} bytes of samples.")

    def load(index: int) -> NDArray[Any]:
        with decoding(path, "a WAV or FLAC file"):
            blocks = soundfile.blocks(path, 1 << 18, always_2d=True)
            return np.concatenate([np.empty(0), *(block[:, index].copy() for block in blocks)])

    # The rate is a whole number here, so --fs may restore a fraction.
    return [
        Channel("", functools.partial(load, index), info.samplerate, fs_error=1 / info.samplerate)
        for index in range(info.channels)
    ]
