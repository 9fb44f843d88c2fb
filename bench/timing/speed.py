"""``simemg bench speed``: engines side by side on one thread, and how the first of them scales."""

import dataclasses
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from bench.grid import results, style, summary
from bench.grid.config import composer
from bench.grid.runs import run_one
from bench.grid.settings import Settings
from bench.timing import blind, scaling

BEAMS = (4, 8, 16, 32, 64, 128, 384)
BASELINE = "wobble"


def measure(
    engines: Sequence[str],
    *,
    name: str,
    signals: int | None,
    scale: bool,
    quick: bool,
    config_dir: Path | None,
    data: Path | None = None,
) -> None:
    """Time the engines, write ``results/<name>/`` and print the tables."""
    results.check_destination(name)
    if not engines:
        peers = ["wobble", "circus-omp"] if find_spec("spikeinterface") else []
        engines = ["fast", "quick", *peers]
        if not peers:
            results.note("Leaving out wobble and circus-omp: they need the extra 'peers'.")
    sizes = {"mus": 4, "duration_s": 2} if quick else {}
    signals, rounds = signals or (1 if quick else 10), 1 if quick else 3
    with composer(config_dir) as configs:
        entries = [configs.engine(engine, **sizes) for engine in dict.fromkeys(engines)]
        peer = [configs.engine("mountainsort5")] if find_spec("mountainsort5") else []
    first = entries[0]
    # Only the fast engine is quick enough to run at every width.
    widths = (BEAMS[1::3] if quick else BEAMS) if first.engine == "fast" and not first.target else ()
    beams = [dataclasses.replace(first, paths=paths) for paths in widths if paths != first.paths]

    runs = interleaved([*entries, *beams], signals, rounds)
    table = compare(runs, BASELINE if BASELINE in engines else engines[0])
    notes = [
        f"The protocol with rough templates: {first.mus} units, {signals} × {first.duration_s:g} s.",
        f"One thread, engines interleaved, compilation apart. A signal's time is the median of {rounds}.",
        "Errors are missed plus false spikes, per 100 true spikes.",
    ]
    checks = scaling.checks(first, signals, quick) if scale and not first.target else None
    learns = scale and first.engine == "fast" and not first.target
    learnt, learnt_checks = (
        (blind.beside_peer([first, *peer], data, quick), blind.checks(quick)) if learns else (None, None)
    )
    config = {"quick": quick, "signals": signals, "rounds": rounds, "engines": list(map(vars, entries))}
    with results.folder(name, config) as folder, style.styled():
        results.write_csv(folder / "runs.csv", runs)
        results.write_csv(folder / "summary.csv", table)
        tables = [(table.assign(paths=table.paths.map(summary.label)), notes)]
        if checks is not None:
            results.write_csv(folder / "scale.csv", checks)
            tables.append((checks, [f"Engine: {first.label}."]))
        if learnt is not None and learnt_checks is not None:
            results.write_csv(folder / "blind.csv", learnt)
            results.write_csv(folder / "blind_scale.csv", learnt_checks)
            tables += [
                (blind.summarise(learnt), ["No templates, one thread, engines interleaved."]),
                (learnt_checks, []),
            ]
        results.report(folder / "summary.md", tables)
        _plot(table).savefig(folder / "speed.png")


def interleaved(entries: Sequence[Settings], signals: int, rounds: int) -> pd.DataFrame:
    """Run the entries in turn on each signal, so that a machine that slows down slows them all."""
    results.note("Compiling the engines as they are met; that time is kept apart.")
    rows = []
    with results.progress_bar() as bar:
        for turn in bar.track(range(signals * rounds), description="Rounds"):
            seed, repeat = divmod(turn, rounds)
            # Rotating the order keeps any one entry from always inheriting another's caches.
            order = [(index + turn) % len(entries) for index in range(len(entries))]
            done = {index: run_one(dataclasses.replace(entries[index], seed=seed)) for index in order}
            rows += [done[index].row | {"round": repeat} for index in sorted(done)]
    return pd.DataFrame(rows)


def compare(runs: pd.DataFrame, baseline: str) -> pd.DataFrame:
    """Return each entry's accuracy and time, and both as ratios to the first entry of engine `baseline`."""
    runs = runs.assign(errors=100 * (runs.fp + runs.fn) / runs.spikes)
    columns = ["sensitivity", "predictivity", "errors", "wall_s", "duration_s"]
    by_signal = runs.groupby(["engine", "paths", "seed"], sort=False, dropna=False)[columns].median()
    table = by_signal.reset_index().groupby(["engine", "paths"], sort=False, dropna=False)[columns].mean()
    table = table.reset_index()
    table["realtime_factor"] = table.pop("duration_s") / table.wall_s
    reference = table[table.engine == baseline].iloc[0]
    table[f"time_to_{baseline}"] = table.wall_s / reference.wall_s
    table[f"errors_to_{baseline}"] = table.errors / (reference.errors or float("nan"))
    return table


def _plot(table: pd.DataFrame) -> Any:
    figure, axes = style.subplots(figsize=(6.4, 4.0))
    for index, (engine, rows) in enumerate(table.groupby("engine", sort=False)):
        colour, own, beams = f"C{index}", rows.iloc[0], rows.iloc[1:].sort_values("paths")
        axes.plot(own.wall_s, own.errors, "*", color=colour, markersize=11, label=engine)
        if len(beams):
            axes.plot(beams.wall_s, beams.errors, "o-", color=colour, label=f"{engine}, by paths")
        for row in beams.itertuples():
            look = {"textcoords": "offset points", "fontsize": 7, "ha": "right", "va": "top"}
            axes.annotate(summary.label(row.paths), (row.wall_s, row.errors), (-5, -3), **look)
    axes.set(xscale="log", xlabel="Seconds for one signal, on one thread")
    axes.set_xlim(table.wall_s.min() / 1.5, table.wall_s.max() * 1.5)
    style.plain_log_ticks(axes.xaxis)
    style.error_axis(axes, "Errors per 100 spikes")
    figure.legend(loc="outside right upper")
    return figure
