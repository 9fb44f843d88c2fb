"""Recruitment thresholds, and one neuron in two trials, against simulated muscles."""

from __future__ import annotations

import itertools
import warnings
from dataclasses import replace
from typing import Any

from bench.context import Context
from bench.figures.registry import item

_SAME = 50.0  # percent of agreement at which a train is a neuron's


def decomposed(options: dict[str, Any]) -> tuple[Any, Any, Any, Any]:
    """A simulated trial, its result, and for each unit its neuron (or -1) and their agreement."""
    import numpy as np

    import decomp
    from bench.scoring import score
    from simemg import muscle

    sim = muscle.simulate(**options)
    with warnings.catch_warnings(action="ignore", category=decomp.RecordingWarning):
        result = replace(decomp.decompose(sim.signal, sim.fs), unit="µV")
    neurons, agreements = np.full(len(result.spikes), -1), np.zeros(len(result.spikes))
    for row in score(result.spikes, sim.spikes, sim.fs, pair=True).units[: len(sim.spikes)]:
        if row["found_unit"] is not None and row["agreement"] >= _SAME:
            neurons[row["found_unit"]], agreements[row["found_unit"]] = row["unit"], row["agreement"]
    return replace(sim, clean=sim.clean[:0]), result, neurons, agreements


@item("thresholds", "Recruitment thresholds of trusted units on simulated ramps")
def thresholds(context: Context) -> None:
    import numpy as np

    from decomp import analysis

    cases = [(0.05, 0)] if context.quick else list(itertools.product((0.2, 0.3), range(2)))
    ramp = {"profile": "ramp", "duration_s": 5.0 if context.quick else 20.0}
    calls, rows = [(ramp | {"effort": effort, "seed": seed},) for effort, seed in cases], []
    for (effort, seed), (sim, result, neurons, _) in zip(cases, context.map(decomposed, calls), strict=True):
        table = analysis.discharge(analysis.with_force(result, 12.0 + 310.0 * sim.force, mvc=310.0))
        row = {"effort": effort, "seed": seed, "trusted": len(table)}
        row["no_neuron"] = int(np.sum(neurons[table.unit.to_numpy(int)] < 0))
        table = table[neurons[table.unit.to_numpy(int)] >= 0]
        for name, k in (("recruitment", 0), ("derecruitment", -1)):
            truth = [100 * sim.force[sim.spikes[neurons[unit]][k]] for unit in table.unit]
            errors = (table[f"{name}_percent_mvc"] - truth).abs()
            row |= {f"{name}_{key}": round(errors.agg(key), 2) for key in ("count", "median", "max")}
        rows.append(row)
    context.save_table(
        rows,
        source="Simulated muscles and a concentric needle. The force has an offset, which is estimated.",
        notes=[
            "Errors are in % of the maximum, from the force at the neuron's true first or last discharge."
        ],
    )


def _pairs(first: Any, second: Any, related: bool) -> tuple[set[int], Any]:
    """The neurons that both trials found, and each proposed pair with whether it is right."""
    from decomp import analysis

    (_, a, own, _), (_, b, other, _) = first, second
    table = analysis.match(a, b, least=0.0)
    table["neuron"] = own[table["first"]]
    table["right"] = related & (table.neuron == other[table.second]) & (table.neuron >= 0)
    return (set(own) & set(other)) - {-1} if related else set(), table


@item("matching", "The same neuron in two trials, at 8 and 16 % of the maximal force")
def matching(context: Context) -> None:
    import pandas as pd

    count, length = (2, 2.0) if context.quick else (5, 8.0)

    def trials(seeds: int, **options: Any) -> list[Any]:
        return context.map(decomposed, [({"duration_s": length, "seed": k} | options,) for k in range(seeds)])

    weak, strong = trials(count, effort=0.08), trials(count, effort=0.16, trial=1)
    louder = [(sim, replace(own, templates=1.5 * own.templates), *rest) for sim, own, *rest in strong]
    others = itertools.permutations(range(count), 2)
    cases = {
        "one site": [_pairs(*two, True) for two in zip(weak, strong, strict=True)],
        "the gain 1.5 times higher": [_pairs(*two, True) for two in zip(weak, louder, strict=True)],
        "different muscles": [_pairs(weak[a], strong[b], False) for a, b in others],
    }
    if not context.quick:
        moved = trials(3, effort=0.16, trial=1, move_mm=0.1, move_s=0.0)
        arrays = [
            trials(1, effort=e, trial=k, electrode="array", duration_s=4.0)
            for k, e in enumerate((0.08, 0.16))
        ]
        cases["the needle moved by 0.1 mm"] = [_pairs(*two, True) for two in zip(weak, moved, strict=False)]
        cases["an array of 16 contacts"] = [_pairs(arrays[0][0], arrays[1][0], True)]
    rows = []
    for name, runs in cases.items():
        listed = [table[table.probability > 0.5] for _, table in runs]
        counts = [(len(both), int(own.right.sum())) for (both, _), own in zip(runs, listed, strict=True)]
        shares = [round(100 * right / both) for both, right in counts if both]
        in_both, matched = map(sum, zip(*counts, strict=True))
        row = {"case": name, "comparisons": len(runs), "in_both": in_both, "matched": matched}
        rows.append(row | {"worst_%": min(shares, default=None), "wrong": sum(map(len, listed)) - matched})
    source = "Simulated muscles; a concentric needle and 8 s a trial, or an array and 4 s."
    notes = [
        f"A unit is a neuron's if their trains agree by {_SAME:.0f} %. A pair with any other unit is wrong."
    ]
    context.save_table(rows, source=source, notes=notes)
    every = pd.concat(table for runs in cases.values() for _, table in runs)
    bins = every.groupby(pd.cut(every.probability, [0, 0.1, 0.5, 0.9, 1.01]).astype(str).rename("bin"))
    summary = bins.agg(pairs=("right", "size"), probability=("probability", "mean"), right=("right", "mean"))
    context.save_table(summary.round(3).reset_index(), source=source, suffix="calibration")
