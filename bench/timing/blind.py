"""Speed with no templates: beside MountainSort5, on real records, on arrays, and of the whole command."""

import dataclasses
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import decomp
import simemg
from bench.grid import results
from bench.grid.runs import warm_up
from bench.grid.settings import Settings
from bench.grid.timer import timed
from bench.suite import arrays, blind, muscle, signals
from bench.timing.scaling import Check
from decomp.io import read_recording


def beside_peer(engines: Sequence[Settings], data: Path | None, quick: bool) -> pd.DataFrame:
    """The engines in turn on one signal of each of the suite's kinds, and on every third record of `data`."""
    parts, duration_s = next(data.rglob(arrays.FILE), None) if data else None, 2.0 if quick else 12.0
    kinds = ["plain"] if quick else [*signals.all_kinds(parts), "muscle:0.3"]
    paths = sorted(data.rglob("N2001*.hea"), key=lambda path: path.name)[::3] if data and not quick else []
    for engine in engines:
        for options in ({}, {"channels": 2})[: 2 - quick]:
            warm_up(dataclasses.replace(engine, templates="learnt", signal_options=options))
    rows = []
    with results.progress_bar(auto_refresh=False) as bar:
        for case in bar.track(list[str | Path]([*kinds, *paths]), description="No templates"):
            if isinstance(case, Path):
                record = read_recording(case)
                signal, fs, name, group = record.signal, record.fs, case.stem, "N2001"
            elif muscle.is_kind(case):
                sim = muscle.simulate(muscle.parse(case), 0, duration_s)
                signal, fs, name, group = sim.signal, sim.fs, case, "a needle at 30 %"
            else:
                (signal, fs, _), name = signals.case(case, 0, duration_s, parts), case
                group = "the suite's kinds" if signal.ndim == 1 else case
            times = {f"{engine.label}_s": blind.decompose(engine, signal, fs).wall_s for engine in engines}
            rows.append({"signals": group, "case": name, "duration_s": len(signal) / fs} | times)
    return pd.DataFrame(rows)


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    ours, *peers = runs.columns[3:]
    speeds = (runs.duration_s / runs[ours]).groupby(runs.signals, sort=False)
    table = pd.DataFrame(
        {"n": speeds.size(), "x real time, median": speeds.median(), "slowest": speeds.min()}
    )
    for peer in peers:
        table[f"time over {peer[:-2]}'s, median"] = (runs[ours] / runs[peer]).groupby(runs.signals).median()
    return table.reset_index()


def _seconds(signal: np.ndarray, fs: float, threads: int = 1) -> tuple[float, decomp.Result]:
    with timed() as timing:
        result = decomp.decompose(signal, fs, threads=threads)
    return timing.wall_s, result


def _in_turn(
    cases: Sequence[tuple[np.ndarray, int]], fs: float, turns: int
) -> tuple[np.ndarray, list[decomp.Result]]:
    """The median time of each signal on its number of threads, and its result."""
    runs = [[_seconds(signal, fs, threads) for signal, threads in cases] for _ in range(turns)]
    return np.median([[seconds for seconds, _ in run] for run in runs], axis=0), [
        result for _, result in runs[0]
    ]


def _threads(name: str, seconds: np.ndarray, one: decomp.Result, two: decomp.Result) -> Check:
    same = len(one.spikes) == len(two.spikes) and all(map(np.array_equal, one.spikes, two.spikes))
    return (
        f"Speed of two threads over one, on {name} (ratio)",
        seconds[0] / seconds[1],
        f"{seconds[0]:.3g} s and {seconds[1]:.3g} s; {'the same' if same else 'DIFFERENT'} spikes",
    )


def _scaling(quick: bool) -> Iterator[Check]:
    sim, turns = signals.simulate("plain", 0, 10.0 if quick else 300.0), 1 if quick else 3
    tenth = sim.signal[: len(sim.signal) // 10]
    seconds, found = _in_turn([(sim.signal, 1), (sim.signal, 2), (tenth, 1)], sim.fs, turns)
    yield (
        "Time for 10 × the length (ratio)",
        seconds[0] / seconds[2],
        f"{seconds[0]:.3g} s for {sim.duration_s:g} s, {seconds[2]:.3g} s for a tenth",
    )
    yield _threads(f"{sim.duration_s:g} s of plain", seconds, *found[:2])
    if not quick:
        sim = muscle.simulate(muscle.parse("muscle:0.3"), 0, 12.0)
        seconds, found = _in_turn([(sim.signal, 1), (sim.signal, 2)], sim.fs, turns)
        yield _threads("12 s of a needle at 30 %", seconds, *found)


def wide_array(duration_s: float) -> simemg.Simulation:
    return simemg.simulate(20, duration_s, 30_000.0, recruitment="all", channels=16)


def _array() -> Iterator[Check]:
    sim = wide_array(30.0)
    stream, size = decomp.Stream(sim.fs, sim.rough_templates), round(0.01 * sim.fs)
    with timed() as timing:
        for start in range(0, len(sim.signal), size):
            stream.push(sim.signal[start : start + size])
    case = "20 units on 16 channels at 30 kHz"
    yield (
        f"{case}: a Stream with templates (× real time)",
        sim.duration_s / timing.wall_s,
        "30 s, in chunks of 10 ms",
    )
    wall_s, result = _seconds(sim.signal, sim.fs)
    yield (
        f"{case}: learning (× real time)",
        sim.duration_s / wall_s,
        f"30 s; {len(result.spikes)} units found",
    )


def _command() -> Iterator[Check]:
    with tempfile.TemporaryDirectory() as folder:
        simemg.save(simemg.simulate(), Path(folder, "sim"))
        words = [sys.executable, "-m", "decomp", f"{folder}/sim/signal.csv", "--out", f"{folder}/run"]
        for case, threads in (
            ("with nothing compiled, on one core", "1"),
            ("with nothing compiled, on two", "2"),
            ("again", "2"),
        ):
            began, settings = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": f"{folder}/{threads}"}
            subprocess.run([*words, "--threads", threads], env=settings, check=True, capture_output=True)
            yield (
                f"The whole command, {case} (s)",
                time.perf_counter() - began,
                "the protocol, from CSV to the report",
            )


def checks(quick: bool) -> pd.DataFrame:
    rows = [*_scaling(quick), *(() if quick else (*_array(), *_command()))]
    return pd.DataFrame(rows, columns=["check, with no templates", "value", "from"])
