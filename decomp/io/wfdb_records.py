"""WFDB and EMGLAB records: a ``.hea`` header and the files of samples that it names.

The 16-bit formats are read here, as the wfdb package loses EMGLAB's additions, refuses a wrong sample count
and turns the lowest count, which clipped records reach, into NaN. It reads the other formats.
"""

import functools
import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.io.channels import Channel, announce
from decomp.io.text import cells
from decomp.io.text.encoding import decoding, read_text

_DTYPES = {"16": "<i2", "61": ">i2"}
_SIGNAL = re.compile(
    r"(?P<file>.+?)\s+(?P<format>\d+)(?:x(?P<times>[\d.]+))?(?::(?P<skew>\d+))?(?:\+(?P<offset>\d+))?"
    r"(?:\s+(?P<gain>[-+]?[\d.,]+(?:[eE][-+]?\d+)?)(?:\((?P<baseline>-?\d+)\))?(?:/(?P<unit>\S*))?)?"
    r"(?:\s+(?P<rest>.*))?"
)


@dataclass(frozen=True)
class _Signal:
    file: str
    format: str
    per_frame: float
    skew: int
    offset: int
    gain: float
    baseline: int
    unit: str
    checksum: int | None
    label: str


def beside(folder: Path, name: str) -> Path | None:
    """The file of this name in a folder, in any case."""
    if (folder / name).is_file():
        return folder / name
    entries = sorted(folder.iterdir()) if folder.is_dir() else []
    return next((entry for entry in entries if entry.name.casefold() == name.casefold()), None)


def _float(text: str) -> float:
    value = cells.number(text)
    if value is None or not np.isfinite(value):
        raise ValueError(f"{text[:40]!r} is not a number")
    return value


def _signal(line: str) -> _Signal:
    match = _SIGNAL.fullmatch(line)
    if not match:
        raise ValueError(f"{line[:60]!r} does not name a file and a format")
    rest = match["rest"] or ""
    whole = re.match(r"(?:-?\d+(?:\s+|$)){0,5}", rest)
    assert whole
    _, zero, _, checksum, *_ = [*map(int, whole[0].split()), None, None, None, None]
    gain = _float(match["gain"] or "0")  # none means that the record is not calibrated
    return _Signal(
        file=PureWindowsPath(match["file"]).name,
        format=match["format"],
        per_frame=_float(match["times"] or "1") or 1.0,
        skew=int(match["skew"] or 0),
        offset=int(match["offset"] or 0),
        gain=gain or 1.0,
        baseline=int(match["baseline"] or zero or 0),
        unit=units.amplitude_unit(match["unit"] or "mV") if gain else "",
        checksum=checksum,
        label=rest[whole.end() :],
    )


def _lines(header: Path) -> list[str]:
    return [kept for line in read_text(header).split("\n") if (kept := line.partition("#")[0].strip())]


def wfdb_files(header: Path) -> list[Path | None]:
    """The data files that a header names, with None for one that is missing."""
    matches = filter(None, map(_SIGNAL.fullmatch, _lines(header)[1:]))
    return [beside(header.parent, PureWindowsPath(match["file"]).name) for match in matches]


def wfdb_channels(header: Path) -> list[Channel]:
    lines = _lines(header)
    record = re.fullmatch(r"(.+?)\s+(\d+)((?:\s+\S+)*)", lines[0]) if lines else None
    if record and "/" in record[1]:
        raise ValueError(f"{header} is a record of several segments. Give the header of one segment.")
    try:
        if not record:
            raise ValueError("its first line must give a name and the number of signals")
        fields = record[3].split()
        rate = _float(fields[0].partition("/")[0]) if fields else None
        frames = int(_float(fields[1])) if len(fields) > 1 else 0
        start_s = _float(fields[4]) if len(fields) > 4 else 0.0
        signals = [_signal(line) for line in lines[1 : 1 + int(record[2])]]
        if len(signals) < int(record[2]):
            raise ValueError(f"it announces {record[2]} signals and describes {len(signals)}")
    except ValueError as error:
        raise ValueError(f"{header} is not a WFDB header: {error}.") from None
    return [
        Channel(
            signal.label,
            functools.partial(_samples, header, signals, index, frames, rate),
            rate * signal.per_frame if rate else None,
            signal.unit,
            start_s,
            length=round(frames * signal.per_frame),
            gain=signal.gain,
            baseline=signal.baseline,
        )
        for index, signal in enumerate(signals)
    ]


def _samples(
    header: Path, signals: list[_Signal], index: int, frames: int, rate: float | None
) -> NDArray[Any]:
    signal = signals[index]
    data = beside(header.parent, signal.file)
    if data is None:
        raise ValueError(f"{header} names the data file {signal.file}, which is missing from its folder.")
    if signal.format in _DTYPES:
        return _counts(data, signals, index, frames, rate)
    import wfdb

    with decoding(data, f"a file of WFDB format {signal.format}"):
        name = str(header.resolve().with_suffix(""))
        counts = wfdb.rdrecord(name, channels=[index], physical=False, smooth_frames=False).e_d_signal[0]
    return counts[: len(counts) - round(signal.skew * signal.per_frame)]  # The rest lie past the file's end.


def _adds_up(counts: NDArray[Any], signal: _Signal) -> bool:
    return bool(signal.checksum) and (int(counts.sum(dtype=np.int64)) - (signal.checksum or 0)) % 65536 == 0


def _is_emglabs(values: NDArray[Any], sharing: list[_Signal], frames: int, rate: float | None) -> bool:
    """EMGLAB puts the rate in xN and interleaves sample by sample, where WFDB has N samples in a row."""
    width, count = sharing[0].per_frame, len(sharing)
    if any(signal.per_frame != width for signal in sharing):
        return False
    if count == 1 or width == 1 or width % 1:
        return True
    if len(values) % (width * count):
        return rate == 1
    if sharing[0].checksum and _adds_up(values.reshape(-1, count, int(width))[:, 0], sharing[0]):
        return False
    if _adds_up(values[::count], sharing[0]) or frames * count == len(values):
        return True
    return rate == 1 and width > 64 and frames * width * count != len(values)


def _counts(data: Path, signals: list[_Signal], index: int, frames: int, rate: float | None) -> NDArray[Any]:
    signal = signals[index]
    sharing = [k for k, other in enumerate(signals) if other.file == signal.file]
    offset = signals[sharing[0]].offset
    size = data.stat().st_size - offset
    values = np.memmap(data, _DTYPES[signal.format], "r", offset, size // 2) if size > 1 else np.empty(0)
    emglabs = _is_emglabs(values, [signals[k] for k in sharing], frames, rate)
    edges = np.cumsum([0, *(1 if emglabs else signals[k].per_frame for k in sharing)]).astype(int)
    if size <= 0 or size % (2 * edges[-1]):
        raise ValueError(
            f"{data} is truncated: it ends {'in the middle of a' if size > 0 else 'before its first'} sample."
        )
    place = sharing.index(index)
    counts = values.reshape(-1, edges[-1])[:, edges[place] : edges[place + 1]].reshape(-1)
    stated = frames * signal.per_frame
    if (
        frames
        and frames != len(counts)
        and not stated <= len(counts) <= 1.01 * stated
        and not _adds_up(counts, signal)
    ):
        cause = f"it holds {len(counts)} samples, and its header states {stated:.0f}"
        if len(counts) < stated and signal.checksum:
            raise ValueError(f"{data} is truncated: {cause}.")
        doubt = "may be truncated" if len(counts) < stated else "is longer than stated"
        announce(f"{data.name} {doubt}: {cause}. All were read.")
    return counts[signal.skew * (edges[place + 1] - edges[place]) :]
