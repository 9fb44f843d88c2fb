"""``simemg bench latency``: a Stream fed at the real rate, and its accuracy under a bound on the delay."""

import dataclasses
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bench.grid import results, runs, style, summary
from bench.grid.config import Grid, composer
from bench.grid.multirun import finished
from bench.grid.settings import Settings
from bench.grid.signals import simulate
from bench.grid.streams import LATENCY_COLUMNS, chunk_samples, open_stream, quantiles
from bench.grid.timer import timed
from bench.scoring import score
from bench.timing import learning
from decomp.engines.protocol import CALIBRATION_S

CHUNKS_MS = (1.0, 10.0)
BOUNDS_MS = (5.0, 10.0, 15.0, 20.0, 30.0, 50.0)


@dataclasses.dataclass(frozen=True)
class Live:
    """A Stream's events, the wall-clock delay of each in ms, and the cost of each chunk in ms."""

    events: NDArray[np.int64]
    delays_ms: NDArray[np.float64]
    costs_ms: NDArray[np.float64]


def feed_live(stream: Any, signal: NDArray[np.float64], fs: float, size: int, clock: Any = time) -> Live:
    """Push each chunk when an amplifier would deliver it. A Stream that falls behind pays for its queue."""
    batches, given_s, costs_s = [], [], []
    begun = clock.perf_counter()
    for start in range(0, len(signal), size):
        chunk = signal[start : start + size]
        if (wait := begun + (start + len(chunk)) / fs - clock.perf_counter()) > 0:
            clock.sleep(wait)
        before = clock.perf_counter()
        batches.append(stream.push(chunk))
        given_s.append(clock.perf_counter())
        costs_s.append(given_s[-1] - before)
    batches.append(stream.close())
    given_s.append(clock.perf_counter())
    events = np.concatenate(batches)
    # Sample k is complete (k + 1) / fs after the start.
    delays_s = np.repeat(given_s, [len(batch) for batch in batches]) - begun - (events[:, 1] + 1) / fs
    return Live(events, 1000 * delays_s, 1000 * np.array(costs_s))


def measure(
    engine: str,
    *,
    name: str,
    signals: int | None,
    quick: bool,
    config_dir: Path | None,
    data: Path | None = None,
) -> None:
    """Measure the latency, write ``results/<name>/`` and print the tables."""
    results.check_destination(name)
    signals = signals or (1 if quick else 10)
    live_signals = min(signals, 2)
    with composer(config_dir) as configs:
        base = configs.engine(engine, mode="stream", **({"mus": 4, "duration_s": 1.5} if quick else {}))
        bounds = (base.max_delay_ms, *(BOUNDS_MS[1::3] if quick else BOUNDS_MS))
        bounded = [
            dataclasses.replace(base, max_delay_ms=bound, seed=seed)
            for bound in dict.fromkeys(bounds)
            for seed in range(signals)
        ]
        results.note("Compiling the engine; only the first time is slow.")
        runs.warm_up(base)
        # This comes first, while no worker process competes for a core.
        live, delays = _live_table(base, live_signals)
        learnt = []
        if base.engine == "fast":
            notes = [
                "The same with no templates: the Stream learns beside the decoder. Accuracy counts "
                "from the start."
            ]
            learnt = [
                (_live_table(base, live_signals, learn=True)[0], notes),
                (learning.checks(data, quick), []),
            ]
        config = {"quick": quick, "signals": signals, "live_signals": live_signals, "engine": vars(base)}
        with (
            finished(Grid(name, 1 if quick else None, bounded), configs) as (rows, _),
            results.folder(name, config) as folder,
            style.styled(),
        ):
            cells = summary.summarise(rows)
            for stem, table in {"live": live, "runs": rows, "summary": cells}.items():
                results.write_csv(folder / f"{stem}.csv", table)
            for stem, (table, _) in zip(("live_learning", "learning"), learnt, strict=False):
                results.write_csv(folder / f"{stem}.csv", table)
            live_notes = [
                f"{engine}, {base.mus} units, {live_signals} × {base.duration_s:g} s fed at the real rate.",
                "Latency is wall-clock time from a spike to its event, waiting and computing included.",
                f"It counts spikes after the first {CALIBRATION_S} s, in which the Stream calibrates.",
            ]
            by_bound = summary.readable(cells).drop(
                columns=["wall s", "× real time", "published*"], errors="ignore"
            )
            bound_notes = [
                *summary.notes(cells),
                "This table's latency is in signal time, without computing.",
            ]
            results.report(folder / "summary.md", [(live, live_notes), (by_bound, bound_notes), *learnt])
            _plot(delays, cells).savefig(folder / "latency.png")


def _live_table(
    base: Settings, signals: int, *, learn: bool = False
) -> tuple[pd.DataFrame, list[NDArray[np.float64]]]:
    """Return a row for each size of chunk, and the delays behind each row."""
    rows, pooled = [], []
    # A bar that redraws itself on a thread would delay the very events that are being timed.
    with results.progress_bar(auto_refresh=False) as bar:
        line = bar.add_task("Signals at the real rate", total=len(CHUNKS_MS[: 2 - learn]) * signals)
        for chunk_ms in CHUNKS_MS[: 2 - learn]:
            delays, costs, scores = [], [], []
            for seed in range(signals):
                settings = dataclasses.replace(base, chunk_ms=chunk_ms, seed=seed)
                sim = simulate(settings)
                stream = open_stream(settings, None if learn else sim.rough_templates)
                with timed():
                    fed = feed_live(stream, sim.signal, sim.fs, chunk_samples(settings))
                delays.append(fed.delays_ms[fed.events[:, 1] >= CALIBRATION_S * sim.fs])
                costs.append(fed.costs_ms)
                scores.append(score(stream.result().spikes, sim.spikes, sim.fs, pair=learn).overall)
                bar.update(line, advance=1, refresh=True)
            pooled.append(np.concatenate(delays))
            cost_columns = ("chunk_cost_median_ms", "chunk_cost_p99_ms", "chunk_cost_max_ms")
            rows.append(
                {"chunk_ms": chunk_ms}
                | pd.DataFrame(scores)[["sensitivity", "predictivity"]].mean().to_dict()
                | dict(zip(LATENCY_COLUMNS, quantiles(pooled[-1]), strict=True))
                | dict(zip(cost_columns, quantiles(np.concatenate(costs)), strict=True))
            )
    return pd.DataFrame(rows), pooled


def _plot(delays: Sequence[NDArray[np.float64]], cells: pd.DataFrame) -> Any:
    figure, (spread, bounded) = style.subplots(1, 2)
    for chunk_ms, values in zip(CHUNKS_MS, delays, strict=True):
        spread.plot(np.sort(values), np.linspace(0, 100, len(values)), label=f"{chunk_ms:g} ms chunks")
    spread.set(xlabel="Spike to event, computing included (ms)", ylabel="Events given by then (%)")
    spread.set_xlim(left=0)
    spread.legend(loc="lower right")
    given, unset = cells.dropna(subset="max_delay_ms"), cells[cells.max_delay_ms.isna()]
    given = given.sort_values("max_delay_ms")
    for colour, index, errors in (("C2", "sensitivity", "missed"), ("C3", "predictivity", "false")):
        bounded.plot(given.max_delay_ms, 100 - given[index], "o-", color=colour, label=errors)
        for value in unset[index]:
            bounded.axhline(100 - value, color=colour, linestyle=":", label=f"{errors}, by default")
    bounded.set_xlabel("max_delay_ms")
    style.error_axis(bounded, "Spikes (%)")
    bounded.legend()
    return figure
