"""How an engine scales with length, units and threads, and whether a Stream's memory grows."""

import dataclasses
import gc
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import decomp
from bench.grid import results
from bench.grid.runs import decode, run_one, warm_up
from bench.grid.settings import Settings, given
from bench.grid.signals import simulate
from bench.grid.streams import open_stream
from bench.grid.timer import timed
from decomp.quality.judge import judge

Check = tuple[str, float, str]

# On the protocol's ramp, a longer signal has more of its units active, and so more spikes in each second.
_STEADY = {"recruitment": "all"}


def checks(base: Settings, signals: int, quick: bool) -> pd.DataFrame:
    """Return a row for each check: its name, its value, and the measurements behind it."""
    rounds = 1 if quick else 3
    steps = (
        _length(dataclasses.replace(base, signal_options=_STEADY), "all units active", rounds),
        _length(base, "on the protocol's ramp", rounds),
        _verdict(base, rounds),
        _units(dataclasses.replace(base, mus=6 if quick else 20), signals),
        _threads(dataclasses.replace(base, duration_s=4 if quick else 600), min(rounds, 2)),
        _memory(
            dataclasses.replace(base, duration_s=3 if quick else 3600, signal_options=_STEADY),
            1 if quick else 60,
        ),
    )
    with results.progress_bar() as bar:
        rows = [row for step in bar.track(steps, description="Scale checks") for row in step]
    return pd.DataFrame(rows, columns=["check", "value", "from"])


def held_bytes(stream_of: Callable[[], Any], parts: Sequence[Any], chunk: int) -> list[int]:
    """Return the bytes that Python, NumPy and numba hold for ``stream_of()`` after each part of a signal."""
    held = []
    tracemalloc.start()
    try:
        stream = stream_of()
        for part in parts:
            for start in range(0, len(part), chunk):
                stream.push(part[start : start + chunk])
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    return held


def _length(short: Settings, case: str, rounds: int) -> Iterator[Check]:
    long = dataclasses.replace(short, duration_s=10 * short.duration_s)
    runs = pd.DataFrame([run_one(settings).row for _ in range(rounds) for settings in (short, long)])
    (brief_s, few), (long_s, many) = runs.groupby("duration_s")[["wall_s", "spikes"]].median().to_numpy()
    yield (
        f"Time for 10 × the length, {case} (ratio)",
        long_s / brief_s,
        f"{long_s:.3g} s for {long.duration_s:g} s, {brief_s:.3g} s for {short.duration_s:g} s; "
        f"{many / few:.1f} × the spikes",
    )


def _verdict(settings: Settings, rounds: int) -> Iterator[Check]:
    sim, seconds = simulate(settings), []
    options = given(engine=settings.engine, paths=settings.paths) | dict(settings.engine_options)
    for _ in range(3 * rounds):
        with timed() as whole:
            result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates, **options)
        with timed() as verdict:
            judge(result, memory={})  # or else the result would remember it
        seconds.append((whole.wall_s, verdict.wall_s))
    whole_s, verdict_s = np.median(seconds, axis=0)
    yield (
        "The verdict's share of the time (%)",
        100 * verdict_s / whole_s,
        f"{verdict_s:.3g} s of {whole_s:.3g} s",
    )


def _units(settings: Settings, signals: int) -> Iterator[Check]:
    runs = pd.DataFrame([run_one(dataclasses.replace(settings, seed=seed)).row for seed in range(signals)])
    for index in ("sensitivity", "predictivity"):
        yield (
            f"{settings.mus} units, {index} (%)",
            runs[index].mean(),
            f"worst of {signals}: {runs[index].min():.2f}",
        )
    wall_s = runs.wall_s.mean()
    yield f"{settings.mus} units, speed (× real time)", settings.duration_s / wall_s, f"{wall_s:.3g} s"


def _threads(settings: Settings, rounds: int) -> Iterator[Check]:
    sim = simulate(settings)
    done = [decode(dataclasses.replace(settings, threads=count), sim) for count in (1, 2) * rounds]
    one_s, two_s = (min(timing.wall_s for _, timing, _ in done[first::2]) for first in (0, 1))
    same = all(map(np.array_equal, done[0][0], done[1][0]))
    yield (
        f"Speed of two threads over one, {settings.duration_s:g} s (ratio)",
        one_s / two_s,
        f"{one_s:.3g} s and {two_s:.3g} s; {'the same' if same else 'DIFFERENT'} spikes",
    )


def _memory(settings: Settings, early_s: float) -> Iterator[Check]:
    sim = simulate(settings)
    warm_up(dataclasses.replace(settings, mode="stream"))
    parts = np.split(sim.signal, [round(early_s * sim.fs)])
    early, late = held_bytes(lambda: open_stream(settings, sim.rough_templates), parts, round(sim.fs / 10))
    yield (
        f"Memory of a Stream at {settings.duration_s:g} s over that at {early_s:g} s (ratio)",
        late / early,
        f"{late / 1000:.1f} kB and {early / 1000:.1f} kB",
    )
