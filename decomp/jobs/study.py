"""Many recordings: a folder for each, one table of all their units, and an index page."""

import contextlib
import dataclasses
import os
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any, NamedTuple

from decomp.analysis.muscles import Limits
from decomp.jobs import identity, planning, single
from decomp.jobs.design import Design
from decomp.jobs.planning import Say, Task
from decomp.report.entry import Entry
from decomp.report.folder import STUDY
from decomp.report.reference import store_limits
from decomp.report.study import Record, is_study, register, summarise
from simemg.files import explain


class Ending(NamedTuple):
    error: str = ""
    kept: Path | None = None  # where an earlier result has moved to


class Outcome(NamedTuple):
    entries: list[Entry]  # of the whole study
    given: list[str]  # the names of this run's recordings


def _work(task: Task, out: Path, options: single.Options, progress: single.Progress = single.quiet) -> Ending:
    """Decompose one recording, and enter its result in the register."""
    from threadpoolctl import threadpool_limits

    def spare_corrections(stage: str, share: float | None) -> None:
        if stage in ("reading", "writing") and planning.is_corrected(out / task.name):
            raise ValueError("It was corrected during this run, and stays as it is. Run the command again.")
        progress(stage, share)

    try:
        if identity.content_hash(task.path, options) != task.content:
            raise ValueError("Its file has changed since this run began. Run the command again.")
        with threadpool_limits(1):
            kept = single.run(task.path, out / task.name, options, spare_corrections).kept
        with register(out) as records:
            record = next(record for record in records if record.name == task.name)
            record.finished, record.options, record.error = True, task.options, ""
            record.checksum = identity.signal_checksum(out / task.name)
    except (OSError, ValueError) as error:
        return Ending(" ".join(explain(error).split()))
    except Exception as error:  # One recording must not cost the others.
        return Ending(f"{type(error).__name__}: {error}")
    return Ending(kept=kept)


def _in_processes(
    tasks: list[Task], out: Path, options: single.Options, jobs: int, done: Callable[[Task, Ending], None]
) -> None:
    """Each worker has a pool of its own, so one that crashes takes no other recording with it."""
    from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    pools = [ProcessPoolExecutor(1) for _ in range(jobs)]
    for pool in pools:
        idle.put(pool)

    def one(task: Task) -> Ending:
        pool = idle.get()
        try:
            return Ending(*pool.submit(_work, task, out, options).result())
        except BrokenProcessPool:
            pools.append(pool := ProcessPoolExecutor(1))
            return Ending("Its process died: it crashed, or ran out of memory.")
        finally:
            idle.put(pool)

    threads = ThreadPoolExecutor(jobs)
    try:
        futures = {threads.submit(one, task): task for task in tasks}
        for future in as_completed(futures):
            done(futures[future], future.result())
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for pool in pools:
            pool.shutdown(kill_workers=True)


@contextlib.contextmanager
def _in_turn(out: Path, say: Say) -> Iterator[None]:
    """Runs take turns, so that no two decompose one recording or choose one folder."""
    from filelock import FileLock, Timeout

    if out.exists() and not out.is_dir():
        raise ValueError(f"{out} is a file; give the name of a folder.")
    (out / STUDY).mkdir(parents=True, exist_ok=True)
    lock = FileLock(out / STUDY / "run.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        say(f"Another run is at work on {out}. This one waits for it to end.")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _decompose(
    tasks: list[Task],
    out: Path,
    options: single.Options,
    jobs: int | None,
    say: Say,
    progress: single.Progress,
) -> None:
    from joblib import cpu_count

    ended: list[Task] = []

    def done(task: Task, ending: Ending) -> None:
        ended.append(task)
        if ending.error:
            with register(out) as records:
                record = next(record for record in records if record.name == task.name)
                record.error = ending.error.replace(f"{task.path.parent}{os.sep}", "")
        moved = f". Its earlier result, which had no corrections, is now in {ending.kept}" * bool(ending.kept)
        text = f"FAILED. {ending.error}" if ending.error else f"done{moved}"
        say(f"[{len(ended)}/{len(tasks)}] {task.name}: {text}")
        if workers > 1:
            progress("decomposing", len(ended) / len(tasks))

    if (workers := min(jobs or cpu_count(), len(tasks))) > 1:
        progress("decomposing", 0.0)
        _in_processes(tasks, out, options, workers, done)
    else:
        method = options.method | {"threads": jobs or min(cpu_count(), 8)}
        for task in tasks:
            done(task, _work(task, out, dataclasses.replace(options, method=method), progress))


def _remove(out: Path, names: Sequence[str], say: Say) -> None:
    with register(out) as records:
        known = {record.name: record for record in records}
        for name in names:
            if (record := known.get(Path(name).name)) is None:
                raise ValueError(f"The study {out} has no recording {name}. Its index.html has their names.")
            record.removed = True
    for name in (Path(name).name for name in names):
        say(f"{name} has left the study." + " Its folder is untouched." * (out / name).is_dir())


def _candidates(paths: Sequence[Path], out: Path, options: single.Options) -> list[Record]:
    """The recordings that a design may name: the given ones, and those that the study has."""
    found = [Record("", str(single.file_of(path, options))) for path in paths]
    if not is_study(out):
        return found
    with register(out) as records:
        given = {Path(record.source).name for record in found}
        # A file that has moved is given under its new path.
        return found + [r for r in records if Path(r.source).name not in given or Path(r.source).exists()]


def run(
    paths: Sequence[Path],
    out: Path,
    options: single.Options,
    jobs: int | None,
    say: Say,
    remove: Sequence[str] = (),
    design: Design | None = None,
    limits: Limits | None = None,
    progress: single.Progress = single.quiet,
) -> Outcome:
    """Add the recordings that `out` lacks, and bring its table and its index up to date."""
    wanted = identity.options_hash(options)
    if design:
        design.check(_candidates(paths, out, options))
    with _in_turn(out, say):
        _remove(out, remove, say)
        if limits is not None:
            store_limits(out, limits)
        given, tasks = planning.plan(paths, out, options, wanted, say)
        if design:
            with register(out) as records:
                design.apply(records)
                left = [r.name for r in records if r.is_listed(out) and not r.design]
            if left:
                say(f"The design has no row for {len(left)} recording(s), such as {left[0]}.")
        if len(tasks) < len(given):
            say(f"Resuming: {len(given) - len(tasks)} of {len(given)} recordings are already finished.")
        try:
            _decompose(tasks, out, options, jobs, say, progress)
        except KeyboardInterrupt:
            with contextlib.suppress(OSError, ValueError):
                summarise(out)
            raise
        progress("summarising", None)
        entries, kept = summarise(out)
    if kept:
        say(f"The earlier files are now in {kept}")
    return Outcome(entries, given)
