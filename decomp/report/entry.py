"""One recording of a study, as its tables and its page take it."""

import contextlib
import csv
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from decomp.analysis.muscles import MUSCLE
from decomp.data.result import Decomposition
from decomp.io.stored import read_archive
from decomp.io.tables import unit_rows
from decomp.quality import assess
from decomp.report.folder import is_behind

TABLE = "units.csv"
DESIGN = (*MUSCLE, "site", "trial")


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
    design: Mapping[str, str] = {}  # those of `DESIGN` that are known
    result: Decomposition | None = None  # without its signal

    @property
    def has_result(self) -> bool:
        return self.duration_s > 0


def read_entry(folder: Path, needed: str = "unit") -> Entry:
    """A result as it stands, with the edits that are not yet in its tables.

    It is measured again if its table lacks the `needed` column, as those of earlier releases may.
    """
    try:
        result = read_archive(folder, with_signal=False)
        units = None if is_behind(folder) else _saved_units(folder, result)
        if units is None or (units and needed not in units[0]):
            result = read_archive(folder, with_signal=True)
            header, rows = unit_rows(result, assess(result))
            units = [dict(zip(header, map(str, row), strict=True)) for row in rows]
    except (OSError, ValueError) as fault:
        return Entry(folder.name, error=f"Its result is damaged; remove its folder to make it again. {fault}")
    duration_s = result.n_samples / result.fs
    entry = Entry(
        folder.name, duration_s, units, result.timed_warnings(), result.unit, edits=len(result.edits)
    )
    return entry._replace(result=replace(result, signal=None, force=None, model=None, edits=[]))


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
