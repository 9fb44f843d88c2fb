"""The thesis's times and delays on recordings, for one CPU core. Run these on an idle machine."""

from pathlib import Path
from typing import Any

from bench.experiments import Context, item
from bench.experiments._needle import QUICK_PATHS

CHUNK_MS = 10.0
_DELAY_NOTES = [
    f"A Stream is fed chunks of {CHUNK_MS:g} ms at the real rate. Its calibration is left out.",
    "The backlog is the thesis's delay: how long after its arrival a chunk has been processed.",
    "The latency runs from a spike to its event, so it also holds the wait for the paths to agree.",
]


def _paths(context: Context, *counts: int) -> tuple[int, ...]:
    return (QUICK_PATHS,) if context.quick else counts


def _warm_up() -> None:
    from bench import runs

    runs.warm_up(runs.Settings(engine="yu-lms", paths=QUICK_PATHS))


def timed_run(kind: str, fs: float | None, recording: Path | None, quick: bool, paths: int) -> dict[str, Any]:
    import decomp
    from bench.experiments._needle_examples import load
    from bench.experiments._needle_plots import describe
    from bench.runs import timed

    case = load(kind, recording, quick, fs=fs)
    _warm_up()
    with timed() as timing:
        result = decomp.decompose(case.signal, case.fs, case.templates, engine="yu-lms", paths=paths)
    found = case.score(result.spikes).overall
    row = describe(case) | {"paths": paths, "wall_s": round(timing.wall_s, 2), "source": case.source}
    return row | {index: round(found[index], 2) for index in ("sensitivity", "predictivity")}


def live_run(recording: Path | None, quick: bool, paths: int) -> dict[str, Any]:
    import numpy as np

    import decomp
    from bench.experiments._needle_examples import load
    from bench.latency import feed_live
    from bench.runs import CALIBRATION_S, timed

    case = load("ta", recording, quick)
    _warm_up()
    size = round(CHUNK_MS * case.fs / 1000)
    with timed():
        fed = feed_live(
            decomp.Stream(case.fs, case.templates, engine="yu-lms", paths=paths), case.signal, case.fs, size
        )
    times_s = np.arange(1, len(fed.costs_ms) + 1) * size / case.fs
    backlog_ms, waiting = np.zeros(len(times_s)), 0.0
    for k in np.flatnonzero(times_s > CALIBRATION_S + size / case.fs):
        waiting = backlog_ms[k] = max(0.0, waiting - 1000 * size / case.fs) + fed.costs_ms[k]
    late = fed.events[:, 1] >= CALIBRATION_S * case.fs
    return {
        "source": case.source,
        "backlog": {"time_s": times_s[backlog_ms > 0], "delay_ms": backlog_ms[backlog_ms > 0].round(2)},
        "latency": {"time_s": fed.events[late, 1] / case.fs, "delay_ms": fed.delays_ms[late].round(2)},
    }


def _times(context: Context, kind: str, rates: tuple[float | None, ...], published: str) -> None:
    calls = [
        (kind, fs, context.recording, context.quick, paths)
        for fs in rates
        for paths in _paths(context, 512, 384, 256)
    ]
    rows = context.map(timed_run, calls, serial=True)
    sources = dict.fromkeys([row.pop("source") for row in rows])
    context.save_table(rows, source=f"{' '.join(sources)} Engine yu-lms, one CPU core.", notes=[published])


@item("thesis-table7.5", "Wall-clock time of the LMS filter on a recording at 5 kHz")
def table_7_5(context: Context) -> None:
    _times(context, "ta", (5000.0,), "Published, on a Tesla K80: 16.4 to 26.8 s for 24 s of 5 to 8 units.")


@item("thesis-table7.6", "Wall-clock time of the LMS filter on a recording at 10 and 5 kHz")
def table_7_6(context: Context) -> None:
    published = (
        "Published, on a Tesla K80, for 5 s of 6 or 7 units: 8.5 to 12.3 s at 10 kHz, 4.9 to 7.6 s at 5 kHz."
    )
    _times(context, "adm", (10_000.0, 5000.0), published)


@item("thesis-table7.7", "Delay of the LMS filter at the real rate")
def table_7_7(context: Context) -> None:
    from bench.runs import LATENCY_COLUMNS, quantiles

    rows = []
    for paths in _paths(context, 256, 192):
        run = context.cached(live_run, context.recording, context.quick, paths)
        latency = dict(zip(LATENCY_COLUMNS, quantiles(run["latency"]["delay_ms"]), strict=True))
        rows.append({"paths": paths, "backlog_max_ms": run["backlog"]["delay_ms"].max(initial=0)} | latency)
    notes = [*_DELAY_NOTES, "Published backlog, on a Tesla K80: 22 to 344 ms with 256 paths, 45 ms with 192."]
    context.save_table(rows, source=f"{run['source']} Engine yu-lms, one CPU core.", notes=notes)


@item("thesis-fig7.14", "Delay of the LMS filter through time")
def delay(context: Context) -> None:
    import pandas as pd

    (paths,) = _paths(context, 256)
    run = context.cached(live_run, context.recording, context.quick, paths)
    figure, axes = context.subplots(figsize=(7, 3.2))
    axes.plot(*run["backlog"].values(), lw=0.8, label="backlog of computation")
    axes.plot(*run["latency"].values(), ".", ms=2.5, label="from a spike to its event")
    axes.axhline(250, color="0.5", ls=":", label="the thesis's limit for prostheses")
    axes.set(xlabel="Time (s)", ylabel="Delay (ms)")
    figure.legend(loc="outside upper right", ncols=3)
    numbers = pd.concat([pd.DataFrame(run[name]).assign(series=name) for name in ("backlog", "latency")])
    context.save_figure(
        figure, numbers, source=f"{run['source']} Engine yu-lms, {paths} paths, one CPU core."
    )
