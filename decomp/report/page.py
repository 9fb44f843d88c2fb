"""The page: its text and table, with the styles, scripts and data put inside it."""

import json
import math
import os
from html import escape
from importlib import resources
from string import Template
from typing import Any

from decomp.data.result import Decisions, Decomposition
from decomp.quality import Quality
from simemg.files import atomic_file

_SCRIPTS = ("data.js", "plot.js", "firing.js", "signal.js", "units.js", "main.js")
_COLOURS = "#0072b2 #d55e00 #009e73 #cc79a7 #b8860b #3fa9dc #6a3d9a #8c564b #7a9a01 #e0245e #00767a #555f77"


def asset(name: str) -> str:
    return resources.files("decomp.report").joinpath("assets", name).read_text("utf-8")


def _colour(unit: int) -> str:
    colours = _COLOURS.split()
    return colours[unit % len(colours)]


def _number(value: float, form: str) -> str:
    return format(value, form) if math.isfinite(value) else ""


def _row(unit: Any, label: str, decided: Decisions) -> str:
    notes = (
        ["learnt"] * unit.learnt
        + ["<strong>doubtful</strong>"] * unit.doubtful
        + ["silent"] * (not unit.spikes)
        + [escape(decided.mark)] * bool(decided.mark)
        + [f"{len(decided.added)} by the user"] * bool(decided.added)
    )
    cells = [
        f"{unit.spikes:,}",
        _number(unit.rate_hz, ".1f"),
        _number(unit.interval_cv, ".2f"),
        _number(unit.peak_to_peak, ",.0f" if unit.peak_to_peak >= 100 else ".3g"),
        _number(unit.snr_db, ".1f"),
        _number(unit.refractory_violations, ".0f"),
        _number(100 * unit.estimated_accuracy, ".1f"),
        ", ".join(notes),
    ]
    name = f'<i style="background:{_colour(unit.unit)}"></i><a href="#unit-{unit.unit}">{unit.unit}</a>'
    if label not in ("", str(unit.unit), f"unit{unit.unit}"):
        name += f' <span class="help">file’s label: {escape(label)}</span>'
    body = "".join(f"<td>{cell}</td>" for cell in cells)
    return f'<tr class="{"doubtful" * unit.doubtful}"><th scope="row">{name}</th>{body}</tr>'


def _potentials(quality: Quality, unit: str, force_unit: str) -> str:
    amplitude, force = (f" ({escape(name)})" if name else "" for name in (unit, force_unit))
    columns = {
        "unit": ("Unit", "d"),
        "recruitment_s": ("Recruited (s)", ".2f"),
        "derecruitment_s": ("Derecruited (s)", ".2f"),
        "recruitment_force": (f"Force at recruitment{force}", ".4g"),
        "derecruitment_force": (f"At derecruitment{force}", ".4g"),
        "amplitude": (f"Amplitude{amplitude}", ".4g"),
        "duration_ms": ("Duration (ms)", ".1f"),
        "area": (f"Area ({escape(unit)} ms)" if unit else "Area (× ms)", ".4g"),
        "phases": ("Phases", ".0f"),
        "turns": ("Turns", ".0f"),
        "jiggle_percent": ("Jiggle (%)", ".0f"),
    }
    shown = {name: layout for name, layout in columns.items() if name in quality.units}
    head = "".join(f'<th scope="col">{heading}</th>' for heading, _ in shown.values())
    rows = (
        "".join(f"<td>{_number(row[name], form)}</td>" for name, (_, form) in shown.items())
        for row in quality.units.to_dict("records")
    )
    return f"<thead><tr>{head}</tr></thead><tbody>{''.join(f'<tr>{row}</tr>' for row in rows)}</tbody>"


def _doubts(quality: Quality) -> str:
    rows = quality.units[quality.units.doubtful].itertuples()
    items = "".join(f"<li><strong>Unit {row.unit}.</strong> {escape(row.reason)}</li>" for row in rows)
    return f'<ul id="doubts" class="doubtful">{items}</ul>' if items else ""


def _facts(result: Decomposition, quality: Quality) -> str:
    facts = {
        "Recording": f"{result.n_samples / result.fs:,.6g} s at {result.fs:,g} Hz"
        + f", {result.n_channels} channels" * (result.n_channels > 1),
        "Units": f"{len(result.spikes)}, of which {quality.units.doubtful.sum()} doubtful",
        "Spikes": f"{quality.units.spikes.sum():,}",
    }
    if result.start_s:
        facts["First sample"] = f"{result.start_s:.12g} s (warnings count from it)"
    if math.isfinite(quality.unexplained):
        facts["Energy left unexplained"] = (
            f"{quality.unexplained:.1%} (noise alone: {quality.noise_share:.1%})"
        )
    return "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in facts.items())


def write_report(
    path: str | os.PathLike[str],
    result: Decomposition,
    quality: Quality,
    *,
    title: str = "",
    unit: str | None = None,
) -> None:
    """Write the report, atomically.

    Parameters
    ----------
    quality : Quality
        What `decomp.quality.assess` gave for this result.
    title : str
        Such as the recording's name.
    unit : str, optional
        The signal's unit of measurement, such as "mV". By default, the result's.
    """
    from decomp.report.numbers import page_data

    if [len(train) for train in result.spikes] != [len(train) for train in quality.times_s]:
        raise ValueError("The quality is not that of this result: their spikes differ in number.")
    unit = result.unit if unit is None else unit
    page = fill_page(
        result, title, unit, parts(result, quality, unit), page_data(result, quality), quality.band_hz
    )
    with atomic_file(path) as temporary:
        temporary.write_text(page, "utf-8", errors="replace")


def parts(result: Decomposition, quality: Quality, unit: str) -> dict[str, str]:
    """The pieces of HTML that change with the result."""
    rows = "\n".join(map(_row, quality.units.itertuples(), result.unit_labels(), result.unit_decisions()))
    return {
        "facts": _facts(result, quality),
        "rows": rows or '<tr><td colspan="9">No units.</td></tr>',
        "doubts": _doubts(quality),
        "potentials": _potentials(quality, unit, result.force.unit if result.force else ""),
    }


def fill_page(
    result: Decomposition,
    title: str,
    unit: str,
    pieces: dict[str, str],
    data: dict[str, Any],
    band_hz: tuple[float, float],
    *,
    editable: bool = False,
) -> str:
    from decomp.quality.verdict import DOUBTFUL_BELOW

    data = data | {"amplitudeUnit": unit, "colours": _COLOURS.split()}
    warnings = "".join(f"<li>{escape(message)}</li>" for message in result.warnings)
    settings = ", ".join(f"{name}={value}" for name, value in result.settings.items())
    return Template(asset("page.html")).substitute(
        pieces,
        title=escape(str(title) or "Decomposition"),
        connect="'self'" if editable else "'none'",
        tools=asset("editor.html") if editable else "",
        warnings=f'<section id="warnings"><h2>Warnings</h2><ul>{warnings}</ul></section>' if warnings else "",
        amplitude_unit=escape(f" ({unit})" if unit else ""),
        doubtful_below=f"{DOUBTFUL_BELOW:.0%}",
        band="{:,.0f}–{:,.0f} Hz".format(*band_hz),
        settings=escape(settings or "not recorded"),
        style=asset("report.css"),
        # No "<" is left, so no text can close the element that holds the data.
        data=json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c"),
        script="\n".join(map(asset, [*_SCRIPTS, *["editor.js"] * editable])),
    )
