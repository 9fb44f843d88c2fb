"""The cells of a line of text, and numbers as people write them."""

import csv
import math
import re
import unicodedata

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


def decimal_mark(columns: list[list[str]]) -> str:
    """The decimal mark of some columns of numbers, or an empty string if they use both."""
    marks, doubtful, ambiguous = set(), "", ""
    for column in columns:
        grouped, hundreds = [], 0
        for cell in column:
            mark = max(".,", key=cell.rfind)
            if mark not in cell:
                hundreds += bool(re.fullmatch(r"[+-]?\d{3}", cell))
            elif _GROUPED[mark].fullmatch(cell):
                grouped.append(doubtful := cell)
            else:
                marks.add(mark)
        if min(len(grouped), hundreds) >= 3:  # such as 987 beside 1.234
            ambiguous = grouped[0]
    if marks:
        return marks.pop() if len(marks) == 1 else ""
    if ambiguous:
        raise ValueError(
            f"{ambiguous} may have a decimal mark or a thousands separator. "
            "Save the file without thousands separators."
        )
    return "," if "," in doubtful else "."
