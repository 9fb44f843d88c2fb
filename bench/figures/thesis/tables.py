"""The tables on simulated signals, and the experiments that explain where ours differ."""

from typing import Any

from bench.context import Context
from bench.figures.registry import item
from bench.figures.shared.needle import counted, seeds, sizes
from bench.figures.shared.tables import accuracy_table, cell_runs

# For (units, paths): the published sensitivity and predictivity, and seconds on a Tesla K80.
TABLE_7_8 = {
    (10, 384): (94.98, 92.26, 30.34),
    (10, 256): (92.45, 89.30, 25.62),
    (10, 128): (83.32, 80.42, 19.95),
    (8, 384): (97.55, 96.21, 26.29),
    (8, 256): (96.43, 94.71, 23.31),
    (8, 192): (95.35, 93.21, 19.95),
    (6, 384): (99.06, 98.44, 23.75),
    (6, 256): (98.86, 98.18, 19.97),
}

CAUSES: dict[str, dict[str, Any]] = {
    "our defaults": {},
    "onsets clipped at 1.5 SD, not 3.5": {"engine_options": {"clip_sd": 1.5}},
    "tails clipped at 3.5 SD, not 1": {"engine_options": {"clip_tail_sd": 3.5}},
    "onsets not clipped": {"engine_options": {"clip_sd": 0}},
    "differentiator on": {"engine_options": {"differentiate": True}},
    "spikes decided after 10 s, not 250 ms": {"max_delay_ms": 10_000},
    "sizes from 1 to 8, not 1 to 4": {"signal_options": {"size_ratio": 8.0}},
}


@item("thesis-table7.8", "Accuracy of the LMS filter on simulated signals")
def table_7_8(context: Context) -> None:
    accuracy_table(context, "yu-lms", TABLE_7_8)


@item("thesis-table7.8-causes", "What moves the LMS filter's accuracy at 10 units")
def causes(context: Context) -> None:
    chosen, rows = seeds(context, 10), []
    for name, changes in CAUSES.items():
        row: dict[str, Any] = {"change": name}
        for paths in (128, 384):
            runs = cell_runs(context, chosen, "yu-lms", 10, paths, duration_s=10.0, **changes)
            row |= {
                f"{index}_{paths}": round(runs[index].mean(), 2) for index in ("sensitivity", "predictivity")
            }
        rows.append(row)
    source = f"Simulated: the protocol, 10 units, {counted(chosen, runs.duration_s[0])}. Engine yu-lms."
    notes = ["Each row changes one thing. The columns are for 128 and 384 paths."]
    context.save_table(rows, source=source, notes=notes)


@item("thesis-table7.8-time", "Wall-clock time of the LMS and NLMS filters on simulated signals")
def table_7_8_time(context: Context) -> None:
    from bench.grid.settings import Settings

    chosen, rows = seeds(context, 1), []
    for engine, mus, paths in [*(("yu-lms", *cell) for cell in TABLE_7_8), ("yu-nlms", 10, 384)]:
        settings = [Settings(engine=engine, mus=mus, seed=seed, **sizes(context, paths)) for seed in chosen]
        runs = context.runs(settings, serial=True)
        rows.append(
            {"engine": engine, "mus": mus, "paths": runs.paths[0], "wall_s": round(runs.wall_s.mean(), 2)}
            | {"realtime_factor": round(runs.duration_s.sum() / runs.wall_s.sum(), 2)}
            | {"published_k80_s": TABLE_7_8[mus, paths][2] if engine == "yu-lms" else None}
        )
    source = f"Simulated: the protocol, {counted(chosen, runs.duration_s[0])} for each row. One CPU core."
    context.save_table(rows, source=source)
