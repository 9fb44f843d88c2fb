"""Do runs through a Hydra launcher, keeping each result on disk as soon as it exists.

A run's file is named after its settings and the code, so a killed grid resumes, and a changed one does not.
"""

import json
import os
import shutil
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig

from bench.grid import provenance
from bench.grid.config import Composer, quoted
from bench.grid.results import cause, note, private_folder, progress_bar, write_text

SLURM_JOBS = 64


class Call(NamedTuple):
    """A run: ``function(*arguments)``, whose value JSON can hold."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    key: str  # changes with the arguments and with the code
    warm_up: Callable[..., Any] | None = None  # takes the same arguments, and only compiles


class Outcome(NamedTuple):
    value: Any
    error: str = ""


Task = tuple[Call, Path]


class Launch:
    """Some runs, and the folder that holds them until their tables have been saved."""

    def __init__(
        self,
        calls: Sequence[Call],
        jobs: int | None,
        composer: Composer,
        hydra_overrides: Sequence[str],
        folder: Path,
    ) -> None:
        self._folder = folder.resolve()
        self._tasks = [(call, self._folder / f"{call.key}.json") for call in calls]
        self._logs = self._folder / "launcher"
        self._config = composer.compose([*hydra_overrides, f"hydra.sweep.dir={quoted(str(self._logs))}"])
        self._launcher = self._config.hydra.runtime.choices["hydra/launcher"]
        self._apart = self._launcher.startswith("submitit")  # its jobs live and die each by itself
        workers = self._config.hydra.launcher.get("n_jobs", -1)
        local_jobs = workers if isinstance(workers, int) and workers > 0 else provenance.cores()
        self._jobs = jobs or (SLURM_JOBS if self._launcher == "submitit_slurm" else local_jobs)

    def run(self) -> list[Outcome]:
        """Return the outcome of every run, in order."""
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
        return [_read(file) for _, file in self._tasks]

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
                suspects = [task for task in self._pending() if task[1].with_suffix(".started").exists()]
                if not suspects and len(self._pending()) == len(pending):
                    raise ValueError(f"The {self._launcher} launcher failed: {cause(error)}") from error
                self._try_alone(suspects)
            else:
                if len(self._pending()) == len(pending):
                    raise ValueError(f"The jobs left no results. Can they write to {self._folder}?")

    def _try_alone(self, suspects: list[Task]) -> None:
        """Give each run that was cut short a job of its own, where only a guilty one dies again.

        The others met a time limit that they shared, or a worker of joblib's that took its neighbours along.
        """
        for group in [suspects] if self._apart and suspects else [[task] for task in suspects]:
            with suppress(Exception):
                self._launch([[task] for task in group])
        for _, file in suspects:
            if not _settled(file):
                write_text(
                    file.with_suffix(".failed"), "The process died: it crashed, or ran out of memory or time."
                )

    def _launch(self, batches: list[list[Task]], compile_only: bool = False) -> None:
        parent = os.getpid() if self._launcher == "joblib" else None
        work = partial(_work, batches, [str(Path(path).resolve()) for path in sys.path], parent, compile_only)
        context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks(self._config))
        launcher = Plugins.instance().instantiate_launcher(context, work, self._config)
        with warnings.catch_warnings(action="ignore"), _whole_array() if self._apart else nullcontext():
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


@contextmanager
def _whole_array() -> Iterator[None]:
    """Leave no job of submitit's behind: wait for all if one fails, and cancel all on Ctrl-C.

    Hydra's launcher keeps the jobs to itself, raises at the first that fails, and cancels none.
    """
    from submitit import AutoExecutor

    jobs: list[Any] = []
    submit = AutoExecutor.map_array

    def noting(*arguments: Any) -> list[Any]:
        jobs.extend(submit(*arguments))
        return jobs

    try:
        with mock.patch.object(AutoExecutor, "map_array", noting):
            try:
                yield
            except Exception:
                for job in jobs:
                    job.wait()
                raise
    except (KeyboardInterrupt, SystemExit):
        for job in jobs:
            job.cancel(check=False)
        raise


def _work(
    batches: list[list[Task]],
    import_path: list[str],
    parent: int | None,
    compile_only: bool,
    config: DictConfig,
) -> None:
    sys.path += [path for path in import_path if path not in sys.path]
    for call, file in batches[config.job]:
        if parent is not None and os.name == "posix" and parent not in (os.getpid(), os.getppid()):
            os._exit(1)  # The grid was killed, and nobody waits for this worker.
        if compile_only:
            if call.warm_up:
                call.warm_up(*call.arguments)
        elif not _settled(file):
            file.with_suffix(".started").touch()
            try:
                value = call.function(*call.arguments)
            except (Exception, SystemExit) as error:
                if _ends_the_job(error):
                    raise
                write_text(file.with_suffix(".failed"), cause(error))
            else:
                write_text(file, json.dumps(value, default=_plain))


def _ends_the_job(error: BaseException | None) -> bool:
    """Whether submitit raised this, or its cause, at a time limit or to give way to another job.

    It does so from a signal handler, within whichever run is at work.
    """
    seen = []
    while error is not None and error not in seen:
        modules = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__))
        if "submitit.core.job_environment" in modules:
            return True
        seen.append(error)
        error = error.__cause__ or error.__context__
    return False


def _settled(file: Path) -> bool:
    return file.exists() or file.with_suffix(".failed").exists()


def _read(file: Path) -> Outcome:
    if file.exists():
        return Outcome(json.loads(file.read_text("utf-8")))
    return Outcome(None, file.with_suffix(".failed").read_text("utf-8"))


def _plain(value: Any) -> Any:
    return value.item()
