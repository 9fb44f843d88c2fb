"""The folder of a result: tables for people, an annotation for EMGLAB, the archive and the report."""

import contextlib
import dataclasses
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from decomp.data.result import Decomposition
from decomp.io import stored
from decomp.io.eaf import write_eaf
from decomp.io.interchange import EXPORTS
from decomp.io.tables import write_spikes, write_templates, write_units
from decomp.quality import Quality
from decomp.report import write_report
from simemg.files import atomic_file, list_files, listed_files, output_folder
from simemg.text.encoding import PathLike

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
    with output_folder(folder, _KIND) as out:
        _write_files(out.path, result, quality, title, exports, templates_name(folder))
    return out.kept


def _write_files(
    folder: Path, result: Decomposition, quality: Quality, title: str, exports: Sequence[str], templates: str
) -> None:
    times_s = [result.start_s + train for train in quality.times_s]
    result = dataclasses.replace(result, doubtful=quality.units.doubtful.to_numpy(bool))
    stored.write_archive(folder / stored.ARCHIVE, result)
    write_spikes(folder, result, times_s, quality.confidence)
    write_units(folder / "units.csv", result, quality)
    write_templates(folder / templates, result)
    write_eaf(folder / "spikes.eaf", result, times_s)
    write_report(folder / "report.html", result, quality, title=title, unit=result.unit)
    for name in exports:
        EXPORTS[name][0](folder, result, quality)


def own(folder: Path, names: Iterable[str]) -> None:
    """List further files as the result's, so that they move with it when a new result takes its place."""
    list_files(folder, _KIND, sorted({*(listed_files(folder, _KIND) or _FILES), *names}))


def rewrite_folder(folder: Path, result: Decomposition, quality: Quality, title: str) -> None:
    """Replace an edited result's files and exports, one at a time. Its archive holds the earlier states."""
    exports = [name for name, (_, file) in EXPORTS.items() if file in listed_files(folder, _KIND)]
    with tempfile.TemporaryDirectory(dir=folder, prefix=".partial-") as stage:
        _write_files(Path(stage), result, quality, title, exports, templates_name(folder))
        files = sorted(Path(stage).iterdir(), key=lambda file: file.name == stored.ARCHIVE)
        own(folder, [file.name for file in files])
        for file in files:
            with atomic_file(folder / file.name) as temporary:
                file.replace(temporary)
