"""A result's spikes, units and templates as CSV."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from decomp.data.result import Decomposition
from decomp.quality import Quality
from simemg.files import csv_text

if TYPE_CHECKING:
    import pandas as pd


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def _cell(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    return f"{value:.6g}" if math.isfinite(value) else ""


def write_spikes(
    path: Path, result: Decomposition, times_s: list[Any], confidence: list[Any], *, details: bool = False
) -> None:
    """The rows of a corrected result end in their unit's name and in the user's mark on it."""
    spikes = sorted(
        (sample, unit, fine_s, chance)
        for unit, trains in enumerate(zip(result.spikes, times_s, confidence, strict=True))
        for sample, fine_s, chance in zip(*(train.tolist() for train in trains), strict=True)
    )
    decisions = result.unit_decisions()
    more = ["name", "mark"] if result.edits or result.decisions or result.names else []
    said = [
        (name, decided.mark)[: len(more)]
        for name, decided in zip(result.unit_names(), decisions, strict=True)
    ]
    if details:
        added = [set(decided.added) for decided in decisions]
        header = ["unit", "sample", "fine_time_s", "confidence", "source"]
        rows: Iterable[Sequence[Any]] = (
            (unit, sample, f"{fine_s:.7f}", _cell(chance), "user" if sample in added[unit] else "model")
            for sample, unit, fine_s, chance in spikes
        )
    else:
        header = ["unit", "time_s", "sample"]
        rows = ((unit, f"{result.start_s + sample / result.fs:.9f}", sample) for sample, unit, *_ in spikes)
    write_csv(path, [*header, *more], ((*row, *said[row[0]]) for row in rows))


def unit_rows(result: Decomposition, quality: Quality) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows of ``units.csv``."""
    table = quality.units.copy()
    table.insert(list(table).index("reason"), "label", list(map(csv_text, result.unit_labels())))
    return list(table.columns), [list(map(_cell, row)) for row in table.itertuples(index=False)]


def write_units(path: Path, result: Decomposition, quality: Quality) -> None:
    write_csv(path, *unit_rows(result, quality))


def write_frame(path: Path, table: "pd.DataFrame") -> None:
    """Times keep their microseconds on any clock, and text stays text in a spreadsheet."""

    def cell(name: str, value: Any) -> Any:
        if name.endswith("_s") and isinstance(value, float) and math.isfinite(value):
            return round(value, 6)
        return csv_text(value) if isinstance(value, str) else _cell(value)

    names = list(table.columns)
    write_csv(path, names, (list(map(cell, names, row)) for row in table.itertuples(index=False)))


def write_muaps(path: Path, result: Decomposition, quality: Quality) -> None:
    """A column for each unit that has a clean MUAP, against the time from its spike."""
    muaps = {unit: muap for unit, muap in enumerate(quality.muaps) if muap}
    label = f" ({result.unit.replace('µ', 'u')})" if result.unit else ""
    lead, rows = (
        next((muap.lead for muap in muaps.values()), 0),
        zip(*(own.waveform.tolist() for own in muaps.values()), strict=True),
    )
    write_csv(
        path,
        ["time_ms", *(f"unit{unit}{label}" for unit in muaps)],
        ([f"{1000 * (n - lead) / result.fs:.10g}", *map(_cell, row)] for n, row in enumerate(rows)),
    )


def write_templates(path: Path, result: Decomposition) -> None:
    """The header carries each anchor, so that the file stays a plain table."""
    unit = f" ({result.unit.replace('µ', 'u')})" if result.unit else ""
    channels = [f" ch{channel}" for channel in result.file_channels()] if result.n_channels > 1 else [""]
    names = [
        f"unit{k}{on}{unit} anchor={anchor}" for k, anchor in enumerate(result.anchors) for on in channels
    ]
    rows = result.templates.swapaxes(0, 1).reshape(-1, len(names)).tolist() if names else []
    write_csv(
        path, ["time_ms", *names], ([f"{1000 * n / result.fs:.13g}", *row] for n, row in enumerate(rows))
    )
