"""The page's facts and tables: the pieces of HTML that change with the result."""

import math
from functools import partial
from html import escape
from typing import Any

from decomp.data.result import Decisions, Decomposition
from decomp.quality import Quality
from decomp.report import motor, potentials
from decomp.report.colours import swatch
from decomp.report.digits import clock, fixed, significant, trimmed
from decomp.report.labels import channel_names, force_unit
from decomp.report.markup import Column, cells, head, hundredths, measured, tenths, unit_table


def _unit_columns(result: Decomposition, unit: str) -> list[Column]:
    names = dict(zip(result.file_channels(), channel_names(result), strict=True))
    return [
        Column("spikes", "Spikes", fixed),
        *[Column("channel", "Channel", lambda place: escape(names[place]))] * (result.n_channels > 1),
        Column("rate_hz", "Rate while active (Hz)", tenths),
        Column("interval_cv", "Interval CV", hundredths),
        Column("peak_to_peak", measured("Peak to peak", unit), significant),
        Column("snr_db", "SNR (dB)", tenths),
        Column("refractory_violations", "Intervals under 20 ms", fixed),
        Column("estimated_accuracy", "Estimated accuracy (%)", lambda share: tenths(100 * share)),
        *[Column("pnr_db", "PNR (dB)", tenths), Column("silhouette", "SIL", partial(fixed, decimals=3))]
        * (result.n_channels > 1),
        Column("notes", "Notes", str),
    ]


def _notes(row: dict[Any, Any], decided: Decisions) -> str:
    return ", ".join(
        ["learnt"] * row["learnt"]
        + ["<strong>doubtful</strong>"] * row["doubtful"]
        + ["silent"] * (not row["spikes"])
        + [escape(decided.mark)] * bool(decided.mark)
        + [f"{fixed(len(decided.added))} by the user"] * bool(decided.added)
    )


def _row(row: dict[Any, Any], name: int, label: str, decided: Decisions, columns: list[Column]) -> str:
    heading = f'{swatch(name)}<a href="#unit-{name}">{name}</a>'
    if label not in ("", str(name), f"unit{name}"):
        heading += f' <span class="help">file’s label: {escape(label)}</span>'
    own = cells(row | {"notes": _notes(row, decided)}, columns)
    return f'<tr class="{"doubtful" * row["doubtful"]}"><th scope="row">{heading}</th>{own}</tr>'


def _recruitment(result: Decomposition, quality: Quality) -> str:
    force = force_unit(result)
    columns = [
        Column("first_discharge_s", "First spike (s)", clock),
        Column("last_discharge_s", "Last spike (s)", clock),
        Column("recruitment_s", "Recruited (s)", clock),
        Column("derecruitment_s", "Derecruited (s)", clock),
        Column("recruitment_force", measured("Force at recruitment", force), significant),
        Column("derecruitment_force", measured("Force at derecruitment", force), significant),
        Column("recruitment_percent_mvc", "Recruited at (% MVC)", tenths),
        Column("derecruitment_percent_mvc", "Derecruited at (% MVC)", tenths),
    ]
    return unit_table(quality.units, columns)


def _doubts(result: Decomposition, quality: Quality) -> str:
    items = "".join(
        f"<li><strong>Unit {name}.</strong> {escape(row['reason'])}</li>"
        for name, row in zip(result.unit_names(), quality.units.to_dict("records"), strict=True)
        if row["doubtful"]
    )
    return f'<ul id="doubts" class="doubtful">{items}</ul>' if items else ""


def _some(times: list[str], most: int = 4) -> str:
    return f"{', '.join(times[:most])} s" + f", and {len(times) - most} more" * (len(times) > most)


def _facts(result: Decomposition, quality: Quality) -> str:
    facts = {
        "Recording": f"{trimmed(result.n_samples / result.fs, 4)} s at {trimmed(result.fs)} Hz"
        + f", {result.n_channels} channels" * (result.n_channels > 1),
        "Units": f"{len(result.spikes)}, of which {quality.units.doubtful.sum()} doubtful",
        "Spikes": fixed(quality.units.spikes.sum()),
    }
    if result.start_s:
        facts["First sample"] = f"{clock(result.start_s, 6).rstrip('0').rstrip('.')} s"
    if len(result.unresolved):
        spans = [
            "{} to {}".format(*(clock(t, 1) for t in result.start_s + row / result.fs))
            for row in result.unresolved
        ]
        facts["Too dense to decompose"] = _some(spans)
    if result.moves:
        facts["The electrode moved"] = _some([clock(result.start_s + k / result.fs, 1) for k in result.moves])
    if math.isfinite(quality.unexplained):
        facts["Energy left unexplained"] = (
            f"{quality.unexplained:.1%} (noise alone: {quality.noise_share:.1%})"
        )
    return "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in facts.items())


def units_head(result: Decomposition, unit: str) -> str:
    return head(_unit_columns(result, unit))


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
        "motor": motor.section(result, quality),
        "doubts": _doubts(result, quality),
        "potentials": _recruitment(result, quality),
        "muaps": potentials.section(result, quality, unit),
    }
