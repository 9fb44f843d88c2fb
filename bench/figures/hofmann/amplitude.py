"""The figures on the estimator."""

from typing import Any

from bench.context import Context
from bench.figures.registry import item
from bench.figures.shared.surface import COLOUR, RECORDING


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
