"""How a table is laid out, judged from its first lines: delimiter, decimal mark, titles and header."""

import itertools
import re
from dataclasses import dataclass

from decomp.data import units
from decomp.io.text import cells

_SAMPLED_LINES = 200
_SAMPLED_CHARACTERS = 2000
_QUANTITY = re.compile(r"[-+\d.,eE]+\s*(k?Hz|[mµu]?s)", re.IGNORECASE)
_DRESSED = re.compile(r"\(\d[\d.,]*\)|\d[\d.,]*-|[-+]?\d[\d.,]*(e[-+]?\d+)?\s*[mµμu]?[sV]")
_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A")


@dataclass(frozen=True)
class Layout:
    """
    Attributes
    ----------
    start : int
        The number of lines above the data.
    names : list of str
        One for each column, with the cells of any rows of units or rates below it; empty without a header.
    text, blank : set of int
        The columns that hold text, and those that hold nothing in the first lines.
    """

    delimiter: str
    decimal: str
    start: int
    names: list[str]
    text: set[int]
    blank: set[int]


def _is_comment(cell: str) -> bool:
    return (
        cell.startswith(("#", "%", "//"))
        and not _SHEET_ERROR.fullmatch(cell)
        and cell not in ("#NV", "########")
    )


def data_cells(line: str, delimiter: str) -> list[str]:
    """A line's cells, up to any comment."""
    row = cells.split(line, delimiter)
    if "#" in line or "%" in line or "//" in line:
        ends = (k for k, cell in enumerate(row) if _is_comment(cell))
        row = row[: next(ends, len(row))]
    return row


def _is_number(cell: str) -> bool:
    return bool(cell) and cells.number(cell) is not None


def find_layout(lines: list[str], known_delimiter: str = "") -> Layout:
    filled = [line for line in lines if line.strip(" \t,;|")]
    sample = filled[:: max(1, len(filled) // _SAMPLED_LINES)]
    delimiter = known_delimiter or _delimiter([line[:_SAMPLED_CHARACTERS].strip() for line in sample])
    if delimiter == "," and not known_delimiter and _one_column_of_decimal_commas(filled[:200], sample):
        delimiter = ";"
    rows = [data_cells(line, delimiter) for line in sample]
    rows = [row for row in rows if any(map(_is_number, row[:50]))]
    if not rows:
        names = cells.split(filled[-1], delimiter) if filled else []
        return Layout(delimiter, ".", len(lines), names, set(), set())

    late = rows[len(rows) // 2 :]
    text = {
        k
        for k in range(min(50, max(map(len, late))))
        if sum(cells.number(row[k]) is None for row in late if k < len(row))
        > sum(_is_number(row[k]) for row in late if k < len(row))
    }
    for cell in (row[k] for row in late for k in text if k < len(row)):
        if _DRESSED.fullmatch(cell):
            raise ValueError(f"{cell!r} is not a plain number. Put signs in front, and units in the header.")
    # Columns that are filled far down are the table. Notes and lists of markers beside it come and go.
    core = {k for row in late for k, cell in enumerate(row[:200]) if _is_number(cell)} - text
    if not core:
        raise ValueError("there is no column of numbers in it.")
    start = _first_data_line(lines, delimiter, core, several=min(map(len, late)) > 1)
    first = data_cells(lines[start], delimiter)
    body = [first, *(row for row in rows if _is_data(row, core))]
    if _numbers_the_columns(first, late):
        start += 1
    while start and len(first) == 1 and lines[start - 1].strip() == cells.LONE_NAN:
        start -= 1
    numeric = {k for row in body for k, cell in enumerate(row) if k >= 200 or _is_number(cell)} - text
    columns = [[row[k] for row in body if k < len(row) and _is_number(row[k])] for k in sorted(numeric)[:200]]
    whole_numbers = not any("." in cell for column in columns for cell in column)
    width = max(core) + 1 if max(core) < 199 else max(numeric) + 1
    names, beside = _names(lines[:start], delimiter, width, whole_numbers, _counts_rows(body))
    text |= set(range(len(names), len(names) + beside))
    names += [""] * (max(len(names) + beside, *map(len, body)) - len(names))
    blank = set(range(len(names))) - numeric - text
    return Layout(delimiter, cells.decimal_mark(columns), start, names, text, blank)


def _delimiter(lines: list[str]) -> str:
    """The delimiter that leaves the most characters in numbers."""

    def score(mark: str) -> tuple[int, bool]:
        rows = [cells.split(line, mark) for line in lines[-40:] if mark in line]
        return sum(len(cell) for row in rows for cell in row if _is_number(cell)), bool(rows)

    # In "MU 1,335" the space is part of a name; in "0,1 3,35" it is the delimiter.
    spaced_text = sum("," in line and not all(map(_is_number, line.split())) for line in lines[-40:])
    return max(";\t|," if 2 * spaced_text > len(lines[-40:]) else ";\t|, ", key=score)


def _one_column_of_decimal_commas(top: list[str], lines: list[str]) -> bool:
    """Tell ``-0,05`` from two columns of whole numbers."""
    body = [line.strip() for line in lines if re.match(r"\s*[-+−]?\d", line)][1:]
    if not body or not all(re.fullmatch(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?", line) for line in body):
        return False
    if any(re.search(r"^[-−]0,|,0\d|[eE]|^[^,]*$", line) for line in body):
        return True
    if "," not in top[0] and all(line.startswith("0,") for line in body):
        return True
    # The numbers leave it open. One name over them settles it, unless the first halves number the rows.
    titles = list(itertools.takewhile(lambda line: not re.fullmatch(r"[-+−\d,\s]+", line), top))
    named = bool(titles) and not re.search(r"[,:=]|^\s*[#%]", titles[-1])
    return named and not _counts_rows([line.split(",") for line in body])


def _counts_rows(rows: list[list[str]]) -> bool:
    """Whether the first cells of some rows, which may be far apart, could be their numbers or their names."""
    firsts = [row[0] for row in rows[1:]]
    if all(map(str.isdecimal, firsts)):
        return all(int(a) < int(b) for a, b in itertools.pairwise(firsts))
    return not any(map(_is_number, firsts))


def _is_data(row: list[str], core: set[int]) -> bool:
    values = [cell for k, cell in enumerate(row[:200]) if k in core and cell]
    return bool(values) and all(map(_is_number, values))


def _is_spoilt(row: list[str], above: list[str]) -> bool:
    """Whether a row is data with a bad cell, which must not pass for a header."""
    if any(map(_SHEET_ERROR.fullmatch, row)):
        return True
    numbers = [_is_number(cell) and any(map(str.isdigit, cell)) for cell in row]
    if len(row) != len(above) or sum(numbers) < max(1, len(row) - 1) or any(map(_is_number, above)):
        return False
    return any(map(str.isdigit, row[0]))  # with none, it is a key and its value


def _first_data_line(lines: list[str], delimiter: str, core: set[int], several: bool) -> int:
    above: list[str] = []
    for index, line in enumerate(lines):
        row = data_cells(line, delimiter)
        if _is_data(row, core) and not set(line.strip()) <= set("-. "):
            following = (data_cells(later, delimiter) for later in lines[index + 1 : index + 4])
            if not several or len(row) > 1 or all(_is_data(later, core) for later in following if later):
                return index
        elif _is_spoilt(row, above):
            return index
        above = row or above
    raise ValueError("there is no row of numbers in it.")


def _numbers_the_columns(row: list[str], body: list[list[str]]) -> bool:
    """Whether a row is a header like the ``0,1,2`` or ``,0`` that pandas writes for unnamed columns."""
    labels = row[1:] if row[0] == "" else row
    counts = any(labels == [str(k + base) for k in range(len(labels))] for base in (0, 1))
    if not counts or len(row) < 2 or row in body:
        return False
    if row[0] == "":
        return all(later[0].isdigit() for later in body)
    return len(row) > 2 - int(row[0] == "0") and not any(c.isdigit() for later in body for c in later)


def _is_unit(cell: str) -> bool:
    cell = cell.strip("()[] ")
    voltage = units.unit_in(f"({cell})") == units.amplitude_unit(cell)
    time = cell.isalpha() and units.seconds_in(cell) is not None
    return voltage or time or cell in ("mm", "cm") or bool(_QUANTITY.fullmatch(cell))


def _is_row_of_units(row: list[str]) -> bool:
    names_time = any(units.names_time(cell) and not _is_unit(cell) for cell in row)
    return 2 * sum(map(_is_unit, row)) >= len(row) and not names_time


def _names(
    lines: list[str], delimiter: str, width: int, whole_numbers: bool, numbered: bool
) -> tuple[list[str], int]:
    """The header, and how many columns belong to a second table on its right, as Delsys's markers do.

    The header is the lowest line that is as wide as the data, and is not a row of units.
    """
    below: list[list[str]] = []
    passed_comment = False
    for line in reversed(lines):
        commented = line.lstrip().startswith(("#", "%"))
        line = line.lstrip("#% ") if commented and not line.startswith("#" + delimiter) else line
        row = cells.split(line, delimiter)
        # Far above the data, a comment with the right number of words is more likely a title.
        spaced = commented and len(row) == 1 and (not passed_comment or units.names_time(line.split()[0]))
        if (delimiter == " " or spaced) and len(row) != width:
            wide = re.split(r"\s{2,}|\t|,\s*", line.strip())
            row = wide if len(wide) == width else re.split(r"\s+(?![(\[])", line.strip())
        if not any(row) or set(line) <= set("-=_ \t,;|") or re.match(r"\w+=|.*:\s*$", row[0]):
            continue
        if len(row) == 2 and _is_number(row[1]) and row[1] not in ("0", "1"):
            continue  # a key and its value
        if _is_row_of_units([cell for cell in row[:width] if cell.strip("-")]):
            below.insert(0, row)
            continue
        halves = 1 < len(row) < width <= 2 * len(row) and not (numbered and len(row) == width - 1)
        if delimiter == "," and whole_numbers and halves:
            raise ValueError(
                f"its header has {len(row)} columns and its rows {width}. If the commas are also "
                "decimal marks, save it with semicolons or tabs between the columns."
            )
        if len(row) == width - 1 > 1:
            # R writes no name over its row numbers, and some programs none over the time.
            row = ["", *row] if numbered or not units.names_time(row[0]) else [*row, ""]
        if len(row) == width or (len(row) > width and (delimiter != " " or width > 1)):
            below.insert(0, row)
            break
        if not commented:
            break
        passed_comment = True
    names = below[0] if below else []
    for row in below[1:]:
        notes = [f" ({cell.strip('()[] ')})" if cell.strip("-") else "" for cell in row] + [""] * len(names)
        names = [name + note for name, note in zip(names, notes, strict=False)]
    return names, max(map(len, below), default=0) - len(names)
