"""What a result with a force shows of motor control: its tables, and its section of the page."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

import numpy as np

from decomp import analysis
from decomp.data.result import Decomposition
from decomp.quality import Quality
from decomp.report.chart import Chart, extent, paint
from decomp.report.digits import clock, fixed, significant
from decomp.report.labels import force_name, force_unit
from decomp.report.markup import Column, hundredths, tenths, unit_table

if TYPE_CHECKING:
    import pandas as pd

ANALYSES = (analysis.rates, analysis.discharge, analysis.delta_f, analysis.coherence, analysis.synchrony)
_POINTS = 600  # of a curve


def _scale(result: Decomposition) -> tuple[str, str]:
    """The column of the tables that holds the force, and its label."""
    return ("percent_mvc", "Force (% MVC)") if result.mvc else ("force", force_name(result))


def _onion(result: Decomposition, quality: Quality, rates: pd.DataFrame) -> str:
    assert result.force is not None
    times = result.start_s + np.linspace(0, result.n_samples / result.fs, _POINTS)
    force = result.percent_mvc(result.force.at(times)) if result.mvc else result.force.at(times)
    whole, span = (times[0], times[-1]), analysis.plateau(result)
    above = Chart(whole, extent(rates.rate_hz), "Time (s)", "Smoothed rate (Hz)", (1130, 280))
    below = Chart(whole, extent(force), "Time (s)", _scale(result)[1], (1130, 150))
    for chart in (above, below):
        for start, end in [span] if span else []:
            chart.shade(start, end, "plateau")
        for start, end in quality.lost_s + result.start_s:
            chart.shade(start, end, "lost")
    for name, own in rates.groupby("name"):
        breaks = np.flatnonzero(np.diff(own.time_s) > 0.075) + 1
        for rows in np.split(own[["time_s", "rate_hz"]].to_numpy(), breaks):
            xs, ys = rows[:: 1 + len(rows) // _POINTS].T
            above.line(xs, ys, paint(int(name)))
    below.line(times, force)
    words = f"The plateau, in blue, runs from {clock(span[0], 2)} to {clock(span[1], 2)} s." if span else ""
    return above.figure("Smoothed discharge rates.") + below.figure(
        words or "The force has no plateau of 2 s."
    )


def _against_threshold(result: Decomposition, units: pd.DataFrame, field: str, label: str, words: str) -> str:
    column, name = _scale(result)
    xs = units[f"recruitment_{column}"].astype(float)
    if not np.isfinite(xs + units[field].astype(float)).any():
        return ""
    chart = Chart(extent(xs), extent(units[field]), f"At recruitment: {name}", label)
    for unit, x, y in zip(units["name"], xs, units[field], strict=True):
        chart.dot(x, y, f"Unit {unit}", paint(unit))
    return chart.figure(words)


def _coherence(table: pd.DataFrame) -> str:
    if table.empty:
        return ""
    first = table.iloc[0]
    chart = Chart((0, 60), extent(table.coherence, 0, first.limit), "Frequency (Hz)", "Coherence")
    chart.line(*table[table.frequency_hz <= 60][["frequency_hz", "coherence"]].to_numpy().T)
    chart.line([0, 60], [first.limit] * 2, 'class="limit"')
    return chart.figure(
        f"Pooled coherence between sums of {first.group_size:.0f} trains, over {first.segments:.0f} s of the "
        "plateau. The dashed line is the 95 % limit of chance."
    )


def _synchrony(pairs: pd.DataFrame) -> str:
    if pairs.empty:
        return "No pair fires long enough on a plateau to show synchronisation."
    return (
        f"Synchronisation of {len(pairs)} pair(s): a mean CIS of {fixed(pairs.cis_hz.mean(), 2)} extra "
        f"discharges a second, and a k′ of {fixed(pairs.coincident.sum() / pairs.expected.sum(), 2)}. "
        f"{np.sum(pairs.p < 0.05)} have p < 0.05, where chance gives up to {0.05 * len(pairs):.1f}."
    )


def section(result: Decomposition, quality: Quality) -> str:
    if result.force is None:
        return ""
    rates, units, pairs, coherence, synchrony = (make(result, quality=quality) for make in ANALYSES)
    by_test = pairs.groupby("test").delta_f_hz
    units = units.assign(delta_f=units.unit.map(by_test.mean()), pairs=units.unit.map(by_test.size()))
    columns = [
        Column("recruitment_rate_hz", "Rate at recruitment (Hz)", tenths),
        Column("plateau_rate_hz", "Rate on the plateau (Hz)", tenths),
        Column("derecruitment_rate_hz", "Rate at derecruitment (Hz)", tenths),
        Column("plateau_interval_cv", "Interval CV on the plateau", hundredths),
        Column("delta_f", "Mean ΔF (Hz)", hundredths),
        Column("pairs", "Valid pairs", fixed),
    ]
    figures = [
        _onion(result, quality, rates),
        _against_threshold(result, units, "plateau_rate_hz", "Rate (Hz)", "Each unit's rate on the plateau."),
        _against_threshold(
            result, units, "delta_f", "ΔF (Hz)", "Each test unit's mean ΔF over its valid pairs."
        ),
        _coherence(coherence),
    ]
    scale = f"The maximum is {significant(abs(result.mvc or 0))} {force_unit(result)} from a rest of "
    notes = [
        f"{scale}{significant(result.rest)}."
        if result.mvc
        else "With --mvc, forces are in % of the maximum.",
        f"{len(units)} of {len(result.spikes)} units are used: doubtful ones stay out.",
        _synchrony(synchrony),
    ]
    return (
        f'<h2>Motor control</h2><div class="figures">{"".join(figures)}</div>'
        f'<div class="scroll"><table class="numbers">{unit_table(units, columns)}</table></div>'
        f'<p class="help">{escape(" ".join(notes))}</p>'
    )
