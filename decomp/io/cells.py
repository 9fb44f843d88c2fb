"""The cells of a line of text, and numbers as people write them."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterable

LONE_NAN = '""'  # how pandas writes a missing value in a table of one column
_MISSING = {"", "na", "n/a", "#n/a", "#nv", "<na>", "null", "none", "-", "--", ".", "?"}
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_INVISIBLE = " \t\u00a0\u202f\u200b\ufeff\x1a\0"


def split(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of a line, up to the last filled one. A space stands for any run of white space."""
    if delimiter == " ":
        cells = (
            [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)] if '"' in line else line.split()
        )
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)
    cells = [cell.strip(_INVISIBLE) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def number(cell: str, decimal: str = "") -> float | None:
    """A cell's value: NaN if it is marked as missing, None if it is text.

    `decimal` is the file's decimal mark, and the other mark may then group digits. Without it, either may be
    the decimal mark.
    """
    try:
        if decimal != "," or "." not in cell:
            return float(cell if decimal == "." else cell.replace(",", "."))
    except ValueError:
        pass
    if cell.lower() in _MISSING:
        return math.nan
    cell = unicodedata.normalize("NFKC", cell)
    cell = _SPACED.sub("", cell.strip("'").removeprefix("=").strip('"')).replace("−", "-").replace("–", "-")
    if "," in cell and "." in cell:
        decimal = max(".,", key=cell.rfind)
    if decimal:
        group = "," if decimal == "." else "."
        if group in cell and not _GROUPED[group].fullmatch(cell.partition(decimal)[0]):
            return None
        cell = cell.replace(group, "")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def decimal_mark(cells: Iterable[str]) -> str:
    """The decimal mark of some numbers, or an empty string if they use both."""
    marks, doubtful, whole = set(), [], 0
    for cell in cells:
        mark = max(".,", key=cell.rfind)
        if mark not in cell:
            whole += cell.lstrip("+-").isdigit() and len(cell.lstrip("+-")) == 3
        elif _GROUPED[mark].fullmatch(cell):
            doubtful.append(cell)
        else:
            marks.add(mark)
    if marks:
        return marks.pop() if len(marks) == 1 else ""
    if min(len(doubtful), whole) >= 3:
        raise ValueError(
            f"{doubtful[0]} may have a decimal mark or a thousands separator. "
            "Save the file without thousands separators."
        )
    return "," if doubtful and "," in doubtful[0] else "."
