"""Which reader a file or a folder belongs to, and which files that reader opens."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from decomp.io.channels import Channel
from decomp.io.native import (
    biopac,
    brainvision,
    c3d,
    intan,
    neuralynx,
    nwb,
    openephys,
    otb,
    poly5,
    smr,
    tdms,
    through_neo,
    xdf,
)
from decomp.io.wfdb_records import beside


class _Format(NamedTuple):
    read: Callable[[Path], list[Channel]]  # of a file, or of a folder that `file_in` knows
    files: Callable[[Path], list[Path]] = lambda path: [path]


_FORMATS = {
    **dict.fromkeys(through_neo.READERS, _Format(through_neo.neo_channels, through_neo.neo_files)),
    **dict.fromkeys((".rhd", ".rhs"), _Format(intan.intan_channels, intan.intan_files)),
    **dict.fromkeys((".vhdr", ".ahdr"), _Format(brainvision.vhdr_channels, brainvision.vhdr_files)),
    **dict.fromkeys((".continuous", ".openephys"), _Format(openephys.older_channels, openephys.older_files)),
    **dict.fromkeys((".otb+", ".otb4"), _Format(otb.otb_channels)),
    **dict.fromkeys((".xdf", ".xdfz"), _Format(xdf.xdf_channels)),
    ".oebin": _Format(openephys.binary_channels, openephys.binary_files),
    ".ncs": _Format(neuralynx.ncs_channels, neuralynx.ncs_files),
    ".acq": _Format(biopac.acq_channels),
    ".c3d": _Format(c3d.c3d_channels),
    ".nwb": _Format(nwb.nwb_channels),
    ".poly5": _Format(poly5.poly5_channels),
    ".smr": _Format(smr.smr_channels),
    ".tdms": _Format(tdms.tdms_channels),
}
_OF_FOLDERS = (".continuous", ".ncs", ".rhd", ".rhs", ".tsq", ".meta")
# Files that hold a part of a recording, and the suffixes of the file that describes it.
_HEADS = {
    **dict.fromkeys((".eeg", ".vmrk", ".amrk", ".dat"), (".vhdr", ".ahdr")),
    **dict.fromkeys((".tev", ".tbk", ".tdx"), (".tsq",)),
    **{".fdt": (".set",), ".tdms_index": (".tdms",), ".bin": (".meta",)},
}


def _suffix(path: Path) -> str:
    if path.name.lower().endswith(".xdat.json"):
        return ".xdat"
    return ".oebin" if path.name == "continuous.dat" and openephys.layout_of(path) else path.suffix.lower()


def is_native(path: Path) -> bool:
    return _suffix(path) in _FORMATS


def head_of(file: Path) -> Path | None:
    """The file that describes this one, if this is only a part of a recording."""
    names = [file.stem + suffix for suffix in _HEADS.get(file.suffix.lower(), ())]
    if file.suffix.lower() == ".xdat":
        names = [file.stem.rpartition("_")[0] + ".xdat.json"]
    elif file.name in ("amplifier.dat", "time.dat"):
        names += ["info.rhd", "info.rhs"]
    return next(filter(None, (beside(file.parent, name) for name in names)), None)


def file_in(folder: Path) -> Path | None:
    """A file that stands for the recording in a folder, if that is one."""
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    for suffix in _OF_FOLDERS:
        if found := [entry for entry in entries if entry.suffix.lower() == suffix]:
            return found[0]
    return openephys.layout_of(folder)


def _format(path: Path) -> _Format:
    inner = file_in(path) if path.is_dir() else path
    if inner is None:
        hint = f", such as {path / 'signal.csv'}" if (path / "signal.csv").exists() else ""
        raise ValueError(f"{path} is a folder. Give the file of one recording{hint}.")
    return _FORMATS[_suffix(inner)]


def native_channels(path: Path) -> list[Channel]:
    return _format(path).read(path)


def files_of(path: Path) -> list[Path]:
    return _format(path).files(path)
