"""BrainVision's ``.vhdr`` and ``.ahdr``. MNE reads the samples; the segments' dates are read here."""

import contextlib
import datetime
import functools
import re
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.io import timeline
from decomp.io.channels import Channel, announce
from decomp.io.libraries import parsing
from decomp.io.text.encoding import read_text
from decomp.io.wfdb_records import beside

_WHAT = "a header of BrainVision's"


def _header(path: Path) -> str:
    if b"infos]" not in path.read_bytes()[:4096].lower():
        raise ValueError(f"{path} is not {_WHAT}: it has no [Common Infos].")
    return read_text(path)


def _setting(header: str, key: str) -> str:
    found = re.search(rf"^{key}\s*=(.*)", header, re.MULTILINE | re.IGNORECASE)
    return found[1].strip() if found else ""


def _named(path: Path, header: str, key: str) -> Path | None:
    """The file that the header names. Files that were renamed together still name each other as before."""
    name = PureWindowsPath(_setting(header, key).replace("$b", path.stem))
    if not name.name:
        return None
    return beside(path.parent, name.name) or beside(path.parent, path.stem + name.suffix)


def vhdr_files(path: Path) -> list[Path]:
    header = _header(path)
    return [path, *filter(None, (_named(path, header, key) for key in ("DataFile", "MarkerFile")))]


def _breaks(markers: Path | None, fs: float) -> list[timeline.Break]:
    text = read_text(markers) if markers and markers.stat().st_size else ""
    opening, first = {0: np.nan}, None
    for place, rest in re.findall(r"^Mk\d+=New Segment,[^,\n]*,(\d+)(.*)", text, re.MULTILINE):
        time_s = np.nan
        with contextlib.suppress(ValueError):  # The date may be missing, or all zeros.
            date = datetime.datetime.strptime(rest.rpartition(",")[2].strip(), "%Y%m%d%H%M%S%f")
            first = first or date
            time_s = (date - first).total_seconds()
        opening[max(int(place) - 1, 0)] = time_s
    places = sorted(opening)
    return timeline.between([opening[place] for place in places], np.diff(places, append=places[-1]), fs)


def _samples(path: Path, raw: Any, index: int) -> NDArray[np.float64]:
    with parsing(path, _WHAT, "mne"):
        return raw.get_data([index], verbose="error")[0] / raw.info["chs"][index]["range"]  # MNE gives volts.


def vhdr_channels(path: Path) -> list[Channel]:
    from mne.io import read_raw_brainvision

    header = _header(path)
    data = _named(path, header, "DataFile")
    if data is None and (name := _setting(header, "DataFile")):
        raise ValueError(f"{path} names the data file {name}, which is missing from its folder.")
    if (
        _setting(header, "BinaryFormat") == "UINT_16"
        or _setting(header, "UseBigEndianOrder").upper() == "YES"
    ):
        raise ValueError(f"{path} is BrainVision's, with unsigned or big-endian samples. Export it as EDF.")
    with parsing(path, _WHAT, "mne"):
        files = {"data_fname": str(data.resolve()) if data else "", "marker_fname": False}
        raw = read_raw_brainvision(path, overrides=files, verbose="error")
    fs, length = round(float(raw.info["sfreq"]), 8), int(raw.n_times)
    if (stated := _setting(header, "DataPoints")).isdecimal() and length < int(stated):
        announce(f"{path.name} may be truncated: it holds {length} of its {stated} samples.")
    breaks, channels = _breaks(_named(path, header, "MarkerFile"), fs), []
    described = re.split(r"(?i)\[Channel Infos\]", header)[-1]
    for k, name in enumerate(raw.ch_names):
        unit = units.amplitude_unit("".join(_setting(described, f"Ch{k + 1}").split(",")[3:4])) or "µV"
        channel = Channel(name, functools.partial(_samples, path, raw, k), fs, unit, length=length)
        channels.append(timeline.placed(path, channel, breaks))
    return channels
