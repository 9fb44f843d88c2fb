"""What a study shows of its results: the index page, and the table of all units."""

import contextlib
from collections.abc import Callable, Sequence
from functools import partial
from html import escape
from pathlib import Path
from string import Template
from typing import Any
from urllib.parse import quote

from decomp.io.tables import write_csv, write_frame
from decomp.report import groups, neurons
from decomp.report.entry import DESIGN, TABLE, Entry
from decomp.report.page import asset
from decomp.report.reference import stored_limits
from simemg.files import atomic_file, csv_text, list_files, listed_files, output_folder

KIND, PAGE, MATCHES = "study", "index.html", "matches.csv"
_HEADINGS = ("Length (s)", "Units", "Doubtful", "Spikes", "Edits")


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
    remarks += [
        f'<span class="help">{escape(", ".join(f"{k}: {v}" for k, v in entry.design.items()))}</span>'
    ] * bool(entry.design)
    source = f'<span class="help">{escape(entry.source)}</span>' if entry.source else ""
    marked = ' class="doubtful"' if entry.error or not entry.counted else ""
    return f'<tr{marked}><th scope="row">{name}</th>{cells}<td>{" ".join(remarks)}{source}</td></tr>'


def index_page(entries: Sequence[Entry], sections: str = "") -> str:
    return Template(asset(PAGE)).substitute(
        style=asset("report.css"),
        recordings=sum(entry.counted for entry in entries),
        failed=sum(bool(entry.error) for entry in entries),
        units=sum(len(entry.units) for entry in entries if entry.counted),
        headings="".join(f'<th scope="col">{heading}</th>' for heading in _HEADINGS),
        sections=sections,
        rows="\n".join(map(_row, entries)),
    )


def _write_page(path: Path, entries: Sequence[Entry], sections: str) -> None:
    path.write_text(index_page(entries, sections), "utf-8", errors="replace")


def _write_table(path: Path, entries: Sequence[Entry], numbers: dict[str, list[int]]) -> None:
    """A study with a design has further columns for it, and for each unit's neuron."""
    units = [(entry, row) for entry in entries if entry.counted for row in entry.units]
    columns = list(dict.fromkeys(name for _, row in units for name in row))
    write_csv(
        path,
        ["recording", *columns, "amplitude_unit", *[*DESIGN, "neuron"] * bool(numbers)],
        (
            [csv_text(entry.name), *(row.get(name, "") for name in columns), csv_text(entry.unit)]
            + [csv_text(entry.design.get(name, "")) for name in DESIGN if numbers]
            + numbers.get(entry.name, [])[int(row["unit"]) :][:1]
            for entry, row in units
        ),
    )


class _Unchanged(Exception):
    """Leaves an atomic file's block with nothing replaced."""


def _writers(study: Path, entries: Sequence[Entry]) -> dict[Path, Callable[[Path], None]]:
    measured = [entry for entry in entries if entry.counted and entry.result]
    numbers, tables, sections = dict[str, list[int]](), dict[str, Any](), ""
    limits = stored_limits(study)
    if limits or any(entry.design for entry in measured) or MATCHES in listed_files(study, KIND):
        numbers, shared = neurons.find_neurons(study, measured)
        tables, sections = groups.summary(measured, numbers, limits)
        tables[MATCHES], sections = neurons.table(shared), sections + neurons.section(shared)
    return {
        study / PAGE: partial(_write_page, entries=entries, sections=sections),
        study / TABLE: partial(_write_table, entries=entries, numbers=numbers),
    } | {study / name: partial(write_frame, table=table) for name, table in tables.items()}


def write_summary(study: Path, entries: Sequence[Entry]) -> Path | None:
    """Replace the page and the tables in place. Others' files of those names move to the returned folder."""
    writers, listed = _writers(study, entries), listed_files(study, KIND)
    new = [file for file in writers if file.name not in listed]
    if not listed or any(file.exists() for file in new):
        with output_folder(study, KIND) as out:
            for file, write in writers.items():
                write(out.path / file.name)
        return out.kept
    if new:
        list_files(study, KIND, [*listed, *(file.name for file in new)])
    for file, write in writers.items():
        try:
            with contextlib.suppress(_Unchanged), atomic_file(file) as temporary:
                write(temporary)
                if file.is_file() and file.read_bytes() == temporary.read_bytes():
                    raise _Unchanged
        except PermissionError:
            raise ValueError(
                f"The results are saved, but {file} is out of date: it is read-only, or open in a program "
                f"such as Excel. Close it, then run: simemg decompose --out {study}"
            ) from None
    return None
