"""The memory and the time that the command takes on a long recording of many channels."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from bench.context import Context, Unavailable
from bench.figures.registry import item

_STRETCH_S = 20.0


def run_command(repeats: int, stretch_s: float) -> dict[str, Any]:
    """Decompose a repeated stretch, as 16-bit samples in a file, with no templates and on one core."""
    import numpy as np

    import decomp
    from bench.scoring import score
    from bench.timing.blind import wide_array

    sim = wide_array(stretch_s)
    counts = np.rint(sim.signal * (30_000 / np.abs(sim.signal).max())).astype(np.int16)
    with tempfile.TemporaryDirectory() as folder:
        with Path(folder, "a.bin").open("wb") as file:
            file.writelines([counts.tobytes()] * repeats)
        words = [sys.executable, "-m", "decomp", f"{folder}/a.bin", "--out", f"{folder}/run", "--threads=1"]
        words += ["--dtype=int16", "--n-channels=16", "--channel=all", f"--fs={sim.fs}"]
        # A small process in between, as a child's peak memory starts from its parent's.
        watch = (
            "import json, resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, "
            "capture_output=True); "
            "print(json.dumps(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss))"
        )
        began = time.perf_counter()
        peak_kb = json.loads(
            subprocess.run([sys.executable, "-c", watch, *words], check=True, capture_output=True).stdout
        )
        wall_s, found = time.perf_counter() - began, decomp.load(f"{folder}/run").spikes
    truth = [(train + len(counts) * np.arange(repeats)[:, None]).ravel() for train in sim.spikes]
    overall = score(found, truth, sim.fs, pair=True).overall
    row = {
        "duration_s": repeats * stretch_s,
        "wall_s": wall_s,
        "peak_memory_gb": peak_kb / 1e6,
        "units": len(found),
    }
    return row | {index: overall[index] for index in ("sensitivity", "predictivity")}


@item("long-array", "The command on one and on ten minutes of 16 channels at 30 kHz")
def long_array(context: Context) -> None:
    if sys.platform != "linux":
        raise Unavailable("it measures memory as Linux does.")
    calls = [(1, 1.0)] if context.quick else [(3, _STRETCH_S), (30, _STRETCH_S)]
    source = f"Simulated: 20 units, with {_STRETCH_S:g} s repeated. No templates, one core, to the report."
    context.save_table(context.map(run_command, calls, serial=True), source=source)
