"""The page's facts and tables: the pieces of HTML that change with the result."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from html import escape
from typing import Any, NamedTuple

from decomp.data.result import Decisions, Decomposition
from decomp.quality import Quality
from decomp.report.colours import swatch
from decomp.report.digits import clock, fixed, significant, trimmed
from decomp.report.labels import channel_names, force_unit

_tenths, _hundredths = partial(fixed, decimals=1), partial(fixed, decimals=2)


class _Column(NamedTuple):
    field: str
    heading: str
    show: Callable[[Any], str]


def _measured(heading: str, unit: str) -> str:
    return f"{heading} ({unit})" if unit else heading


def _unit_columns(result: Decomposition, unit: str) -> list[_Column]:
    names = dict(zip(result.file_channels(), channel_names(result), strict=True))
    return [
        _Column("spikes", "Spikes", fixed),
        *[_Column("channel", "Channel", lambda place: escape(names[place]))] * (result.n_channels > 1),
        _Column("rate_hz", "Rate while active (Hz)", _tenths),
        _Column("interval_cv", "Interval CV", _hundredths),
        _Column("peak_to_peak", _measured("Peak to peak", unit), significant),
        _Column("snr_db", "SNR (dB)", _tenths),
        _Column("refractory_violations", "Intervals under 20 ms", fixed),
        _Column("estimated_accuracy", "Estimated accuracy (%)", lambda share: _tenths(100 * share)),
        _Column("notes", "Notes", str),
    ]


def _head(columns: Iterable[_Column]) -> str:
    cells = "".join(f'<th scope="col">{escape(column.heading)}</th>' for column in columns)
    return f'<tr><th scope="col">Unit</th>{cells}</tr>'


def _cells(row: dict[Any, Any], columns: Iterable[_Column]) -> str:
    """Each cell carries its heading, which a narrow screen shows beside it."""
    return "".join(
        f'<td data-label="{escape(heading)}">{show(row[field])}</td>' for field, heading, show in columns
    )


def _notes(row: dict[Any, Any], decided: Decisions) -> str:
    return ", ".join(
        ["learnt"] * row["learnt"]
        + ["<strong>doubtful</strong>"] * row["doubtful"]
        + ["silent"] * (not row["spikes"])
        + [escape(decided.mark)] * bool(decided.mark)
        + [f"{fixed(len(decided.added))} by the user"] * bool(decided.added)
    )


def _row(row: dict[Any, Any], name: int, label: str, decided: Decisions, columns: list[_Column]) -> str:
    heading = f'{swatch(name)}<a href="#unit-{name}">{name}</a>'
    if label not in ("", str(name), f"unit{name}"):
        heading += f' <span class="help">file’s label: {escape(label)}</span>'
    cells = _cells(row | {"notes": _notes(row, decided)}, columns)
    return f'<tr class="{"doubtful" * row["doubtful"]}"><th scope="row">{heading}</th>{cells}</tr>'


def _potentials(result: Decomposition, quality: Quality, unit: str) -> str:
    force = force_unit(result)
    columns = [
        _Column("recruitment_s", "Recruited (s)", clock),
        _Column("derecruitment_s", "Derecruited (s)", clock),
        _Column("recruitment_force", _measured("Force at recruitment", force), significant),
        _Column("derecruitment_force", _measured("Force at derecruitment", force), significant),
        _Column("amplitude", _measured("Amplitude", unit), significant),
        _Column("duration_ms", "Duration (ms)", _tenths),
        _Column("area", f"Area ({unit or '×'} ms)", significant),
        _Column("phases", "Phases", fixed),
        _Column("turns", "Turns", fixed),
        _Column("jiggle_percent", "Jiggle (%)", fixed),
    ]
    columns = [column for column in columns if column.field in quality.units]
    rows = "".join(
        f'<tr><th scope="row">{swatch(name)}{name}</th>{_cells(row, columns)}</tr>'
        for name, row in zip(result.unit_names(), quality.units.to_dict("records"), strict=True)
    )
    return f"<thead>{_head(columns)}</thead><tbody>{rows}</tbody>"


def _doubts(result: Decomposition, quality: Quality) -> str:
    items = "".join(
        f"<li><strong>Unit {name}.</strong> {escape(row['reason'])}</li>"
        for name, row in zip(result.unit_names(), quality.units.to_dict("records"), strict=True)
        if row["doubtful"]
    )
    return f'<ul id="doubts" class="doubtful">{items}</ul>' if items else ""


def _facts(result: Decomposition, quality: Quality) -> str:
    facts = {
        "Recording": f"{trimmed(result.n_samples / result.fs, 4)} s at {trimmed(result.fs)} Hz"
        + f", {result.n_channels} channels" * (result.n_channels > 1),
        "Units": f"{len(result.spikes)}, of which {quality.units.doubtful.sum()} doubtful",
        "Spikes": fixed(quality.units.spikes.sum()),
    }
    if result.start_s:
        facts["First sample"] = f"{clock(result.start_s, 6).rstrip('0').rstrip('.')} s"
    if math.isfinite(quality.unexplained):
        facts["Energy left unexplained"] = (
            f"{quality.unexplained:.1%} (noise alone: {quality.noise_share:.1%})"
        )
    return "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in facts.items())


def units_head(result: Decomposition, unit: str) -> str:
    return _head(_unit_columns(result, unit))


def parts(result: Decomposition, quality: Quality, unit: str) -> dict[str, str]:
    """The pieces of HTML that change with the result."""
    columns = _unit_columns(result, unit)
    rows = map(
        partial(_row, columns=columns),
        quality.units.to_dict("records"),
        result.unit_names(),
        result.unit_labels(),
        result.unit_decisions(),
    )
    return {
        "facts": _facts(result, quality),
        "rows": "\n".join(rows) or f'<tr><td colspan="{len(columns) + 1}">No units.</td></tr>',
        "doubts": _doubts(result, quality),
        "potentials": _potentials(result, quality, unit),
    }
