"""Tables of a published filter's accuracy beside its paper's."""

from typing import Any

from bench.context import Context
from bench.figures.shared.needle import accuracy, counted, seeds, sizes

_PUBLISHED_NOTE = "The published figures are from the authors' own signals, 10 for each row."
_LOST_UNDER = 20.0
_LOST_NOTE = f"A unit is lost if under {_LOST_UNDER:g} % of its spikes are found, as when two units swap."


def cell_runs(
    context: Context, chosen: range, engine: str, mus: int, paths: int, *, units: bool = False, **changes: Any
) -> Any:
    from bench.grid.settings import Settings

    settings = sizes(context, paths, changes.pop("duration_s", 20.0)) | changes
    runs = [Settings(engine=engine, mus=mus, seed=seed, **settings) for seed in chosen]
    return context.runs(runs, units=units)


def accuracy_table(context: Context, engine: str, published: dict[Any, Any]) -> None:
    chosen, rows = seeds(context, 10), []
    for (mus, paths), (sensitivity, predictivity, _) in published.items():
        runs = cell_runs(context, chosen, engine, mus, paths)
        units = cell_runs(context, chosen, engine, mus, paths, units=True)
        rows.append(
            {"mus": mus, "paths": runs.paths[0], "spikes": round(runs.spikes.mean())}
            | {"close_pairs_%": round(runs.superposition_pairs.mean(), 2)}
            | accuracy(runs)
            | {"sensitivity_worst": round(runs.sensitivity.min(), 2)}
            | {"units_lost": int((units.sensitivity < _LOST_UNDER).sum())}
            | {"published_sensitivity": sensitivity, "published_predictivity": predictivity}
        )
    source = f"Simulated: the protocol, {counted(chosen, runs.duration_s[0])} for each row. Engine {engine}."
    context.save_table(rows, source=source, notes=[_PUBLISHED_NOTE, _LOST_NOTE])
