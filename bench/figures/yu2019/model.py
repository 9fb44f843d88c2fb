"""The figures on the model."""

from bench.context import Context
from bench.figures.registry import item


@item("yu2019-fig1", "A spike train and its sawtooth, with derecruitment and recruitment")
def sawtooth(context: Context) -> None:
    import numpy as np

    import simemg

    sim, limit_ms = simemg.simulate(1, 1.2, recruitment=[[(0.02, 0.4), (0.85, 1.2)]]), 210.0
    train_ms, times_ms = sim.spikes[0] * 1000 / sim.fs, np.arange(1200.0)
    last = np.searchsorted(train_ms, times_ms, "right") - 1
    age_ms = times_ms - train_ms[last]
    active = (last >= 0) & (age_ms < limit_ms)
    age_ms[~active] = np.nan
    figure, panels = context.subplots(3, figsize=(7, 4), sharex=True, height_ratios=(1, 2.5, 1))
    panels[0].vlines(train_ms, 0, 1)
    panels[0].set(ylabel="Spikes U", yticks=[0, 1])
    panels[1].plot(times_ms, age_ms)
    panels[1].axhline(limit_ms, color="C1", ls="--", label="tI: the unit becomes inactive")
    panels[1].set(ylabel="Sawtooth T (ms)")
    panels[1].legend(loc="upper right", bbox_to_anchor=(1, 0.93))
    panels[2].step(times_ms, active)
    panels[2].set(xlabel="Time (ms)", ylabel="Active", yticks=[0, 1])
    numbers = {"time_ms": times_ms, "sawtooth_ms": age_ms, "active": active.astype(int)}
    context.save_figure(figure, numbers, source="Simulated: one unit that stops and starts again.")


@item("yu2019-fig2", "The protocol's recruitment profile, and a signal of 10 units")
@item("thesis-fig7.15", "The protocol's recruitment profile, and a signal of 10 units")
def recruitment(context: Context) -> None:
    import numpy as np

    import simemg

    sim = simemg.simulate(10, 1.0 if context.quick else 20.0)
    times_s, (starts, stops) = np.arange(len(sim.signal)) / sim.fs, np.concatenate(sim.active_s).T
    count = ((times_s[:, None] >= starts) & (times_s[:, None] < stops)).sum(axis=1)
    figure, (top, bottom) = context.subplots(2, figsize=(8, 4), sharex=True)
    top.plot(times_s, count)
    top.set(ylabel="Active units")
    bottom.plot(times_s, sim.signal, color="0.2", lw=0.3, rasterized=True)
    bottom.set(xlabel="Time (s)", ylabel="EMG", xmargin=0)
    numbers = {"unit": range(sim.n_units), "start_s": starts, "stop_s": stops}
    context.save_figure(figure, numbers, source="Simulated: the protocol, seed 0.")
