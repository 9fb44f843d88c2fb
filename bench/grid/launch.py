"""Do a grid's runs through a Hydra launcher, keeping each result on disk as soon as it exists.

A run's file is named after its settings and the code, so a killed grid resumes, and a changed one does not.
"""

import dataclasses
import json
import os
import shutil
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig

from bench.grid import provenance
from bench.grid.config import Composer, Grid, quoted
from bench.grid.methods import method_digest
from bench.grid.results import cause, note, private_folder, progress_bar, write_text
from bench.grid.runs import Run, run_one, warm_up
from bench.grid.settings import Settings

SLURM_JOBS = 64

Task = tuple[Settings, Path]


def run_key(settings: Settings) -> str:
    """Return a name that changes with the settings and with the code that they would run."""
    return provenance.digest(
        [dataclasses.asdict(settings), provenance.code_digest(), method_digest(settings)]
    )


class Launch:
    """The runs of one grid, and the folder that holds them until the grid has been saved."""

    def __init__(self, grid: Grid, composer: Composer, hydra_overrides: Sequence[str], folder: Path) -> None:
        self._folder = folder.resolve()
        self._tasks = [(settings, self._folder / f"{run_key(settings)}.json") for settings in grid.runs]
        self._logs = self._folder / "launcher"
        self._config = composer.compose([*hydra_overrides, f"hydra.sweep.dir={quoted(str(self._logs))}"])
        self._launcher = self._config.hydra.runtime.choices["hydra/launcher"]
        workers = self._config.hydra.launcher.get("n_jobs", -1)
        local_jobs = workers if isinstance(workers, int) and workers > 0 else provenance.cores()
        self._jobs = grid.jobs or (SLURM_JOBS if self._launcher == "submitit_slurm" else local_jobs)

    def run(self) -> list[Run]:
        """Return every run, in order. A failed run has no units, and the cause in its row's `error`."""
        private_folder(self._folder)
        for _, file in self._tasks:
            for mark in (".started", ".failed"):
                file.with_suffix(mark).unlink(missing_ok=True)
        if finished := len(self._tasks) - len(self._pending()):
            note(f"Resuming: {finished} of {len(self._tasks)} runs are already finished.")
        if pending := self._pending():
            note("Compiling the engines; only the first time is slow.")
            if min(self._jobs, len(pending)) > 1:
                # One job fills numba's cache for all. Its faults show again in the runs.
                with suppress(Exception):
                    self._launch([pending], compile_only=True)
            with self._progress():
                self._drain()
        return [_read(settings, file) for settings, file in self._tasks]

    def forget(self) -> None:
        """Remove this grid's runs, and leave those of any other unfinished grid of the same name."""
        for _, file in self._tasks:
            for suffix in (".json", ".started", ".failed"):
                file.with_suffix(suffix).unlink(missing_ok=True)
        shutil.rmtree(self._logs, ignore_errors=True)
        with suppress(OSError):
            if [path.name for path in self._folder.iterdir()] == [".gitignore"]:
                shutil.rmtree(self._folder)
                self._folder.parent.rmdir()

    def _pending(self) -> list[Task]:
        return [task for task in self._tasks if not _settled(task[1])]

    def _drain(self) -> None:
        while pending := self._pending():
            try:
                self._launch([pending[job :: self._jobs] for job in range(min(self._jobs, len(pending)))])
            except OSError:
                raise
            except Exception as error:
                # A process that dies takes its neighbours with it. Alone, only the guilty run dies again.
                suspects = [task for task in self._pending() if task[1].with_suffix(".started").exists()]
                if not suspects:
                    raise ValueError(f"The {self._launcher} launcher failed: {cause(error)}") from error
                for task in suspects:
                    try:
                        self._launch([[task]])
                    except Exception:
                        died = "The process died: it crashed, or ran out of memory or time."
                        write_text(task[1].with_suffix(".failed"), died)
            else:
                if len(self._pending()) == len(pending):
                    raise ValueError(f"The jobs left no results. Can they write to {self._folder}?")

    def _launch(self, batches: list[list[Task]], compile_only: bool = False) -> None:
        parent = os.getpid() if self._launcher == "joblib" else None
        work = partial(_work, batches, [str(Path(path).resolve()) for path in sys.path], parent, compile_only)
        context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks(self._config))
        launcher = Plugins.instance().instantiate_launcher(context, work, self._config)
        with warnings.catch_warnings(action="ignore"):
            results = launcher.launch([[f"+job={job}"] for job in range(len(batches))], initial_job_idx=0)
        for result in results:
            _ = result.return_value  # Raises what the job raised.

    @contextmanager
    def _progress(self) -> Iterator[None]:
        """Count the files, which works wherever the jobs run."""
        stop = threading.Event()
        with progress_bar() as bar:
            line = bar.add_task("Runs", total=len(self._tasks))

            def watch() -> None:
                while True:
                    last = stop.wait(0.3)
                    bar.update(line, completed=len(self._tasks) - len(self._pending()))
                    if last:
                        return

            watcher = threading.Thread(target=watch, daemon=True)
            watcher.start()
            try:
                yield
            except KeyboardInterrupt:
                note("The finished runs are kept. The same command resumes.")
                raise
            finally:
                stop.set()
                watcher.join()


def _work(
    batches: list[list[Task]],
    import_path: list[str],
    parent: int | None,
    compile_only: bool,
    config: DictConfig,
) -> None:
    sys.path += [path for path in import_path if path not in sys.path]
    for settings, file in batches[config.job]:
        if parent is not None and os.name == "posix" and parent not in (os.getpid(), os.getppid()):
            os._exit(1)  # The grid was killed, and nobody waits for this worker.
        if compile_only:
            warm_up(settings)
        elif not _settled(file):
            file.with_suffix(".started").touch()
            try:
                run = run_one(settings)
            except (Exception, SystemExit) as error:
                write_text(file.with_suffix(".failed"), cause(error))
            else:
                run.row["cpu"] = provenance.cpu_model()
                write_text(file, json.dumps(dataclasses.asdict(run), default=_plain))


def _settled(file: Path) -> bool:
    return file.exists() or file.with_suffix(".failed").exists()


def _read(settings: Settings, file: Path) -> Run:
    if file.exists():
        return Run(**json.loads(file.read_text("utf-8")))
    return Run(settings.columns() | {"error": file.with_suffix(".failed").read_text("utf-8")}, [])


def _plain(value: Any) -> Any:
    return value.item()
