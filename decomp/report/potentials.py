"""The MUAPs as a clinic shows them: all at one gain and sweep, with their markers and their discharges."""

from html import escape
from typing import Any

import numpy as np

from decomp.data.result import Decisions, Decomposition
from decomp.quality import Quality
from decomp.quality.muaps import AFTER_S, BEFORE_S, Muap
from decomp.quality.potentials import ASSUMED_UV, gain_of, microvolts
from decomp.report.chart import paint, polyline
from decomp.report.digits import fixed, significant
from decomp.report.markup import Column, hundredths, measured, tenths, unit_table

_DIVISION, _MS, _UV, _ROWS = (
    24,
    5.0,
    100.0,
    6,
)  # pixels of a division; what it spans; divisions from top to bottom
_WIDTH, _HEIGHT = round(1000 * (BEFORE_S + AFTER_S) / _MS * _DIVISION), _ROWS * _DIVISION
_OVERLAID, _OVERLAY_MS, _OVERLAY_HEIGHT = 10, 5.0, 70
_GRID = "".join(f"M{x},0V{_HEIGHT}" for x in range(0, _WIDTH + 1, _DIVISION)) + "".join(
    f"M0,{y}H{_WIDTH}" for y in range(0, _HEIGHT + 1, _DIVISION)
)


def _x(ms: Any) -> Any:
    return (ms + 1000 * BEFORE_S) / _MS * _DIVISION


def _marker(row: dict[Any, Any], side: str, moved: bool) -> str:
    ms, kind = row[f"{side}_ms"], "marker" + " moved" * moved
    return (
        f'<g class="{kind}" data-side="{side}" data-ms="{ms:.3f}" transform="translate({_x(ms):.1f})">'
        f'<rect x="{-9 if side == "onset" else -2}" width="11" height="{_HEIGHT}"/>'
        f'<path d="M0,0V{_HEIGHT}"/></g>'
    )


def _picture(muap: Muap, fs: float, gain: float, row: dict[Any, Any], decided: Decisions) -> str:
    """The average at the fixed gain, which may cut its spike off; and under it the spike with discharges."""
    from decomp.report.numbers import evenly

    ms, step = 1000 * (np.arange(len(muap.waveform)) - muap.lead) / fs, max(1, int(fs / 5000))
    kept = (np.arange(len(ms)) % step == 0) | (
        (np.abs(ms) < 4) & (np.arange(len(ms)) % max(1, step // 3) == 0)
    )
    ys = np.clip(_HEIGHT / 2 - gain * muap.waveform / _UV * _DIVISION, 0, _HEIGHT)
    marks = [f'<path class="grid" d="{_GRID}"/>', polyline(_x(ms[kept]), ys[kept], paint(row["name"]))]
    marks += [
        _marker(row, "onset", decided.onset_ms is not None),
        _marker(row, "end", decided.end_ms is not None),
    ]
    near = np.flatnonzero(np.abs(ms) <= _OVERLAY_MS)[:: max(1, int(fs / 10_000))]
    low, high = muap.waveform[near].min(), muap.waveform[near].max()
    span, rows = (
        (low - 0.2 * (high - low), high + 0.2 * (high - low)),
        (_HEIGHT + 4 + _OVERLAY_HEIGHT, _HEIGHT + 4),
    )
    xs = np.interp(ms[near], (-_OVERLAY_MS, _OVERLAY_MS), (0, _WIDTH))
    for own in muap.discharges[evenly(len(muap.discharges), _OVERLAID)]:
        level = np.median(own[near] - muap.waveform[near])
        marks.append(polyline(xs, np.interp(own[near] - level, span, rows), 'class="discharge"'))
    marks.append(polyline(xs, np.interp(muap.waveform[near], span, rows), paint(row["name"])))
    return (
        f'<svg viewBox="0 0 {_WIDTH} {rows[0] + 2}" role="group" aria-label="MUAP of unit {row["name"]}" '
        f'data-zero="{_x(0):g}" data-scale="{_DIVISION / _MS:g}">{"".join(marks)}</svg>'
    )


def _card(
    result: Decomposition, muap: Muap, gain: float, row: dict[Any, Any], decided: Decisions, unit: str
) -> str:
    size = (
        f"{significant(row['amplitude_uv'])} µV"
        if microvolts(result.unit)
        else f"{significant(row['amplitude'])} {unit}"
    )
    moved = " Markers by the user." * ((decided.onset_ms, decided.end_ms) != (None, None))
    reason = "" if row["measurable"] else row["unmeasurable_reason"]
    return (
        f'<figure class="{"left-out" * bool(reason)}" data-name="{row["name"]}" '
        f'data-excluded="{decided.excluded:d}">'
        f"<figcaption><strong>Unit {row['name']}</strong> <output>{tenths(row['duration_ms'])} ms</output>, "
        f"{escape(size)}"
        f"</figcaption>{_picture(muap, result.fs, gain, row, decided)}"
        f'<p class="help">{escape(reason + moved)}</p></figure>'
    )


def _columns(unit: str, known: bool) -> list[Column]:
    sizes = [
        Column("amplitude_uv", "Amplitude (µV)", significant),
        Column("area_uv_ms", "Area (µV ms)", significant),
    ]
    if not known:
        sizes = [
            Column("amplitude", measured("Amplitude", unit), significant),
            Column("area", f"Area ({unit or '×'} ms)", significant),
        ]
    return [
        Column("duration_ms", "Duration (ms)" if known else "Duration (ms, at a guessed gain)", tenths),
        *sizes,
        Column("thickness_ms", "Thickness (ms)", hundredths),
        *[Column("size_index", "Size index", hundredths)] * known,
        Column("rise_time_ms", "Rise time (ms)", hundredths),
        *(Column(name, name.capitalize(), fixed) for name in ("phases", "turns", "satellites")),
        Column("jiggle_percent", "Jiggle, CAD (%)", fixed),
        Column("jiggle_ccc", "Jiggle, CCC", lambda value: fixed(value, 3)),
        Column("measurable", "Measurable", lambda yes: "yes" if yes else "no"),
    ]


def section(result: Decomposition, quality: Quality, unit: str) -> str:
    known, gain = microvolts(result.unit) is not None, gain_of(result.unit, quality.muaps)
    every = zip(quality.muaps, quality.units.to_dict("records"), result.unit_decisions(), strict=True)
    cards = [
        _card(result, muap, gain, row, own, unit) for muap, row, own in every if muap and row["area"] >= 0
    ]
    if not cards:
        return ""
    rows, count = unit_table(quality.units, _columns(unit, known)), quality.units.measurable.sum()
    caution = (
        '<p class="caution">The signal’s unit is not known, so no MUAP is measurable by a clinic’s limits. '
        f"These numbers take the larger MUAPs to be {ASSUMED_UV:g} µV, and are not to be set beside others. "
        "Decompose with --unit.</p>"
    )
    return (
        f"<h2>Motor unit potentials</h2>{caution * (not known)}"
        f'<div class="scroll"><table class="numbers">{rows}</table></div>'
        f'<p class="help">{count} of {len(quality.units)} are measurable. Each is its '
        "unit’s average in the unfiltered signal, with the other units taken off. A division is "
        f"{_MS:g} ms and "
        f"{f'{_UV:g} µV' if known else escape(f'{significant(_UV / gain)} {unit}'.strip())}, with "
        f"positive values up, and the lines mark the onset and the end. Under it are {2 * _OVERLAY_MS:g} "
        f"ms about the spike at its own gain, with {_OVERLAID} discharges.</p>"
        f'<div class="figures">{"".join(cards)}</div>'
    )
