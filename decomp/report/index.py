"""What a study shows of its results: the index page, and the table of all units."""

import contextlib
import csv
from collections.abc import Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import NamedTuple
from urllib.parse import quote

from decomp.data.result import Decomposition
from decomp.io.stored import read_archive
from decomp.io.tables import unit_rows, write_csv
from decomp.quality import assess
from decomp.report.folder import is_behind
from decomp.report.page import asset
from simemg.files import atomic_file, csv_text, listed_files, output_folder

KIND, PAGE, TABLE = "study", "index.html", "units.csv"
_HEADINGS = ("Length (s)", "Units", "Doubtful", "Spikes", "Edits")


class Entry(NamedTuple):
    """One recording: its rows of ``units.csv``, or why it has none."""

    name: str
    duration_s: float = 0.0
    units: Sequence[dict[str, str]] = ()
    warnings: Sequence[str] = ()
    unit: str = ""
    error: str = ""
    source: str = ""
    edits: int = 0
    note: str = ""
    counted: bool = True  # whether its units are in the table

    @property
    def has_result(self) -> bool:
        return self.duration_s > 0


def read_entry(folder: Path) -> Entry:
    """A result as it stands, with the edits that are not yet in its tables."""
    try:
        result = read_archive(folder, with_signal=False)
        units = None if is_behind(folder) else _saved_units(folder, result)
        if units is None:
            result = read_archive(folder, with_signal=True)
            header, rows = unit_rows(result, assess(result))
            units = [dict(zip(header, map(str, row), strict=True)) for row in rows]
    except (OSError, ValueError) as fault:
        return Entry(folder.name, error=f"Its result is damaged; remove its folder to make it again. {fault}")
    duration_s = result.n_samples / result.fs
    return Entry(
        folder.name, duration_s, units, result.timed_warnings(), result.unit, edits=len(result.edits)
    )


def _saved_units(folder: Path, result: Decomposition) -> list[dict[str, str]] | None:
    """The rows of a result's own table, unless they do not fit it, as after a spreadsheet has saved them."""
    with (
        contextlib.suppress(OSError, ValueError, csv.Error),
        (folder / TABLE).open(encoding="utf-8", newline="") as file,
    ):
        rows = list(csv.DictReader(file))
        found = [
            (row.get("unit"), row.get("spikes"), row.get("doubtful") in ("True", "False")) for row in rows
        ]
        if found == [(str(unit), str(len(train)), True) for unit, train in enumerate(result.spikes)]:
            names = result.unit_names()  # Tables of earlier releases lack them.
            return [row | {"name": str(name)} for row, name in zip(rows, names, strict=True)]
    return None


def _row(entry: Entry) -> str:
    name, remarks = escape(entry.name), [escape(text) for text in (entry.note, *entry.warnings) if text]
    cells = f'<td colspan="{len(_HEADINGS)}"></td>'
    if entry.has_result:
        name = f'<a href="./{quote(entry.name, errors="surrogateescape")}/report.html">{name}</a>'
        doubtful = sum(row["doubtful"] == "True" for row in entry.units)
        spikes = sum(int(row["spikes"]) for row in entry.units)
        values = f"{entry.duration_s:,.1f}", len(entry.units), doubtful, f"{spikes:,}", entry.edits
        cells = "".join(
            f'<td data-heading="{heading}">{value}</td>'
            for heading, value in zip(_HEADINGS, values, strict=True)
        )
    if entry.error:
        lead = "The last run failed; this is the earlier result." if entry.has_result else "Failed."
        remarks.insert(0, f"<strong>{lead}</strong> {escape(entry.error)}")
    source = f'<span class="help">{escape(entry.source)}</span>' if entry.source else ""
    marked = ' class="doubtful"' if entry.error or not entry.counted else ""
    return f'<tr{marked}><th scope="row">{name}</th>{cells}<td>{" ".join(remarks)}{source}</td></tr>'


def index_page(entries: Sequence[Entry]) -> str:
    return Template(asset(PAGE)).substitute(
        style=asset("report.css"),
        recordings=sum(entry.counted for entry in entries),
        failed=sum(bool(entry.error) for entry in entries),
        units=sum(len(entry.units) for entry in entries if entry.counted),
        headings="".join(f'<th scope="col">{heading}</th>' for heading in _HEADINGS),
        rows="\n".join(map(_row, entries)),
    )


def _write_page(path: Path, entries: Sequence[Entry]) -> None:
    path.write_text(index_page(entries), "utf-8", errors="replace")


def _write_table(path: Path, entries: Sequence[Entry]) -> None:
    units = [(entry, row) for entry in entries if entry.counted for row in entry.units]
    columns = list(dict.fromkeys(name for _, row in units for name in row))
    write_csv(
        path,
        ["recording", *columns, "amplitude_unit"],
        (
            [csv_text(entry.name), *(row.get(name, "") for name in columns), csv_text(entry.unit)]
            for entry, row in units
        ),
    )


class _Unchanged(Exception):
    """Leaves an atomic file's block with nothing replaced."""


def write_summary(study: Path, entries: Sequence[Entry]) -> Path | None:
    """Replace the page and the table in place. Others' files of those names move to the returned folder."""
    writers = {study / PAGE: _write_page, study / TABLE: _write_table}
    if not listed_files(study, KIND):
        with output_folder(study, KIND) as out:
            for file, write in writers.items():
                write(out.path / file.name, entries)
        return out.kept
    for file, write in writers.items():
        try:
            with contextlib.suppress(_Unchanged), atomic_file(file) as temporary:
                write(temporary, entries)
                if file.is_file() and file.read_bytes() == temporary.read_bytes():
                    raise _Unchanged
        except PermissionError:
            raise ValueError(
                f"The results are saved, but {file} is out of date: it is read-only, or open in a program "
                f"such as Excel. Close it, then run: simemg decompose --out {study}"
            ) from None
    return None
