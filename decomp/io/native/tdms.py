"""LabVIEW's TDMS, through npTDMS."""

import functools
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from decomp.data import units
from decomp.io.channels import Channel, announce
from decomp.io.clock import roundest
from decomp.io.columns import column_channels
from decomp.io.libraries import extra, parsing

_WHAT, _LOG = "a TDMS file", "nptdms"


def _samples(path: Path, group: str, name: str) -> NDArray[Any]:
    with parsing(path, _WHAT, _LOG), extra(path, "nptdms", "tdms").TdmsFile.open(path) as file:
        return file[group][name][:]


def _group_channels(path: Path, group: Any) -> list[Channel]:
    """A waveform states its step. Other channels are columns, one of which may hold the time."""
    channels = []
    for each in group.channels():
        if len(each) < 2 or each.dtype.kind not in "fiu":
            continue
        facts = each.properties
        step = float(facts.get("wf_increment", 0))
        channel = Channel(
            each.name, functools.partial(_samples, path, group.name, each.name), length=len(each)
        )
        channel.fs = roundest(1 / step, 1e-9) if 0 < step != 1 else None  # LabVIEW's default step is 1.
        channel.unit = units.amplitude_unit(
            str(facts.get("unit_string", facts.get("NI_UnitDescription", "")))
        )
        channel.start_s = float(facts.get("wf_start_offset", 0))
        channel.aliases = (f"{group.name}/{each.name}", group.name)
        channels.append(channel)
    if not any(units.names_time(each.name) for each in channels):
        return channels
    try:
        return column_channels(channels, [_samples(path, group.name, each.name) for each in channels], None)
    except ValueError as error:
        raise ValueError(f"{path}, {group.name}: {error}") from None


def tdms_channels(path: Path) -> list[Channel]:
    nptdms = extra(path, "nptdms", "tdms")
    with parsing(path, _WHAT, _LOG):
        file = nptdms.TdmsFile.read_metadata(path)
    if file.file_status.incomplete_final_segment:
        announce(f"{path.name} is truncated: its last segment is not whole. What it holds was read.")
    groups = [_group_channels(path, group) for group in file.groups()]
    names = [channel.name for group in groups for channel in group]
    for channel in (channel for group in groups for channel in group):
        if names.count(channel.name) > 1:
            channel.name, channel.aliases = channel.aliases[0], (channel.name, *channel.aliases)
    return [channel for group in groups for channel in group]
