"""The measurements of Monsifrot et al. on their own set-up."""

from typing import Any

from bench.context import Context
from bench.figures.registry import item
from bench.figures.shared.needle import counted, seeds

TOLERANCE_SAMPLES = 2
TRACKED_WITHIN = 0.05  # of the new rate; the jump is 14 %


def _runs(context: Context, kind: str = "monsifrot") -> tuple[list[Any], str]:
    from bench.figures.shared.cases import example

    chosen = seeds(context, 10)
    runs = [example(context, kind, "monsifrot", seed) for seed in chosen]
    case, trace = runs[0]
    words = counted(chosen, len(case.signal) / case.fs)
    return runs, f"Simulated: the set-up of Monsifrot et al., {words}. {trace.words}"


def _tracked_after_s(case: Any, trace: Any) -> float:
    """The time from the jump until the first unit's estimated rate first comes close to its new rate."""
    from bench.figures.shared.plots import reference_rates

    jump_s, new_hz = case.truth.duration_s / 2, reference_rates(case, trace.times_s)[-1, 0]
    close = (trace.times_s >= jump_s) & (abs(trace.rates_hz[:, 0] / new_hz - 1) <= TRACKED_WITHIN)
    return trace.times_s[close][0] - jump_s if close.any() else float("inf")


def _row(case: Any, trace: Any) -> dict[str, float]:
    import numpy as np

    from bench.figures.shared.plots import rebuilt
    from decomp.data.templates import Templates
    from decomp.data.waveforms import Refit, as_events

    refit = Refit(Templates(trace.templates, case.templates.anchors))
    refit.add(case.signal, as_events(trace.spikes), (-np.inf, np.inf))
    models = {
        "noise_floor": case.truth.clean,
        "nrmse": rebuilt(case, trace.spikes, trace.templates),
        "nrmse_refitted": rebuilt(case, trace.spikes, refit.waveforms()),
    }
    found = case.score(trace.spikes, tolerance_ms=TOLERANCE_SAMPLES * 1000 / case.fs, pair=True).overall
    row = {index: found[index] for index in ("sensitivity", "predictivity")}
    row |= {
        name: np.sqrt(np.mean((model - case.signal) ** 2) / case.signal.var())
        for name, model in models.items()
    }
    return row | {"jump_tracked_s": _tracked_after_s(case, trace)}


@item("monsifrot-table1", "Accuracy, NRMSE and tracking on the set-up of Monsifrot et al.")
def table_1(context: Context) -> None:
    import pandas as pd

    tables = []
    for waveforms, kind in {"whole": "monsifrot", "cut": "monsifrot-cut"}.items():
        runs, source = _runs(context, kind)
        table = pd.DataFrame([_row(*run) for run in runs])
        table.loc["mean"] = table.mean()
        tables.append(table.round(4).reset_index(names="seed"))
        tables[-1].insert(0, "waveforms", waveforms)
    notes = [
        "Whole waveforms have quiet onsets, which the filter clips. Cut ones lack them, so that the signal "
        "follows the filter's model, as the paper's does.",
        f"Spikes match within {TOLERANCE_SAMPLES} samples, once each unit's constant offset is removed.",
        "nrmse is with the engine's final templates; nrmse_refitted fits them again, whole, on its spikes.",
        f"The jump is tracked when the estimate first comes within {TRACKED_WITHIN:.0%} of the new rate.",
        "Published: 99.9/100, NRMSE 0.306 against a floor of 0.301, and about 1.5 s.",
    ]
    context.save_table(pd.concat(tables), source=source, notes=notes)


@item("monsifrot-fig7-jump", "Tracking of a jump in the firing rate")
def jump(context: Context) -> None:
    import numpy as np

    from bench.figures.shared.plots import reference_rates

    runs, source = _runs(context)
    case, first = runs[0]
    each = np.array([trace.rates_hz[:, 0] for _, trace in runs]).T
    true = reference_rates(case, first.times_s)[:, 0]
    figure, axes = context.subplots(figsize=(6.5, 3.2))
    axes.plot(first.times_s, each, color="0.75", lw=0.7)[0].set_label("each signal")
    axes.plot(first.times_s, each.mean(axis=1), color="C0", label="mean")
    axes.plot(first.times_s, true, "--", color="C1", label="true")
    axes.set(xlabel="Time (s)", ylabel="Firing rate of unit 0 (Hz)")
    figure.legend(loc="outside upper right", ncols=3)
    numbers = {"time_s": first.times_s, "true_hz": true.round(2), "mean_hz": each.mean(axis=1).round(2)}
    context.save_figure(figure, numbers, source=source)
