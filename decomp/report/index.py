"""The index page of a study."""

from collections.abc import Sequence
from html import escape
from string import Template
from typing import NamedTuple
from urllib.parse import quote

from decomp.report.page import asset


class Entry(NamedTuple):
    """One recording: its rows of ``units.csv``, or why it has none."""

    name: str
    duration_s: float = 0.0
    units: Sequence[dict[str, str]] = ()
    warnings: Sequence[str] = ()
    unit: str = ""
    error: str = ""


def _row(entry: Entry) -> str:
    if entry.error:
        cells = f'<td colspan="4"></td><td><strong>Failed.</strong> {escape(entry.error)}</td>'
        return f'<tr class="doubtful"><th scope="row">{escape(entry.name)}</th>{cells}</tr>'
    link = f'<a href="./{quote(entry.name, errors="surrogateescape")}/report.html">{escape(entry.name)}</a>'
    doubtful, spikes = (
        sum(row["doubtful"] == "True" for row in entry.units),
        sum(int(row["spikes"]) for row in entry.units),
    )
    values = [
        f"{entry.duration_s:,.1f}",
        len(entry.units),
        doubtful,
        f"{spikes:,}",
        escape(" ".join(entry.warnings)),
    ]
    return f'<tr><th scope="row">{link}</th>{"".join(f"<td>{value}</td>" for value in values)}</tr>'


def index_page(entries: Sequence[Entry]) -> str:
    return Template(asset("index.html")).substitute(
        style=asset("report.css"),
        recordings=len(entries),
        failed=sum(bool(entry.error) for entry in entries),
        units=sum(len(entry.units) for entry in entries),
        rows="\n".join(map(_row, entries)),
    )
