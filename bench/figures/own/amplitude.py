"""The amplitude filter: Hofmann's figures 1 and 3, its response to known amplitudes, and real recordings."""

from typing import Any

from bench.context import Context
from bench.figures.registry import item
from bench.figures.shared.surface import COLOUR
from bench.grid import style

_WINDOWS_MS = (25.0, 50.0, 100.0, 140.0, 200.0, 300.0, 400.0, 600.0, 900.0, 1400.0)
_DRIFTS = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
_STEP_RATIOS = (1.5, 2.0, 4.0, 10.0, 30.0)


@item("surface-response", "Amplitude filters on a step, a ramp and a sine")
def responses(context: Context) -> None:
    import numpy as np
    import pandas as pd

    from bench.surface import response
    from decomp.surface import BayesAmplitude

    repeats, thin = (2, 4) if context.quick else (128, 1)
    default = BayesAmplitude(response.FS).drift
    calls: list[tuple[Any, ...]] = [(kind, each) for kind in ("MAV", "RMS") for each in _WINDOWS_MS[::thin]]
    calls += [("Bayes", each) for each in sorted({*_DRIFTS[::thin], default})] + [("Bayes, published", None)]
    table = pd.DataFrame(context.map(response.response, [(*call, repeats) for call in calls]))
    table["settling_ms"] = table[["up_ms", "down_ms"]].max(axis=1)
    chosen = table[(table["filter"] == "Bayes") & (table.setting == default)].iloc[0]
    mav = table[table["filter"] == "MAV"][::-1]
    window = round(float(np.exp(np.interp(np.log(chosen.noise), np.log(mav.noise), np.log(mav.setting)))), 0)
    source = (
        f"Simulated: Gaussian noise of 30-200 Hz at 2 kHz, between amplitudes of 1 and 4; {repeats} signals "
        f"for a step, {max(repeats // 8, 1)} for the others."
    )

    figure, panels = context.subplots(2, 3, figsize=(11, 6))
    for axes, shape in zip(panels[0], response.SHAPES, strict=True):
        truth = response.amplitude(shape)
        times, shown = np.arange(len(truth)) / response.FS, slice(None, None, 20)
        axes.plot(times[shown], truth[shown], "k--", linewidth=0.7, label="Truth")
        for name, setting, label in (
            ("MAV", window, f"MAV, {window:g} ms"),
            ("Bayes", None, "Bayes, default"),
        ):
            estimate = response.estimate(name, setting, truth, 1)
            axes.plot(times[shown], estimate[shown], color=COLOUR[name], linewidth=1, label=label)
        axes.set(
            title=shape.capitalize(),
            xlabel="Time (s)",
            ylabel="Amplitude",
            xlim=(3, 7 if shape == "sine" else 12),
        )
    panels[0, 0].legend(loc="center right")
    labels = {
        "settling_ms": "Slower of the two settling times (ms)",
        "ramp_error": "RMS error (%)",
        "sine_error": "RMS error (%)",
    }
    for axes, (column, label) in zip(panels[1], labels.items(), strict=True):
        for name, rows in table.groupby("filter", sort=False):
            axes.semilogx(rows.noise, rows[column], "o-", color=COLOUR[str(name)], label=name)
        axes.plot(
            chosen.noise, chosen[column], "o", ms=10, mfc="none", color=COLOUR["Bayes"], label="Default"
        )
        axes.set(xlabel="Steady noise (%), as window or drift varies", ylabel=label)
        style.plain_log_ticks(axes.xaxis)
    for axes in panels[1, 1:]:
        axes.set_ylim(bottom=0)
    panels[1, 0].set_yscale("log")
    style.plain_log_ticks(panels[1, 0].yaxis)
    panels[1, 0].legend()
    context.save_figure(figure, table, source=source)

    named = {
        "Bayes": ("Bayes", default),
        f"MAV of the same noise, {window:g} ms": ("MAV", window),
        "MAV, 140 ms": ("MAV", 140.0),
        "RMS, 140 ms": ("RMS", 140.0),
        "Bayes, published": ("Bayes, published", None),
    }
    headings = {"noise": "Noise (%)", "up_ms": "Settles up (ms)", "down_ms": "Settles down (ms)"}
    headings |= {"ramp_error": "Ramp error (%)", "sine_error": "1 Hz sine error (%)"}
    summary = pd.DataFrame(context.map(response.response, [(*call, repeats) for call in named.values()]))
    summary = summary[list(headings)].round(1).rename(columns=headings)
    summary.insert(0, "Filter", list(named))
    context.save_table(summary, source=source, suffix="summary")

    sizes = []
    for ratio in _STEP_RATIOS[::thin]:
        bayes, moving = (
            context.cached(response.step_response, *call, repeats, ratio) for call in list(named.values())[:2]
        )
        row = {"Step": f"1 to {ratio:g}"}
        for name, result in (("Bayes", bayes), (f"MAV of {window:g} ms", moving)):
            row |= {f"{name}, {way} (ms)": round(result[f"{way}_ms"]) for way in ("up", "down")}  # type: ignore[misc]
        sizes.append(row)
    context.save_table(
        sizes, source=f"Simulated: Gaussian noise of 30-200 Hz at 2 kHz; {repeats} signals.", suffix="steps"
    )


@item("surface-force", "Amplitude filters against a measured force")
def force(context: Context) -> None:
    from bench.surface import data, recordings

    file = data.require(context.data, recordings.FORCE_KEYS)[0]
    notes = [
        "Means over the differences of neighbouring electrodes. Every filter is causal, and none is "
        "shifted in time. The force error is that of a straight line fitted to each channel. The plateau is "
        "where the force is over 90 % of its top; the noise there is the SD over the mean."
    ]
    context.save_table(context.cached(recordings.force_scores, file), source=f"{file.name}.", notes=notes)


@item("surface-angles", "DoF-wise NMF against measured wrist angles")
def angles(context: Context) -> None:
    from bench.surface import data, recordings, task

    file = data.require(context.data, recordings.ANGLE_KEYS)[0]
    calls = [
        (file, method, decoder) for decoder in ("DoF-wise NMF", "Least squares") for method in task.METHODS
    ]
    rows = context.map(recordings.angle_scores, calls)
    notes = [
        "Calibrated on every other trial in which one DoF moves alone. Scored on the remaining such "
        "trials, and on those that use both DoFs."
    ]
    context.save_table(rows, source=f"{file.name}.", notes=notes)
