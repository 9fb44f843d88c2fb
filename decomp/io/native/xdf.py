"""Recorded streams of Lab Streaming Layer, through pyxdf."""

import contextlib
import functools
from pathlib import Path
from typing import Any

import numpy as np

from decomp.data import units
from decomp.io.channels import EMG, FORCE, OTHER, Channel, announce
from decomp.io.libraries import parsing
from decomp.io.roles import only_if_called_emg, role_of
from decomp.io.stamps import stamped


def _under(node: Any, *keys: str) -> Any:
    """What lies down a path of pyxdf's XML, which has a list for each tag; else an empty string."""
    for key in keys:
        node = (node.get(key) or [""])[0] if isinstance(node, dict) else ""
    return node or ""


def _stream_channels(path: Path, stream: dict[str, Any]) -> list[Channel]:
    info, samples = stream["info"], stream["time_series"]
    if not isinstance(samples, np.ndarray) or not samples.size:
        return []  # markers
    title, fs = _under(info, "name"), float(_under(info, "nominal_srate") or 0)
    entries = (_under(info, "desc", "channels") or {}).get("channel", [])
    channels = []
    for k, column in enumerate(samples.T):
        entry = entries[k] if k < len(entries) else {}
        name = _under(entry, "label") or (title if samples.shape[1] == 1 else f"{title}[{k}]")
        channel = Channel(name, functools.partial(np.asarray, column), fs or None, length=len(column))
        channel.unit, channel.aside = units.amplitude_unit(_under(entry, "unit")), not fs
        channel.aliases = (f"{title}: {name}", title)
        own, kind = role_of(channel), role_of(Channel(_under(entry, "type") or _under(info, "type"), list))
        # Amplifiers call their stream EEG or EMG, whatever its single channels hold.
        channel.role = own if own in (EMG, FORCE, OTHER) else kind
        with contextlib.suppress(ValueError):
            channel.position_mm = tuple(float(_under(entry, "location", axis)) for axis in "XYZ")
        channels.append(channel)
    return stamped(path, channels, stream["time_stamps"])


def xdf_channels(path: Path) -> list[Channel]:
    import pyxdf

    with parsing(path, "an XDF file", "pyxdf") as errors:
        streams, _ = pyxdf.load_xdf(str(path), dejitter_timestamps=False)
        channels = [channel for stream in streams for channel in _stream_channels(path, stream)]
    if errors and not channels:
        raise ValueError(f"{path} is truncated or damaged: no stream of it can be read.")
    if errors:
        announce(f"{path.name} is truncated or damaged in places. The rest was read.")
    return only_if_called_emg(channels)
