"""``simemg bench suite``: run the cases, and write one table and one plot."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from bench.grid import provenance, results, style
from bench.grid.config import Composer, composer
from bench.grid.launch import Call, Launch
from bench.grid.methods import method_digest
from bench.grid.runs import warm_up
from bench.grid.settings import Settings
from bench.suite import arrays, records, signals
from simemg.troubles import parse

_NOTES = [
    "No templates and no settings. Every spike of a missed or extra unit is an error.",
    f"A good unit agrees with a true one at {signals.TRUE_AT:g} %. In a record it is a solid one: played "
    f"backwards, the record gives its train again at {records.SOLID_AT:g} %. That is stability, not truth.",
    "Trusted units are those not marked as doubtful; a method with no verdict trusts all.",
    f"From sum: the solid units that come back at {records.RECOVERED_AT:g} % when two records are added up.",
]


def measure(
    engines: Sequence[str],
    *,
    kinds: Sequence[str],
    data: Path | None,
    name: str,
    n_signals: int | None,
    seed: int,
    quick: bool,
    jobs: int | None,
    config_dir: Path | None,
    hydra_overrides: Sequence[str] = (),
) -> None:
    """Write ``results/<name>/`` and print the table. An interrupted run resumes."""
    results.check_destination(name)
    if strange := [text for text in hydra_overrides if not text.lstrip("+").startswith("hydra")]:
        raise ValueError(
            f"The suite takes options, and Hydra's keys such as hydra/launcher; got '{strange[0]}'."
        )
    data = data and data.resolve()
    if data is not None and not data.is_dir():
        raise ValueError(f"--data {data} is not a folder.")
    parts = next(data.rglob(arrays.FILE), None) if data else None
    kinds = list(dict.fromkeys(kinds or signals.all_kinds(parts)))
    for kind in set(kinds) - {signals.ARRAY, signals.RAT}:
        parse(kind)
    if signals.RAT in kinds and not parts:
        raise ValueError(f"The kind {signals.RAT} needs --data, with {arrays.FILE} in it.")
    seeds, duration_s = range(seed, seed + (n_signals or (1 if quick else 6))), 2.0 if quick else 12.0
    pairs = records.pairs(data)[: 1 if quick else None] if data else []
    with composer(config_dir) as configs:
        chosen = [_engine(configs, engine) for engine in dict.fromkeys(engines or ["fast"])]
        calls = [
            _call(signals.measure, engine, kind, each, duration_s, parts if kind == signals.RAT else None)
            for engine in chosen
            for kind in kinds
            for each in seeds
        ]
        calls += [
            _call(records.measure, engine, pair, duration_s if quick else None)
            for engine in chosen
            for pair in pairs
        ]
        launch = Launch(calls, jobs, configs, hydra_overrides, results.ROOT / ".unfinished" / name)
        outcomes = launch.run()
    if errors := [outcome.error for outcome in outcomes if outcome.error]:
        raise ValueError(
            f"{len(errors)} of {len(calls)} runs failed; the same command repeats only those. {errors[0]}"
        )
    runs = pd.DataFrame(
        [row for value, _ in outcomes for row in (value if isinstance(value, list) else [value])]
    )
    runs = runs.reindex(columns=list(dict.fromkeys([*runs.columns, "summed", "recovered"])))
    config = {"quick": quick, "seeds": list(seeds), "engines": list(map(vars, chosen))}
    with results.folder(name, config) as folder, style.styled():
        table = summarise(runs)
        results.write_csv(folder / "runs.csv", runs)
        results.write_csv(folder / "summary.csv", table)
        source = (
            f"Simulated signals last {duration_s:g} s (array: {duration_s * 5 / 3:.3g} s, rat: "
            f"{2.5 * duration_s:g} s), with seeds {seeds[0]} to {seeds[-1]}."
        )
        results.report(folder / "summary.md", [(table, [*_NOTES, source])])
        plot(table).savefig(folder / "summary.png")
    launch.forget()


def _call(function: Callable[..., Any], engine: Settings, *arguments: Any) -> Call:
    values = [each for one in arguments for each in (one if isinstance(one, tuple) else (one,))]
    stamps = [provenance.stamps(value) for value in values if isinstance(value, Path)]
    code = [provenance.code_digest(), provenance.source_digest(function), method_digest(engine)]
    return Call(
        function, (engine, *arguments), provenance.digest([engine, arguments, stamps, code]), _warm_up
    )


def _warm_up(engine: Settings, kind: Any, *_: Any) -> None:
    channels = {"channels": 2} if kind in (signals.ARRAY, signals.RAT) else {}
    warm_up(replace(engine, templates="learnt", signal_options=channels))


def _engine(configs: Composer, text: str) -> Settings:
    """The settings of an engine's name, which may be followed by options: ``fast:paths=64``."""
    name, *options = text.split(":")
    pairs = [option.partition("=") for option in options]
    values = {f"engine.{key}": yaml.safe_load(value) for key, _, value in pairs}
    return replace(configs.engine(name, **values), label=text)


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for kind, every in runs.groupby("signals", sort=False):
        for engine, cell in every.groupby("engine", sort=False):
            rows.append(
                {
                    "signals": kind,
                    "engine": engine,
                    "n": len(cell),
                    "sensitivity": round(cell.sensitivity.mean(), 2),
                    "predictivity": round(cell.predictivity.mean(), 2),
                    "median unit": round(cell.median_agreement.mean(), 1),
                    "units": round(cell.units.mean(), 1),
                    "good units": round(cell.good.mean(), 1),
                    "good %": _percent(cell.good.sum(), cell.units.sum()),
                    "trusted, not good": f"{cell.trusted_bad.sum()} of {cell.trusted.sum()}",
                    "from sum %": _percent(cell.recovered.sum(), cell.summed.sum()),
                    "x real time": round(cell.realtime_factor.median(), 1),
                }
            )
    return pd.DataFrame(rows)


def _percent(part: float, whole: float) -> float:
    return round(100 * part / whole) if whole else np.nan


def plot(table: pd.DataFrame) -> Any:
    simulated = table.sensitivity.notna()
    errors = table[simulated].assign(value=200 - table.sensitivity - table.predictivity)
    panels = [(errors, "Missed plus false spikes (%)")]
    if not simulated.all():
        panels += [
            (table[~simulated].assign(value=table[column]), label)
            for column, label in (
                ("good units", "Solid units in a record"),
                ("good %", "Units that are solid (%)"),
            )
        ]
    figure, grid = style.subplots(1, len(panels), squeeze=False, figsize=(2 + 3.6 * len(panels), 4.2))
    engines = list(dict.fromkeys(table.engine))
    for axes, (part, label) in zip(grid[0], panels, strict=True):
        names, height = list(dict.fromkeys(part.signals)), 0.8 / len(engines)
        for k, engine in enumerate(engines):
            values = part[part.engine == engine].set_index("signals").value.reindex(names)
            bars = axes.barh(np.arange(len(names)) + (k + 0.5) * height - 0.4, values, height, label=engine)
            axes.bar_label(bars, fmt="%.3g", fontsize=6, padding=2)
        axes.set_yticks(range(len(names)), [textwrap.fill(name.replace("+", " + "), 20) for name in names])
        axes.set(xlabel=label, ylim=(len(names) - 0.5, -0.5))
    grid[0, 0].set(xscale="symlog", xlim=(0, 400))
    grid[0, 0].xaxis.set_major_formatter("{x:g}")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=len(engines))
    return figure
