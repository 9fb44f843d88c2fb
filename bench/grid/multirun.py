"""``simemg bench multirun``: run a grid and save its tables."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bench.grid import latex, muscles, paired, provenance, results, style, summary, words
from bench.grid.config import Composer, Grid, composer
from bench.grid.launch import Call, Launch
from bench.grid.methods import method_digest
from bench.grid.runs import Run, run_one, warm_up
from bench.grid.settings import Settings

MAX_BATCH = 128  # signals in one launch: about the multiprocessors of a large GPU
_ENGINE_KEYS = ("engine", "paths", "passes", "backend", "max_delay_ms", "engine_options")


def multirun(overrides: Sequence[str], config_dir: Path | None = None) -> None:
    """Run the sweep, write ``results/<name>/`` and print the summary. Raise a ValueError if a run failed."""
    for_hydra = [text for text in overrides if text.lstrip("+").startswith("hydra")]
    failures = []
    with composer(config_dir) as configs, style.styled():
        for grid in configs.grids(overrides):
            try:
                with finished(grid, configs, for_hydra) as (runs, units):
                    _save(grid, runs, units)
            except ValueError as error:
                failures.append(str(error))
    if failures:
        raise ValueError(" ".join(dict.fromkeys(failures)))


@contextmanager
def finished(
    grid: Grid, configs: Composer, hydra_overrides: Sequence[str] = ()
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Run a grid, and yield its tables of runs and units for the block to save.

    If some runs failed, a ValueError follows the block, and the same grid will repeat only those.
    If all did, it comes instead of the block.
    """
    grid = _batched(grid)
    calls = [Call(_as_plain, (settings,), run_key(settings), warm_up) for settings in grid.runs]
    launch = Launch(calls, grid.jobs, configs, hydra_overrides, results.ROOT / ".unfinished" / grid.name)
    done = [
        Run(**value) if value else Run(settings.columns() | {"error": error}, [])
        for settings, (value, error) in zip(grid.runs, launch.run(), strict=True)
    ]
    failed = [run.row for run in done if "error" in run.row]
    if len(failed) < len(done):
        runs = pd.DataFrame([run.row for run in done])
        runs = runs.reindex(columns=[*runs.columns.drop("error", errors="ignore"), "error"])
        if warned := int((runs.warnings.fillna("") != "").sum()):
            results.note(f"Runs with warnings: {warned}. See the column 'warnings' of runs.csv.")
        yield runs, pd.DataFrame([unit for run in done for unit in run.units])
    if len(failed) in (0, len(done)):
        launch.forget()
    if failed:
        first = ", ".join(
            f"{key}={failed[0][key]}"
            for key in ("engine", "mus", "effort", "electrode", "seed")
            if key in failed[0]
        )
        raise ValueError(f"{len(failed)} of {len(done)} runs failed (first: {first}). {failed[0]['error']}")


def run_key(settings: Settings) -> str:
    """Return a name that changes with the settings and with the code that they would run."""
    return provenance.digest([asdict(settings), provenance.code_digest(), method_digest(settings)])


def _as_plain(settings: Settings) -> dict[str, Any]:
    run = run_one(settings)
    run.row["cpu"] = provenance.cpu_model()
    return asdict(run)


def _batched(grid: Grid) -> Grid:
    """Give a GPU to one job, with each cell's signals as a batch, unless several jobs were asked for."""
    if grid.jobs not in (None, 1) or all(run.backend != "cuda" for run in grid.runs):
        return grid
    runs, cells = list(grid.runs), defaultdict(list)
    for index, run in enumerate(runs):
        if (
            (run.backend, run.mode) == ("cuda", "batch")
            and run.templates != "learnt"
            and run.signal != "muscle"
        ):
            cells[repr(run.columns() | {"seed": None})].append(index)
    for cell in cells.values():
        for start in range(0, len(cell), MAX_BATCH):
            batch = cell[start : start + MAX_BATCH]
            seeds = tuple(runs[index].seed for index in batch)
            for index in batch:
                runs[index] = replace(runs[index], together=seeds)
    return replace(grid, jobs=1, runs=runs)


def _save(grid: Grid, runs: pd.DataFrame, units: pd.DataFrame) -> None:
    whole_muscle = grid.runs[0].signal == "muscle"
    kind = muscles if whole_muscle else summary
    cells = kind.summarise(runs)
    shown, notes = kind.readable(cells), kind.notes(cells)
    with results.folder(grid.name, {"cells": grid.cells}) as folder:
        for name, table in {"runs": runs, "units": units, "summary": cells}.items():
            results.write_csv(folder / f"{name}.csv", table)
        latex.write(folder / "summary.tex", words.titled(shown), notes)
        compared = _compared(runs, kind.varied(cells), "yield" if whole_muscle else "agreement")
        results.report(folder / "summary.md", [(shown, notes), *paired.save(folder, compared)])
        style.save(kind.plot(cells), folder / "summary")


def _compared(runs: pd.DataFrame, swept: Sequence[str], index: str) -> pd.DataFrame:
    """Set each engine against the first, on the same signals and with the same templates."""
    if runs.engine.nunique() < 2:
        return pd.DataFrame()
    own = [key for key in swept if key in _ENGINE_KEYS]
    # A method is named by its engine, and by whatever else was swept for that engine.
    named = {name: rows[own].nunique(dropna=False) > 1 for name, rows in runs.groupby("engine")}
    methods = [
        words.phrase({key: row[key] for key in own if key == "engine" or named[row.engine][key]})
        for _, row in runs.iterrows()
    ]
    cell = [key for key in swept if key not in own]
    return paired.compare(runs.assign(method=methods), "method", cell, "seed", index)
