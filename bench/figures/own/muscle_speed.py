"""The time and the memory that the simulation of a whole muscle takes."""

import json
import subprocess
import sys
from typing import Any

from bench.context import Context, Unavailable
from bench.figures.registry import item

# VmHWM starts afresh in a new program, where getrusage would start from the parent's peak.
_SCRIPT = """
import json, sys, time
from pathlib import Path
from threadpoolctl import threadpool_limits
from simemg import muscle

electrode, duration_s = sys.argv[1], float(sys.argv[2])
muscle.simulate(electrode=electrode, duration_s=0.1, n_units=5)
with threadpool_limits(1):
    began = time.process_time()
    sim = muscle.simulate(0.3, electrode, duration_s=duration_s)
    cpu_s = time.process_time() - began
peak_kb = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
print(json.dumps([len(sim.layout_mm), sim.fs, cpu_s, peak_kb]))
"""


def simulated(electrode: str, duration_s: float) -> dict[str, Any]:
    done = subprocess.run(
        [sys.executable, "-c", _SCRIPT, electrode, str(duration_s)], check=True, capture_output=True
    )
    channels, fs, cpu_s, peak_kb = json.loads(done.stdout)
    return {
        "electrode": electrode,
        "channels": channels,
        "fs": fs,
        "cpu_s": round(cpu_s, 2),
        "x_real_time": round(duration_s / cpu_s, 1),
        "peak_memory_gb": round(peak_kb * 1024 / 1e9, 2),
    }


@item("muscle-speed", "The time and memory of a whole muscle's simulation")
def muscle_speed(context: Context) -> None:
    from simemg.muscle import ELECTRODES

    if sys.platform != "linux":
        raise Unavailable("it measures memory as Linux does.")
    duration_s, electrodes = (1.0, ["concentric"]) if context.quick else (20.0, list(ELECTRODES))
    context.save_table(
        context.map(simulated, [(electrode, duration_s) for electrode in electrodes], serial=True),
        source=f"Simulated: {duration_s:g} s at 30 % of the maximal force, seed 0, one run for each row.",
        notes=["CPU time on one thread, after compilation. The memory is the whole process's."],
    )
