"""A Stream that learns: its accuracy, how soon it reports a new unit, and what an hour does to it."""

import gc
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import decomp
from bench.scoring import score
from bench.suite import records, signals
from bench.timing.scaling import Check
from decomp.io import read_annotation, read_recording

_UNITS = 7


def _trains(signal: np.ndarray, fs: float) -> list[np.ndarray]:
    stream = decomp.Stream(fs)
    with warnings.catch_warnings(action="ignore"):
        stream.push(signal), stream.close()
    return stream.result().spikes


def _within(trains: list[np.ndarray], start: float, end: float = np.inf) -> list[np.ndarray]:
    return [train[(train >= start) & (train < end)] for train in trains]


def _accuracy(kind: str, seeds: range, duration_s: float) -> list[Check]:
    rows = []
    for sim in (signals.simulate(kind, seed, duration_s) for seed in seeds):
        found, start = _trains(sim.signal, sim.fs), duration_s / 6 * sim.fs
        rows.append(score(_within(found, start), _within(sim.spikes, start), sim.fs, pair=True).overall)
    table, span = pd.DataFrame(rows), f"{len(seeds)} × {duration_s:g} s, from {duration_s / 6:g} s on"
    indices = ("sensitivity", "predictivity")
    return [
        (f"{kind}: {index} (%)", table[index].mean(), f"{span}; worst {table[index].min():.2f}")
        for index in indices
    ]


def late_unit(seed: int, onset_s: float) -> tuple[int, int, int]:
    """A late unit's discharges before its first event, and the others' right and false spikes meanwhile."""
    unit, end_s = seed % _UNITS, onset_s + 4.0
    sim = signals.simulate(
        "plain", seed, end_s, recruitment=[(onset_s * (k == unit), end_s) for k in range(_UNITS)]
    )
    found = _trains(sim.signal, sim.fs)
    partner = score(found, sim.spikes, sim.fs, pair=True).units[unit]["found_unit"]
    span = onset_s * sim.fs, len(sim.signal) if partner is None else found.pop(partner)[0]
    others = [train for k, train in enumerate(sim.spikes) if k != unit]
    meanwhile = score(_within(found, *span), _within(others, *span), sim.fs, pair=True).overall
    return int(np.sum(sim.spikes[unit] < span[1])), int(meanwhile["tp"]), int(meanwhile["fp"])


def _late(seeds: range) -> list[Check]:
    waited, right, false = np.array([late_unit(seed, 5.0 + 0.7 * (seed % 5)) for seed in seeds]).T
    worst = 100 * np.min(right / np.maximum(right + false, 1))
    return [
        (
            "A late unit: discharges before it is reported",
            np.median(waited),
            f"median of {len(seeds)}, each size in turn; most {waited.max()}",
        ),
        (
            "The others' predictivity meanwhile (%)",
            100 * right.sum() / (right + false).sum(),
            f"pooled; worst {worst:.0f}",
        ),
    ]


def _recorded(header: Path) -> list[Check]:
    record = read_recording(header)
    truth = [train * record.fs for train in read_annotation(header.with_suffix(".eaf")).times_s]
    found, start = _trains(record.signal, record.fs), 3.0 * record.fs
    good = int(np.sum(records.agreements(_within(truth, start), _within(found, start), record.fs) >= 90))
    return [
        (
            f"{header.stem}: annotated units at an agreement of 90 %",
            good,
            f"of {len(truth)}, from 3 s on; tuned on",
        )
    ]


def _beside_batch(header: Path) -> tuple[int, int, int, int]:
    """In a record's second half: the batch's trusted units, those of them that a stream finds, and the
    discharges that the stream shares with those units and that it adds to them."""
    record = read_recording(header, channel=0)
    with warnings.catch_warnings(action="ignore"):
        batch, start = decomp.decompose(record), len(record.signal) / 2
    trusted = [train for train, doubtful in zip(batch.spikes, batch.doubtful, strict=True) if not doubtful]
    trusted = [train for train in _within(trusted, start) if len(train)]
    found = _within(_trains(record.signal, record.fs), start)
    rows = score(found, trusted, record.fs, pair=True).units[: len(trusted)] if trusted else []
    good = sum(row["agreement"] >= records.RECOVERED_AT for row in rows)
    return len(rows), good, sum(row["tp"] for row in rows), sum(row["fp"] for row in rows)


def _patients(headers: list[Path]) -> list[Check]:
    trusted, good, shared, added = np.sum([_beside_batch(header) for header in headers], axis=0)
    source = f"the second halves of {len(headers)} held-out records of patients"
    return [
        (
            f"The batch's trusted units that a stream finds, at {records.RECOVERED_AT:g} % agreement (%)",
            100 * good / trusted,
            f"{good} of {trusted}; {source}",
        ),
        (
            "Its discharges of such units that the batch has too (%)",
            100 * shared / (shared + added),
            "pooled",
        ),
    ]


def _held_mb(stream: decomp.Stream) -> float:
    """The size of all that a stream's own objects refer to."""
    seen, waiting, total = set(), list[Any]([stream]), 0
    while waiting:
        item: Any = waiting.pop()
        if id(item) not in seen and not (callable(item) or isinstance(item, type(sys))):
            seen.add(id(item))
            total += sys.getsizeof(item)
            waiting += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)
    return total / 1e6


def _long(duration_s: float) -> list[Check]:
    sim = signals.simulate("plain", 0, duration_s)
    stream, sizes, counts = decomp.Stream(sim.fs), [], []
    for part in np.array_split(sim.signal, 60):
        stream.push(part)
        sizes.append(_held_mb(stream))
        counts.append(len(stream.result().spikes))
    stream.close()
    early, late = np.median(sizes[5:15]), np.median(sizes[-10:])
    return [
        (
            f"Memory at the end of {duration_s:g} s, over that early on (ratio)",
            late / early,
            f"{late:.1f} MB and {early:.1f} MB",
        ),
        (
            "Units that have had a number by then",
            counts[-1],
            f"{counts[5]} after a tenth of it; {sim.n_units} are true",
        ),
    ]


def checks(data: Path | None, quick: bool) -> pd.DataFrame:
    from joblib import Parallel, delayed

    calls: list[tuple[Callable[..., list[Check]], tuple[Any, ...]]] = [(_long, (6.0 if quick else 3600.0,))]
    calls += [
        (_accuracy, (kind, range(1 if quick else 6), 3.0 if quick else 30.0)) for kind in ("plain", "drift")
    ]
    calls += [(_late, (range(1 if quick else 3 * _UNITS),))]
    calls += [(_recorded, (header,)) for header in (data.rglob("R00108.hea") if data and not quick else ())]
    groups = ("myopathy, held out", "ALS, held out")
    headers = sorted(data.rglob("N2001*.hea")) if data and not quick else []
    if patients := [header for header in headers if records.group_of(header) in groups]:
        calls += [(_patients, (patients,))]
    first, *others = Parallel(1 if quick else 2)(
        delayed(function)(*arguments) for function, arguments in calls
    )
    rows = [row for part in (*others, first) for row in part]
    return pd.DataFrame(rows, columns=["check, with no templates", "value", "from"])
