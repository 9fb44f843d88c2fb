"""Each kind of plot or table that the papers make of one decomposition. Units count from 0."""

from typing import Any

import numpy as np
import pandas as pd

from bench.context import Context
from bench.figures.shared.cases import Array, Case, Trace
from bench.scoring import superposition
from decomp.data.templates import Templates
from decomp.data.waveforms import reconstruct
from simemg.firing import mean_interval

_AVERAGED_INTERVALS, _PAUSE_S, _SHOWN_MS = 5, 0.42, 6.0


def _source(case: Case, trace: Trace) -> str:
    return f"{case.source} {trace.words}"


def _legend(figure: Any, axes: Any) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=3)


def _unit_panels(context: Context, count: int, columns: int, height: float, **options: Any) -> Any:
    rows = -(-count // columns)
    figure, grid = context.subplots(rows, columns, figsize=(9, height * rows + 0.7), squeeze=False, **options)
    for index, axes in enumerate(grid.flat):
        axes.set_title(f"unit {index}", fontsize=8, loc="left", pad=2)
        axes.set_visible(index < count)
        axes.tick_params(labelbottom=index >= count - columns)
    return figure, list(grid.flat)[:count]


def busiest(case: Case, length_s: float) -> slice:
    """The stretch that holds the most reference spikes."""
    times, size = np.sort(np.concatenate(case.reference)), round(length_s * case.fs)
    first = times[np.argmax(np.searchsorted(times, times + size) - np.arange(len(times)))]
    start = int(max(0, min(first - 0.01 * case.fs, len(case.signal) - size)))
    return slice(start, min(start + size, len(case.signal)))


def _raster(axes: Any, case: Case, trace: Trace, span: slice, close: bool) -> pd.DataFrame:
    """Draw both sets of spikes, and return them."""
    tables = []
    styles: tuple[Any, ...] = (
        ("reference", case.reference, {"marker": "o", "mfc": "none", "ms": 7} if close else {"marker": "."}),
        ("found", trace.spikes, {"marker": "x", "ms": 4 if close else 3, "mew": 0.8}),
    )
    for shift, (name, spikes, look) in zip((-0.15, 0.15), styles, strict=True):
        units, times = np.repeat(np.arange(len(spikes)), list(map(len, spikes))), np.concatenate(spikes)
        inside = (times >= span.start) & (times < span.stop)
        units, times_s = units[inside], times[inside] / case.fs
        axes.plot(times_s, units + (0 if close else shift), ls="", label=name, **({"ms": 2.5} | look))
        tables.append(pd.DataFrame({"series": name, "time_s": times_s, "value": units}))
    axes.set(ylabel="Unit", yticks=range(len(case.reference)))
    return pd.concat(tables)


def _decomposition(context: Context, case: Case, trace: Trace, span: slice, close: bool) -> None:
    figure, (top, bottom) = context.subplots(2, figsize=(9, 5), sharex=True, height_ratios=(3, 2))
    numbers = _raster(top, case, trace, span, close)
    bottom.plot(
        case.times_s[span], case.signal[span], color="0.2", lw=0.6 if close else 0.3, rasterized=not close
    )
    bottom.set(xlabel="Time (s)", ylabel="EMG", xmargin=0)
    _legend(figure, top)
    context.save_figure(figure, numbers, source=_source(case, trace))


def overview(context: Context, case: Case, trace: Trace) -> None:
    _decomposition(context, case, trace, slice(0, len(case.signal)), close=False)


def extract(context: Context, case: Case, trace: Trace) -> None:
    _decomposition(context, case, trace, busiest(case, 1.0), close=True)


def reference_rates(case: Case, times_s: Array) -> Array:
    """The true rates, or else the inverse of a moving mean of the annotated intervals; NaN in pauses."""
    rates = np.full((len(times_s), len(case.reference)), np.nan)
    for unit, train in enumerate(case.reference):
        if case.truth:
            law = case.truth.laws[unit]
            t0, beta = law.at(times_s)
            interval = mean_interval(t0 * case.fs / 1000, beta, law.refractory_ms * case.fs / 1000)
            for start, stop in case.truth.active_s[unit]:
                inside = (times_s >= start) & (times_s <= stop)
                rates[inside, unit] = case.fs / interval[inside]
            continue
        for run in np.split(train / case.fs, np.flatnonzero(np.diff(train) > _PAUSE_S * case.fs) + 1):
            if len(run) > 1:
                means = pd.Series(np.diff(run)).rolling(_AVERAGED_INTERVALS, 1, center=True).mean()
                inside = (times_s >= run[0]) & (times_s <= run[-1])
                rates[inside, unit] = 1 / np.interp(times_s[inside], (run[1:] + run[:-1]) / 2, means)
    return rates


def rates(context: Context, case: Case, trace: Trace) -> None:
    reference, name = reference_rates(case, trace.times_s), "true" if case.truth else "annotated"
    figure, panels = _unit_panels(context, len(case.reference), 2, 1.15, sharex=True, sharey=True)
    numbers = {"time_s": trace.times_s}
    for unit, axes in enumerate(panels):
        estimated = np.where(trace.rates_hz[:, unit] > 0, trace.rates_hz[:, unit], np.nan)
        axes.plot(trace.times_s, estimated, label="estimated")
        axes.plot(trace.times_s, reference[:, unit], "--", label=name)
        numbers |= {
            f"estimated_{unit}_hz": estimated.round(2),
            f"{name}_{unit}_hz": reference[:, unit].round(2),
        }
    figure.supxlabel("Time (s)", fontsize=9)
    figure.supylabel("Firing rate (Hz)", fontsize=9)
    _legend(figure, panels[0])
    context.save_figure(figure, pd.DataFrame(numbers)[::5], source=_source(case, trace))


def _waveforms(panels: Any, case: Case, sets: dict[str, Array]) -> pd.DataFrame:
    tables = []
    for unit, axes in enumerate(panels):
        lags_ms = (
            (np.arange(case.templates.waveforms.shape[1]) - case.templates.anchors[unit]) / case.fs * 1000
        )
        near = np.abs(lags_ms) <= _SHOWN_MS
        for (name, waveforms), line in zip(sets.items(), ("-", "--", ":"), strict=False):
            axes.plot(lags_ms[near], waveforms[unit, near], line, lw=1, label=name)
        columns = {name: waveforms[unit, near] for name, waveforms in sets.items()}
        tables.append(pd.DataFrame({"unit": unit, "time_ms": lags_ms[near]} | columns))
    return pd.concat(tables)


def templates(context: Context, case: Case, trace: Trace) -> None:
    sets = {"initial": case.templates.waveforms, "final": trace.templates}
    sets |= {"true": case.truth.templates} if case.truth else {}
    count = len(case.reference)
    figure, panels = _unit_panels(context, count, 5 if count > 8 else 4, 1.7, sharex=True)
    numbers = _waveforms(panels, case, sets)
    figure.supxlabel("Time from the anchor (ms)", fontsize=9)
    _legend(figure, panels[0])
    context.save_figure(figure, numbers, source=_source(case, trace))


def dictionary(context: Context, case: Case, trace: Trace) -> None:
    """The initial templates, and the two that are most alike on top of each other."""
    given, count = case.templates, len(case.reference)
    figure, panels = _unit_panels(context, count + 1, 3, 1.5, sharex=True, sharey=True)
    numbers = _waveforms(panels[:count], case, {"initial": given.waveforms})
    wide = numbers.assign(time_ms=numbers.time_ms.round(6)).pivot(
        index="time_ms", columns="unit", values="initial"
    )
    rows = wide.fillna(0).to_numpy().T
    distances = np.linalg.norm(rows[:, None] - rows, axis=2) + np.diag(np.full(count, np.inf))
    pair = sorted(set(np.unravel_index(np.argmin(distances), distances.shape)))
    panels[count].plot(wide.index, wide[pair], lw=1)
    panels[count].set_title(f"units {' and '.join(map(str, pair))}", fontsize=8, loc="left", pad=2)
    figure.supxlabel("Time from the anchor (ms)", fontsize=9)
    context.save_figure(figure, numbers, source=case.source)


def misalignment(context: Context, case: Case, trace: Trace) -> None:
    figure, axes = context.subplots(figsize=(6, 3))
    axes.plot(trace.times_s, trace.misalignment_db)
    axes.set(xlabel="Time (s)", ylabel="Misalignment of the clipped templates (dB)")
    numbers = {"time_s": trace.times_s[::5], "misalignment_db": trace.misalignment_db[::5].round(2)}
    context.save_figure(figure, numbers, source=_source(case, trace))


def rebuilt(case: Case, spikes: list[Any], waveforms: Array) -> Array:
    return reconstruct(len(case.signal), spikes, Templates(waveforms, case.templates.anchors))


def reconstruction(context: Context, case: Case, trace: Trace) -> None:
    span, count = busiest(case, 0.15), len(case.reference)
    figure, (top, middle) = context.subplots(2, figsize=(9, 6), sharex=True)
    model = rebuilt(case, trace.spikes, trace.templates)[span]
    top.plot(case.times_s[span], case.signal[span], color="0.65", lw=0.7, label="signal")
    top.plot(case.times_s[span], model, color="C2", lw=0.7, label="reconstruction")
    top.set(ylabel="EMG", xmargin=0)
    top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    spikes = _raster(middle, case, trace, span, close=True)
    middle.set(xlabel="Time (s)", ylim=(-0.5, count - 0.5))
    middle.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)
    series = {"signal": case.signal[span], "reconstruction": model}
    numbers = pd.DataFrame({"time_s": case.times_s[span]} | series).melt("time_s", var_name="series").round(4)
    context.save_figure(figure, pd.concat([spikes, numbers]), source=_source(case, trace))


def units(context: Context, case: Case, trace: Trace) -> None:
    scored = case.score(trace.spikes)
    columns = ["unit", "spikes", "sensitivity", "predictivity", "specificity", "accuracy"]
    table = pd.DataFrame([scored.overall | {"unit": "all"}, *scored.units])[columns].round(2)
    context.save_table(table, source=_source(case, trace))


def describe(case: Case) -> dict[str, Any]:
    """The columns with which the papers' tables introduce a signal."""
    return {
        "fs_hz": case.fs,
        "duration_s": round(len(case.signal) / case.fs, 1),
        "mus": len(case.reference),
        "spikes": sum(map(len, case.reference)),
        "superposed_%": round(superposition(case.reference, case.fs)[0], 1),
    }
