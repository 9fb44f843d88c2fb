"""The time series of an NWB file, through pynwb."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.io.channels import Channel
from decomp.io.libraries import parsing
from decomp.io.roles import only_if_called_emg, role_of
from decomp.io.stamps import stamped

_WHAT = "an NWB file"
_EVENTS = {"SpikeEventSeries", "IntervalSeries", "AnnotationSeries", "IndexSeries", "ImageSeries"}


def _samples(path: Path, name: str, column: int, step: float, offset: float) -> NDArray[np.float64]:
    import h5py

    with parsing(path, _WHAT), h5py.File(path, "r") as file:
        data = file[name]
        return np.asarray(data[:, column] if data.ndim == 2 else data[:], np.float64) * step + offset


def _electrodes(series: Any, count: int) -> tuple[list[str], list[tuple[float, ...] | None]]:
    """Each column's label and its position in mm, where the table of electrodes gives them in µm."""
    region = getattr(series, "electrodes", None)
    if region is None or len(region.data) != count:
        return [""] * count, [None] * count
    table, rows = region.table, np.asarray(region.data[:])
    label = next((key for key in ("label", "channel_name") if key in table.colnames), None)
    labels = [str(table[label][int(row)]) if label else "" for row in rows]
    for axes in (("rel_x", "rel_y", "rel_z"), ("x", "y", "z")):
        if set(axes[:2]) <= set(table.colnames):
            columns = [
                np.asarray(table[axis][:])[rows] if axis in table.colnames else 0 * rows for axis in axes
            ]
            return labels, [tuple(place) for place in (np.column_stack(columns) / 1000).tolist()]
    return labels, [None] * count


def _series_channels(path: Path, series: Any) -> list[Channel]:
    data = series.data
    if _EVENTS & {kind.__name__ for kind in type(series).__mro__} or not hasattr(data, "file"):
        return []
    if data.dtype.kind not in "fiu" or data.ndim not in (1, 2) or len(data) < 2:
        return []
    count = data.shape[1] if data.ndim == 2 else 1
    own = getattr(series, "channel_conversion", None)
    steps = series.conversion * (np.ones(count) if own is None else np.asarray(own[:], np.float64))
    labels, positions = _electrodes(series, count)
    unit = {"n.a.": "", "n/a": "", "unknown": ""}.get(series.unit, units.amplitude_unit(series.unit))
    channels = []
    for k, (label, position) in enumerate(zip(labels, positions, strict=True)):
        place = series.name if count == 1 else f"{series.name}[{k}]"
        load = functools.partial(_samples, path, data.name, k, steps[k], series.offset)
        channel = Channel(label or place, load, float(series.rate or 0) or None, unit, length=len(data))
        channel.start_s, channel.position_mm = float(series.starting_time or 0), position
        channel.aliases, channel.fs_error = (place, series.parent.name), 1e-6
        channel.role = role_of(channel) or role_of(Channel(series.name, list))
        channels.append(channel)
    if series.timestamps is None:
        return channels
    return stamped(path, channels, np.asarray(series.timestamps[: len(data)], np.float64))


def nwb_channels(path: Path) -> list[Channel]:
    """What was acquired comes first. If there is any, what was derived from it is read only by name."""
    import pynwb

    with parsing(path, _WHAT), pynwb.NWBHDF5IO(str(path), "r", load_namespaces=True) as opened:
        file = opened.read()
        raw = {id(each) for root in file.acquisition.values() for each in root.all_children()}
        every = [each for each in file.all_children() if isinstance(each, pynwb.TimeSeries)]
        acquired, derived = list[Channel](), list[Channel]()
        for series in sorted(every, key=lambda each: units.natural_order(each.name)):
            (acquired if id(series) in raw else derived).extend(_series_channels(path, series))
    for channel in derived if acquired else ():
        channel.aside = True
    return only_if_called_emg(acquired) + derived
