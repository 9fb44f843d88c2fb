"""Do `decomp.quality`'s confidence, estimated accuracy and fine times track the truth?

``trust-fit`` fits the weights of decomp/quality/weights.csv on seeds from 1000, and ``trust`` measures the
shipped weights on seeds from 0.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bench.context import Context
from bench.figures.registry import item

if TYPE_CHECKING:
    import pandas as pd

FIT_SEEDS, REPORT_SEEDS = range(1000, 1003), range(3)
_CONFIDENCE_BINS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 0.99, 0.997, 1.0)


def _calls(context: Context, seeds: range) -> tuple[list[tuple[str, int, float]], str]:
    """The arguments of each run, and words for them."""
    from bench.figures.own.trust_cases import CASES

    names = [name for name, case in CASES.items() if case.fitted or seeds != FIT_SEEDS]
    names, duration_s = (["low SNR", "edited"], 3.0) if context.quick else (names, 10.0)
    seeds = seeds[:1] if context.quick else seeds
    words = f"Simulated: {len(names)} cases, seeds {seeds[0]}-{seeds[-1]}, most of {duration_s:g} s."
    return [(name, seed, duration_s) for name in names for seed in seeds], words


def _logistic_weights(cues: pd.DataFrame, yes: Any, no: Any) -> dict[str, float]:
    """Fit counts of each outcome, with a standard normal prior on the weights."""
    import numpy as np
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(fit_intercept=False, solver="newton-cholesky")
    model.fit(np.vstack([cues, cues]), np.repeat([1, 0], len(cues)), np.concatenate([yes, no]))
    return dict(zip(cues, model.coef_[0].round(3), strict=True))


@item("trust-fit", "The weights that turn cues into confidence")
def fit(context: Context) -> None:
    import pandas as pd

    from bench.figures.own.trust_cases import labelled_cues

    calls, source = _calls(context, FIT_SEEDS)
    tables = zip(*context.map(labelled_cues, calls), strict=True)
    rows = [
        {"model": model, "cue": cue, "weight": weight}
        for model, table in zip(("spike", "gap"), map(pd.concat, tables), strict=True)
        for cue, weight in _logistic_weights(table.drop(columns=["yes", "no"]), table.yes, table.no).items()
    ]
    context.save_table(rows, source=source)


def _summary(name: str, spikes: pd.DataFrame, units: pd.DataFrame) -> dict[str, Any]:
    import numpy as np
    from sklearn.metrics import roc_auc_score

    poor, both = units.agreement < 90, spikes.right.nunique() == 2
    return {
        "case": name,
        "spikes": len(spikes),
        "false_%": round(100 * (1 - spikes.right.mean()), 2),
        "expected_false_%": round(100 * (1 - spikes.confidence.mean()), 2),
        "auc": round(roc_auc_score(spikes.right, spikes.confidence), 3) if both else np.nan,
        "agreement_%": round(units.agreement.mean(), 1),
        "estimated_%": round(units.estimated.mean(), 1),
        "mean_abs_error": round((units.agreement - units.estimated).abs().mean(), 1),
        "poor_units_marked": f"{units.doubtful[poor].sum()} of {poor.sum()}",
        "good_units_marked": f"{units.doubtful[~poor].sum()} of {(~poor).sum()}",
    }


def _timing(spikes: pd.DataFrame) -> pd.DataFrame:
    """The RMS error of the right spikes' times, in the cases whose spikes fall between samples."""
    columns = ["whole_samples_us", "engine_us", "fine_us"]
    return (
        spikes.dropna(subset=columns).groupby("case", sort=False)[columns].agg(lambda x: (x**2).mean() ** 0.5)
    )


def _draw_reliability(axes: Any, spikes: pd.DataFrame) -> pd.DataFrame:
    import pandas as pd

    groups = spikes.groupby(pd.cut(spikes.confidence, _CONFIDENCE_BINS, include_lowest=True), observed=True)
    bins = groups.agg(confidence=("confidence", "mean"), right=("right", "mean"), spikes=("right", "size"))
    marks = [0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.999]
    axes.plot([0.01, 0.9999], [0.01, 0.9999], color="0.6", linewidth=0.8)
    axes.plot(bins.confidence, bins.right.clip(0.01, 0.9999), "o-")
    axes.set(xscale="logit", yscale="logit", title="Spikes, in bins of confidence")
    axes.set(xlabel="Confidence (%)", ylabel="Spikes that are right (%)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(marks, [f"{100 * mark:g}" for mark in marks])
        axis.set_ticks([], minor=True)
    return bins.round(4)


def _draw_units(axes: Any, units: pd.DataFrame) -> None:
    axes.plot([0, 100], [0, 100], color="0.6", linewidth=0.8)
    for k, (case, rows) in enumerate(units.groupby("case", sort=False)):
        axes.plot(rows.estimated, rows.agreement, "o^sv"[k // 8 % 4], markersize=3, alpha=0.7, label=case)
    axes.set(xlabel="Estimated accuracy (%)", ylabel="True rate of agreement (%)")
    axes.set_title(f"Units: r = {units.estimated.corr(units.agreement):.2f}")
    axes.legend(loc="upper left", fontsize=6, handletextpad=0, borderaxespad=0, labelspacing=0.2)


def _draw_timing(axes: Any, timing: pd.DataFrame) -> None:
    labels = ("whole samples", "the engine's fine_spikes", "times_s")
    for k, (column, label) in enumerate(zip(timing, labels, strict=True)):
        axes.barh([row + 0.27 * (k - 1) for row in range(len(timing))], timing[column], 0.27, label=label)
    axes.set_yticks(range(len(timing)), timing.index)
    axes.set(xlabel="RMS error (µs)", title="Times of the right spikes", ylim=(len(timing) + 0.9, -0.6))
    axes.legend(loc="lower right", fontsize=7)


@item("trust", "Confidence and estimated accuracy against the real errors")
def trust(context: Context) -> None:
    import pandas as pd

    from bench.figures.own.trust_cases import judged, judged_recording

    calls, source = _calls(context, REPORT_SEEDS)
    spikes, units = (
        pd.concat(part, ignore_index=True) for part in zip(*context.map(judged, calls), strict=True)
    )
    rows = [
        _summary(case, group, units[units.case == case]) for case, group in spikes.groupby("case", sort=False)
    ]
    rows.append(_summary("all simulated", spikes, units))
    timing = _timing(spikes).round(1)
    notes = ["A poor unit has a true rate of agreement under 90 %. Marked means marked as doubtful."]
    header = context.recording or (context.data and context.data / "needle" / "R00108.hea")
    if header and header.with_suffix(".eaf").exists() and not context.quick:
        for name, withheld in ((header.stem, 0), (f"{header.stem}, 2 withheld", 2)):
            rows.append(_summary(name, *context.cached(judged_recording, header, withheld)))
        notes.append(f"{header.stem} is a real recording, scored against the annotation that comes with it.")
    context.save_table(rows, source=source, suffix="cases", notes=notes)
    context.save_table(timing.reset_index(), source=source, suffix="times")

    figure, axes = context.subplots(1, 3, figsize=(12.0, 3.9))
    bins = _draw_reliability(axes[0], spikes)
    _draw_units(axes[1], units)
    _draw_timing(axes[2], timing)
    context.save_table(bins.reset_index(drop=True), source=source, suffix="reliability")
    context.save_figure(figure, units.round(2), source=source)
