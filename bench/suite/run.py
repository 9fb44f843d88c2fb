"""``simemg bench suite``: run the cases, and write their tables and plots."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from bench.grid import latex, paired, provenance, results, style, words
from bench.grid.config import Composer, composer
from bench.grid.launch import Call, Launch
from bench.grid.methods import method_digest
from bench.grid.runs import warm_up
from bench.grid.settings import Settings
from bench.suite import arrays, muscle, muscle_summary, records, signals, summary
from simemg.troubles import parse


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
    with_records: bool = True,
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
    asked = kinds or [*signals.all_kinds(parts), *muscle.USUAL]
    kinds = list(
        dict.fromkeys(each for kind in asked for each in (muscle.KINDS if kind == "muscle" else [kind]))
    )
    for kind in set(kinds) - {signals.ARRAY, signals.RAT}:
        (muscle.parse if muscle.is_kind(kind) else parse)(kind)
    if signals.RAT in kinds and not parts:
        raise ValueError(f"The kind {signals.RAT} needs --data, with {arrays.FILE} in it.")
    seeds, duration_s = range(seed, seed + (n_signals or (1 if quick else 6))), 2.0 if quick else 12.0
    pairs = records.pairs(data)[: 1 if quick else None] if data and with_records else []
    with composer(config_dir) as configs:
        chosen = [_engine(configs, engine) for engine in dict.fromkeys(engines or ["fast"])]
        calls = [
            _call(muscle.measure, engine, kind, each, duration_s)
            if muscle.is_kind(kind)
            else _call(
                signals.measure, engine, kind, each, duration_s, parts if kind == signals.RAT else None
            )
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
    lengths = (
        f"{duration_s:g} s (array, ramp and sites: {duration_s * 5 / 3:.3g} s, rat: {2.5 * duration_s:g} s)"
    )
    with results.folder(name, config) as folder, style.styled():
        _save(folder, runs, f"Simulated signals last {lengths}, with seeds {seeds[0]} to {seeds[-1]}.")
    launch.forget()


def _save(folder: Path, runs: pd.DataFrame, source: str) -> None:
    """Write a table and a plot for the troubles and records, and another for the whole muscles."""
    results.write_csv(folder / "runs.csv", runs)
    of_muscle, tables, compared = runs.signals.map(muscle.is_kind), [], []
    for stem, part, own in (
        ("summary", summary, runs[~of_muscle]),
        ("muscle", muscle_summary, runs[of_muscle]),
    ):
        if len(own):
            table, notes = part.summarise(own), [*part.NOTES, source]
            results.write_csv(folder / f"{stem}.csv", table)
            tables.append((part.readable(table), notes))
            latex.write(folder / f"{stem}.tex", words.titled(tables[-1][0]), notes)
            style.save(part.plot(own), folder / stem)
            compared.append(paired.compare(own, "engine", ["signals"], "case", part.INDEX))
    results.report(
        folder / "summary.md", [*tables, *paired.save(folder, pd.concat(compared, ignore_index=True))]
    )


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
