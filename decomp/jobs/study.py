"""Many recordings: a folder for each, one table of all their units, and an index page."""

import csv
import dataclasses
import hashlib
import json
import os
import queue
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from pathlib import Path
from typing import Any

from decomp.io.recordings import locate
from decomp.io.stored import ARCHIVE, read_archive
from decomp.io.tables import write_csv
from decomp.jobs import single
from decomp.report.index import Entry, index_page
from simemg.files import atomic_file, csv_text, output_folder

_STATE = ".study"  # holds, for each finished recording, a digest of what it was made from
_OURS = ("units.csv", "index.html", _STATE)


def folder_names(paths: Sequence[Path]) -> dict[Path, str]:
    """A folder's name for each recording: its stem, with as much of its path as tells it from the others."""
    files: dict[Path, Path] = {}
    for path in paths:
        with suppress(OSError):
            path = locate(path)
        files.setdefault(path.resolve(), path)
    names = dict.fromkeys(files, "")
    for depth in range(1 + max(len(file.parts) for file in files)):
        counts = Counter(name.casefold() for name in names.values())
        for file, name in names.items():
            if not name or counts[name.casefold()] > 1 or name.casefold() in _OURS:
                twin = sum(other.with_suffix("") == file.with_suffix("") for other in files) > 1
                last = file.name.replace(".", "-") if twin or name.casefold() in _OURS else file.stem
                names[file] = "-".join([*file.parts[1:-1][max(len(file.parts) - 2 - depth, 0) :], last])
    seen: Counter[str] = Counter()
    for file, name in names.items():  # Some disks do not tell case.
        seen[name.casefold()] += 1
        names[file] += f"-{seen[name.casefold()]}" * (seen[name.casefold()] > 1)
    return {files[file]: name for file, name in names.items()}


def _digest(path: Path, options: single.Options) -> str:
    """It changes with the options, and with the files that are read."""
    files = [path, *filter(None, [options.templates])]
    if path.suffix.lower() == ".hea":
        files += [
            file
            for file in path.parent.iterdir()
            if file.stem == path.stem and file.suffix.lower() in (".dat", ".bin")
        ]
    files += [inner for file in files if file.is_dir() for inner in file.rglob("*")]
    stamps = sorted(
        (file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.is_file()
    )
    chosen = dataclasses.replace(options, templates=None, method=options.method | {"threads": 1})
    return hashlib.sha256(json.dumps([stamps, repr(chosen)]).encode()).hexdigest()


def _work(path: Path, out: Path, options: single.Options) -> str:
    """Decompose one recording, and return what went wrong, if anything."""
    from threadpoolctl import threadpool_limits

    try:
        digest = _digest(path, options)
        with threadpool_limits(1):
            single.run(path, out, options)
        with atomic_file(out.parent / _STATE / out.name) as temporary:
            temporary.write_text(digest)
    except OSError as error:
        return f"{error.filename}: {error.strerror}." if error.filename and error.strerror else str(error)
    except ValueError as error:
        return " ".join(str(error).split())
    except Exception as error:  # One recording must not cost the others.
        return f"{type(error).__name__}: {error}"
    return ""


def _is_finished(path: Path, out: Path, options: single.Options) -> bool:
    try:
        return (out / ARCHIVE).is_file() and (out.parent / _STATE / out.name).read_text() == _digest(
            path, options
        )
    except OSError:
        return False


def _in_processes(
    tasks: dict[Path, Path], options: single.Options, jobs: int, done: Callable[[Path, str], None]
) -> None:
    """Each worker has a pool of its own, so one that crashes takes no other recording with it."""
    from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    pools = [ProcessPoolExecutor(1) for _ in range(jobs)]
    for pool in pools:
        idle.put(pool)

    def one(path: Path) -> str:
        pool = idle.get()
        try:
            return str(pool.submit(_work, path, tasks[path], options).result())
        except BrokenProcessPool:
            pools.append(pool := ProcessPoolExecutor(1))
            return "Its process died: it crashed, or ran out of memory."
        finally:
            idle.put(pool)

    threads = ThreadPoolExecutor(jobs)
    try:
        futures = {threads.submit(one, path): path for path in tasks}
        for future in as_completed(futures):
            done(futures[future], future.result())
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for pool in pools:
            pool.shutdown(kill_workers=True)


def run(
    paths: Sequence[Path], out: Path, options: single.Options, jobs: int | None, say: Callable[[str], None]
) -> list[Entry]:
    """Decompose the recordings that `out` lacks, and write the table and the index."""
    from joblib import cpu_count

    if out.exists() and not out.is_dir():
        raise ValueError(f"{out} is a file; give the name of a folder.")
    names = folder_names(paths)
    tasks = {path: out / name for path, name in names.items() if not _is_finished(path, out / name, options)}
    if len(tasks) < len(names):
        say(f"Resuming: {len(names) - len(tasks)} of {len(names)} recordings are already finished.")
    errors: dict[Path, str] = {}

    def done(path: Path, error: str) -> None:
        errors[path] = error
        say(f"[{len(errors)}/{len(tasks)}] {names[path]}: {'FAILED. ' + error if error else 'done'}")

    out.mkdir(parents=True, exist_ok=True)
    if (jobs := min(jobs or cpu_count(), len(tasks))) > 1:
        _in_processes(tasks, options, jobs, done)
    else:
        for path, folder in tasks.items():
            done(path, _work(path, folder, options))
    entries = [
        _entry(out / name, errors.get(path, "").replace(f"{path.parent}{os.sep}", ""))
        for path, name in names.items()
    ]
    _write_summary(out, entries)
    return entries


def _entry(folder: Path, error: str) -> Entry:
    if error:
        return Entry(folder.name, error=error)
    try:
        result = read_archive(folder, with_signal=False)
        with (folder / "units.csv").open(encoding="utf-8", newline="") as file:
            return Entry(
                folder.name,
                result.n_samples / result.fs,
                list(csv.DictReader(file)),
                result.warnings,
                result.unit,
            )
    except (OSError, ValueError) as fault:
        return Entry(folder.name, error=f"Its result is damaged; remove its folder to make it again. {fault}")


def _write_summary(out: Path, entries: list[Entry]) -> None:
    columns = list(dict.fromkeys(name for entry in entries for row in entry.units for name in row))
    rows = [
        [csv_text(entry.name), *(row.get(name, "") for name in columns), csv_text(entry.unit)]
        for entry in entries
        for row in entry.units
    ]
    page = index_page(entries)
    with suppress(OSError, ValueError), (out / "units.csv").open(encoding="utf-8", newline="") as file:
        if list(csv.reader(file))[1:] == rows and (out / "index.html").read_text("utf-8") == page:
            return
    with output_folder(out, "study") as folder:
        write_csv(folder.path / "units.csv", ["recording", *columns, "amplitude_unit"], rows)
        (folder.path / "index.html").write_text(page, "utf-8", errors="replace")
