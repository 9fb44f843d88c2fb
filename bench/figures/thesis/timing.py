"""The thesis's times and delays on recordings, on one CPU core or a GPU. Run these on an idle machine."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from bench.context import Context, Unavailable
from bench.figures.registry import item
from bench.figures.shared.needle import QUICK_PATHS

Row = dict[str, Any]

CHUNK_MS = 10.0
_DELAY_NOTES = [
    f"A Stream is fed chunks of {CHUNK_MS:g} ms at the real rate. Its calibration is left out.",
    "The backlog is the thesis's delay: how long after its arrival a chunk has been processed.",
    "The latency runs from a spike to its event, so it also holds the wait for the paths to agree.",
]


def _paths(context: Context, *counts: int) -> tuple[int, ...]:
    return (QUICK_PATHS,) if context.quick else counts


def ready(backend: str) -> str:
    """Compile all that will be timed, and return the words that name the engine and the hardware."""
    from bench.grid.runs import warm_up
    from bench.grid.settings import Settings
    from decomp.engines.cuda import device

    try:
        hardware = "CPU core" if backend == "cpu" else device.current().name
    except device.NoGpu as reason:
        raise Unavailable(str(reason)) from reason
    warm_up(Settings(engine="yu-lms", backend=backend, paths=QUICK_PATHS))
    return f"Engine yu-lms, one {hardware}."


def _measured(context: Context, backend: str, function: Callable[..., Row], *arguments: Any) -> Row:
    """A GPU's time is not cached: it belongs to the device that was present."""
    return (
        context.cached(function, backend, *arguments) if backend == "cpu" else function(backend, *arguments)
    )


def timed_run(
    backend: str, kind: str, fs: float | None, recording: Path | None, quick: bool, paths: int
) -> dict[str, Any]:
    import decomp
    from bench.figures.shared.cases import load
    from bench.figures.shared.plots import describe
    from bench.grid.timer import timed

    case = load(kind, recording, quick, fs=fs)
    with timed() as timing:
        result = decomp.decompose(
            case.signal, case.fs, case.templates, engine="yu-lms", backend=backend, paths=paths
        )
    found = case.score(result.spikes).overall
    row = describe(case) | {"paths": paths, "wall_s": round(timing.wall_s, 2), "source": case.source}
    return row | {index: round(found[index], 2) for index in ("sensitivity", "predictivity")}


def live_run(backend: str, recording: Path | None, quick: bool, paths: int) -> dict[str, Any]:
    import numpy as np

    import decomp
    from bench.figures.shared.cases import load
    from bench.grid.timer import timed
    from bench.timing.latency import feed_live
    from decomp.engines.protocol import CALIBRATION_S

    case = load("ta", recording, quick)
    size = round(CHUNK_MS * case.fs / 1000)
    with timed():
        fed = feed_live(
            decomp.Stream(case.fs, case.templates, engine="yu-lms", backend=backend, paths=paths),
            case.signal,
            case.fs,
            size,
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


def _times(backend: str, kind: str, rates: tuple[float, ...], published: str, context: Context) -> None:
    hardware = ready(backend)
    rows = [
        _measured(context, backend, timed_run, kind, fs, context.recording, context.quick, paths)
        for fs in rates
        for paths in _paths(context, 512, 384, 256)
    ]
    sources = dict.fromkeys([*(row.pop("source") for row in rows), hardware])
    context.save_table(rows, source=" ".join(sources), notes=[f"Published, on a Tesla K80: {published}."])


def _delays(backend: str, context: Context) -> None:
    from bench.grid.streams import LATENCY_COLUMNS, quantiles

    hardware, rows = ready(backend), []
    for paths in _paths(context, 256, 192):
        run = _measured(context, backend, live_run, context.recording, context.quick, paths)
        latency = dict(zip(LATENCY_COLUMNS, quantiles(run["latency"]["delay_ms"]), strict=True))
        rows.append({"paths": paths, "backlog_max_ms": run["backlog"]["delay_ms"].max(initial=0)} | latency)
    notes = [*_DELAY_NOTES, "Published backlog, on a Tesla K80: 22 to 344 ms with 256 paths, 45 ms with 192."]
    context.save_table(rows, source=f"{run['source']} {hardware}", notes=notes)


_TA = "16.4 to 26.8 s for 24 s of 5 to 8 units"
_ADM = "8.5 to 12.3 s at 10 kHz and 4.9 to 7.6 s at 5 kHz, for 5 s of 6 or 7 units"
for _prefix, _backend, _where in (("thesis", "cpu", ""), ("gpu", "cuda", " on a GPU,")):
    _title = f"Wall-clock time of the LMS filter{_where} on a recording at"
    item(f"{_prefix}-table7.5", f"{_title} 5 kHz")(partial(_times, _backend, "ta", (5000.0,), _TA))
    item(f"{_prefix}-table7.6", f"{_title} 10 and 5 kHz")(
        partial(_times, _backend, "adm", (10_000.0, 5000.0), _ADM)
    )
    item(f"{_prefix}-table7.7", f"Delay of the LMS filter{_where} at the real rate")(
        partial(_delays, _backend)
    )


@item("thesis-fig7.14", "Delay of the LMS filter through time")
def delay(context: Context) -> None:
    import pandas as pd

    (paths,) = _paths(context, 256)
    ready("cpu")
    run = context.cached(live_run, "cpu", context.recording, context.quick, paths)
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
