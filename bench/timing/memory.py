"""The time and the peak memory of one decomposition, in a process of its own."""

import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from bench.grid.runs import warm_up
from bench.grid.settings import Settings
from bench.suite import blind


class Cost(NamedTuple):
    cpu_s: float
    peak_gb: float  # of the whole process
    added_gb: float  # over what the libraries and the input held beforehand
    units: int


def cost(engine: Settings, signal: Any, fs: float, templates: Any) -> Cost:
    if sys.platform != "linux":
        raise ValueError("Peak memory is measured on Linux only.")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, engine, signal, fs, templates).result()


def _measure(engine: Settings, signal: Any, fs: float, templates: Any) -> Cost:
    warm_up(engine)
    Path("/proc/self/clear_refs").write_text("5")  # The peak starts again from the present size.
    before_gb = _peak_gb()
    found = blind.decompose(engine, signal, fs, templates)
    return Cost(found.cpu_s, _peak_gb(), _peak_gb() - before_gb, len(found.spikes))


def _peak_gb() -> float:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
