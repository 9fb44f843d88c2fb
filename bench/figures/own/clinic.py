"""The clinical measures of MUAPs: against simulated truth, and on patients' and controls' records."""

from __future__ import annotations

import itertools
import warnings
from pathlib import Path
from typing import Any

from bench.context import Context, Unavailable
from bench.figures.own.physiology import decomposed
from bench.figures.registry import item

_GROUPS = {"C": "control", "M": "myopathy", "A": "ALS"}
_DISEASES = {"healthy": {}, "myopathy": {"myopathy": 0.7}, "neurogenic": {"neuropathy": 0.7}}
_NOISE_UV, _STILL_MS, _SAME = 10.0, 1.5, 50.0
_SOURCE = (
    "N2001 (Nikolic 2001): biceps, concentric needle, 11 s a record. The units are model-labelled, and these "
    "records were in view when the rules were chosen."
)


@item("clinic-simulated", "MUAP measures in simulated health and disease")
def simulated(context: Context) -> None:
    import pandas as pd

    from decomp.analysis.muscles import MEASURES
    from decomp.quality import assess
    from decomp.quality.potentials import find_markers

    cases = list(itertools.product(_DISEASES, range(1 if context.quick else 6)))
    trial = {"effort": 0.05, "duration_s": 4.0 if context.quick else 10.0}
    runs, tables = (
        context.map(decomposed, [(trial | {"seed": k} | _DISEASES[name],) for name, k in cases]),
        [],
    )
    for (name, seed), (sim, result, neurons, _) in zip(cases, runs, strict=True):
        units = assess(result).units.assign(muscle=name, seed=seed)
        spans = (find_markers(sim.templates[neuron], sim.fs) for neuron in neurons)
        truth = pd.Series([1000 * (last - first) / sim.fs for first, last in spans]).where(neurons >= 0)
        tables.append(units.assign(error=(units.duration_ms - truth).abs())[units.measurable])
    every = pd.concat(tables)
    groups = every.groupby("muscle", sort=False)
    errors = {
        "muaps": groups.size(),
        "no_neuron": groups.size() - groups.error.count(),
        "median_error_ms": groups.error.median(),
        "worst_muscle_ms": every.groupby(["muscle", "seed"]).error.median().groupby("muscle").max(),
        "worst_muap_ms": groups.error.max(),
    }
    source = (
        "Simulated: a concentric needle at 5 % of the maximal force, six muscles of each kind, severity 0.7."
    )
    notes = ["The error is that of the duration, against the same rule on the true, noise-free MUAP."]
    context.save_table(pd.DataFrame(errors).round(2).reset_index(), source=source, notes=notes)
    means = groups[list(MEASURES)].mean().T.round(3)
    context.save_table(means.rename_axis("measure").reset_index(), source=source, suffix="means")


def measured(header: Path, noise_uv: float) -> tuple[Any, Any]:
    """A record's result, with white noise added if asked for, and its table of units."""
    import numpy as np

    import decomp
    from decomp.data.units import conversion
    from decomp.io import read_recording
    from decomp.quality import assess

    record = read_recording(header)
    noise = np.random.default_rng(0).normal(0, noise_uv * conversion("µV", record.unit), len(record.signal))
    with warnings.catch_warnings(action="ignore", category=decomp.RecordingWarning):
        result = decomp.decompose(record.signal + noise, record.fs, unit=record.unit)
    return result, assess(result).units


def _headers(context: Context) -> list[Path]:
    headers = sorted(context.data.rglob("N2001*.hea"), key=lambda path: path.name) if context.data else []
    if not headers:
        raise Unavailable("Give --data a folder with records of the set N2001.")
    return headers[:2] if context.quick else headers


def _halves(results: list[Any]) -> list[dict[str, Any]]:
    import pandas as pd

    from decomp.analysis.muscles import MEASURES
    from decomp.quality import assess

    first, second = (
        pd.concat(
            [
                assess(own.excerpt(k * own.n_samples // 2, (k + 1) * own.n_samples // 2)).units
                for own in results
            ],
            ignore_index=True,
        )
        for k in (0, 1)
    )
    both = first.measurable & second.measurable
    return [
        {"measure": name, "muaps": int(both.sum()), "mean": first[name][both].mean()}
        | {"median_difference": (gaps := (first[name] - second[name])[both].abs()).median()}
        | {"90th_percentile": gaps.quantile(0.9), "largest": gaps.max()}
        | {"correlation": first[name][both].corr(second[name][both]) if gaps.any() else None}
        for name in MEASURES
    ]


@item("clinic", "MUAP measures of controls and patients")
def groups(context: Context) -> None:
    import pandas as pd

    from decomp.analysis import match, muscles

    headers = _headers(context)
    results, tables = zip(*context.map(measured, [(header, 0.0) for header in headers]), strict=True)
    subjects = [header.stem[5:8] for header in headers]
    units = pd.concat(
        table.assign(recording=header.stem, subject=own, group=_GROUPS[own[0]], muscle="biceps", side="")
        for table, header, own in zip(tables, headers, subjects, strict=True)
    ).reset_index(drop=True)
    rows = muscles.by_muscle(units.assign(neuron=units.index))
    strangers = [
        (a, b) for a, b in itertools.combinations(range(len(results)), 2) if subjects[a] != subjects[b]
    ]
    wrong = sum(len(match(results[a], results[b])) for a, b in strangers)
    notes = [
        f"{units.measurable.sum()} of {len(units)} units are measurable.",
        f"Matching {len(strangers)} pairs of records of different subjects gives {wrong} pair(s) of units.",
    ]
    shown = ["subject", "group", "recordings", "muaps", *muscles.OF_MUSCLES]
    context.save_table(rows[shown].round(2), source=_SOURCE, notes=notes)
    means = muscles.by_subject(rows).groupby("group")[list(muscles.OF_MUSCLES)].mean()
    context.save_table(means.round(2).reset_index(), source=_SOURCE, suffix="groups")
    notes = [
        "Each half is measured alone, with the whole record's trains. A MUAP counts if both are measurable."
    ]
    context.save_table(
        pd.DataFrame(_halves(list(results))).round(3), source=_SOURCE, suffix="halves", notes=notes
    )


@item(
    "clinic-noise",
    "How far durations move when 10 µV of white noise is added and a record is decomposed anew",
)
def noise(context: Context) -> None:
    import pandas as pd

    from bench.scoring import score

    headers, rows = _headers(context), []
    runs = (context.map(measured, [(header, uv) for header in headers]) for uv in (0.0, _NOISE_UV))
    for header, (result, units), (other, noisy) in zip(headers, *runs, strict=True):
        for row in score(other.spikes, result.spikes, result.fs, pair=True).units[: len(units)]:
            if units.measurable[unit := row["unit"]]:
                found = row["found_unit"] if row["agreement"] >= _SAME else None
                moved = None if found is None else abs(noisy.duration_ms[found] - units.duration_ms[unit])
                rows.append((_GROUPS[header.stem[5]], moved, found is not None and noisy.measurable[found]))
    every = pd.DataFrame(rows, columns=["group", "moved", "both"]).astype({"moved": float, "both": bool})
    summary = [
        {
            "group": name,
            "measurable": len(own),
            "found_again": own.moved.count(),
            "still_measurable": own.both.sum(),
        }
        | {"under_1.5_ms_of_those_%": 100 * (own.moved[own.both] < _STILL_MS).mean()}
        | {"of_all_found_%": 100 * (own.moved.dropna() < _STILL_MS).mean()}
        | {"median_ms": own.moved[own.both].median(), "worst_ms": own.moved[own.both].max()}
        for name, own in [*every.groupby("group"), ("all", every)]
    ]
    context.save_table(pd.DataFrame(summary).round(1), source=_SOURCE)
