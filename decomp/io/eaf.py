"""EMGLAB's annotation files."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.data.result import Decomposition
from decomp.data.signals import by_channel
from decomp.io.recordings import emglab_indices
from decomp.io.text.encoding import decoding, read_text
from simemg.waveforms import resample

Array = NDArray[np.float64]

_EMGLAB_HZ = 10_500  # It divides any rate over twice this by a whole number (emgdfile.m).


@dataclass(frozen=True)
class EafTemplate:
    channel: int
    unit: int
    waveform: Array
    anchor: int
    fs: float | None
    amplitude_unit: str


@dataclass(frozen=True)
class Eaf:
    """A row for each discharge, and the templates. Units and channels count from 1."""

    times_s: Array
    units: NDArray[np.int64]
    channels: NDArray[np.int64]
    templates: list[EafTemplate]


def read_eaf(path: Path) -> Eaf:
    from defusedxml.ElementTree import fromstring

    text = re.sub(r"^\s*<\?xml.*?\?>", "", read_text(path), count=1, flags=re.DOTALL)
    if "<!ENTITY" in text:
        raise ValueError(f"{path} declares XML entities, and the limit is none: no annotation needs them.")
    with decoding(path, "an EMGLAB annotation"):
        root = fromstring(text)
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        header, events = root.find("emglab_spike_header"), root.find("emglab_spike_events")
        if header is None or events is None:
            raise ValueError("it has no list of spikes")
        names = [column.tag for column in header for _ in range(1 + (column.get("complex") == "on"))]
        if not {"time", "unit"} <= set(names):
            raise ValueError("its spikes have no time or no unit")
        values = _numbers(events)
        if len(values) % len(names):
            raise ValueError(f"its spikes do not all have {len(names)} columns")
        columns = dict(zip(names, values.reshape(-1, len(names)).T, strict=True))
        labels = np.array([columns["unit"], columns.get("chan", np.ones_like(columns["unit"]))])
        if not np.isfinite(columns["time"]).all() or not (np.abs(labels) < 1e9).all() or (labels % 1).any():
            raise ValueError("a spike has no time, or a unit that is not a whole number")
        kept = labels[0] >= 1
        return Eaf(
            columns["time"][kept], labels[0, kept].astype(int), labels[1, kept].astype(int), _templates(root)
        )


def _numbers(element: Element) -> Array:
    return np.array("".join(element.itertext()).split(), np.float64)


def _templates(root: Element) -> list[EafTemplate]:
    """The items of the first struct that has waveforms, be it called ``template`` or not."""
    for struct in sorted(root.findall("*/*[@class='struct']"), key=lambda struct: struct.tag != "template"):
        items = [item for item in struct if item.find("data") is not None and item.find("unit") is not None]
        if items:
            return [template for item in items if (template := _template(item)).unit >= 1]
    return []


def _template(item: Element) -> EafTemplate:
    def scalar(name: str, default: float) -> float:
        return float((item.findtext(name) or "").strip() or default)

    data = _numbers(item.findall("data")[0])
    return EafTemplate(
        channel=int(scalar("chan", 1)),
        unit=int(scalar("unit", 0)),
        waveform=data / (scalar("gain", 1) or 1),
        anchor=int(scalar("index", len(data) // 2)),
        fs=scalar("rate", 0) or None,
        amplitude_unit=units.amplitude_unit(item.findtext("units") or ""),
    )


def write_eaf(path: Path, result: Decomposition, times_s: list[Array]) -> None:
    """Write spikes and templates for EMGLAB, whose reader scans for brackets and takes only plain XML.

    A discharge is listed once, on the channel where its unit is largest. A rejected unit leaves a gap in the
    numbers, as a unit that is deleted in EMGLAB does: no spikes, and a template of zeros.
    """
    places = emglab_indices(result.source, result.file_channels())
    homes = [places[home] + 1 for home in result.home_channels()]
    events = sorted((time_s, unit + 1) for unit in result.kept_units() for time_s in times_s[unit].tolist())
    lines = [
        '<?xml version="1.0" encoding="ASCII"?>',
        '<emglab_annotation_file xmlns="http://ece.wpi.edu/~ted">',
        "<emglab_version>0.01</emglab_version>",
        "<emglab_spike_header>\n<time></time>\n<unit></unit>\n<chan></chan>\n</emglab_spike_header>",
        "<emglab_spike_events>",
        *(f"{time_s:.6f} {unit} {homes[unit - 1]}" for time_s, unit in events),
        "</emglab_spike_events>",
        *_template_lines(result, places),
        "</emglab_annotation_file>\n",
    ]
    path.write_text("\n".join(lines), encoding="ascii", newline="\n")


def _template_lines(result: Decomposition, places: list[int]) -> list[str]:
    """EMGLAB takes the k-th template for unit k and its middle for the spike's time, so each is centred.

    It discards those that are not at its working rate.
    """
    if not len(result.templates):
        return []
    factor = int(result.fs // _EMGLAB_HZ) if result.fs > 2 * _EMGLAB_HZ else 1
    waveforms, length = by_channel(result.templates, 2), result.templates.shape[1]
    waveforms = np.where(
        np.isin(np.arange(len(waveforms)), result.kept_units())[:, None, None], waveforms, 0.0
    )
    half = -(-int(max(result.anchors.max(), length - 1 - result.anchors.min())) // factor) * factor
    spelling = re.sub(r"[^A-Za-z0-9/%.]", "", result.unit.replace("µ", "u"))
    pairs = list(itertools.product(enumerate(places), enumerate(result.anchors)))
    lines = ["<emglab_freeform>", f'<template class="struct" size="1 {len(pairs)}">']
    for item, ((column, channel), (unit, anchor)) in enumerate(pairs, 1):
        data = np.zeros(2 * half + 1)
        data[half - anchor : half - anchor + length] = waveforms[unit, :, column]
        if factor > 1:
            data = resample(np.pad(data, (0, factor)), result.fs, result.fs / factor)[
                : 2 * half // factor + 1
            ]
        fields: dict[str, Any] = {"chan": channel + 1, "unit": unit + 1, "data": data}
        fields |= {"index": half // factor, "rate": result.fs / factor, "gain": 1}
        lines.append(f"<I{item}>")
        for name, value in fields.items():
            numbers = tuple(value.tolist()) if name == "data" else (value,)
            text = " ".join(["%.10g"] * len(numbers)) % numbers
            lines.append(f'<{name} class="double" size="{len(numbers)} 1">{text}</{name}>')
        if spelling:
            lines.append(f'<units class="char" size="1 {len(spelling)}">{spelling}</units>')
        lines.append(f"</I{item}>")
    return [*lines, "</template>", "</emglab_freeform>"]
