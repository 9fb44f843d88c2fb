"""What a table's header, and the lines above it, say of each column."""

import re

import numpy as np

from decomp.data import units
from decomp.io.channels import Channel
from decomp.io.clock import rises_evenly, roundest
from decomp.io.text import cells
from decomp.io.text.tables import Table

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


def _rounding(lines: list[str]) -> float:
    """The share by which a rate may be off that is stated to few digits, as in 4.4 kHz or 0.225 ms."""
    found = next((m for line in lines if (m := _RATE.search(line) or _INTERVAL.search(line))), None)
    if not found or (found.re is _RATE and (found[1] or found[3] or "").lower() != "khz"):
        return 0.0
    digits = re.sub(r"\D", "", found[2].lower().partition("e")[0]).lstrip("0")
    return min(0.5 / int(digits or 1), 0.05 if found.re is _RATE else 0.005)


def listed(lines: list[str], key: str) -> list[str]:
    """The cells of a LabChart line such as ``UnitName=``."""
    for line in lines:
        if line.startswith(key + "="):
            return [cell.strip() for cell in re.split(r"\t" if "\t" in line else "[,;]", line.strip())[1:]]
    return []


def _own_rate(name: str) -> float | None:
    """The rate or the interval that a row under the header has added to a name."""
    if own := re.search(rf"\({_NUMBER}\s*(k?Hz)\)", name):
        return _hertz(own[1], own[2])
    own = re.search(rf"\({_NUMBER}\s*([mµu]?s)\)", name)
    rate = rate_of_interval(own[1], units.seconds_in(own[2]) or 1.0) if own else None
    return rate if rate and rate > 10 else None


def _from_rows(table: Table, described: list[Channel]) -> None:
    """Lines above the header such as ``Rate (Hz),2000,100``, with a cell for each of the last columns."""
    for line in table.preamble:
        key, *values = cells.split(line, table.delimiter) or [""]
        pairs = list(zip(described[::-1], values[::-1], strict=False))
        if not 1 < len(values) <= len(described) or len(values) < len(described) - 2:
            continue
        rates = [stated_rate([f"{key} {value}"]) for _, value in pairs]
        for (channel, value), rate in zip(pairs, rates, strict=True):
            if all(rates):
                channel.fs = rate
            elif re.fullmatch(r"\W*units?\W*", key, re.IGNORECASE):
                channel.unit = units.amplitude_unit(value)


def _from_labchart(table: Table, described: dict[int, Channel]) -> None:
    titles = listed(table.preamble, "ChannelTitle")
    spellings = listed(table.preamble, "UnitName")
    ranges = [re.sub(r"^[-+\d.,\s]*", "", cell) for cell in listed(table.preamble, "Range")]
    count = max(map(len, (titles, spellings, ranges)))
    if not count or not described:
        return
    # A channel that was switched off is a column with no number, so the columns are counted from the left.
    first = min(described)
    timed = len(described) > 1 and rises_evenly(table.values[:, first]) and len(table.names) > first + count
    offset = max(first + 1 if timed else 0, max(described) + 1 - count)
    for k, channel in described.items():
        if k >= offset:
            title, spelling, span = ([*row, *[""] * count][k - offset] for row in (titles, spellings, ranges))
            channel.name = title or channel.name
            channel.unit = units.amplitude_unit(spelling.strip("*") or span)
    for k, title in enumerate(titles, offset):
        if k not in described and k < len(table.names):
            described[k] = Channel(title, list, aside=True)


def _from_delsys(table: Table, described: dict[int, Channel]) -> None:
    for above, line in zip(["", *table.preamble], table.preamble, strict=False):
        if label := re.match(r"\W*Label:\s*(.*?)[\s,;]*Sampling frequency:", line):  # EMGworks
            stated_unit = re.search(r"(?<!Domain )Unit:\s*([^\s,;\"]+)", line)
            for channel in described.values():
                if re.fullmatch(re.escape(label[1]) + r"(\s*[(\[].*)?", channel.name):
                    channel.fs = stated_rate([line])
                    channel.unit = units.amplitude_unit(stated_unit[1]) if stated_unit else channel.unit
        elif re.match(r"\W*sensor mode", line, re.IGNORECASE):  # Trigno Discover
            sensors = cells.split(above, table.delimiter)
            for k, channel in described.items():
                sensor = next((cell for cell in sensors[k::-1] if cell), "")
                if sensor and not units.names_time(channel.name):
                    # A sensor's name alone stands for its EMG, and not for its accelerometer.
                    channel.aliases = (channel.name, *[sensor] * bool(channel.unit))
                    channel.name = f"{re.sub(r' [(][0-9]+[)]$', '', sensor)}: {channel.name}"


def describe_columns(table: Table) -> dict[int, Channel]:
    """A description of each column that holds numbers, or that stands for an empty channel."""
    rate, error = stated_rate(table.preamble), _rounding(table.preamble)
    stated = (
        re.match(r"\W*units?[\s:=,;\"]+([^\s,;]+?)[\s,;\"]*$", line, re.IGNORECASE) for line in table.preamble
    )
    unit = next((units.unit_in(f"({match[1]})") for match in stated if match), "")
    described = {}
    for k, heading in enumerate(table.names):
        if not np.isnan(table.values[:, k]).all():
            name = re.sub(r" \([\d.,eE+-]+\s*(k?Hz|[mµu]?s)\)", "", heading)
            own = None if units.names_time(name) else _own_rate(heading)
            slack = 0.0 if "Hz)" in heading else 0.005  # an interval has few digits
            described[k] = Channel(
                name, list, own or rate, units.unit_in(name) or unit, fs_error=slack if own else error
            )
    _from_rows(table, list(described.values()))
    _from_labchart(table, described)
    _from_delsys(table, described)
    return dict(sorted(described.items()))
