"""Recordings in CSV and text, with the header lines that LabChart and Delsys put above them."""

import itertools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from decomp.data.checks import RecordingWarning
from decomp.io.channels import Channel
from decomp.io.clock import roundest
from decomp.io.columns import column_channels
from simemg.text import cells, units
from simemg.text.encoding import open_text
from simemg.text.tables import Table, read_table

_NUMBER = r"(\d+(?:[ ,.']\d{3}(?!\d))*(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_BETWEEN = r"[\s_]*(?:[(\[]?(k?hz|[mµμu]?s)\b[)\]]?)?[\s:=,;\"]*"
_RATE = re.compile(
    rf"(?<![a-z])(?:sampl(?:e|ing)[ _-]?(?:rate|freq(?:uency)?)|fs|srate|^\W*rate)"
    rf"{_BETWEEN}{_NUMBER}[\s,;\"]*(k?hz)?",
    re.IGNORECASE,
)
_INTERVAL = re.compile(
    rf"^\W*(?:sampl(?:e|ing)[ _-]?(?:interval|period)|interval|dt){_BETWEEN}{_NUMBER}[\s,;\"]*([mµμu]?s)?",
    re.IGNORECASE,
)


def text_channels(path: Path, fs: float | None) -> list[Channel]:
    table = read_table(path)
    if not len(table.values):
        raise ValueError(f"{path} holds no rows of numbers, so it is empty or not a recording.")
    if table.values.shape[1] > max(len(table.values), 64):
        table = transposed(read_table(path, keep_text=True))
    if any(name.lower() == "unit" for k, name in enumerate(table.names) if not np.isnan(table.values[0, k])):
        raise ValueError(f"{path} is a list of spikes, not a recording.")
    filled = [k for k in range(len(table.names)) if not np.isnan(table.values[:, k]).all()]
    try:
        described = describe_columns(table, filled)
        _join_blocks(path, table, described, filled)
        channels = column_channels(described, [table.values[:, k] for k in filled], fs)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if len(channels) == len(filled):
        for doubt in _doubts(path, table):
            warnings.warn(f"{path.name} has no time column, and {doubt}", RecordingWarning, stacklevel=5)
    return channels


def _doubts(path: Path, table: Table) -> Iterator[str]:
    """The guesses that would shift every later sample if they were wrong."""
    if 0 < table.blank_rows < len(table.values) - 1:
        yield (
            f"its blank rows ({table.blank_rows}) were skipped. "
            "If they stand for lost samples, write NaN in them."
        )
    with open_text(path) as file:
        if re.match(r"0\n-?\d+[.,]\d", file.read(20)):
            yield "its first row, 0, was read as a sample. If that is pandas's header, remove it."


def transposed(table: Table) -> Table:
    """A table whose rows are the series, named by its first column of text."""
    names = table.text[min(table.text)] if table.text else [""] * len(table.values)
    numeric = [k for k in range(len(table.names)) if k not in table.text]
    return Table(names, table.preamble, table.values[:, numeric].T)


def _hertz(number: str, unit: str) -> float | None:
    kilo = unit.lower() == "khz"
    # No EMG is sampled at 10.000 Hz, so that mark groups digits.
    grouped = not kilo and re.fullmatch(r"[1-9]\d?([.,])\d{3}", number)
    value = cells.number(number.replace(grouped[1], "") if grouped else number)
    return value * (1000 if kilo else 1) if value else None


def rate_of_interval(number: str, seconds: float) -> float | None:
    """The rate behind an interval, which was rounded if it has many digits."""
    value = cells.number(number)
    if not value or not value > 0:
        return None
    digits = re.sub(r"\D", "", number.lower().partition("e")[0]).strip("0")
    return roundest(1 / (value * seconds), 0.5 / int(digits) if len(digits) > 3 else 1e-12)


def stated_rate(lines: list[str]) -> float | None:
    """The rate that some lines state, if they agree on one."""
    rates = {_hertz(m[2], m[1] or m[3] or "") for line in lines if (m := _RATE.search(line))}
    rates = rates or {
        rate_of_interval(m[2], units.seconds_in(m[1] or m[3] or "s") or 1.0)
        for line in lines
        if (m := _INTERVAL.search(line))
    }
    return rates.pop() if len(rates) == 1 else None


def _listed(lines: list[str], key: str) -> list[str]:
    """The cells of a LabChart line such as ``UnitName=``."""
    for line in lines:
        if line.startswith(key + "="):
            return [cell.strip() for cell in re.split(r"\t" if "\t" in line else "[,;]", line.strip())[1:]]
    return []


def describe_columns(table: Table, columns: list[int]) -> list[Channel]:
    """What the header and the lines above it say of each of these columns."""
    rate = stated_rate(table.preamble)
    stated = (
        re.match(r"\W*units?[\s:=,;\"]+(\S+?)[\s,;\"]*$", line, re.IGNORECASE) for line in table.preamble
    )
    unit = next((units.unit_in(f"({match[1]})") for match in stated if match), "")
    described = []
    for k in columns:
        name = re.sub(r" \([\d.,eE+-]+\s*(k?Hz|[mµu]?s)\)", "", table.names[k])
        own = re.search(rf"\({_NUMBER}\s*(k?Hz)\)", table.names[k])
        own_rate = _hertz(own[1], own[2]) if own and not units.names_time(name) else None
        described.append(Channel(name, list, own_rate or rate, units.unit_in(name) or unit))
    for channel, title in zip(described[::-1], _listed(table.preamble, "ChannelTitle")[::-1], strict=False):
        channel.name = title
    for channel, spelling in zip(described[::-1], _listed(table.preamble, "UnitName")[::-1], strict=False):
        channel.unit = units.amplitude_unit(spelling.strip("*"))
    for line in table.preamble:  # EMGworks
        if label := re.match(r"\W*Label:\s*(.*?)[\s,;]*Sampling frequency:", line):
            stated_unit = re.search(r"(?<!Domain )Unit:\s*([^\s,;\"]+)", line)
            for channel in described:
                if re.fullmatch(re.escape(label[1]) + r"(\s*[(\[].*)?", channel.name):
                    channel.fs = stated_rate([line])
                    channel.unit = units.amplitude_unit(stated_unit[1]) if stated_unit else channel.unit
    return described


def _join_blocks(path: Path, table: Table, described: list[Channel], columns: list[int]) -> None:
    """Put LabChart's blocks end to end, unless their times run on from one to the next."""
    starts = sorted({row for row, _ in table.settings} - {0, len(table.values)})
    if not starts:
        return
    for _, line in table.settings:
        key = line.partition("=")[0]
        if key in ("Interval", "ChannelTitle", "UnitName") and _listed([line], key) != _listed(
            table.preamble, key
        ):
            raise ValueError(f"its blocks differ in {key}. Export one block at a time.")
    times = table.values[:, columns[0]]
    if (np.diff(times[: starts[0]]) >= 0).all() and len(columns) > 1 and described[0].fs:
        if all(times[row] > times[row - 1] for row in starts):
            return
        scale = np.ptp(times[: starts[0]]) / max(1, starts[0] - 1) * described[0].fs  # units in a second
        times[:] = times[0] + np.arange(len(times)) * 10 ** np.rint(np.log10(scale or 1)) / described[0].fs
    rows = ", ".join(map(str, itertools.islice(starts, 8)))
    warnings.warn(
        f"The {len(starts) + 1} blocks of {path.name} were joined end to end, at samples {rows}.",
        RecordingWarning,
        stacklevel=5,
    )
