"""The speed of the surface filters on one core. Run it on a quiet machine; nothing is cached."""

import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from bench.context import Context
from bench.figures.registry import item

_FS, _CHANNELS, _CHUNK = 2000.0, 8, 80
_LEAST_SPEED, _MOST_STEP_MS = 100.0, 2.0


def _median_s(work: Callable[[], Any], repeats: int) -> float:
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


@item("surface-speed", "Speed of the surface filters on one core")
def speed(context: Context) -> None:
    import numpy as np
    from threadpoolctl import threadpool_limits

    from bench.grid import provenance
    from decomp import surface
    from simemg.surface import simulate_gestures

    repeats = 1 if context.quick else 5
    emg = simulate_gestures(
        n_repetitions=1, duration_s=0.1 if context.quick else 1.0, fs=_FS, n_channels=_CHANNELS
    ).emg
    duration_s, model = len(emg) / _FS, surface.BayesAmplitude(_FS).fit(emg)
    rms = surface.WindowFeatures().fit_transform(surface.Windows(_FS).push(emg))

    def in_chunks(fitted: Any, chunks: Any) -> None:
        running = surface.stream(fitted)
        for chunk in chunks:
            running.push(chunk)

    amplitudes: dict[str, Callable[[], Any]] = {
        "bayes_amplitude, with its calibration": partial(surface.bayes_amplitude, emg, _FS),
        "BayesAmplitude, streamed in 40 ms chunks": partial(
            in_chunks, model, np.split(emg, range(_CHUNK, len(emg), _CHUNK))
        ),
    }
    rows = []
    with threadpool_limits(1):
        for name, work in amplitudes.items():
            speed = duration_s / _median_s(work, repeats)
            rows.append((name, f"{speed:.0f} × real time", f"≥ {_LEAST_SPEED:g} ×", speed >= _LEAST_SPEED))
        for name, constraint in (("PF-PruDENT", "prudent"), ("PF-MiND", "mind")):
            tracker = surface.ParticleFilter(
                surface.Synergies(4), constraint=constraint, n_particles=5000
            ).fit(rms)
            step_ms = 1000 * _median_s(partial(in_chunks, tracker, rms[:, None]), repeats) / len(rms)
            rows.append(
                (
                    f"{name}, one streamed step",
                    f"{step_ms:.2f} ms",
                    f"≤ {_MOST_STEP_MS:g} ms",
                    step_ms <= _MOST_STEP_MS,
                )
            )
    table = [
        {"Job": job, "Measured": value, "Target": target, "Met": "yes" if met else "no"}
        for job, value, target, met in rows
    ]
    source = (
        f"Simulated: {duration_s:g} s of {_CHANNELS} channels at {_FS:g} Hz; 5000 particles and 4 synergies. "
        f"Median wall time of {repeats} runs after a warm-up, on one core of {provenance.cpu_model()}."
    )
    context.save_table(table, source=source)
