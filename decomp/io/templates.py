"""Read templates, and bring them to a recording's rate and scale."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.data.recording import Recording
from decomp.data.signals import anchors_of, count_channels, piece
from decomp.data.templates import MAX_LENGTH_S, MAX_UNITS, Templates, as_templates
from decomp.io import stored, variables
from decomp.io.clock import rises_evenly
from decomp.io.columns import Axis, read_axis, trimmed
from decomp.io.eaf import read_eaf
from decomp.io.exports import transposed
from decomp.io.headers import describe_columns
from decomp.io.text.encoding import PathLike, existing, kind_of
from decomp.io.text.tables import Table, read_table
from simemg.waveforms import resample

Array = NDArray[np.float64]

_ANCHOR = re.compile(r"\s*anchor=(\d+)", re.IGNORECASE)
_CHANNEL = re.compile(r"[\s_]*(?<![a-z])ch(?:an(?:nel)?)?[ =_]?(\d+)", re.IGNORECASE)
_COUNTS = re.compile(r"ad[cu]|a/d|counts?", re.IGNORECASE)
_NAMES = ("templates", "template", "waveforms", "muaps", "muap")
_LABEL_COLUMNS = (["unit"], ["mu"], ["label"], ["id"], ["template"], ["unit", "id"], ["motor", "unit"])


@dataclass(frozen=True, eq=False)
class LabelledTemplates(Templates):
    """Templates with the names or numbers that their file gives the units."""

    labels: list[str]


@dataclass(frozen=True)
class _Waveform:
    """One template as its file has it: (samples,) or (samples, channels)."""

    label: str
    values: Array
    anchor: int | None = None
    fs: float | None = None
    unit: str = ""
    fs_error: float = 0.0


def read_templates(path: PathLike, recording: Recording) -> LabelledTemplates:
    """Read templates from ``.eaf``, CSV, NumPy, MATLAB, or an earlier result's folder or file.

    They are resampled and rescaled for `recording` where both files state a rate or a unit. The result is a
    `decomp.Templates` with the file's anchors, and with its names for the units in ``labels``.
    """
    file = existing(path)
    if file.is_dir() and not (file / stored.ARCHIVE).exists() and (file / "templates.csv").exists():
        file /= "templates.csv"
    found = _read(file, recording)
    try:
        if not found:
            raise ValueError("it holds no templates.")
        if len(found) > MAX_UNITS:
            raise ValueError(f"it holds {len(found)} templates, and the limit is {MAX_UNITS}.")
        rows, anchors = zip(*(_fitted(waveform, recording) for waveform in found), strict=True)
        length = max(map(len, rows))
        waveforms = np.array([_padded(row, length) for row in rows])
        checked = as_templates(
            Templates(waveforms, np.array(anchors)), recording.fs, count_channels(recording.signal)
        )
    except ValueError as error:
        raise ValueError(f"{file}: {_with_labels(str(error), found)}") from None
    labels = [waveform.label or str(unit) for unit, waveform in enumerate(found)]
    return LabelledTemplates(checked.waveforms, checked.anchors, labels)


def _with_labels(message: str, found: list[_Waveform]) -> str:
    """Name templates in a message as their file does."""
    match = re.match(r"Templates? \d+( and \d+)?", message)
    if not match:
        return message
    return re.sub(r"\d+", lambda k: found[int(k[0])].label or k[0], match[0]) + message[match.end() :]


def _padded(values: Array, length: int) -> Array:
    return np.pad(values, [(0, length - len(values)), (0, 0)][: values.ndim])


def _places(recording: Recording) -> list[int]:
    first = recording.index
    return list(recording.indices or range(first, first + count_channels(recording.signal)))


def _on_channels(found: list[tuple[int, _Waveform]], recording: Recording) -> list[_Waveform]:
    """Join the waveforms that each unit has on the recording's channels. Each comes with its channel."""
    places, known = _places(recording), sorted({channel for channel, _ in found})
    if not set(places) <= set(known):
        if len(known) not in (0, len(places)):
            missing = min(set(places) - set(known))
            raise ValueError(
                f"it has templates for {len(known)} channel(s), but none for its channel "
                f"{missing + 1}, counting from 1."
            )
        places = known
    joined = []
    for label in dict.fromkeys(each.label for channel, each in found if channel in places):
        own = {channel: each for channel, each in found if each.label == label and channel in places}
        first = next(iter(own.values()))
        anchor = max(each.anchor or 0 for each in own.values())
        rows = {k: np.pad(each.values, (anchor - (each.anchor or 0), 0)) for k, each in own.items()}
        length = max(map(len, rows.values()))
        values = np.column_stack([_padded(rows.get(place, np.empty(0)), length) for place in places])
        values = values[:, 0] if len(places) == 1 else values
        joined.append(replace(first, values=values, anchor=None if first.anchor is None else anchor))
    return joined


def _fitted(waveform: _Waveform, recording: Recording) -> tuple[Array, int]:
    values = waveform.values * units.conversion(waveform.unit, recording.unit)
    if recording.gain and _COUNTS.match(waveform.unit):
        values = values / recording.gain
    fs = waveform.fs or recording.fs
    if not 0 < len(values) <= MAX_LENGTH_S * fs:
        raise ValueError(
            f"a template must last from 3 samples to {1000 * MAX_LENGTH_S:g} ms, "
            f"got {len(values)} samples at {fs:g} Hz."
        )
    anchor = int(anchors_of(values[None])[0]) if waveform.anchor is None else waveform.anchor
    ratio = recording.fs / fs
    if abs(ratio - 1) <= max(1e-3, waveform.fs_error) or not np.isfinite(values).all():
        return values, anchor
    # The delay puts the anchor on a whole sample, so that spike times keep their meaning.
    moved = math.ceil(anchor * ratio - 1e-9)
    values = resample(values.T, fs, recording.fs, delay=moved - anchor * ratio).T
    return _padded(values, max(len(values), moved + 1)), moved


def _read(file: Path, recording: Recording) -> list[_Waveform]:
    kind = "result" if file.is_dir() else kind_of(file)
    if kind == "result" or (kind == "zip" and stored.format_of(file) == stored.FORMAT):
        result = stored.read_archive(file, with_signal=False)
        if result.n_channels > 1 and set(_places(recording)) <= set(result.file_channels()):
            columns = [result.file_channels().index(place) for place in _places(recording)]
            result.templates = result.templates[:, :, columns if len(columns) > 1 else columns[0]]
        return [
            _Waveform(label, values, int(anchor), result.fs, result.unit)
            for label, values, anchor in zip(
                result.unit_labels(), result.templates, result.anchors, strict=True
            )
        ]
    if kind == "eaf":
        return _from_eaf(file, recording)
    if kind in variables.KINDS:
        return _from_variables(file, variables.Variables(file, kind))
    if kind != "text":
        raise ValueError(f"{file} is a recording. Templates come from .eaf, CSV, NumPy, MATLAB or a result.")
    table = read_table(file, keep_text=True)
    try:
        found = _from_table(table, recording.fs)
        named = [(_CHANNEL.search(each.label), each) for each in found]
        pairs = [(int(m[1]), replace(each, label=_CHANNEL.sub("", each.label))) for m, each in named if m]
        several = len(pairs) == len(found) and all(each.label for _, each in pairs)
        return _on_channels(pairs, recording) if several else found
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _from_eaf(file: Path, recording: Recording) -> list[_Waveform]:
    templates = read_eaf(file).templates
    recording = replace(recording, indices=recording.emglab_indices or recording.indices)
    # EMGLAB fills gaps in the numbering with units that are empty or all zeros (emgunit.m).
    real = {t.unit for t in templates if t.waveform.any() and t.channel - 1 in _places(recording)}
    found = [
        (t.channel - 1, _Waveform(str(t.unit), t.waveform, t.anchor, t.fs, t.amplitude_unit))
        for t in templates
        if t.waveform.any() or (t.unit in real and len(t.waveform))
    ]
    if recording.gain and found and not any(each.unit for _, each in found):
        # For a header whose gain has no unit, EMGLAB works in the converter's counts (emgdfile.m).
        size = max(np.ptp(each.values) for _, each in found)
        seen = np.ptp(np.nan_to_num(piece(recording.signal, 0, round(60 * recording.fs)))) or size
        if abs(np.log(size / abs(recording.gain) / seen)) < abs(np.log(size / seen)):
            found = [(channel, replace(each, unit="ADC units")) for channel, each in found]
    try:
        return _on_channels(found, recording)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _from_variables(file: Path, found: variables.Variables) -> list[_Waveform]:
    arrays = found.numeric(3)
    cubes = {name: a for name, a in found.arrays.items() if a.squeeze().ndim == 3 and a.dtype.kind in "fiu"}
    arrays |= {name: array.squeeze() for name, array in cubes.items()}
    beside = ("anchors", "anchor", "index", "labels", "unit", "chan", "rate", "gain", "fs")
    names = [
        name
        for name in arrays
        if name.rpartition(".")[2].lower() not in beside and not units.names_time(name)
    ]
    stems = {name: re.sub(r"\(\d+\)$", "", name) for name in names}  # a cell or struct array is one variable
    chosen = found.chosen(list(dict.fromkeys(stems.values())), _NAMES)
    if len(chosen) != 1:
        held = ", ".join(f"{name} {arrays[name].shape}" for name in names[:12]) or "no vector or matrix"
        raise ValueError(
            f"{file} must hold one array of templates, or one called templates. It holds: {held}."
        )
    rows: list[Array] = []
    for name in (name for name in names if stems[name] == chosen[0]):
        array = np.atleast_2d(arrays[name]).astype(np.float64)
        anchors = found.near(name, "anchors", "anchor")
        by_column = (
            array.ndim == 2
            and array.shape[0] > array.shape[1]
            and (anchors is None or anchors.size != len(array))
        )
        rows += list(array.T if by_column else array)
    name, count = chosen[0], len(rows)
    anchors = found.near(name, "anchors", "anchor", "index")
    if anchors is not None and (
        anchors.size not in (1, count) or anchors.dtype.kind not in "fiu" or (anchors % 1).any()
    ):
        raise ValueError(f"{file}: the anchors must be one whole number for each of the {count} templates.")
    labels, spellings = found.strings(name, count, "labels"), found.strings(name, count, "units", "unit")
    gain = (found.number(name, "gain") if name.endswith(".data") else None) or 1.0
    return [
        _Waveform(
            labels[k],
            row / gain,
            None if anchors is None else int(anchors.flat[k % anchors.size]),
            found.rate(name),
            units.amplitude_unit(spellings[k]),
        )
        for k, row in enumerate(rows)
    ]


def _by_columns(table: Table) -> Table:
    """The table with a column for each unit."""
    rows, width = table.values.shape
    first = table.names[0]
    if units.words(first) in _LABEL_COLUMNS and not re.search(r"\d", first):
        labels = table.text.get(0) or [f"{value:g}" for value in table.values[:, 0]]
        if len(set(labels)) == rows:
            return transposed(replace(table, text={0: labels}))
        if width != 3 or _names_axis(table.names[2]):
            raise ValueError("it is a list of spikes, not of templates.")
        return _from_long(table, labels)
    if any(_names_axis(name) for k, name in enumerate(table.names) if k not in table.text):
        return table
    if width > rows and table.names[1] and not first and (table.values[:, 0] == np.arange(rows)).all():
        return transposed(replace(table, text={0: [""] * rows}))  # pandas's row numbers
    return transposed(table) if width > rows else table


def _names_axis(name: str) -> bool:
    """Names with a number, such as t1 or sample_1, head the cells of a template that runs along a row."""
    return not re.search(r"\d", name) and (units.names_time(name) or units.names_samples(name))


def _from_long(table: Table, labels: list[str]) -> Table:
    """Rows of unit, time and value."""
    order = list(dict.fromkeys(labels))
    times, places = np.unique(table.values[:, 1], return_inverse=True)
    if len(order) > MAX_UNITS or len(times) * len(order) > 2 * len(labels):
        raise ValueError("its units do not share one time axis.")
    values = np.full((len(times), 1 + len(order)), np.nan)
    values[:, 0] = times
    values[places, [1 + order.index(label) for label in labels]] = table.values[:, 2]
    unit = units.unit_in(table.names[2])
    return Table(
        [table.names[1], *(f"{label} ({unit})" if unit else label for label in order)], table.preamble, values
    )


def _from_table(table: Table, expected_hz: float) -> list[_Waveform]:
    if not table.values.size:
        return []
    table = _by_columns(table)
    filled = [k for k in range(len(table.names)) if not np.isnan(table.values[:, k]).all()]
    for k, name in enumerate(table.names):
        if k not in filled and k not in table.text and re.search(r"\d", name):
            raise ValueError(f"the column {name} is empty.")
    found: list[_Waveform] = []
    axis, zero = Axis(), None
    for k, column in describe_columns(table).items():
        values = trimmed(table.values[:, k])
        if _names_axis(column.name) or (not found and k < filled[-1] and rises_evenly(values)):
            read = read_axis(column.name, values, column.fs or expected_hz)
            if read.places is not None:
                raise ValueError("its times must rise in equal steps.")
            axis = read if read.fs else axis
            zero = int(np.abs(values).argmin()) if values[0] < 0 <= values[-1] else zero
            continue
        anchor = _ANCHOR.search(column.name)
        label = _ANCHOR.sub("", column.name)
        label = re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", label) if column.unit else label
        found.append(_Waveform(label, values, int(anchor[1]) if anchor else None, column.fs, column.unit))
    return [
        replace(
            one, anchor=zero if one.anchor is None else one.anchor, fs=axis.fs or one.fs, fs_error=axis.error
        )
        for one in found
    ]
