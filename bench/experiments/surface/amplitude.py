"""The amplitude filter: Hofmann's figures 1 and 3, its response to known amplitudes, and real recordings."""

from typing import Any

from bench import style
from bench.experiments import Context, item
from bench.experiments.surface._shared import COLOUR, RECORDING

_WINDOWS_MS = (25.0, 50.0, 100.0, 140.0, 200.0, 300.0, 400.0, 600.0, 900.0, 1400.0)
_DRIFTS = (0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
_STEP_RATIOS = (1.5, 2.0, 4.0, 10.0, 30.0)


@item("hofmann-fig1", "The posterior's maximum against its mean")
def point_estimates(context: Context) -> None:
    import numpy as np

    from bench.surface import data
    from simemg.surface import modulate

    fs = 500.0 if context.quick else 2500.0
    knots = [0, 1, 1.2, 4, 4.2, 6, 6.2, 9, 9.2, 11, 11.2, 14, 14.2, 16, 24, 24.2, 26]
    levels = np.array([0, 0, 1, 1, 0, 0, 2, 2, 0, 0, 3, 3, 0, 0, 4, 0, 0]) / 4 + 0.03
    sd = np.interp(np.arange(26 * fs) / fs, knots, levels)
    _draw_estimates(
        context, modulate(sd, fs), fs, sd * np.sqrt(2 / np.pi), "Simulated; the truth is dashed.", ""
    )
    for file in data.find(context.data, ("emg", "fs")):
        with np.load(file, allow_pickle=False) as arrays:
            if arrays["emg"].size == len(arrays["emg"]):
                _draw_estimates(
                    context, arrays["emg"].ravel(), arrays["fs"].item(), None, file.name, RECORDING
                )
                break


def _draw_estimates(context: Context, emg: Any, fs: float, truth: Any, source: str, suffix: str) -> None:
    import numpy as np

    from decomp.surface import BayesAmplitude

    models = {
        "Published, maximum, 100 bins": BayesAmplitude.published(fs, estimate="maximum"),
        "Published, maximum, 300 bins": BayesAmplitude.published(fs, estimate="maximum", n_bins=300),
        "Published, mean, 100 bins": BayesAmplitude.published(fs),
        "Default": BayesAmplitude(fs, output="mav"),
    }
    figure, panels = context.subplots(len(models), sharex=True, sharey=True, figsize=(8, 6.5))
    times, shown, rows = np.arange(len(emg)) / fs, slice(None, None, round(fs / 100)), []
    for axes, (name, model) in zip(panels, models.items(), strict=True):
        amplitude = model.fit_transform(emg)
        jumps = np.abs(np.diff(amplitude))
        at = int(jumps.argmax())
        axes.plot(times[shown], amplitude[shown], linewidth=1)
        if truth is not None:
            axes.plot(times[shown], truth[shown], "k--", linewidth=0.6)
        axes.plot(times[[at, at]], amplitude[at : at + 2], color="red", linewidth=2.5)
        axes.set(title=f"{name}: the largest change in one sample (red) is {jumps[at]:.2g}", ylabel="MAV")
        error = np.nan if truth is None else np.sqrt(np.mean((amplitude - truth) ** 2))
        rows.append({"filter": name, "largest_jump": jumps[at], "rms_error": error})
    panels[-1].set_xlabel("Time (s)")
    context.save_figure(figure, rows, source=source, suffix=suffix)


@item("hofmann-fig3", "Bayesian amplitude and MAV during the calibration")
def calibration(context: Context) -> None:
    import numpy as np

    from bench.surface import task

    emg = task.calibration(0)[0][round(8 * task.FS) : round((10 if context.quick else 24) * task.FS)]
    emg = emg[:, :: 8 if context.quick else 2]
    amplitudes = {name: task.amplitude_filter(name, task.FS).fit_transform(emg) for name in ("MAV", "Bayes")}
    amplitudes["MAV"] *= np.sqrt(np.pi / 2)
    figure, panels = context.subplots(emg.shape[1], sharex=True, figsize=(8, 1 + 0.75 * emg.shape[1]))
    starts, rows = np.arange(0, len(emg), task.FRAME), []
    for channel, axes in enumerate(panels):
        peaks = np.maximum.reduceat(np.abs(emg[:, channel]), starts)
        axes.fill_between(
            starts / task.FS, peaks, color="0.88", linewidth=0, label="Peaks of the rectified EMG"
        )
        for name, amplitude in amplitudes.items():
            frames = amplitude[starts, channel]
            axes.plot(starts / task.FS, frames, color=COLOUR[name], linewidth=1, label=name)
            rows.append(
                {"panel": channel, "filter": name, "median_change": np.median(np.abs(np.diff(frames)))}
            )
        axes.set_ylim(0, 0.7 * peaks.max())
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.supylabel("Amplitude (SD), one channel a panel", fontsize=9)
    panels[-1].set_xlabel("Time (s)")
    source = "A simulated user moves one DoF and then the other. MAV is over 140 ms, scaled to an SD."
    context.save_figure(figure, rows, source=source)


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
