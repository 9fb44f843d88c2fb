"""One run: simulate a signal, decompose it and score the result.

>>> row = run_one(Settings(mus=8, paths=128, seed=3)).row
>>> row["sensitivity"], row["predictivity"], row["wall_s"]
"""

import dataclasses
import json
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import simemg
from bench.grid import yields
from bench.grid.batches import from_batch
from bench.grid.methods import locate
from bench.grid.settings import FIRST_TUNING_SEED, Settings, given
from bench.grid.signals import simulate
from bench.grid.streams import LATENCY_COLUMNS, feed, open_stream, quantiles, trains
from bench.grid.timer import Timing, timed
from bench.scoring import Score, score

_warm: set[str] = set()


@dataclass(frozen=True)
class Run:
    """A run's row of ``runs.csv``, and its rows of ``units.csv``."""

    row: dict[str, Any]
    units: list[dict[str, Any]]


def run_one(settings: Settings) -> Run:
    """Simulate, decompose and score one signal. Warnings are collected in the row."""
    sim = simulate(settings)
    warm_up(settings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        found, timing, delays_ms = _find(settings, sim)
    scored = _score(settings, sim, found)
    columns = settings.columns()
    row = columns | scored.overall | dataclasses.asdict(timing)
    row["realtime_factor"] = settings.duration_s / timing.wall_s
    row |= dict(zip(LATENCY_COLUMNS, quantiles(delays_ms), strict=True))
    row["warnings"] = " | ".join(dict.fromkeys(str(warning.message) for warning in caught))
    return Run(row, [columns | unit for unit in scored.units])


def _score(settings: Settings, sim: simemg.Simulation, found: Any) -> Score:
    spikes = getattr(found, "spikes", found)
    if settings.signal != "muscle":
        return score(spikes, sim.spikes, sim.fs, pair=settings.templates == "learnt")
    verdict = yields.judge(spikes, yields.trusted_of(found, len(spikes)), sim.spikes, sim.fs)
    units = [
        {"found_unit": unit, "spikes": len(train), "agreement": float(agreement), "trusted": bool(trusted)}
        for unit, (train, agreement, trusted) in enumerate(
            zip(spikes, verdict.agreement, verdict.trusted, strict=True)
        )
    ]
    return Score({**verdict.columns(), "units_active": len(yields.active(sim))}, units)


def templates_for(settings: Settings, sim: simemg.Simulation) -> Any:
    """Return the templates that the engine is given: of a whole muscle, only the sharpest."""
    if settings.templates == "learnt":
        return None
    every = sim.templates if settings.templates == "true" else sim.rough_templates
    if settings.signal != "muscle":
        return every
    if not (chosen := yields.sharpest(sim)):
        raise ValueError("No active unit stands above the noise, so none has a template: raise the effort.")
    return every[chosen]


def warm_up(settings: Settings) -> None:
    """Import and compile an engine on a short signal, once in each process."""
    kind = [settings.engine, settings.target, settings.backend, settings.templates == "learnt"]
    options = settings.signal_options
    several = (
        {"channels": 2}
        if options.get("channels", 1) != 1 or options.get("electrode") in ("array", "grid")
        else {}
    )
    key = json.dumps([*kind, settings.mode, settings.latency, several])
    if key in _warm:
        return
    short = dataclasses.replace(
        settings,
        mus=min(settings.mus, 3),
        duration_s=4.0 if settings.templates == "learnt" else 1.0,
        seed=FIRST_TUNING_SEED,
        signal="protocol" if settings.signal == "muscle" else settings.signal,
        signal_options=several,
        together=(),
    )
    # A fault that matters shows again in the run itself, where it is reported.
    with warnings.catch_warnings(action="ignore"), suppress(Exception):
        decode(short, simulate(short))
    _warm.add(key)


def decode(settings: Settings, sim: simemg.Simulation) -> tuple[Sequence[Any], Timing, NDArray[np.float64]]:
    """Return the trains, the time that they took, and a Stream's delays in ms if one was fed."""
    found, timing, delays_ms = _find(settings, sim)
    return list(getattr(found, "spikes", found)), timing, delays_ms


def _find(settings: Settings, sim: simemg.Simulation) -> tuple[Any, Timing, NDArray[np.float64]]:
    """Act as `decode`, but keep a method's whole result, which may hold its verdict."""
    templates = templates_for(settings, sim)
    no_delays = np.empty(0)
    if settings.target:
        function = locate(settings.target)
        with timed(settings.threads) as timing:
            found = function(sim.signal, sim.fs, templates, **settings.engine_options)
        if found is None:
            raise ValueError(f"{settings.target} returned None; it must return a train for each unit.")
        return found if hasattr(found, "spikes") else list(found), timing, no_delays

    import decomp

    if settings.together:
        result, timing = from_batch(settings)
        if not settings.latency:
            return result, timing, no_delays
    elif settings.mode == "batch" or templates is None:
        with timed(settings.threads) as timing:
            result = decomp.decompose(
                sim.signal,
                sim.fs,
                templates,
                engine=settings.engine,
                backend=settings.backend,
                threads=settings.threads,
                **given(paths=settings.paths, passes=settings.passes),
                **settings.engine_options,
            )
        if not len(result.spikes) or (settings.mode == "batch" and not settings.latency):
            return result, timing, no_delays
        templates = decomp.Templates(result.templates, result.anchors) if templates is None else templates
    with timed(settings.threads) as stream_timing:
        events, delays_ms = feed(open_stream(settings, templates), sim.signal, settings)
    if settings.mode == "batch":
        return result, timing, delays_ms
    return trains(events, len(templates)), stream_timing, delays_ms
