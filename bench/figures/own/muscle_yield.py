"""The yield of whole muscles against the effort, and the confirmed units of a real grid."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from bench.context import Context
from bench.figures.registry import item
from bench.figures.shared import muscles

if TYPE_CHECKING:
    from bench.grid.settings import Settings


class Plan(NamedTuple):
    muscles: int
    efforts: tuple[float, ...]
    with_truth: tuple[float, ...]  # the efforts at which the first muscle is also given its true templates
    peers: tuple[str, ...]
    duration_s: float = 8.0


GRID_S = 4.0  # A grid costs the most.
_NEEDLE = Plan(3, (0.1, 0.3, 0.5, 0.7), (0.1, 0.3, 0.5), (muscles.SORTER,))
_PLANS = {
    "concentric": _NEEDLE,
    "wire": _NEEDLE,
    "array": Plan(1, (0.1, 0.3, 0.5), (0.1, 0.3), (muscles.SORTER, "cbss")),
    "grid": Plan(1, (0.1, 0.3), (0.1, 0.3), (muscles.SORTER, "cbss"), GRID_S),
}
_QUICK = {"concentric": Plan(1, (0.03,), (0.03,), (muscles.SORTER,), 2.0)}
_NAMES = {"fast": "simemg", muscles.SORTER: "MountainSort5", "cbss": "CBSS (MUniverse)"}


def yields_of(folder: str, methods: tuple[Settings, ...]) -> list[dict[str, Any]]:
    """A row for each of some methods, whose settings name the same signal."""
    from bench.grid import yields
    from bench.grid.runs import templates_for
    from bench.grid.signals import simulate

    sim, rows = simulate(methods[0]), []
    for method in methods:
        found = muscles.kept(folder, method, sim.signal, sim.fs, templates_for(method, sim))
        verdict = yields.judge(found.spikes, found.trusted, sim.spikes, sim.fs)
        rows.append(
            method.columns()
            | verdict.columns()
            | {"units_active": len(yields.active(sim)), "cpu_s": found.cpu_s}
        )
    return rows


@item("muscle-yield", "Yield against effort for each electrode, with the peers")
def muscle_yield(context: Context) -> None:
    import pandas as pd

    from bench.grid import muscles as summary
    from bench.grid import yields
    from bench.grid.settings import electrode_fs

    calls = []
    for electrode, plan in (_QUICK if context.quick else _PLANS).items():
        ours, *peers = muscles.engines(context, ["fast", *plan.peers])
        for effort in plan.efforts:
            for seed in range(plan.muscles):
                signal: dict[str, Any] = {
                    "signal": "muscle",
                    "signal_options": {"effort": effort, "electrode": electrode},
                }
                signal |= {"seed": seed, "duration_s": plan.duration_s, "fs": electrode_fs(electrode)}
                given = [replace(ours, templates="true")] * (seed == 0 and effort in plan.with_truth)
                calls.append(
                    (str(context.cache), tuple(replace(each, **signal) for each in (ours, *given, *peers)))
                )
    runs = pd.DataFrame([row for rows in context.map(yields_of, calls) for row in rows])
    cells = summary.summarise(runs.assign(engine=runs.engine.map(_NAMES)))
    lengths = ", ".join(
        f"{name} {each:g} s" for name, each in runs.groupby("electrode", sort=False).duration_s.max().items()
    )
    source = (
        f"Simulated: steady efforts ({lengths}), seeds from 0. Only the first muscle is given its "
        "true templates, and not at every effort. A yield counts units at an agreement of 90 %."
    )
    shown = [
        "engine",
        "templates",
        "electrode",
        "effort",
        "seed",
        "units_active",
        "yield",
        "units_found",
        "trusted",
        "wrong",
        "cpu_s",
    ]
    context.save_figure(summary.plot(cells), runs[shown], source=source)
    context.save_table(summary.readable(cells), source=source, suffix="table", notes=yields.NOTES)


def confirmed_by(
    folder: str, file: Path, engine: Settings, seen_s: tuple[float, float], unseen_s: tuple[float, float]
) -> dict[str, Any]:
    import numpy as np

    from bench.scoring import agreement_matrix
    from bench.suite import confirmed

    (seen, fs), (unseen, _) = muscles.read_grid(file, seen_s), muscles.read_grid(file, unseen_s)
    found, rng = muscles.kept(folder, engine, seen, fs), np.random.default_rng(0)
    chance = [np.sort(rng.integers(len(seen), size=len(train))) for train in found.spikes]
    trains, count = confirmed.follow(seen, unseen, fs, [*found.spikes, *chance]), len(chance)
    regular = np.array([confirmed.regularity(train) > confirmed.REGULAR_SHARE for train in trains], bool)
    good = [trains[unit] for unit in np.flatnonzero(regular[:count])]
    return {
        "method": _NAMES[engine.label or engine.engine],
        "units": count,
        "confirmed": len(good),
        "distinct": int(np.sum(~np.tril(agreement_matrix(good, good, fs) > 30, -1).any(axis=1))),
        "trusted": int(found.trusted.sum()),
        "trusted and confirmed": int(np.sum(found.trusted & regular[:count])),
        "confirmed by chance": int(regular[count:].sum()),
        "CPU s": round(found.cpu_s, 1),
    }


@item("muscle-confirmed", "The confirmed units of a real surface grid")
def muscle_confirmed(context: Context) -> None:
    from bench.suite.confirmed import REGULAR_SHARE, WITHIN

    file = muscles.real_grid(context)
    seen, unseen = (
        ((8.0, 10.0), (18.0, 21.0)) if context.quick else (muscles.GRID_SEEN_S, muscles.GRID_UNSEEN_S)
    )
    names = [muscles.SORTER, "cbss"] if context.quick else list(_NAMES)
    calls = [(str(context.cache), file, engine, seen, unseen) for engine in muscles.engines(context, names)]
    context.save_table(
        context.map(confirmed_by, calls),
        source="Real: 64 contacts over the vastus lateralis, near 26 % of the maximum (Valli et al. 2024).",
        notes=[
            f"Each method sees {seen[0]:g} to {seen[1]:g} s. A unit is confirmed if the linear filter made "
            f"from its spikes finds a regular train in {unseen[0]:g} to {unseen[1]:g} s: over "
            f"{100 * REGULAR_SHARE:g} % of the intervals lie within a factor of {WITHIN:g} of their median.",
            "Distinct: without those whose later train agrees with another's at over 30 %. By chance: the "
            "same test on as many trains of random times.",
        ],
    )
