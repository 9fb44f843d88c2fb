"""Small tables of text, as people type and save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path

from decomp.data.units import words
from decomp.io.text.encoding import existing, is_workbook, read_text, sheet_paths

Row = tuple[int, dict[str, str]]  # its line, and its cells by their columns

_DELIMITERS = ",;\t|"
_MISSING = {"na", "n/a", "#n/a", "nan", "null", "-", "–", "—"}
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\0\u200b]")
_FILLERS = {"id", "name", "no", "nr", "number", "code"}


def _lines(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text.lstrip("\ufeff")), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, [_plain(cell) for cell in row]) for row in reader]


def _plain(cell: str) -> str:
    """Without the padding, and without the marks that keep a cell as text in a spreadsheet."""
    text = " ".join(unicodedata.normalize("NFKC", _INVISIBLE.sub("", cell)).split())
    text = re.sub(r"^(\d+)\.0$", r"\1", text)  # as pandas writes a column that has a blank
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def _columns(cells: list[str], spellings: Mapping[str, str]) -> list[str]:
    known = {word: name for name, others in spellings.items() for word in (name, *others.split())}
    return [known.get("_".join(word for word in words(cell) if word not in _FILLERS), "") for cell in cells]


def read_rows(path: Path, spellings: Mapping[str, str]) -> list[Row]:
    """The rows under the line that names the first of some columns and one more.

    `spellings` gives each column's other names. Titles, blank rows, notes and further columns are skipped.
    """
    file, key = existing(path), next(iter(spellings))
    if file.is_dir():
        raise ValueError(f"{path} is a folder. Give the file of the table.")
    for text in map(read_text, sheet_paths(file) if is_workbook(file) else [file]):
        for delimiter in _DELIMITERS:
            try:
                lines = _lines(text, delimiter)
            except csv.Error as error:
                raise ValueError(f"{path} is not a table of text: {error}.") from None
            for place, (_, cells) in enumerate(lines):
                if key in (columns := _columns(cells, spellings)) and len(set(columns) - {""}) > 1:
                    return _rows(path, columns, lines[place + 1 :], spellings)
    raise ValueError(
        f"{path} needs a line that names its columns: {key}, and some of {', '.join(list(spellings)[1:])}."
    )


def _rows(
    path: Path, columns: list[str], lines: list[tuple[int, list[str]]], spellings: Mapping[str, str]
) -> list[Row]:
    if twice := [name for name in columns if name and columns.count(name) > 1]:
        raise ValueError(f"{path} has two columns for the {twice[0]}. Rename one of them.")
    rows, apart = list[Row](), False
    for number, cells in lines:
        filled = [cell for cell in cells if cell.strip("-:= ")]
        is_note = len(filled) == 1 and (
            filled[0].startswith(("#", "//", "```")) or (apart and " " in filled[0])
        )
        apart = not filled or is_note
        row = {name: cell for name, cell in zip(columns, cells, strict=False) if name and cell}
        row = {name: cell for name, cell in row.items() if cell.lower() not in _MISSING}
        if row and not apart and _columns(cells, spellings) != columns:
            rows.append((number, row))
    if not rows:
        raise ValueError(f"{path} has no rows under its header.")
    return rows
