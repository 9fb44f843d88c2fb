"""``simemg bench score``: score one annotation file against another."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from bench import scoring
from bench.grid import results


def compare(
    found_file: Path,
    reference_file: Path,
    *,
    tolerance_ms: float,
    from_s: float,
    to_s: float,
    fs: float | None,
    out: Path | None,
) -> None:
    """Print the global and per-unit indices, and save them in the folder `out` if it is given."""
    if not from_s < to_s:
        raise ValueError(f"--from-s ({from_s:g}) must come before --to-s ({to_s:g}).")
    found_labels, found = _read(found_file, fs, from_s, to_s)
    reference_labels, reference = _read(reference_file, fs, from_s, to_s)
    if not reference:
        raise ValueError(f"{reference_file} has no spikes to score against{_span(from_s, to_s)}.")
    scored = scoring.score(found, reference, fs=1.0, tolerance_ms=tolerance_ms, pair=True)
    overall = pd.DataFrame([scored.overall])
    units = pd.DataFrame(scored.units)
    for column, labels in (("unit", reference_labels), ("found_unit", found_labels)):
        units[column] = ["" if row[column] is None else labels[row[column]] for row in scored.units]

    notes = [
        f"Spikes{_span(from_s, to_s)} match one to one within ±{tolerance_ms:g} ms, after units are paired "
        "one to one and each pair's constant offset is removed.",
        "Window and offsets are modelled on EMGLAB's scoring rule (eaf_compare), not its on-screen one. "
        "The counts are stricter: a spike given to the wrong unit is both missed and false.",
        "All spikes of an unpaired unit are errors. Indices are in %.",
    ]
    notes += _coverage(found, reference)
    shown = ["sensitivity", "predictivity", "agreement", "spikes", "tp", "fp", "fn"]
    tables = [
        (overall[[*shown, "superposed_sensitivity", "superposed_predictivity"]], []),
        (units.round(2), notes),
    ]
    if out is None:
        results.show(tables, escape=True)
        return
    config = {"found": found_file.name, "reference": reference_file.name, "tolerance_ms": tolerance_ms}
    with results.folder_at(out, config | {"span": _span(from_s, to_s).strip()}, "score") as folder:
        results.write_csv(folder / "score.csv", overall)
        results.write_csv(folder / "score_units.csv", units)
        results.report(folder / "score.md", tables, escape=True)


def _read(path: Path, fs: float | None, from_s: float, to_s: float) -> tuple[list[str], list[scoring.Train]]:
    """Return the labels and trains of the units that fire in the span."""
    from decomp.io import read_annotation

    annotation = read_annotation(path, fs)
    trains = [times[(times >= from_s) & (times < to_s)] for times in map(np.asarray, annotation.times_s)]
    firing = [unit for unit, train in enumerate(trains) if len(train)]
    return [str(annotation.labels[unit]) for unit in firing], [trains[unit] for unit in firing]


def _span(from_s: float, to_s: float) -> str:
    start = f" from {from_s:g} s" if math.isfinite(from_s) else ""
    return start + (f" up to {to_s:g} s" if math.isfinite(to_s) else "")


def _coverage(found: list[scoring.Train], reference: list[scoring.Train]) -> list[str]:
    """Point out two files that cover different stretches, which would read as a poor decomposition."""
    if not found:
        return []
    spans = np.array([(min(map(min, trains)), max(map(max, trains))) for trains in (found, reference)])
    if np.abs(spans[0] - spans[1]).max() <= max(1.0, 0.1 * np.ptp(spans)):
        return []
    text = "The found spikes span {:.1f} to {:.1f} s, the reference's {:.1f} to {:.1f} s."
    return [text.format(*spans.flat) + " --from-s and --to-s score only a part."]
