"""``python -m bench multirun``: run a grid and save its tables."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bench import results, style, summary
from bench.config import Grid, composer
from bench.launch import Launch
from bench.runs import Run


def multirun(overrides: Sequence[str], config_dir: Path | None = None) -> None:
    """Run the sweep, write ``results/<name>/`` and print the summary. Raise a ValueError if a run failed."""
    for_hydra = [text for text in overrides if text.lstrip("+").startswith("hydra")]
    failures = []
    with composer(config_dir) as configs:
        for grid in configs.grids(overrides):
            launch = Launch(grid, configs, for_hydra, results.ROOT / ".unfinished" / grid.name)
            runs = launch.run()
            failed = [run.row for run in runs if "error" in run.row]
            if len(failed) < len(runs):
                _save(grid, runs)
            if len(failed) in (0, len(runs)):
                launch.forget()
            if failed:
                first = ", ".join(f"{key}={failed[0][key]}" for key in ("engine", "mus", "seed"))
                failures.append(f"{len(failed)} of {len(runs)} runs failed ({first}): {failed[0]['error']}")
    if failures:
        raise ValueError(" ".join(failures))


def _save(grid: Grid, runs: list[Run]) -> None:
    rows = pd.DataFrame([run.row for run in runs])
    rows = rows.reindex(columns=[*rows.columns.drop("error", errors="ignore"), "error"])
    cells = summary.summarise(rows)
    with results.folder(grid.name, {"cells": grid.cells}) as folder, style.styled():
        results.write_csv(folder / "runs.csv", rows)
        results.write_csv(folder / "units.csv", pd.DataFrame([unit for run in runs for unit in run.units]))
        results.write_csv(folder / "summary.csv", cells)
        results.report(folder / "summary.md", [(summary.readable(cells), summary.notes(cells))])
        summary.plot(cells).savefig(folder / "summary.png")
        if warned := int((rows.warnings.fillna("") != "").sum()):
            results.note(f"{warned} runs gave warnings: see the column 'warnings' of runs.csv.")
