"""The five engines side by side, and what each idea of the fast engine buys. Run these on an idle machine."""

import warnings
from typing import Any

from bench.context import Context
from bench.figures.registry import item
from bench.figures.shared.needle import accuracy, counted, seeds, sizes, withhold

ABLATIONS: dict[str, dict[str, Any]] = {
    "nothing": {},
    "the beam that widens on demand": {"widen": False, "paths": 64},
    "merging of paths": {"merge": False},
    "spikes in the same sample": {"coincident": False},
    "sub-sample phases": {"phases": 1},
    "each waveform's own variance": {"variability": False},
    "clutter": {"clutter": False},
    "narrowing the beam": {"leeway": 3.0},
    "whitening": {"whiten": False},
    "a second look at the start": {"revisit": False},
    "adaptation of templates": {"adapt_templates": False},
    "adaptation of firing laws": {"adapt_laws": False},
    "adaptation of variances": {"adapt_variance": False},
}
_WITHHELD_MODES: dict[str, dict[str, Any]] = {"default": {}, "bystanders=False": {"bystanders": False}}


def _speed(runs: Any) -> float:
    return float(f"{runs.duration_s.sum() / runs.wall_s.sum():.3g}")


@item("engines", "All five engines on the same signals")
def engines(context: Context) -> None:
    from bench.grid.settings import Settings
    from bench.grid.streams import LATENCY_COLUMNS
    from decomp.engines import ENGINES

    chosen, rows = seeds(context, 2), []
    for engine in ENGINES:
        size = sizes(context, None, 6.0)
        runs = context.runs(
            [Settings(engine, seed=seed, latency=seed == 0, **size) for seed in chosen], serial=True
        )
        rows.append(
            {"engine": engine}
            | accuracy(runs)
            | {"wall_s": runs.wall_s.mean(), "realtime_factor": _speed(runs)}
            | runs.loc[0, list(LATENCY_COLUMNS)].to_dict()
        )
    notes = [
        "Each engine has its defaults: 64 paths for monsifrot, 384 for the yu engines. One CPU core.",
        "monsifrot assumes that every unit is always active, which these signals' recruitment breaks.",
        "Latency is the signal time from a spike to its event, in a Stream on the first signal.",
    ]
    source = f"Simulated: the protocol, 10 units, {counted(chosen, runs.duration_s[0])}."
    context.save_table(rows, source=source, notes=notes)


@item("fast-ablation", "The fast engine with each of its ideas left out")
def ablation(context: Context) -> None:
    from bench.grid.settings import Settings

    chosen, rows, duration_s = seeds(context, 5), [], 0.6 if context.quick else 20.0
    for name, options in ABLATIONS.items():
        row: dict[str, Any] = {"without": name, "option": " ".join(f"{k}={v}" for k, v in options.items())}
        for signal in ("protocol", "realistic"):
            rest = {option: value for option, value in options.items() if option != "paths"}
            common: dict[str, Any] = {
                "signal": signal,
                "duration_s": duration_s,
                "paths": options.get("paths"),
            }
            each = [Settings(seed=k, engine_options=rest | {"bystanders": False}, **common) for k in chosen]
            runs = context.runs(each, serial=True)
            row |= {
                f"{signal}_{index}": round(runs[index].mean(), 2) for index in ("sensitivity", "predictivity")
            }
            row[f"{signal}_realtime_factor"] = _speed(runs)
        rows.append(row)
    source = (
        f"Simulated: 10 units, {counted(chosen, duration_s)} of the protocol, and as many realistic ones."
    )
    notes = ["All rows have bystanders=False: it would take the errors that are provoked for unknown units."]
    context.save_table(rows, source=source, notes=notes)


@item("fast-withheld", "The fast engine when some units have no template")
def withheld(context: Context) -> None:
    duration_s, chosen = 1.0 if context.quick else 20.0, seeds(context, 5)
    cases = [(count, mode) for count in ((1,) if context.quick else (1, 2, 5)) for mode in _WITHHELD_MODES]
    calls = [(count, mode, list(chosen), duration_s) for count, mode in cases]
    source = f"Simulated: 10 realistic units, {counted(chosen, duration_s)}. Only the given units are scored."
    context.save_table(context.map(with_templates_withheld, calls), source=source)


def with_templates_withheld(count: int, mode: str, chosen: list[int], duration_s: float) -> dict[str, Any]:
    import pandas as pd

    import decomp
    import simemg
    from bench.scoring import score

    rows = []
    for seed in chosen:
        sim = simemg.simulate(10, duration_s, seed=seed, **simemg.REALISTIC)
        given, _ = withhold(10, count, seed)
        with warnings.catch_warnings(action="ignore", category=decomp.RecordingWarning):
            result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates[given], **_WITHHELD_MODES[mode])
        rows.append(score(result.spikes, [sim.spikes[unit] for unit in given], sim.fs).overall)
    return {"withheld": count, "option": mode} | accuracy(pd.DataFrame(rows))
