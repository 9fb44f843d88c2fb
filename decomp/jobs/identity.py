"""What a recording and its options are known by: hashes that no name or date enters."""

import dataclasses
import hashlib
import json
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path, PureWindowsPath
from typing import Any

from decomp.io import native, stored
from decomp.io.tape import sidecar
from decomp.io.wfdb_records import beside
from decomp.jobs.effort import maximum_file
from decomp.jobs.single import Options, file_of
from simemg.text.encoding import existing, kind_of, read_text

# For the formats that are read as a folder: a pattern for a file that stands for it, and those for its data.
_FOLDERS = {
    r".*\.oebin": ("*.oebin", "continuous/*/*"),
    r".*\.(continuous|openephys)": ("*.continuous", "*.openephys"),
    r".*\.ncs": ("*.ncs",),
    r".*\.(tsq|tev)": ("*.tsq", "*.tev", "*.sev", "*.Tbk"),
    r".*\.meta": ("**/*.meta", "**/*.bin"),
    r".*\.mpx": ("*.mpx",),
    r"info\.rh[ds]": ("info.rh[ds]", "*.dat"),
}
_NAMED = {"wfdb": r"^\s*([^#\n]+?)[ \t]+\d+", ".vhdr": r"^(?:Data|Marker)File=(.+?)\s*$"}


def _files_read(file: Path) -> list[Path]:
    """Every file that holds a part of a recording."""
    if file.is_dir():
        if (inner := native.file_in(file)) is None:
            raise ValueError(f"{file} is a folder. Give the file of one recording.")
        file = inner
    for pattern, data in _FOLDERS.items():
        if re.fullmatch(pattern, file.name.lower()):
            found = {each for glob in data for each in file.parent.glob(glob) if each.is_file()}
            return sorted(found | {file})
    others: Iterable[Path | None] = ()
    if naming := _NAMED.get(kind_of(file)) or _NAMED.get(file.suffix.lower()):
        names = dict.fromkeys(re.findall(naming, read_text(file), re.MULTILINE))
        others = (beside(file.parent, PureWindowsPath(name).name) for name in names)
    elif re.fullmatch(r"\.ns\d", file.suffix.lower()):
        others = (file.with_suffix(suffix) for suffix in (".nev", *(f".ns{k}" for k in range(1, 7))))
    elif file.suffix.lower() == ".xdat":
        stem = file.stem.rpartition("_")[0]
        others = (file.with_name(stem + end) for end in (".xdat.json", "_data.xdat", "_timestamp.xdat"))
    elif file.suffix.lower() == ".npy" and sidecar(file):
        others = [file.with_suffix(".json")]
    return [file, *(other for other in others if other and other != file and other.is_file())]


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
        return _of_values(list(map(_of_file, [file] if bare else _files_read(file))))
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
    if options.mvc and (file := maximum_file(options.mvc)):
        values["mvc"] = _of_values(list(map(_of_file, _files_read(file))))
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
