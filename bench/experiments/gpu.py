"""The thesis's times and delays with the backend cuda, and the kernel's needs, which take no GPU.

Nothing here is cached: a time belongs to the device that was present.
"""

from typing import Any

from bench.experiments import Context, Unavailable, item
from bench.experiments._needle import QUICK_PATHS, counted, seeds, sizes
from bench.experiments.needle_tables import TABLE_7_8
from bench.experiments.needle_timing import CHUNK_MS

# The oldest that CUDA 12 knows, the oldest that CUDA 13 knows, and a current one.
ARCHITECTURES = {"sm_50": "Maxwell", "sm_75": "Turing", "sm_120": "Blackwell"}
ENGINE: dict[str, Any] = {"engine": "yu-lms", "backend": "cuda"}
_INDICES = ("sensitivity", "predictivity")


@item("cuda-resources", "Registers, spills and shared memory of the CUDA kernel")
def kernel_resources(context: Context) -> None:
    from bench.experiments import _nvrtc
    from decomp.cuda import source

    builds = [(code, threads) for code in ARCHITECTURES for threads in source.BUILDS]
    rows = [
        {"architecture": f"{code} ({ARCHITECTURES[code]})", "most_paths": threads}
        | _nvrtc.resources(source.text(), source.options(threads), code)
        for code, threads in ([builds[1], builds[-2]] if context.quick else builds)
    ]
    notes = ["Registers, stack and spills are for each thread. Shared memory is for each block."]
    context.save_table(
        rows, source=f"The assembler of NVRTC {_nvrtc.version()}. Compiled, not run.", notes=notes
    )


def _ready() -> str:
    """Compile all that will be timed, and return the words that name the engine and the device."""
    from bench import runs
    from decomp.cuda import device

    try:
        name = device.current().name
    except device.NoGpu as reason:
        raise Unavailable(str(reason)) from reason
    runs.warm_up(runs.Settings(engine="yu-lms", backend="cuda", paths=QUICK_PATHS))
    return f"Engine yu-lms on one {name}."


def _paths(context: Context, *counts: int) -> tuple[int, ...]:
    return (QUICK_PATHS,) if context.quick else counts


def _times(context: Context, kind: str, rates: tuple[float, ...], published: str) -> None:
    import decomp
    from bench.experiments._needle_examples import load
    from bench.experiments._needle_plots import describe
    from bench.runs import timed

    hardware, rows = _ready(), []
    cases = [load(kind, context.recording, context.quick, fs=fs) for fs in rates]
    for case in cases:
        for paths in _paths(context, 512, 384, 256):
            with timed() as timing:
                result = decomp.decompose(case.signal, case.fs, case.templates, paths=paths, **ENGINE)
            found = case.score(result.spikes).overall
            row = describe(case) | {"paths": paths, "wall_s": round(timing.wall_s, 2)}
            rows.append(row | {index: round(found[index], 2) for index in _INDICES})
    sources = dict.fromkeys([*(case.source for case in cases), hardware])
    context.save_table(rows, source=" ".join(sources), notes=[f"Published, on a Tesla K80: {published}."])


@item("gpu-table7.5", "Wall-clock time of the LMS filter on a GPU, on a recording at 5 kHz")
def table_7_5(context: Context) -> None:
    _times(context, "ta", (5000.0,), "16.4 to 26.8 s for 24 s of 5 to 8 units")


@item("gpu-table7.6", "Wall-clock time of the LMS filter on a GPU, on a recording at 10 and 5 kHz")
def table_7_6(context: Context) -> None:
    published = "8.5 to 12.3 s at 10 kHz and 4.9 to 7.6 s at 5 kHz, for 5 s of 6 or 7 units"
    _times(context, "adm", (10_000.0, 5000.0), published)


@item("gpu-table7.7", "Delay of the LMS filter on a GPU, at the real rate")
def table_7_7(context: Context) -> None:
    import decomp
    from bench.experiments._needle_examples import load
    from bench.latency import feed_live
    from bench.runs import CALIBRATION_S, LATENCY_COLUMNS, quantiles, timed

    hardware, rows = _ready(), []
    case = load("ta", context.recording, context.quick)
    size = round(CHUNK_MS * case.fs / 1000)
    for paths in _paths(context, 256, 192):
        stream = decomp.Stream(case.fs, case.templates, paths=paths, **ENGINE)
        with timed():
            fed = feed_live(stream, case.signal, case.fs, size)
        backlog_ms = [0.0]
        for cost_ms in fed.costs_ms[int(CALIBRATION_S * case.fs / size) + 1 :]:
            backlog_ms.append(max(0.0, backlog_ms[-1] - 1000 * size / case.fs) + cost_ms)
        latency = quantiles(fed.delays_ms[fed.events[:, 1] >= CALIBRATION_S * case.fs])
        row = {"paths": paths, "backlog_max_ms": max(backlog_ms)}
        rows.append(row | dict(zip(LATENCY_COLUMNS, latency, strict=True)))
    notes = [
        f"A Stream is fed chunks of {CHUNK_MS:g} ms at the real rate. Its calibration is left out.",
        "The backlog is the thesis's delay. The latency runs from a spike to its event.",
        "Published backlog, on a Tesla K80: 22 to 344 ms with 256 paths, 45 ms with 192.",
    ]
    context.save_table(rows, source=f"{case.source} {hardware}", notes=notes)


@item("gpu-table7.8", "Wall-clock time of the LMS filter on a GPU, on simulated signals")
def table_7_8(context: Context) -> None:
    from dataclasses import replace

    import pandas as pd

    from bench.runs import Settings, run_one

    hardware, chosen, rows = _ready(), seeds(context, 10), []
    for mus, paths in list(TABLE_7_8)[-1 if context.quick else 0 :]:
        first = Settings(mus=mus, **ENGINE, **sizes(context, paths))
        batch = pd.DataFrame(
            run_one(replace(first, seed=seed, together=tuple(chosen))).row for seed in chosen
        )
        row: dict[str, Any] = {"mus": mus, "paths": first.paths}
        row |= {index: batch[index].mean() for index in _INDICES}
        row |= {"alone_s": run_one(first).row["wall_s"], "batch_s": batch.wall_s.sum()}
        rows.append(row | {"published_k80_s": TABLE_7_8[mus, paths][2]})
    source = f"Simulated: the protocol, {counted(chosen, first.duration_s)} for each row. {hardware}"
    notes = [
        "alone_s is for the first signal, and compares with the K80. batch_s is for all of them at once."
    ]
    context.save_table(pd.DataFrame(rows).round(2), source=source, notes=notes)
