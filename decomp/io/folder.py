"""The folder of a result: tables for people, an annotation for EMGLAB, the archive and the report."""

import contextlib
import csv
import json
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from decomp.io import stored
from decomp.io.eaf import write_eaf
from decomp.quality import Quality
from decomp.report import write_report
from decomp.result import Result
from simemg._text.encoding import PathLike
from simemg.files import csv_text, output_folder

_KIND = "decomposition"
_FILES = ("spikes.csv", "spike_details.csv", "units.csv", "spikes.eaf", stored.ARCHIVE, "report.html")


class _Rehearsal(Exception):
    """Leaves an output folder's block with nothing written."""


def check_folder(folder: PathLike, n_samples: int) -> None:
    """Raise now what would stop `write_folder` after the long work."""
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
    if free < 8 * n_samples:
        raise ValueError(
            f"The result needs over {8e-6 * n_samples:,.1f} MB, and the disk of {folder} "
            f"has {free / 1e6:,.1f} MB free."
        )


def templates_name(folder: PathLike) -> str:
    """``templates.csv``, unless the folder has such a file of the user's, which is likely an input."""
    target = Path(folder).expanduser()
    try:
        ours = "templates.csv" in json.loads((target / f".simemg-{_KIND}.json").read_bytes())["files"]
    except (OSError, ValueError, KeyError, TypeError):
        ours = False
    return "final_templates.csv" if (target / "templates.csv").exists() and not ours else "templates.csv"


def write_folder(
    folder: PathLike, result: Result, quality: Quality, *, title: str = "", channel: int = 0
) -> Path | None:
    """Write every file or none, and return where an earlier result has moved to. `channel` counts from 0."""
    times_s = [result.start_s + train for train in quality.times_s]
    with output_folder(folder, _KIND) as out:
        stored.write_archive(out.path / stored.ARCHIVE, result)
        _write_spikes(out.path, result, times_s, quality.confidence)
        _write_units(out.path / "units.csv", result, quality)
        _write_templates(out.path / templates_name(folder), result)
        write_eaf(out.path / "spikes.eaf", result, times_s, channel + 1)
        write_report(out.path / "report.html", result, quality, title=title, unit=result.unit)
    return out.kept


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def _cell(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return f"{value:.6g}" if np.isfinite(value) else ""


def _write_spikes(folder: Path, result: Result, times_s: list[Any], confidence: list[Any]) -> None:
    spikes = sorted(
        (sample, unit, fine_s, chance)
        for unit, trains in enumerate(zip(result.spikes, times_s, confidence, strict=True))
        for sample, fine_s, chance in zip(*(train.tolist() for train in trains), strict=True)
    )
    _write_csv(
        folder / "spikes.csv",
        ["unit", "time_s", "sample"],
        ((unit, f"{result.start_s + sample / result.fs:.9f}", sample) for sample, unit, *_ in spikes),
    )
    _write_csv(
        folder / "spike_details.csv",
        ["unit", "sample", "fine_time_s", "confidence"],
        ((unit, sample, f"{fine_s:.7f}", _cell(chance)) for sample, unit, fine_s, chance in spikes),
    )


def _write_units(path: Path, result: Result, quality: Quality) -> None:
    rows = zip(quality.units.itertuples(index=False), result.unit_labels(), strict=True)
    _write_csv(
        path, [*quality.units.columns, "label"], ([*map(_cell, row), csv_text(label)] for row, label in rows)
    )


def _write_templates(path: Path, result: Result) -> None:
    """The header carries each anchor, so that the file stays a plain table."""
    unit = f" ({result.unit.replace('µ', 'u')})" if result.unit else ""
    names = [f"unit{k}{unit} anchor={anchor}" for k, anchor in enumerate(result.anchors)]
    rows = result.templates.T.tolist() if names else []
    _write_csv(
        path, ["time_ms", *names], ([f"{1000 * n / result.fs:.13g}", *row] for n, row in enumerate(rows))
    )
