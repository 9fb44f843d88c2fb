"""Tables of numbers in text, read block by block so that the text of a long one is never all in memory."""

import contextlib
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from decomp.io.text import cells
from decomp.io.text.encoding import open_text
from decomp.io.text.layout import Layout, data_cells, find_layout

Array = NDArray[np.float64]

_HEAD_CHARACTERS = 1 << 22
_BLOCK_CHARACTERS = 1 << 18
_HEADER_LINES = 500
_OPEN_CELL = re.compile(r'(^|[,;\t|] ?)"([^"]|"")*$')
_SETTING = re.compile(r"[A-Za-z]+=")


@dataclass
class Table:
    """
    Attributes
    ----------
    names : list of str
        One for each column; empty strings without a header.
    values : ndarray, shape (rows, columns)
        NaN where a cell is blank or its column holds text.
    text : dict
        The cells of each column of text, if they were asked for.
    preamble : list of str
        The lines above the data.
    settings : list of (int, str)
        Lines such as ``Interval=`` among the data, each with the row that follows it.
    blank_rows : int
        How many blank lines stood among the data.
    """

    names: list[str]
    preamble: list[str]
    values: Array = field(default_factory=lambda: np.empty((0, 0)))
    text: dict[int, list[str]] = field(default_factory=dict)
    settings: list[tuple[int, str]] = field(default_factory=list)
    blank_rows: int = 0
    delimiter: str = ","


def read_table(
    path: Path, *, keep_text: bool = False, spans: Sequence[range] = (), delimiter: str = ""
) -> Table:
    """Read a table with any of the usual delimiters, decimal marks, titles, comments and footers.

    `spans` are the lines that hold its rows, and `delimiter` is between their cells, if those are known.
    """
    with open_text(path) as file:
        blocks = _chosen_blocks(file, spans) if spans else _blocks(file)
        last = next(blocks, "").lstrip("\ufeff")
        lines = _with_whole_cells(last.removesuffix("\n").split("\n"))
        try:
            layout = find_layout(lines, delimiter)
            parser = _Parser(layout, lines[: layout.start], keep_text, spans[0].start if spans else 0)
            for start in range(layout.start, len(lines), 10_000):
                parser.add(lines[start : start + 10_000])
            for last in blocks:
                parser.add(last.removesuffix("\n").split("\n"))
            return parser.finish(ends_in_newline=last.endswith("\n"))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None


def _with_whole_cells(lines: list[str]) -> list[str]:
    """Join the lines of a header whose quoted cells hold line breaks. Blank lines keep the numbering."""
    for first in range(min(len(lines), _HEADER_LINES)):
        text = lines[first]
        for last in range(first + 1, min(len(lines), first + _HEADER_LINES)):
            if not (text.count('"') % 2 and _OPEN_CELL.search(text)):
                break
            text += " " + lines[last]
            if not text.count('"') % 2:
                lines[first : last + 1] = [""] * (last - first) + [text]
    return lines


def _blocks(file: TextIO) -> Iterator[str]:
    size = _HEAD_CHARACTERS
    while block := file.read(size):
        yield block + file.readline()
        size = _BLOCK_CHARACTERS


def _chosen_blocks(file: TextIO, spans: Sequence[range]) -> Iterator[str]:
    ends = (0, *(span.stop for span in spans))
    parts = (itertools.islice(file, s.start - end, s.stop - end) for s, end in zip(spans, ends, strict=False))
    lines = itertools.chain.from_iterable(parts)
    while block := "".join(itertools.islice(lines, 20_000)):
        yield block


class _Parser:
    """Gives each block to NumPy's parser, and goes cell by cell through those that it cannot take."""

    def __init__(self, layout: Layout, preamble: list[str], keep_text: bool, skipped: int) -> None:
        self._layout = layout
        self._width = len(layout.names)
        self._table = Table(layout.names, preamble, text={k: [] for k in layout.text if keep_text})
        self._table.delimiter = layout.delimiter
        self._blocks = [np.empty((0, self._width))]
        self._rows, self._line = 0, skipped + layout.start
        self._headers = [data_cells(line, layout.delimiter) for line in preamble]
        self._footer = ""  # the complaint about a line of text, should more numbers follow it
        self._blanks = 0
        self._last_widths = (0, 0)

    def add(self, lines: list[str]) -> None:
        block = None if self._footer or self._table.text else self._quickly(lines)
        if block is None:
            block = self._slowly(lines)
        self._blocks.append(block)
        self._rows += len(block)
        self._line += len(lines)

    def finish(self, ends_in_newline: bool) -> Table:
        if not ends_in_newline and self._last_widths[1] < self._last_widths[0] and not self._table.text:
            values = np.concatenate(self._blocks[-2:])
            if len(values) > 500 and not np.isnan(values[-500:-1]).any():
                raise ValueError(f"it ends in the middle of line {self._line}, so it is truncated.")
        self._table.values = np.concatenate(self._blocks)
        return self._table

    def _quickly(self, lines: list[str]) -> Array | None:
        layout = self._layout
        if not all(lines) or not lines[0].strip():
            return None
        if layout.decimal != "." and layout.delimiter != ",":
            text = "\n".join(lines)
            if layout.decimal == "," and "." in text:
                return None
            lines = text.replace(",", ".").split("\n")
        elif layout.decimal != ".":
            return None
        delimiter = None if layout.delimiter == " " else layout.delimiter
        if delimiter and lines[0].endswith(delimiter):
            lines = [line.rstrip(delimiter) for line in lines]
        columns = [k for k in range(self._width) if k not in layout.text] if layout.text else None
        with contextlib.suppress(ValueError):
            found = np.loadtxt(
                lines, delimiter=delimiter, comments=None, quotechar='"', usecols=columns, ndmin=2
            )
            if len(found) == len(lines) and found.shape[1] <= self._width:
                block = np.full((len(found), self._width), np.nan)
                block[:, columns or slice(found.shape[1])] = found
                self._note_row(found.shape[1])
                return block
        return None

    def _note_row(self, width: int) -> None:
        self._last_widths = (self._last_widths[1], width)
        self._table.blank_rows += self._blanks
        self._blanks = 0

    def _slowly(self, lines: list[str]) -> Array:
        layout, rows = self._layout, list[list[float]]()
        for number, line in enumerate(lines, self._line + 1):
            row = data_cells(line, layout.delimiter)
            if not any(row) and not (self._width == 1 and line.strip() == cells.LONE_NAN):
                self._blanks += not cells.split(line, layout.delimiter)
            elif row and _SETTING.match(row[0]):
                self._table.settings.append((self._rows + len(rows), line))
            elif (values := self._values(row, number)) is not None:
                rows.append(values)
                self._note_row(len(row))
                for k, column in self._table.text.items():
                    column.append(row[k] if k < len(row) else "")
        return np.array(rows).reshape(-1, self._width)

    def _values(self, row: list[str], number: int) -> list[float] | None:
        """The numbers of a row, or None if it is a repeated header or may be a footer."""
        layout = self._layout
        values = [math.nan] * self._width
        started = False
        for k, cell in enumerate(row):
            value = math.nan if k in layout.text else cells.number(cell, layout.decimal)
            if k >= self._width:
                if value is not None and cell:
                    raise ValueError(f"line {number} has {len(row)} cells, and the table {self._width}.")
            elif value is not None:
                values[k] = value
                started |= value == value
            elif k not in layout.blank:
                complaint = f"line {number} holds {cell[:40]!r} where a number should be."
                if started:
                    raise ValueError(complaint)
                if row not in self._headers:
                    self._footer = self._footer or complaint
                return None
        if layout.text and not started and len(row) <= min(set(range(self._width + 1)) - layout.text):
            return None
        if self._footer:
            raise ValueError(self._footer)
        return values
