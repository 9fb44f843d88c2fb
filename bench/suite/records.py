"""What can be measured on real records, with an annotation and without."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.grid.settings import Settings
from bench.scoring import MAX_OFFSET_MS, score
from bench.suite.blind import Found, decompose
from bench.suite.signals import against
from decomp.io import read_annotation, read_recording

REPRODUCED_AT, RECOVERED_AT = 90.0, 80.0  # agreements, in percent
_GROUPS = {"C": "controls", "M": "myopathy", "A": "ALS"}
# The subjects of N2001 whose records were in view while the method was built.
_TUNED_ON = ("C01", "C02", "C03", "M02", "M03", "A01", "A03")

Trains = Sequence[NDArray[np.float64]]


def group_of(path: Path) -> str:
    named = re.match(r"N2001(([CMA])\d\d)", path.name)
    if not named:
        return "other records"
    return f"{_GROUPS[named[2]]}, {'tuned on' if named[1] in _TUNED_ON else 'held out'}"


def pairs(folder: Path) -> list[tuple[Path, ...]]:
    """The folder's records, two by two within each group. An odd one out stands alone."""
    paths = [path for path in folder.rglob("*") if path.suffix.lower() in (".hea", ".edf", ".bdf", ".wav")]
    if not paths:
        raise ValueError(f"--data {folder} holds no WFDB, EDF, BDF or WAV record.")
    paths.sort(key=lambda path: path.name)
    groups = [
        [path for path in paths if group_of(path) == name] for name in sorted(set(map(group_of, paths)))
    ]
    return [tuple(group[k : k + 2]) for group in groups for k in range(0, len(group), 2)]


def agreements(trains: Trains, others: Trains, fs: float) -> NDArray[np.float64]:
    """For each train, its agreement with its partner among the others, in percent."""
    rows = score(others, trains, fs, pair=True).units[: len(trains)]
    return np.nan_to_num([row["agreement"] for row in rows])


def _annotated(path: Path, found: Found, start_s: float, fs: float, n_samples: int) -> dict[str, Any] | None:
    """Score against the annotation that lies beside a record, over the stretch that both cover."""
    file = next(filter(Path.is_file, map(path.with_suffix, (".eaf", ".ann"))), None)
    trains = [(np.asarray(times) - start_s) * fs for times in read_annotation(file).times_s] if file else []
    truth = [inside for train in trains if len(inside := train[(train >= 0) & (train < n_samples)])]
    if not truth:
        return None
    reach = MAX_OFFSET_MS * fs / 1000
    first, last = min(map(min, truth)) - reach, max(map(max, truth)) + reach
    covered = found._replace(spikes=[train[(train >= first) & (train <= last)] for train in found.spikes])
    return {"signals": "annotated records", "case": path.stem} | against(covered, truth, fs, n_samples)


def measure(engine: Settings, paths: tuple[Path, ...], longest_s: float | None) -> list[dict[str, Any]]:
    """A row for each record: its reproducible units, and how many of those come back from the pair's sum.

    A record with an annotation gets a second row, with its score.
    """
    records = [read_recording(path, channel=0) for path in paths]
    signals = [
        record.signal[: None if longest_s is None else round(longest_s * record.fs)] for record in records
    ]
    rows, scored, kept_trains = [], [], []
    for path, record, signal in zip(paths, records, signals, strict=True):
        found, backwards = (decompose(engine, each, record.fs) for each in (signal, signal[::-1].copy()))
        if row := _annotated(path, found, record.start_s, record.fs, len(signal)):
            scored.append({"engine": engine.label} | row)
        mirrored = [len(signal) - 1 - train for train in backwards.spikes]
        reproducible = agreements(found.spikes, mirrored, record.fs) >= REPRODUCED_AT
        kept_trains.append([train for train, kept in zip(found.spikes, reproducible, strict=True) if kept])
        rows.append(
            {
                "engine": engine.label,
                "signals": group_of(path),
                "case": path.stem,
                "units": len(reproducible),
                "good": int(reproducible.sum()),
                "trusted": int(found.trusted.sum()),
                "trusted_bad": int((found.trusted & ~reproducible).sum()),
                "realtime_factor": len(signal) / record.fs / found.wall_s,
            }
        )
    if len(records) == 2 and (records[0].fs, records[0].unit) == (records[1].fs, records[1].unit):
        length, fs = min(map(len, signals)), records[0].fs
        together = decompose(engine, signals[0][:length] + signals[1][:length], fs).spikes
        for row, trains in zip(rows, kept_trains, strict=True):
            back = agreements([train[train < length] for train in trains], together, fs)
            row |= {"summed": len(back), "recovered": int((back >= RECOVERED_AT).sum())}
    return rows + scored
