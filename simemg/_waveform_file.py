"""Read the user's own waveforms for the command line."""

import codecs
import csv
import re
from pathlib import Path

import numpy as np

from simemg._checks import Floats


def read(path: Path) -> tuple[Floats, float | None]:
    """Return waveforms of shape (units, samples), and their rate if the file has a time column.

    A ``.npy`` file has a row for each unit. A table has a column for each unit, after an optional first
    column of times, whose header starts with "time" and names its unit, s or ms.
    """
    if path.suffix.lower() == ".npy":
        try:
            return np.load(path, allow_pickle=False), None
        except (ValueError, EOFError):
            raise ValueError(f"{path} is not a NumPy array of numbers, or is damaged.") from None
    first_name, table = _table(path)
    if not re.match(r"time|t\b|t_", first_name):
        return table.T, None
    unit = re.search(r"(?<![a-z])(m?s)(ec(onds)?)?(?![a-z])", first_name)
    if not unit:
        raise ValueError(f"{path}: name the time column time_ms or time_s, to give its unit.")
    steps = np.diff(table[:, 0]) / (1000 if unit[1] == "ms" else 1)
    if not (steps.mean() > 0 and np.allclose(steps, steps.mean(), rtol=0.3, atol=0)):
        raise ValueError(f"{path}: the times must rise in equal steps.")
    return table[:, 1:].T, round(float(1 / steps.mean()), 3)


def _table(path: Path) -> tuple[str, Floats]:
    """Return the first column's name, in lower case, and the numbers below any title and header rows."""
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    lines = [line.strip() for line in text.splitlines() if line.strip(" \t,;")]
    if len(lines) < 3 or "\0" in text:
        raise ValueError(f"{path} is not a table of waveforms, with a column for each unit.")
    delimiter = next((mark for mark in ";\t," if mark in lines[-1]), " ")
    first_name = ""
    rows: list[list[float]] = []
    for line in lines:
        try:
            cells = next(csv.reader([line.rstrip(delimiter)], delimiter=delimiter, skipinitialspace=True))
            rows.append([float(cell.replace(",", ".")) for cell in cells])
        except (ValueError, csv.Error):
            if rows:
                raise ValueError(f"{path}: a cell is empty or not a number in {line[:60]!r}.") from None
            first_name = (line if delimiter == " " else line.split(delimiter)[0]).strip('"# ').lower()
    if len(rows) < 3 or len(set(map(len, rows))) != 1:
        raise ValueError(f"{path} must hold at least three rows of numbers, all of one length.")
    return first_name, np.array(rows)
