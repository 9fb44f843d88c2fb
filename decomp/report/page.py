"""The page: its text, with the styles, scripts and data put inside it."""

import json
import os
from html import escape
from importlib import resources
from string import Template
from typing import Any

from decomp.data.result import Decomposition
from decomp.quality import Quality
from decomp.report.colours import PALETTE
from decomp.report.tables import parts, units_head
from simemg.files import atomic_file

_SCRIPTS = (
    "theme",
    "data",
    "clock",
    "plot",
    "window",
    "firing",
    "signal",
    "footprint",
    "units",
    "memory",
    "main",
)
_EDITOR_SCRIPTS = ("choice", "link", "problems", "picking", "markers", "beside", "editor")
_SCORES = (
    " PNR and SIL are the pulse-to-noise ratio and the silhouette of the unit’s linear filter. They tell how"
    " well that filter alone would find it, and are no part of the verdict."
)


def asset(name: str) -> str:
    return resources.files("decomp.report").joinpath("assets", name).read_text("utf-8")


def write_report(
    path: str | os.PathLike[str],
    result: Decomposition,
    quality: Quality,
    *,
    title: str = "",
    unit: str | None = None,
    index: str = "",
) -> None:
    """Write the report, atomically.

    Parameters
    ----------
    quality : Quality
        What `decomp.quality.assess` gave for this result.
    title : str
        Such as the recording's name. By default, the result's.
    unit : str, optional
        The signal's unit of measurement, such as "mV". By default, the result's.
    index : str
        The address of the study's index, such as "../index.html", for a link back to it.
    """
    from decomp.report.numbers import page_data

    if [len(train) for train in result.spikes] != [len(train) for train in quality.times_s]:
        raise ValueError("The quality is not that of this result: their spikes differ in number.")
    unit = result.unit if unit is None else unit
    pieces, data = parts(result, quality, unit), page_data(result, quality)
    page = fill_page(result, title, unit, pieces, data, quality.band_hz, index=index)
    with atomic_file(path) as temporary:
        temporary.write_text(page, "utf-8", errors="replace")


def fill_page(
    result: Decomposition,
    title: str,
    unit: str,
    pieces: dict[str, str],
    data: dict[str, Any],
    band_hz: tuple[float, float],
    *,
    editable: bool = False,
    index: str = "",
) -> str:
    from decomp.quality.verdict import DOUBTFUL_BELOW

    data = data | {"amplitudeUnit": unit, "colours": PALETTE}
    warnings = "".join(f"<li>{escape(message)}</li>" for message in result.timed_warnings())
    settings = ", ".join(f"{name}={value}" for name, value in result.settings.items())
    scripts = _SCRIPTS + _EDITOR_SCRIPTS * editable
    return Template(asset("page.html")).substitute(
        pieces,
        title=escape(str(title) or result.title or "Decomposition"),
        back=f'<nav><a id="study" href="{escape(index)}">← The study</a></nav>' if index else "",
        source=f'<p id="source" class="help">{escape(result.source)}</p>' if result.source else "",
        connect="'self'" if editable else "'none'",
        tools=asset("editor.html") if editable else "",
        warnings=f'<section id="warnings"><h2>Warnings</h2><ul>{warnings}</ul></section>' if warnings else "",
        head=units_head(result, unit),
        doubtful_below=f"{DOUBTFUL_BELOW:.0%}",
        scores=_SCORES * (result.n_channels > 1),
        band="{:,.0f}–{:,.0f} Hz".format(*band_hz),
        settings=escape(settings or "not recorded"),
        style=asset("report.css") + (asset("editor.css") if editable else ""),
        # No "<" is left, so no text can close the element that holds the data.
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        script="\n".join(asset(f"{name}.js") for name in scripts),
    )
