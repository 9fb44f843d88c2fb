"""``simemg bench limits``: move one setting at a time away from the protocol, until the engine breaks."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bench.grid import provenance, results, style, summary
from bench.grid.config import Grid, composer
from bench.grid.multirun import finished

SWEEPS: dict[str, Sequence[float]] = {
    "mus": (2, 5, 10, 15, 20, 25, 30),
    "snr_db": (0, 5, 10, 15, 20, 30),
    "fs": (4000, 5000, 10_000, 20_000, 48_000),
    "duration_s": (20, 60, 600, 3600),
}
QUICK_SWEEPS: dict[str, Sequence[float]] = {
    "mus": (2, 4),
    "snr_db": (5, 10),
    "fs": (5000, 8000),
    "duration_s": (2, 4),
}
# One signal this long holds as many spikes as dozens of short ones.
LONG_S = 600

_AXES = {"mus": "Units", "snr_db": "SNR (dB)", "fs": "Sampling rate (kHz)", "duration_s": "Length (s)"}


def measure(
    engines: Sequence[str], *, name: str, signals: int | None, quick: bool, config_dir: Path | None
) -> None:
    """Run the sweeps, write ``results/<name>/`` and print the table."""
    results.check_destination(name)
    sweeps, signals = QUICK_SWEEPS if quick else SWEEPS, signals or (1 if quick else 3)
    with composer(config_dir) as configs:
        sizes = {"mus": 4, "duration_s": 2} if quick else {}
        bases = [configs.engine(engine, **sizes) for engine in dict.fromkeys(engines or ["fast"])]
        changes: list[dict[str, Any]] = [{key: value} for key, values in sweeps.items() for value in values]
        points = [dataclasses.replace(base, **change) for base in bases for change in changes]
        every = [
            dataclasses.replace(point, seed=seed)
            for point in points
            for seed in range(1 if point.duration_s >= LONG_S else signals)
        ]
        # The sweeps cross at the protocol, which runs once. The longest go first, so the cores end together.
        unique = sorted({repr(run): run for run in every}.values(), key=lambda run: -run.duration_s)
        config = {"quick": quick, "signals": signals, "sweeps": sweeps, "engines": list(map(vars, bases))}
        with (
            finished(Grid(name, 1 if quick else 4 * provenance.cores(), unique), configs) as (runs, _),
            results.folder(name, config) as folder,
            style.styled(),
        ):
            cells = summary.summarise(runs)
            centre = {key: getattr(bases[0], key) for key in sweeps}
            table = pd.concat([_sweep(cells, key, centre) for key in sweeps], ignore_index=True)
            results.write_csv(folder / "runs.csv", runs)
            results.write_csv(folder / "summary.csv", table)
            readable = summary.readable(table).drop(columns=["paths", "published*"], errors="ignore")
            readable.insert(0, "sweep", table.sweep)
            notes = [*summary.notes(cells), f"Signals of {LONG_S} s or more run once."]
            results.report(folder / "summary.md", [(readable, notes)])
            _plot(table).savefig(folder / "limits.png")


def _sweep(cells: pd.DataFrame, key: str, centre: dict[str, float]) -> pd.DataFrame:
    """Return the cells that differ from the centre in nothing but `key`."""
    held = pd.Series(centre).drop(key)
    rows = cells[(cells[held.index] == held).all(axis=1)].sort_values(["engine", key])
    return pd.concat([pd.Series(key, rows.index, name="sweep"), rows], axis=1)


def _plot(table: pd.DataFrame) -> Any:
    figure, panels = style.subplots(2, len(_AXES), figsize=(12, 5.6), sharex="col", sharey="row")
    for (key, title), (errors, speed) in zip(_AXES.items(), panels.T, strict=True):
        for index, (engine, rows) in enumerate(table[table.sweep == key].groupby("engine")):
            x, colour = rows[key] / (1000 if key == "fs" else 1), f"C{index}"
            errors.plot(x, 100 - rows.sensitivity, "o-", color=colour, label=f"{engine}, missed")
            errors.plot(x, 100 - rows.predictivity, "s--", color=colour, mfc="none", label=f"{engine}, false")
            speed.plot(x, rows.realtime_factor, "o-", color=colour)
        speed.axhline(1, color="0.5", linestyle=":")
        speed.set(xlabel=title, yscale="log")
        if key in ("fs", "duration_s"):
            style.log_x_axis(speed, x, title)
    style.error_axis(panels[0, 0], "Spikes (%)")
    panels[1, 0].set_ylabel("Speed (× real time)")
    panels[1, 0].yaxis.set_major_formatter("{x:g}")
    panels[0, 0].legend()
    return figure
