"""WFDB and EMGLAB records: a ``.hea`` header and the files of samples that it names.

The 16-bit formats are read here, as the wfdb package loses EMGLAB's additions, refuses a wrong sample count
and turns the lowest count, which clipped records reach, into NaN. It reads the other formats.
"""

import functools
import re
import warnings
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np
from numpy.typing import NDArray

from decomp.data.checks import RecordingWarning
from decomp.io.channels import Channel
from simemg.text import cells, units
from simemg.text.encoding import decoding, read_text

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


def wfdb_channels(header: Path) -> list[Channel]:
    lines = [kept for line in read_text(header).split("\n") if (kept := line.partition("#")[0].strip())]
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
            functools.partial(_samples, header, signals, index, frames),
            rate * signal.per_frame if rate else None,
            signal.unit,
            start_s,
        )
        for index, signal in enumerate(signals)
    ]


def _samples(header: Path, signals: list[_Signal], index: int, frames: int) -> NDArray[np.float64]:
    signal = signals[index]
    data = beside(header.parent, signal.file)
    if data is None:
        raise ValueError(f"{header} names the data file {signal.file}, which is missing from its folder.")
    if signal.format in _DTYPES:
        counts = _counts(data, signals, index, frames)
    else:
        import wfdb

        with decoding(data, f"a file of WFDB format {signal.format}"):
            name = str(header.resolve().with_suffix(""))
            counts = wfdb.rdrecord(name, channels=[index], physical=False, smooth_frames=False).e_d_signal[0]
    values = counts.astype(np.float64)
    values -= signal.baseline
    values /= signal.gain
    return values


def _counts(data: Path, signals: list[_Signal], index: int, frames: int) -> NDArray[np.int16]:
    signal = signals[index]
    sharing = [k for k, other in enumerate(signals) if other.file == signal.file]
    widths = [signals[k].per_frame for k in sharing]
    # EMGLAB puts the rate in xN and interleaves sample by sample; WFDB has N samples in a row.
    if len(sharing) == 1 or (len(set(widths)) == 1 and widths[0] > 64):
        widths = [1] * len(sharing)
    edges = np.cumsum([0, *widths]).astype(int)
    offset = signals[sharing[0]].offset
    size = data.stat().st_size - offset
    if size <= 0 or size % (2 * edges[-1]):
        raise ValueError(
            f"{data} is truncated: it ends {'in the middle of a' if size > 0 else 'before its first'} sample."
        )
    place = sharing.index(index)
    table = np.fromfile(data, _DTYPES[signal.format], offset=offset).reshape(-1, edges[-1])
    counts = table[:, edges[place] : edges[place + 1]].ravel()
    stated = frames * signal.per_frame
    intact = bool(signal.checksum) and (int(counts.sum(dtype=np.int64)) - (signal.checksum or 0)) % 65536 == 0
    if frames and frames != len(counts) and not intact and not stated <= len(counts) <= 1.01 * stated:
        cause = f"it holds {len(counts)} samples, and its header states {stated:.0f}"
        if len(counts) < stated and signal.checksum:
            raise ValueError(f"{data} is truncated: {cause}.")
        doubt = "may be truncated" if len(counts) < stated else "is longer than stated"
        warnings.warn(f"{data.name} {doubt}: {cause}. All were read.", RecordingWarning, stacklevel=6)
    return counts[signal.skew * (edges[place + 1] - edges[place]) :]
