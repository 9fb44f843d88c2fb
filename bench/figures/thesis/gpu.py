"""The thesis's times on simulated signals with the backend cuda, and the kernel's needs, which take no GPU.

Nothing here is cached: a time belongs to the device that was present.
"""

from typing import Any

from bench.context import Context
from bench.figures.registry import item
from bench.figures.shared.needle import counted, seeds, sizes
from bench.figures.thesis.tables import TABLE_7_8
from bench.figures.thesis.timing import ready

# The oldest that CUDA 12 knows, the oldest that CUDA 13 knows, and a current one.
ARCHITECTURES = {"sm_50": "Maxwell", "sm_75": "Turing", "sm_120": "Blackwell"}
ENGINE: dict[str, Any] = {"engine": "yu-lms", "backend": "cuda"}
_INDICES = ("sensitivity", "predictivity")


@item("cuda-resources", "Registers, spills and shared memory of the CUDA kernel")
def kernel_resources(context: Context) -> None:
    from bench.figures.thesis import nvrtc
    from decomp.engines.cuda import source

    builds = [(code, threads) for code in ARCHITECTURES for threads in source.BUILDS]
    rows = [
        {"architecture": f"{code} ({ARCHITECTURES[code]})", "most_paths": threads}
        | nvrtc.resources(source.text(), source.options(threads), code)
        for code, threads in ([builds[1], builds[-2]] if context.quick else builds)
    ]
    notes = ["Registers, stack and spills are for each thread. Shared memory is for each block."]
    context.save_table(
        rows, source=f"The assembler of NVRTC {nvrtc.version()}. Compiled, not run.", notes=notes
    )


@item("gpu-table7.8", "Wall-clock time of the LMS filter on a GPU, on simulated signals")
def table_7_8(context: Context) -> None:
    from dataclasses import replace

    import pandas as pd

    from bench.grid.runs import run_one
    from bench.grid.settings import Settings

    hardware, chosen, rows = ready("cuda"), seeds(context, 10), []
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
