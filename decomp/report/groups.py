"""What a study with a design shows of its muscles and its groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from decomp.analysis import muscles
from decomp.analysis.muscles import MEASURES, MUSCLE, OF_MUSCLES, Limits
from decomp.report.chart import Chart, extent, paint
from decomp.report.digits import fixed, significant
from decomp.report.entry import Entry
from decomp.report.markup import Column, hundredths, table, tenths

if TYPE_CHECKING:
    import pandas as pd

_DRAWN = ("duration_ms", "amplitude_uv", "size_index", "turns", "polyphasic_percent", "jiggle_percent")
_LETTERS = 54  # that fit under a plot


def _units(entries: Sequence[Entry], numbers: Mapping[str, list[int]]) -> pd.DataFrame:
    """A recording with no unit has one empty row, so that its muscle is listed."""
    import pandas as pd

    rows = [
        {"recording": entry.name, "neuron": neuron, "measurable": row.get("measurable") == "True"}
        | {name: entry.design.get(name, "") for name in MUSCLE}
        | {name: row.get(name) for name in MEASURES}
        for entry in entries
        for row, neuron in zip(entry.units or [{}], numbers[entry.name] or [-1], strict=True)
    ]
    units = pd.DataFrame(rows, columns=["recording", "neuron", "measurable", *MUSCLE, *MEASURES])
    return units.assign(
        **{name: pd.to_numeric(units[name], errors="coerce").astype(float) for name in MEASURES}
    )


def _scrolling(html: str) -> str:
    return f'<div class="scroll"><table class="numbers">{html}</table></div>'


def _link(file: str) -> str:
    return f'<a href="{file}">{file}</a>'


def _outside(row: dict[Any, Any]) -> str:
    counts = ((name, side, row.get(f"{name}_{side}", 0)) for name in MEASURES for side in ("under", "over"))
    found = [
        f"{MEASURES[name].partition(' (')[0]}: {count:.0f} {side}"
        for name, side, count in counts
        if count > 0
    ]
    tested = any(
        np.isfinite(row.get(f"{name}_{side}", np.nan)) for name in MEASURES for side in ("under", "over")
    )
    return "; ".join(found) or "none" * tested


def _muscles(rows: pd.DataFrame, limits: Limits) -> str:
    records = rows.to_dict("records")
    shown = rows.assign(
        extremes=[
            " to ".join(filter(None, map(tenths, (r["duration_ms_low"], r["duration_ms_high"]))))
            for r in records
        ],
        outside=list(map(_outside, records)),
    )
    columns = [
        *(Column(name, name.capitalize(), escape) for name in MUSCLE[1:] if any(rows[name])),
        Column("muaps", "MUAPs", fixed),
        Column("duration_ms", MEASURES["duration_ms"], tenths),
        Column("extremes", "Outliers of duration (ms)", str),
        Column("amplitude_uv", MEASURES["amplitude_uv"], fixed),
        Column("size_index", MEASURES["size_index"], hundredths),
        Column("turns", MEASURES["turns"], tenths),
        Column("polyphasic_percent", OF_MUSCLES["polyphasic_percent"], fixed),
        *[Column("outside", "Outside your limits", str)] * bool(limits),
        Column("note", "Note", escape),
    ]
    return (
        f"<h2>Muscles</h2>{_scrolling(table(shown, Column('subject', 'Subject', escape), columns))}"
        '<p class="help">Means over the measurable MUAPs, each neuron once. The outliers are the third '
        f"lowest and the third highest of 20. {_link('by_muscle.csv')} has every measure.</p>"
    )


def _plot(subjects: pd.DataFrame, name: str) -> str:
    groups = list(subjects.groupby("group", sort=False))
    chart, room = (
        Chart((-0.5, len(groups) - 0.5), extent(subjects[name]), "", OF_MUSCLES[name]),
        _LETTERS // len(groups),
    )
    for k, (group, own) in enumerate(groups):
        chart.below(k, words if len(words := str(group)) <= room else words[: room - 1] + "…")
        chart.below(k, f"n = {len(own)}", 1)
        chart.line([k - 0.3, k + 0.3], [own[name].mean()] * 2)
        places = k + np.linspace(-0.22, 0.22, len(own) + 2)[1:-1]
        for x, subject, value in zip(places, own.subject, own[name], strict=True):
            chart.dot(x, value, f"{subject}: {significant(value)}", paint(k))
    return chart.figure(f"{OF_MUSCLES[name].partition(' (')[0]}: each subject's mean, and the group's.")


def _groups(subjects: pd.DataFrame, means: pd.DataFrame, pairs: pd.DataFrame) -> str:
    import pandas as pd

    shown, columns = pd.DataFrame({"measure": OF_MUSCLES.values()}), list[Column]()
    for group, own in means.groupby("group", sort=False):
        columns.append(Column(f"c{len(columns)}", f"{group} (n = {own.subjects.max()})", str))
        texts = (map(significant, both) for both in zip(own["mean"], own.sd, strict=True))
        shown[columns[-1].field] = [" ± ".join(filter(None, both)) for both in texts]
    for (first, second), own in pairs.groupby(["first", "second"], sort=False):
        columns.append(Column(f"c{len(columns)}", f"{second} less {first}", str))
        shown[columns[-1].field] = [
            significant(d) + f" ({significant(low)} to {significant(high)})" * bool(np.isfinite(low))
            for d, low, high in zip(own.difference, own.low, own.high, strict=True)
        ]
    return (
        f'<div class="figures">{"".join(_plot(subjects, name) for name in _DRAWN)}</div>'
        f"{_scrolling(table(shown, Column('measure', 'Measure', escape), columns))}"
        '<p class="help">Each subject counts once. A group has its mean ± SD, and a difference its 95 % '
        f"interval by Welch’s test, with no correction for their number. {' '.join(set(pairs.note))} "
        f"The numbers are in {_link('by_group.csv')} and {_link('group_differences.csv')}.</p>"
    )


def summary(
    entries: Sequence[Entry], numbers: Mapping[str, list[int]], limits: Limits
) -> tuple[dict[str, pd.DataFrame], str]:
    """The tables by their files, and their sections of the page."""
    rows = muscles.by_muscle(_units(entries, numbers), limits)
    subjects = muscles.by_subject(rows)
    means, pairs = muscles.by_group(subjects), muscles.differences(subjects)
    html = _muscles(rows, limits) if len(rows) else ""
    if any(entry.units and not any(row.get("amplitude_uv") for row in entry.units) for entry in entries):
        html += (
            '<p class="caution">Some recordings have no MUAP in µV. If they state no unit, give --unit.</p>'
        )
    if ((rows.subject == "") & (rows.group != "")).any():
        html += '<p class="caution">Groups are compared by subject. Give each recording’s with --design.</p>'
    for muscle, own in subjects.groupby("muscle", sort=False):
        html += f"<h2>Groups{': ' * bool(muscle)}{escape(str(muscle))}</h2>"
        html += _groups(own, means[means.muscle == muscle], pairs[pairs.muscle == muscle])
    return {"by_muscle.csv": rows, "by_group.csv": means, "group_differences.csv": pairs}, html
