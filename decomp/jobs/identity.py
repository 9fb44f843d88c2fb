"""What a recording and its options are known by: hashes that no name or date enters."""

import dataclasses
import hashlib
import json
import zipfile
from pathlib import Path
from typing import Any

from decomp.io import read_layout, recording_files, stored
from decomp.io.text.encoding import existing
from decomp.jobs.effort import maximum_file
from decomp.jobs.single import Options, file_of


def _of_file(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def _of_values(values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()


def content_hash(path: Path, options: Options) -> str:
    """A hash of all the files that are read for a recording. It is empty if they cannot be read."""
    file = file_of(path, options)
    try:
        bare = options.dtype is not None or options.n_channels is not None
        return _of_values(list(map(_of_file, recording_files(file, options.force, bare=bare))))
    except (OSError, ValueError):
        return ""


def _of_templates(path: Path) -> str:
    """A result counts only by its templates, as its files change whenever it is saved."""
    file = existing(path)
    if file.is_dir() and not (file / stored.ARCHIVE).exists() and (file / "templates.csv").exists():
        file /= "templates.csv"
    if file.is_file() and stored.format_of(file) != stored.FORMAT:
        return _of_file(file)
    result = stored.read_archive(file, with_signal=False)
    arrays = result.templates.tolist(), result.anchors.tolist()
    return _of_values([*arrays, result.unit_labels(), result.fs, result.unit, result.channels])


def options_hash(options: Options) -> str:
    """A hash of all that shapes a result. Unset options stay out, so that a new one changes no hash."""
    values = dataclasses.asdict(options) | options.method
    values["templates"] = options.templates and _of_templates(options.templates)
    if options.layout is not None:
        values["layout"] = read_layout(options.layout).tolist()
    if options.mvc and (file := maximum_file(options.mvc)):
        values["mvc"] = _of_values(list(map(_of_file, recording_files(file))))
    idle = ("method", "threads", "exports")
    return _of_values(
        {
            key: each
            for key, each in values.items()
            if key not in idle and each is not None and each is not False
        }
    )


def signal_checksum(folder: Path) -> int:
    """The checksum that a result's archive holds of its signal, which no edit changes; 0 if it has none."""
    try:
        with zipfile.ZipFile(folder / stored.ARCHIVE) as archive:
            return archive.getinfo("signal.npy").CRC
    except (OSError, KeyError, zipfile.BadZipFile):
        return 0
