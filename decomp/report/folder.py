"""The folder of a result: tables for people, an annotation for EMGLAB, the archive and the report."""

import contextlib
import dataclasses
import html
import re
import shutil
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from decomp.data.result import Decomposition
from decomp.io import journal, stored
from decomp.io.eaf import write_eaf
from decomp.io.interchange import EXPORTS
from decomp.io.tables import write_frame, write_muaps, write_spikes, write_templates, write_units
from decomp.io.text.encoding import PathLike
from decomp.quality import Quality, assess
from decomp.report import motor, write_report
from simemg.files import atomic_file, list_files, listed_files, output_folder, staging, writing

if TYPE_CHECKING:
    from filelock import BaseFileLock

STUDY = ".study"  # the folder that makes its parent a study
_KIND = "decomposition"
_FILES = ("spikes.csv", "spike_details.csv", "units.csv", "spikes.eaf", stored.ARCHIVE, "report.html")


class _Rehearsal(Exception):
    """Leaves an output folder's block with nothing written."""


def check_folder(folder: PathLike, size: int) -> None:
    """Raise now what would stop `write_folder` after the long work. `size` is the signal's, in bytes."""
    target = Path(folder).expanduser()
    try:
        with contextlib.suppress(_Rehearsal), output_folder(folder, _KIND) as out:
            free = shutil.disk_usage(out.path).free
            raise _Rehearsal
    except OSError as error:
        cause = "a part of its path is a file" if isinstance(error, FileExistsError) else error.strerror
        raise ValueError(f"Cannot write the folder {folder}: {cause}.") from None
    for name in _FILES:
        if (target / name).is_dir():
            raise ValueError(f"Cannot write {target / name}: a folder is in the way.")
    if free < size:
        raise ValueError(
            f"The result needs over {size / 1e6:,.1f} MB, and the disk of {folder} "
            f"has {free / 1e6:,.1f} MB free."
        )


def templates_name(folder: PathLike) -> str:
    """``templates.csv``, unless the folder has such a file of the user's, which is likely an input."""
    target = Path(folder).expanduser()
    ours = "templates.csv" in listed_files(target, _KIND)
    return "final_templates.csv" if (target / "templates.csv").exists() and not ours else "templates.csv"


def write_folder(
    folder: PathLike, result: Decomposition, quality: Quality, *, title: str = "", exports: Sequence[str] = ()
) -> Path | None:
    """Write every file or none, and return where an earlier result has moved to."""
    result = dataclasses.replace(result, title=title or result.title)
    with output_folder(folder, _KIND) as out:
        _write_files(out.path, Path(folder).expanduser().resolve(), result, quality, exports)
    return out.kept


def _write_files(
    stage: Path, folder: Path, result: Decomposition, quality: Quality, exports: Sequence[str]
) -> None:
    """Write in `stage` the files that are meant for `folder`."""
    times_s = [result.start_s + train for train in quality.times_s]
    result = dataclasses.replace(result, doubtful=quality.units.doubtful.to_numpy(bool))
    index = "../index.html" if (folder.parent / STUDY).is_dir() else ""
    writers: dict[str, Callable[[Path], None]] = {
        stored.ARCHIVE: lambda path: stored.write_archive(path, result),
        "spikes.csv": lambda path: write_spikes(path, result, times_s, quality.confidence),
        "spike_details.csv": lambda path: write_spikes(
            path, result, times_s, quality.confidence, details=True
        ),
        "units.csv": lambda path: write_units(path, result, quality),
        templates_name(folder): lambda path: write_templates(path, result),
        "muaps.csv": lambda path: write_muaps(path, result, quality),
        "spikes.eaf": lambda path: write_eaf(path, result, times_s),
        "report.html": lambda path: write_report(path, result, quality, title=result.title, index=index),
    }
    for name, write in writers.items():
        with writing(folder / name):
            write(stage / name)
    for make in motor.ANALYSES if result.force is not None else ():
        with writing(folder / (name := f"{make.__name__}.csv")):
            write_frame(stage / name, make(result, quality=quality))
    for export, name in (EXPORTS[name] for name in exports):
        with writing(folder / name):
            export(stage, result, quality)


def _owned(folder: Path) -> list[str]:
    return listed_files(folder, _KIND) or list(_FILES)


def own(folder: Path, names: Iterable[str]) -> None:
    """List further files as the result's, so that they move with it when a new result takes its place."""
    list_files(folder, _KIND, sorted({*_owned(folder), *names}))


def rewrite_folder(folder: Path, result: Decomposition, quality: Quality) -> None:
    """Replace an edited result's files and exports, one at a time. Its archive holds the earlier states."""
    exports = [name for name, (_, file) in EXPORTS.items() if file in _owned(folder)]
    result = dataclasses.replace(result, title=title_of(folder, result))
    with writing(folder), staging(folder) as stage:
        _write_files(stage, folder, result, quality, exports)
        files = sorted(stage.iterdir(), key=lambda file: file.name == stored.ARCHIVE)
        own(folder, [file.name for file in files])
        for file in files:
            with atomic_file(folder / file.name) as temporary:
                file.replace(temporary)


def title_of(folder: Path, result: Decomposition) -> str:
    """Archives before version 3 hold no title, but their reports do."""
    if not result.title:
        with (
            contextlib.suppress(OSError),
            (folder / "report.html").open(encoding="utf-8", errors="replace") as file,
        ):
            if found := re.search(r"<title>(.*?)</title>", file.read(4096), re.DOTALL):
                return html.unescape(found[1])
    return result.title or folder.name


def is_behind(folder: Path) -> bool:
    """Whether some edits are only in the journal, or one of the result's files is missing."""
    missing = any(not (folder / name).exists() for name in _owned(folder) if name != journal.NAME)
    return missing or (folder / journal.NAME).exists()


def hold(folder: Path) -> "BaseFileLock | None":
    """Take the lock of whoever changes a result where it lies, unless another has it."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".editor.lock", thread_local=False)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        return None
    return lock


def catch_up(folder: Path) -> bool:
    """Write a result's files again, with the edits of its journal. False if an editor has the folder open."""
    if not (lock := hold(folder)):
        return False
    try:
        result = stored.read_archive(folder, with_signal=True)
        rewrite_folder(folder.resolve(), result, assess(result))
        (folder / journal.NAME).unlink(missing_ok=True)
    finally:
        lock.release()
    return True
