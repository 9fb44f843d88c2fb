"""The figures on the model, the estimators and the preparation of the signal."""

from typing import Any

from bench.context import Context
from bench.figures.registry import item


@item("thesis-fig3.3", "The discrete Weibull law and its hazard")
def weibull(context: Context) -> None:
    import numpy as np

    from simemg import firing

    lags = np.arange(1, 201)
    numbers: dict[str, Any] = {"lag_ms": lags}
    figure, panels = context.subplots(1, 2)
    for t0, beta in ((70, 2), (70, 6), (110, 2), (110, 6)):
        for axes, function in zip(panels, (firing.pmf, firing.hazard), strict=True):
            values = numbers[f"{function.__name__}_t0_{t0}_beta_{beta}"] = function(lags, t0, beta, 30)
            axes.plot(lags, values, label=f"t0 = {t0} ms, β = {beta}")
    panels[0].set(xlabel="Interval (ms)", ylabel="Probability")
    panels[1].set(xlabel="Time since the last spike (ms)", ylabel="Hazard")
    panels[0].legend()
    context.save_figure(figure, numbers, source="Computed: 1 kHz, with a refractory period of 30 ms.")


@item("thesis-fig4.1", "The recursive estimate of a firing law, from known spikes")
def law(context: Context) -> None:
    import numpy as np
    import pandas as pd

    import simemg
    from bench.figures.shared.cases import estimate_given
    from decomp.engines.published.model import FIXED
    from simemg.firing import mean_interval

    end = 1.0 if context.quick else 20.0
    options: dict[str, Any] = {"n_units": 1, "duration_s": end, "t0_ms": 100.0, "beta": 5.0}
    options["recruitment"] = [[(0.02 * end, 0.42 * end), (0.58 * end, end)]]
    sim, found = simemg.simulate(**options), pd.DataFrame(context.cached(estimate_given, FIXED, options))
    refractory = 0.03 * sim.fs
    found["rate_hz"] = sim.fs / mean_interval(found.t0, found.beta, refractory)
    true = {"t0": 0.1 * sim.fs, "beta": 5.0, "rate_hz": sim.fs / mean_interval(0.1 * sim.fs, 5.0, refractory)}
    figure, panels = context.subplots(4, figsize=(7, 5.5), sharex=True, height_ratios=(1, 2, 2, 2))
    panels[0].vlines(sim.spike_times_s[0], 0, 1, lw=0.5)
    panels[0].set(ylabel="Spikes", yticks=[])
    for axes, name, label in zip(panels[1:], true, ("t0 (samples)", "β", "Rate (Hz)"), strict=True):
        axes.plot(found.time_s, np.where(found.active > 0.5, found[name], np.nan), label="estimated")
        axes.axhline(true[name], color="C1", ls="--", label="true")
        axes.set_ylabel(label)
    panels[-1].set_xlabel("Time (s)")
    figure.legend(*panels[1].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    source = "Simulated: one unit at 5 kHz, active twice."
    context.save_figure(figure, found.drop(columns="misalignment_db")[::5].round(3), source=source)


@item("thesis-fig4.3", "The Kalman, LMS and NLMS estimates of the templates, from known spikes")
def estimators(context: Context) -> None:
    from bench.figures.shared.cases import estimate_given
    from decomp.engines.published.model import KALMAN, LMS, NLMS

    figure, panels = context.subplots(1, 2, sharey=True)
    options = {"n_units": 5, "duration_s": 0.6 if context.quick else 20.0, "recruitment": "all"}
    numbers = {}
    for axes, snr_db in zip(panels, (20.0, 10.0), strict=True):
        for name, estimator in {"Kalman": KALMAN, "LMS": LMS, "NLMS": NLMS}.items():
            found = context.cached(estimate_given, estimator, options | {"snr_db": snr_db})
            axes.plot(found["time_s"], found["misalignment_db"], label=name)
            numbers["time_s"] = found["time_s"][::5]
            numbers[f"{name.lower()}_at_{snr_db:g}_db"] = found["misalignment_db"][::5].round(2)
        axes.set(title=f"SNR {snr_db:g} dB", xlabel="Time (s)")
    panels[0].set_ylabel("Misalignment (dB)")
    panels[1].legend()
    context.save_figure(figure, numbers, source="Simulated: 5 units, always active, seed 0.")


def _raw(context: Context) -> tuple[Any, Any, slice]:
    """A case, how the thesis's filter prepares it, and a stretch to show."""
    from bench.figures.shared.cases import load, plan_for
    from bench.figures.shared.plots import busiest

    case = load("raw", context.recording, context.quick)
    return case, plan_for(case, differentiate=True), busiest(case, 0.15)


@item("thesis-fig5.1", "Pre-detection: where paths may fork")
def predetection(context: Context) -> None:
    import numpy as np

    from decomp.engines.published.prepare import Feeder

    case, plan, span = _raw(context)
    samples, gates = Feeder(plan).push(case.signal)
    factor = plan.conditioning.factor
    shown = np.arange(span.start // factor, min(span.stop // factor, len(samples)))
    times_s, samples, open_ = shown * factor / case.fs, samples[shown] / plan.threshold, gates[shown] != 0
    figure, axes = context.subplots(figsize=(8, 3))
    axes.plot(times_s, samples, color="0.2", lw=0.7, label="differentiated signal")
    across = axes.get_xaxis_transform()
    axes.fill_between(
        times_s, 0, 1, where=open_, color="C2", alpha=0.2, lw=0, transform=across, label="Z = 1"
    )
    axes.hlines([-1, 1], times_s[0], times_s[-1], color="C1", ls="--", lw=0.8, label="threshold")
    axes.set(xlabel="Time (s)", ylabel="Amplitude / threshold", xmargin=0)
    figure.legend(loc="outside upper right", ncols=3)
    numbers = {"time_s": times_s, "signal": samples.round(3), "z": open_.astype(int)}
    context.save_figure(figure, numbers, source=case.source)


@item("thesis-fig6.1", "The signal before and after the differentiator")
def differentiator(context: Context) -> None:
    import numpy as np

    from decomp.engines.published.prepare import DIFFERENTIATOR

    case, _, span = _raw(context)
    series = {"before": case.signal[span], "after": np.convolve(case.signal, DIFFERENTIATOR, "same")[span]}
    figure, panels = context.subplots(2, figsize=(8, 4), sharex=True)
    for axes, (name, values) in zip(panels, series.items(), strict=True):
        axes.plot(case.times_s[span], values, color="0.2", lw=0.7)
        axes.set(ylabel=name.capitalize(), xmargin=0)
    panels[1].set_xlabel("Time (s)")
    context.save_figure(figure, {"time_s": case.times_s[span]} | series, source=case.source)


@item("thesis-fig6.2", "The templates before and after clipping")
def clipping(context: Context) -> None:
    import numpy as np
    import pandas as pd

    from decomp.engines.published.prepare import filter_template

    case, plan, _ = _raw(context)
    figure, (before, after) = context.subplots(1, 2, sharey=True)
    tables = []
    for unit, (waveform, span) in enumerate(zip(case.templates.waveforms, plan.spans, strict=True)):
        whole = filter_template(plan.conditioning, waveform) / plan.threshold
        index = np.arange(len(whole))
        times_ms = index * plan.conditioning.factor / case.fs * 1000
        before.plot(times_ms, whole, lw=0.9)
        after.plot(times_ms[span] - times_ms[span.start], whole[span], lw=0.9)
        kept = ((index >= span.start) & (index < span.stop)).astype(int)
        tables.append(
            pd.DataFrame({"unit": unit, "time_ms": times_ms, "value": whole.round(3), "kept": kept})
        )
    before.set(title="Before", xlabel="Time (ms)", ylabel="Differentiated amplitude / threshold")
    after.set(title="After", xlabel="Time (ms)")
    context.save_figure(figure, pd.concat(tables), source=case.source)
