"""Text exports whose headers could pass for data: Vicon, BIOPAC, LabVIEW, OpenSignals."""

import itertools
import json
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from decomp.data import units
from decomp.io.channels import Channel
from decomp.io.headers import rate_of_interval
from decomp.io.text import cells
from decomp.io.text.encoding import open_text

_END = sys.maxsize
_VICON = r"Devices|Events|Trajectories|Joints|Segments|Model Outputs|Gait Cycle Parameters"


@dataclass
class Section:
    """A table within a file: the lines of its rows, and what is known of each column."""

    spans: list[range]
    delimiter: str
    columns: list[Channel]


def sections(path: Path) -> list[Section]:
    """The tables of a file in one of these dialects; none for any other file."""
    with open_text(path) as file:
        lines = (line.rstrip("\n").lstrip("\ufeff") for line in file)
        head = list(itertools.islice(lines, 400))
        first = next((line.strip('" \t,;') for line in head if line.strip()), "")
        if any(re.fullmatch(_VICON, line.strip('" \t,;')) for line in head[:12]):
            return _vicon(itertools.chain(head, lines))
        if first.startswith("LabVIEW Measurement"):
            return _labview(itertools.chain(head, lines), head[0].partition("Measurement")[2][:1] or "\t")
    return _opensignals(head) if "OpenSignals" in first else _biopac(head)


def _delimiter(line: str) -> str:
    return next((mark for mark in "\t;," if mark in line), "\t")


def _column(name: str, fs: float | None, unit: str = "", *aliases: str) -> Channel:
    return Channel(name, list, fs, units.amplitude_unit(unit), aliases=aliases)


def _vicon(lines: Iterator[str]) -> list[Section]:
    """Each section has a title, its rate, the devices, the columns and their units."""
    found: list[Section] = []
    numbered = enumerate(lines)
    for number, line in numbered:
        title = "" if line[:1].isdigit() else line.strip('" \t,;')
        if re.fullmatch(_VICON, title) and found and found[-1].spans[0].stop == _END:
            found[-1].spans = [range(found[-1].spans[0].start, number)]
        if title != "Devices":
            continue
        filled = list(itertools.islice((pair for pair in numbered if pair[1].strip('" \t,;')), 4))
        header = [*(line for _, line in filled), "", "", "", ""]
        mark = _delimiter(header[2])
        rate, devices, names, spellings = (cells.split(line, mark) for line in header[:4])
        if names[:1] != ["Frame"] or len(filled) < 4:
            return []
        has_units = not "".join(spellings[:1]).isdecimal()
        columns, fs = [], cells.number(rate[0]) if rate else None
        for k, name in enumerate(names):
            device = next((cell for cell in devices[k::-1] if cell), "") if k > 1 else ""
            whole = f"{device}: {name}" if device else name
            shown = whole if names.count(name) > 1 else name
            columns.append(_column(shown, fs, "".join(spellings[k : k + has_units]), name, whole))
        found.append(Section([range(filled[3][0] + has_units, _END)], mark, columns))
    return found


def _biopac(head: list[str]) -> list[Section]:
    """The interval, the number of channels, a name and a unit for each, a header, and the lengths."""
    plain = [line.strip('" \t,;') for line in head]
    for at in range(min(4, len(plain) - 4)):
        interval = re.fullmatch(r"([\d.,eE+-]+) *(\w+)/sample", plain[at])
        count = re.fullmatch(r"(\d+) channels?", plain[at + 1])
        if interval and count and (first := at + 2 + 2 * int(count[1])) + 3 <= len(head):
            break
    else:
        return []
    fs = rate_of_interval(interval[1], units.seconds_in(interval[2]) or 1e-3)
    columns = [_column(plain[k], fs, plain[k + 1]) for k in range(at + 2, first, 2)]
    for column in columns:
        column.fs_error = 1e-4
    mark = _delimiter(head[first])
    names = cells.split(head[first], mark)
    if not names or cells.number(names[0]) is not None:  # no header
        timed, names = len(names) > len(columns), []
    else:
        timed, first = len(names) > len(columns), first + 1
    for column, name in zip(columns[::-1], names[::-1], strict=False):
        column.aliases, column.name = (name,), column.name or name
    counts, below = (cells.split(line, mark) for line in head[first : first + 2])
    if all(map(str.isdecimal, counts[timed:])) and (counts[:1] == [""] or not all(map(str.isdecimal, below))):
        first += 1
        for column, cell in zip(columns, counts[timed:], strict=False):
            column.length = int(cell)
    time = [_column(f"time ({names[0]})" if names else "time", fs)] * timed
    return [Section([range(first, _END)], mark, time + columns)]


def _labview(lines: Iterator[str], mark: str) -> list[Section]:
    """A header of keys with a cell for each column, which may come again before each block of rows."""
    keys: dict[str, list[str]] = {}
    spans: list[range] = []
    for number, line in enumerate(lines):
        if not line[:1].isalpha() and not line.startswith("***"):
            continue
        if spans and spans[-1].stop == _END:
            spans[-1] = range(spans[-1].start, number)
        row = cells.split(line, mark)
        if row[0] in ("X_Value", "Delta_X") and keys.get(row[0], row) != row:
            raise ValueError(f"its blocks differ in {row[0]}. Export one block at a time.")
        keys.setdefault(row[0], row)
        if row[0] == "X_Value":
            spans.append(range(number + 1, _END))
    columns = []
    for k, name in enumerate(keys.get("X_Value", [])):
        step, unit = ("".join(keys.get(key, [])[max(k, 1) :][:1]) for key in ("Delta_X", "Y_Unit_Label"))
        column = _column("time (s)" if name == "X_Value" else name, rate_of_interval(step, 1.0), unit)
        if column.fs:  # The step is rounded to six decimals.
            column.fs_error = 0.51 * 10.0 ** -len(re.split("[.,]", step)[-1]) * column.fs
            column.guess = f"Delta_X is rounded to {step} s" * (column.fs % 1 > 0)
        columns.append(column)
    return [Section(spans, mark, columns)] if spans else []


def _opensignals(head: list[str]) -> list[Section]:
    """A line of JSON, with the columns of each device."""
    try:
        devices = sorted(
            json.loads(head[1].lstrip("# ")).values(), key=lambda device: device.get("position", 0)
        )
        columns = []
        for device in devices:
            sensors = dict(
                zip(device.get("label", device["column"][::-1]), device.get("sensor", []), strict=False)
            )
            fs = float(device["sampling rate"])
            columns += [_column(str(name), fs, "", str(sensors.get(name, name))) for name in device["column"]]
    except (ValueError, KeyError, IndexError, TypeError, AttributeError):
        return []
    first = next((k for k, line in enumerate(head) if not line.startswith("#")), len(head))
    return [Section([range(first, _END)], _delimiter("".join(head[first : first + 1])), columns)]
