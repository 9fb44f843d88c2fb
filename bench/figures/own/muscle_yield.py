"""The yield of whole muscles against the effort."""

from __future__ import annotations

from dataclasses import replace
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


GRID_S = 10.0  # as long as the stretch of the real grid that is set beside it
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
