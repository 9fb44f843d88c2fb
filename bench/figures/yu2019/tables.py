"""The tables on simulated signals."""

from typing import Any

from bench.context import Context
from bench.figures.registry import item
from bench.figures.shared.needle import accuracy, counted, seeds
from bench.figures.shared.tables import accuracy_table, cell_runs

TABLE_II_CELLS = ((10, 384), (10, 256), (10, 128), (8, 384), (6, 384))


@item("yu2019-table2", "Accuracy of the Kalman filter on simulated signals")
def table_2(context: Context) -> None:
    from bench.grid.summary import PUBLISHED

    accuracy_table(context, "yu-kalman", {cell: PUBLISHED[cell] for cell in TABLE_II_CELLS})


@item("yu2019-ablations", "The Kalman filter without template adaptation, and with a fixed set of units")
def ablations(context: Context) -> None:
    from bench.figures.shared.cases import example

    variants: dict[str, dict[str, Any]] = {
        "the full filter": {},
        "no template adaptation": {"adapt_templates": False},
        "a fixed set of units": {"recruitment": False},
    }
    chosen, rows = seeds(context, 10), []
    for signal, drift in {"protocol": {}, "drifting waveforms": {"shape_drift": 0.2}}.items():
        for name, options in variants.items():
            changes: dict[str, Any] = {"duration_s": 6.0, "engine_options": options, "signal_options": drift}
            runs = cell_runs(context, chosen, "yu-kalman", 6, 128, **changes)
            rows.append({"signal": signal, "filter": name} | accuracy(runs))
    source = (
        f"Simulated: the protocol, and the same with waveforms that drift by 20 % in a second; "
        f"6 units, {runs.paths[0]} paths, {counted(chosen, runs.duration_s[0])}."
    )
    if context.recording:
        for name, options in variants.items():
            case, trace = example(context, "ta", "yu-kalman", **options)
            found = case.score(trace.spikes).overall
            indices = {index: round(found[index], 2) for index in ("sensitivity", "predictivity")}
            rows.append({"signal": "recorded", "filter": name} | indices)
        source += f" {case.source} {trace.words}"
    notes = ["Published, on the authors' recording: 92.99/92.74, and 73.85/75.90 without adaptation."]
    context.save_table(rows, source=source, notes=notes)
