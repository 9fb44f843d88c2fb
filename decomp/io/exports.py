"""Recordings in CSV, text and workbooks."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from decomp.data import units
from decomp.io import dialects
from decomp.io.channels import Channel, announce, failing
from decomp.io.columns import column_channels, trimmed
from decomp.io.headers import describe_columns, listed
from decomp.io.text.encoding import open_text, sheet_paths
from decomp.io.text.tables import Table, read_table
from decomp.io.timeline import seam_note

_NO_ROWS = "holds no rows of numbers, so it is empty or not a recording."


def workbook_channels(path: Path, fs: float | None) -> list[Channel]:
    sheets = sheet_paths(path)
    if len(sheets) == 1:
        return text_channels(path, fs)
    channels = []
    for sheet in sheets:
        try:
            found = text_channels(sheet, fs)
        except ValueError as error:
            found = [Channel("", failing(str(error)), aside=True)]
        channels += [
            replace(
                each, name=f"{sheet.name}: {each.name or k}", aliases=(each.name, sheet.name, *each.aliases)
            )
            for k, each in enumerate(found)
        ]
    return channels


def text_channels(path: Path, fs: float | None) -> list[Channel]:
    try:
        sections = dialects.sections(path)
        if sections:
            return [channel for section in sections for channel in _section_channels(path, section, fs)]
        return _table_channels(path, fs)
    except ValueError as error:
        raise ValueError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


def _section_channels(path: Path, section: dialects.Section, fs: float | None) -> list[Channel]:
    values = read_table(path, spans=section.spans, delimiter=section.delimiter).values
    if not len(values):
        raise ValueError(f"{path} {_NO_ROWS}")
    values = _without_counts(values)
    pairs = [pair for pair in zip(section.columns, values.T, strict=False) if not np.isnan(pair[1]).all()]
    longest = max(channel.length for channel, _ in pairs)
    if len(values) < longest:
        announce(f"{path.name} may be truncated: it holds {len(values)} of its {longest} samples.")
    for channel, column in pairs:
        # BIOPAC divides the rate of a slower channel by a power of two.
        if channel.fs and len(trimmed(column)) == channel.length < 0.6 * longest:
            channel.fs /= 2 ** round(np.log2(longest / channel.length))
    if len(section.spans) > 1 and any(
        units.names_time(each.name) and (np.diff(own) < 0).any() for each, own in pairs
    ):
        pairs = [pair for pair in pairs if not units.names_time(pair[0].name)]
        announce(f"The {len(section.spans)} blocks of {path.name} were joined end to end.")
    return column_channels([channel for channel, _ in pairs], [column for _, column in pairs], fs)


def _without_counts(values: np.ndarray) -> np.ndarray:
    """The table without a first row that only says how many samples follow."""
    first = values[0][~np.isnan(values[0])]
    return values[1:] if len(values) > 16 and len(first) and (first == len(values) - 1).all() else values


def _table_channels(path: Path, fs: float | None) -> list[Channel]:
    table = read_table(path)
    if not len(table.values):
        raise ValueError(f"{path} {_NO_ROWS}")
    if table.values.shape[1] > max(len(table.values), 64):
        table = transposed(read_table(path, keep_text=True))
    if any(name.lower() == "unit" for k, name in enumerate(table.names) if not np.isnan(table.values[0, k])):
        raise ValueError(f"{path} is a list of spikes, not a recording.")
    table.values = _without_counts(table.values)
    described = describe_columns(table)
    _join_blocks(path, table, list(described.values()), list(described))
    channels = column_channels(list(described.values()), [table.values[:, k] for k in described], fs)
    if len(channels) == len(described):
        for doubt in _doubts(path, table):
            announce(f"{path.name} has no time column, and {doubt}")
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


def _join_blocks(path: Path, table: Table, described: list[Channel], columns: list[int]) -> None:
    """Put LabChart's blocks end to end, unless their times run on from one to the next."""
    starts = sorted({row for row, _ in table.settings} - {0, len(table.values)})
    if not starts:
        return
    for _, line in table.settings:
        key = line.partition("=")[0]
        if key in ("Interval", "ChannelTitle", "UnitName") and listed([line], key) != listed(
            table.preamble, key
        ):
            raise ValueError(f"its blocks differ in {key}. Export one block at a time.")
    times = table.values[:, columns[0]]
    if (np.diff(times[: starts[0]]) >= 0).all() and len(columns) > 1 and described[0].fs:
        if all(times[row] > times[row - 1] for row in starts):
            return
        scale = np.ptp(times[: starts[0]]) / max(1, starts[0] - 1) * described[0].fs  # units in a second
        times[:] = times[0] + np.arange(len(times)) * 10 ** np.rint(np.log10(scale or 1)) / described[0].fs
    announce(seam_note(path, starts, "blocks"))
