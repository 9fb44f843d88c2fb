"""A workbook's sheets as text with tabs, so that every reader of tables reads them too."""

import csv
import functools
import io
from pathlib import Path

SUFFIXES = (".xls", ".xlsx", ".xlsm", ".xlsb", ".ods")


def sheets(path: Path) -> dict[str, str]:
    """The text of each sheet that holds a table of numbers, or else of the fullest one."""
    status = path.stat()
    return _sheets(path.resolve(), status.st_size, status.st_mtime_ns)


@functools.lru_cache(maxsize=1)
def _sheets(path: Path, *_: int) -> dict[str, str]:
    from python_calamine import CalamineWorkbook

    texts, counts = {}, {}
    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        for name in book.sheet_names:
            rows, text = book.get_sheet_by_name(name).to_python(), io.StringIO()
            csv.writer(text, "excel-tab", lineterminator="\n").writerows(map(_cell, row) for row in rows)
            texts[name] = text.getvalue()
            counts[name] = sum(any(type(cell) in (int, float) for cell in row) for row in rows)
    # A sheet of notes or of totals lies beside the data in many a workbook.
    return {name: text for name, text in texts.items() if counts[name] >= 0.1 * max(counts.values())}


def _cell(value: object) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else " ".join(str(value).split())
