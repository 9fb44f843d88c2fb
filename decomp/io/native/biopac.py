"""BIOPAC's ``.acq``, through bioread."""

import functools
import itertools
import re
from pathlib import Path
from typing import Any

import numpy as np

from decomp.data import units
from decomp.io import timeline
from decomp.io.channels import Channel
from decomp.io.libraries import parsing
from decomp.io.roles import only_if_called_emg


def _breaks(markers: list[Any], fs: float) -> list[timeline.Break]:
    """A marker opens each segment. Only newer files give it a date, from which the pause follows."""
    opening = {
        each.sample_index: each.date_created_utc.timestamp() if each.date_created_utc else np.nan
        for each in markers
        if each.type_code == "apnd" or (not each.type_code and re.match(r"Segment \d", each.text))
    }
    breaks = []
    for (before, then_s), (at, now_s) in itertools.pairwise(sorted(({0: np.nan} | opening).items())):
        breaks.append(timeline.Break(at / fs, now_s - then_s - (at - before) / fs))
    return breaks


def acq_channels(path: Path) -> list[Channel]:
    import bioread

    with parsing(path, "an AcqKnowledge file", "bioread"), path.open("rb") as file:
        data = bioread.read(file)
        if any(each.raw_data is None or len(each.raw_data) < each.point_count for each in data.channels):
            raise ValueError("it lacks samples")
        breaks = _breaks(data.event_markers or [], data.samples_per_second)
    channels = []
    for each in data.channels:
        load, unit = functools.partial(getattr, each, "data"), units.amplitude_unit(each.units)
        channel = Channel(each.name, load, each.samples_per_second, unit, length=each.point_count)
        channels.append(timeline.placed(path, channel, breaks))
    return only_if_called_emg(channels)
