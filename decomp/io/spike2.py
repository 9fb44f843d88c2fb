"""Spike2's text export, which has a section for each channel."""

import functools
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.io import timeline
from decomp.io.channels import Channel
from decomp.io.headers import rate_of_interval
from decomp.io.text import cells
from decomp.io.text.encoding import open_text, read_text


def is_spike2(path: Path) -> bool:
    with open_text(path) as file:
        return bool(re.match(r'\s*"(INFORMATION|SUMMARY|CHANNEL)"\s*("?\d|\n)', file.read(200)))


def _fields(line: str) -> list[str]:
    return cells.split(line, next((mark for mark in "\t;" if mark in line), "," if '",' in line else " "))


def spike2_channels(path: Path) -> list[Channel]:
    channels = []
    summary, *sections = re.split(r'^"CHANNEL"', read_text(path), flags=re.MULTILINE)
    listed = {row[0]: row for row in map(_fields, summary.split("\n")) if row}
    for section in sections:
        head, *runs = re.split(r'^(?="START")', section, flags=re.MULTILINE)
        if not runs:
            continue  # events or markers
        rows = [_fields(line) or [""] for line in head.strip().split("\n")[1:] if line.strip()]
        opening = _fields(runs[0].partition("\n")[0])
        start_s, interval = (cells.number(cell) for cell in [*opening, "", ""][1:3])
        if start_s is None or interval is None or not interval > 0 or np.isnan(start_s):
            raise ValueError(f"{path}: a START line must give a time and an interval, got {opening}.")
        # The interval is rounded, so the summary's actual rate, or else the ideal one, is better if it fits.
        slack = 0.51 * 10.0 ** -len(re.split("[.,]", opening[2])[-1])
        summed = listed.get(head.partition("\n")[0].strip('\t ,;"'), [])
        rates = summed[5:6] + [row[-1] for row in rows]
        stated = [value for cell in rates if (value := cells.number(cell)) and value > 0]
        fs = next((value for value in stated if abs(1 / value - interval) <= slack), None)
        fs = fs or rate_of_interval(opening[2], 1.0) or 1 / interval
        unit = next((unit for row in rows[::-1] if (unit := units.unit_in(f"({row[0]})"))), "")
        unit = unit or (rows[3][0].strip() if len(rows) > 3 and len(rows[3]) > 1 else "")
        name = rows[2][0] if len(rows) > 2 else ""
        parts = [_run(path, run, Channel(name, list, fs, unit)) for run in runs]
        if not summed[5:6]:
            parts[0].fs_error = 2 * slack / interval
            parts[0].guess = "with no summary, only the ideal rate is known" * (slack > 1e-3 * interval)
        channels.append(timeline.chained(path, parts, "sweeps"))
    return channels


def _run(path: Path, run: str, channel: Channel) -> Channel:
    """Give a channel the samples from one START to the next pause."""
    opening, _, rest = run.partition("\n")
    body, start_s = rest.partition('"')[0], cells.number("".join(_fields(opening)[1:2]))
    channel.load = functools.partial(_samples, path, opening, body)
    channel.start_s = np.nan if start_s is None else start_s
    channel.length = sum(1 for _ in re.finditer(r"\S+", body))
    return channel


def _samples(path: Path, opening: str, body: str) -> NDArray[np.float64]:
    try:
        return np.array(body.replace(",", ".").split(), np.float64)
    except ValueError as error:
        raise ValueError(f"{path}: the samples after {opening} are damaged ({error}).") from None
