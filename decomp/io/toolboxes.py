"""The structs in which EEGLAB, FieldTrip, OT BioLab and EMGworks keep a recording and its description."""

import functools
import re
from collections.abc import Callable, Iterator
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.io import timeline
from decomp.io.channels import EMG, FORCE, OTHER, Channel
from decomp.io.columns import Axis, on_axis, read_axis
from decomp.io.roles import role_of
from decomp.io.wfdb_records import beside

Struct = dict[str, Any]

_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0}


def _list(value: Any) -> list[Any]:
    """A cell array's items. One of a single item is loaded as that item."""
    return value if isinstance(value, list) else [value]


def _field(struct: Any, key: str) -> list[Any]:
    """A field's value in each item of an array of structs."""
    if isinstance(struct, dict):
        return _list(struct.get(key, []))
    return [item.get(key) for item in _list(struct) if isinstance(item, dict)]


def _texts(value: Any, count: int = 0) -> list[str]:
    """The strings of a cell or character array; empty ones unless they number `count`, if that is given."""
    items = value.ravel().tolist() if isinstance(value, np.ndarray) else _list(value)
    texts = [item.strip() if isinstance(item, str) else "" for item in items]
    return texts if count in (0, len(texts)) else [""] * count


def _rows(values: Any, count: int) -> NDArray[Any]:
    """A matrix with a row for each channel."""
    matrix = np.atleast_2d(values)
    matrix = matrix if len(matrix) == count else matrix.T
    if matrix.ndim != 2 or len(matrix) != count or matrix.dtype.kind not in "fiu":
        raise ValueError(f"it names {count} channels, and its samples have the shape {np.shape(values)}.")
    return matrix


def _role(kind: str) -> str:
    """A toolbox calls a channel EEG unless it is told otherwise."""
    return "" if kind.lower() == "eeg" else role_of(Channel(kind, list))


def _row(name: str, rows: NDArray[Any], k: int, fs: float | None, place: str) -> Channel:
    load = functools.partial(rows.__getitem__, k)
    return Channel(name or place, load, fs, length=rows.shape[1], aliases=(place,), matrix=(rows.T, k))


def fdt_of(path: Path, name: str) -> Path | None:
    """EEGLAB's file of samples. A pair that was renamed together still has the old name inside."""
    return beside(path.parent, path.stem + ".fdt") or beside(path.parent, PureWindowsPath(name).name)


def _eeglab(path: Path, scope: str, struct: Struct) -> list[Channel]:
    count, fs, data = int(struct["nbchan"]), float(struct["srate"]), struct["data"]
    points, trials = int(struct["pnts"]), int(struct.get("trials", 1))
    if isinstance(data, str):
        if (file := fdt_of(path, data)) is None:
            raise ValueError(f"it names the data file {data}, which is missing from its folder.")
        if file.stat().st_size < (size := 4 * count * points * trials):
            raise ValueError(f"{file.name} is truncated: it holds {file.stat().st_size} of its {size} bytes.")
        rows: NDArray[Any] = np.memmap(file, "<f4", "r", shape=(points * trials, count)).T
    else:
        rows = _rows(np.reshape(data, (count, -1), order="F") if trials > 1 else data, count)
    breaks = [timeline.Break(k * points / fs) for k in range(1, trials)]
    kinds, latencies, cuts = (_field(struct.get("event"), key) for key in ("type", "latency", "duration"))
    for k, kind in enumerate(kinds if trials == 1 else ()):
        if str(kind) in ("boundary", "-99"):  # Its duration is that of the stretch that was cut out.
            cut = float(cuts[k]) if k < len(cuts) and np.size(cuts[k]) == 1 and cuts[k] else np.nan
            breaks.append(timeline.Break(np.ceil(float(latencies[k]) - 1) / fs, cut / fs))
    labels, types = (_texts(_field(struct.get("chanlocs"), key), count) for key in ("labels", "type"))
    channels = []
    for k in range(count):
        channel = _row(labels[k], rows, k, fs, f"{scope}data[{k}]")
        channel.start_s, channel.role = float(struct.get("xmin", 0)), role_of(channel) or _role(types[k])
        channel.unit = "" if channel.role == FORCE else "µV"
        channels.append(timeline.placed(path, channel, sorted(breaks)))
    return channels


def _fieldtrip(path: Path, scope: str, struct: Struct) -> list[Channel]:
    labels, header, sensors = _texts(struct["label"]), struct.get("hdr", {}), struct.get("elec", {})
    trials = [_rows(trial, len(labels)) for trial in _list(struct["trial"])]
    times = np.ravel(_list(struct.get("time", 0.0))[0])
    fs = float(struct.get("fsample") or read_axis("time (s)", times, None).fs or 0) or None
    starts_s = np.r_[times[0], np.full(len(trials) - 1, np.nan)]
    if fs and len(trials) > 1 and np.size(struct.get("sampleinfo", ())) == 2 * len(trials):
        firsts, lasts = np.asarray(struct["sampleinfo"], np.float64).T  # samples of the file, from 1
        if np.array_equal(lasts - firsts + 1, [trial.shape[1] for trial in trials]):
            starts_s = (firsts - 1) / fs
    known = _texts(_field(header, "label"))
    spellings, types = (
        dict(zip(known, _texts(_field(header, key)), strict=False)) for key in ("chanunit", "chantype")
    )
    positions = {}
    if isinstance(sensors, dict) and (scale := _MILLIMETRES.get(str(sensors.get("unit")))):
        places = scale * np.atleast_2d(sensors["chanpos" if "chanpos" in sensors else "elecpos"])
        positions = dict(zip(_texts(sensors.get("label")), map(tuple, places.tolist()), strict=False))
    channels = []
    for k, label in enumerate(labels):
        parts = [_row(label, trial, k, fs, f"{scope}trial[{k}]") for trial in trials]
        for part, start_s in zip(parts, starts_s.tolist(), strict=True):
            part.start_s, part.position_mm = start_s, positions.get(label)
            part.unit = units.amplitude_unit(spellings.get(label, "").replace("unknown", ""))
            part.role = role_of(part) or _role(types.get(label, ""))
        channels.append(timeline.chained(path, parts, "trials"))
    return channels


def _otb(path: Path, scope: str, struct: Struct) -> list[Channel]:
    """Each description ends in its unit. That of an EMG channel may name the AUX input that it came by."""
    described, fs = _texts(struct["Description"]), float(struct["SamplingFrequency"])
    rows, times = _rows(np.transpose(struct["Data"]), len(described)), np.ravel(struct.get("Time", ()))
    axis = read_axis("time (s)", times, fs) if len(times) == rows.shape[1] else Axis()
    channels = []
    for k, text in enumerate(described):
        name, unit = (re.findall(r"(.*)\[(.*)\]$", text) or [(text, "")])[0]
        channel = _row(name.strip(), rows, k, fs, f"{scope}Data[{k}]")
        channel.unit, channel.aliases = units.amplitude_unit(unit), (*channel.aliases, text)
        role = role_of(channel)
        wired = channel.unit == "µV" or (channel.unit == "mV" and " - " in name and role != FORCE)
        channel.role = EMG if wired else role or OTHER * (not units.is_voltage(channel.unit))
        channels.append(on_axis(channel, rows[k], axis))
    forces = [channel for channel in channels if channel.role == FORCE]
    if any(channel.name.startswith("acquired data") for channel in forces):
        for channel in forces:  # The performed path is the same force again, as it was shown.
            channel.role = OTHER if channel.name.startswith("performed path") else FORCE
    return channels


def _emgworks(path: Path, scope: str, struct: Struct) -> list[Channel]:
    """A slower channel and its times are padded with zeros."""
    names = _texts(struct["Channels"])
    rows, rates = _rows(struct["Data"], len(names)), np.broadcast_to(np.ravel(struct["Fs"]), len(names))
    times, spellings = np.atleast_2d(struct.get("Time", ())), _texts(struct.get("Units"), len(names))
    times = times.T if times.T.shape == rows.shape != times.shape else times
    channels = []
    for k, name in enumerate(names):
        length, start_s = round(rows.shape[1] * rates[k] / rates.max()), 0.0
        if times.shape == rows.shape and np.nanmax(times[k]) > 0:
            length, start_s = int(np.nanargmax(times[k])) + 1, float(times[k, 0])
        channel = _row(name, rows[:, :length], k, float(rates[k]), f"{scope}Data[{k}]")
        channel.unit, channel.start_s = units.amplitude_unit(spellings[k]) or units.unit_in(name), start_s
        channel.aliases += (name.rpartition(": ")[2], name.partition(":")[0])
        channels.append(channel)
    return channels


_READERS: dict[tuple[str, ...], Callable[[Path, str, Struct], list[Channel]]] = {
    ("data", "srate", "nbchan", "pnts"): _eeglab,
    ("trial", "label", "time"): _fieldtrip,
    ("trial", "label", "fsample"): _fieldtrip,
    ("Data", "Description", "SamplingFrequency"): _otb,
    ("Data", "Channels", "Fs"): _emgworks,
}


def toolbox_channels(path: Path, value: Any, scope: str = "") -> Iterator[tuple[str, list[Channel]]]:
    """The channels of each such struct, with its path and a dot; that of a whole file is empty."""
    if not isinstance(value, dict):
        return
    read = next((read for keys, read in _READERS.items() if set(keys) <= set(value)), None)
    if read in (_otb, _emgworks):  # These are common names, so the labels must fit the samples too.
        labels = _texts(value["Description" if read is _otb else "Channels"])
        fits = all(labels) and len(labels) in np.atleast_2d(value["Data"]).shape
        read = read if fits and (read is _emgworks or any(text.endswith("]") for text in labels)) else None
    if read is None:
        for key in sorted(value, key=units.natural_order):
            yield from toolbox_channels(path, value[key], f"{scope}{key}.")
    elif not isinstance(value.get("srate"), list):  # ALLEEG is an array of data sets.
        try:
            yield scope, read(path, scope, value)
        except (ValueError, TypeError, LookupError) as error:
            raise ValueError(f"{path}: {str(error).rstrip('.')}.") from None
