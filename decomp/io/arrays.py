"""The recordings among the variables of a NumPy or MATLAB file."""

import contextlib
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.io.channels import Channel, failing
from decomp.io.columns import column_channels, is_time, on_axis, read_axis
from decomp.io.labchart import is_labchart, labchart_channels
from decomp.io.toolboxes import toolbox_channels
from decomp.io.variables import Variables, key_of

_SIGNALS = ("emg", "signal", "data", "sig", "rawsignal", "values")
_FEWEST_SAMPLES = 16
_EVENTS = {
    *(
        "event",
        "events",
        "urevent",
        "marker",
        "markers",
        "annotations",
        "trigger",
        "triggers",
        "onset",
        "onsets",
    ),
    *("latency", "latencies", "spikes", "mupulses", "firings", "discharges", "timestamps"),
}


def _scope(name: str) -> str:
    return name.rpartition(".")[0]


def _is_spike2_event(variables: Variables, name: str) -> bool:
    """Spike2 has a struct for each channel. Those of events and sorted spikes hold no signal."""
    fields = {
        key_of(other): array for other, array in variables.arrays.items() if _scope(other) == _scope(name)
    }
    if not _scope(name) or "title" not in fields or not {"times", "interval"} & set(fields):
        return False
    waveform = (
        "interval" in fields
        and "codes" not in fields
        and fields.get("values", np.empty((2, 2))).squeeze().ndim == 1
    )
    return not waveform


def _lists_events(name: str, array: NDArray[Any]) -> bool:
    """Whether an array has the name of a list of events, and holds times or codes as such a list does."""
    if _EVENTS.isdisjoint(units.words(name)):
        return False
    first = (array if array.shape[0] >= array.shape[-1] else array.T).reshape(max(array.shape), -1)[:5000, 0]
    return bool((first >= 0).all())


def array_channels(path: Path, kind: str, fs: float | None) -> list[Channel]:
    """The channels of toolboxes' structs, and then those of the arrays outside them."""
    variables = Variables(path, kind)
    structs = dict(toolbox_channels(path, variables.loaded)) if kind == "matlab" else {}
    if not structs:
        return _plain_channels(path, variables, fs)
    channels = []
    for scope, found in structs.items():
        for channel in found if len(structs) > 1 else ():
            channel.name = channel.name if channel.name.startswith(scope) else scope + channel.name
        channels += found
    variables.arrays = {
        name: a for name, a in variables.arrays.items() if not name.startswith(tuple(structs))
    }
    with contextlib.suppress(ValueError):
        for channel in _plain_channels(path, variables, fs):
            channel.aside |= key_of(channel.name.partition("[")[0]) not in _SIGNALS
            channels.append(channel)
    return channels


def _plain_channels(path: Path, variables: Variables, fs: float | None) -> list[Channel]:
    arrays = variables.numeric(_FEWEST_SAMPLES) or variables.numeric(2)
    if blocked := next((name for name in arrays if is_labchart(variables, name)), None):
        return labchart_channels(path, variables, blocked)
    arrays = {
        name: array
        for name, array in arrays.items()
        if not _is_spike2_event(variables, name) and key_of(name) != "layoutmm"
    }
    times = {name: a for name, a in arrays.items() if a.ndim == 1 and is_time(name.rpartition(".")[2], a)}
    names = [name for name in arrays if name not in times]
    if variables.has_objects and not names:
        raise ValueError(
            f"{path} holds a MATLAB object, such as a timeseries or a table, in which no samples were found. "
            "Save them as a plain array, as with table2array(T)."
        )
    if not any(array.size for array in variables.arrays.values()):
        raise ValueError(f"{path} is empty: it holds no samples.")
    if not names:
        held = ", ".join(
            f"{name} {a.dtype} {a.shape}".strip() for name, a in list(variables.arrays.items())[:12]
        )
        raise ValueError(f"{path} holds no vector or matrix of real samples. It holds: {held or 'nothing'}.")
    signals = [name for name in names if not _lists_events(name, arrays[name])]
    main, channels = variables.chosen(signals, _SIGNALS), []
    for name in sorted(names, key=lambda name: name not in main):
        try:
            found = _channels_of(variables, name, arrays[name], times, fs)
        except ValueError as error:
            if main == [name]:
                raise ValueError(f"{path}: {error}") from None
            found = [Channel(name, failing(f"{path}, {name}: {error}"))] * (name in main)
        for channel in found:
            channel.aside |= name not in main
        channels += found
    return channels


def _described(variables: Variables, name: str, array: NDArray[Any], count: int) -> list[Channel]:
    """What the variables beside an array say of each of its columns."""
    block = "".join(re.findall(r"block\d+$", key_of(name)))  # of LabChart's simple format
    spellings = variables.strings(name, count, "units" + block, "unit")
    titles = variables.strings(name, count, "channelnames", "chnames", "labels", "titles" + block, "title")
    if not (key_of(name) in _SIGNALS or block) or len(set(titles)) < min(count, 2):
        titles = [""] * count
    rates, start_s = variables.rates(name, count), variables.number(name, "start", "starts") or 0.0
    gain, baseline = 0.0, 0.0
    if key_of(name) == "data" and any(spellings):
        # EMGLAB's struct holds counts. Elsewhere a "gain" may be the amplifier's, and says nothing of the
        # scale.
        gain = variables.number(name, "gain") or 0.0
    elif key_of(name) == "values" and array.dtype.kind in "iu" and (scale := variables.number(name, "scale")):
        gain, baseline = 1 / scale, -(variables.number(name, "offset") or 0.0) / scale  # Spike2's counts
    described, layout = [], variables.near(name, "layoutmm")
    spellings = [variables.units[name]] if variables.units.get(name) else spellings
    for k, (title, spelling, rate) in enumerate(zip(titles, spellings, rates, strict=True)):
        place = name if count == 1 or not name else f"{name}[{k}]"
        unit = units.amplitude_unit(spelling) or units.unit_in(name)
        aliases = (place, *[_scope(name)] * (key_of(name) == "values"))
        described.append(
            Channel(title or place, list, rate, unit, start_s, aliases=aliases, gain=gain, baseline=baseline)
        )
        if layout is not None and layout.dtype.kind in "fiu" and layout.ndim == 2 and len(layout) == count:
            described[-1].position_mm = tuple(layout[k].tolist())
    return described


def _channels_of(
    variables: Variables, name: str, array: NDArray[Any], times: dict[str, NDArray[Any]], fs: float | None
) -> list[Channel]:
    matrix = np.atleast_2d(array.T if array.shape[0] >= array.shape[-1] else array).T
    described, columns = _described(variables, name, array, matrix.shape[1]), list(matrix.T)
    for k, channel in enumerate(described):
        channel.matrix = matrix, k
    suffix = re.sub(r".*?(_block\d+)?$", r"\1", name, count=1)
    for other in sorted(times, key=lambda other: (_scope(other) != _scope(name), not other.endswith(suffix))):
        foreign = _scope(other) not in ("", _scope(name)) and described[0].fs
        if len(times[other]) == len(matrix) and not foreign:
            axis = read_axis(other, times[other], described[0].fs or fs)
            return [
                on_axis(channel, column, axis) for channel, column in zip(described, columns, strict=True)
            ]
    for channel in described:  # "emg[0]" is no name that the file gave to a column.
        channel.name = "" if channel.name == channel.aliases[0] else channel.name
    channels = column_channels(described, columns, fs)
    for channel in channels:
        channel.name = channel.name or channel.aliases[0]
    return channels
