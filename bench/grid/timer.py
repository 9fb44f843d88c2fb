"""Time a block of work."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass
class Timing:
    """Seconds that a block took, with the time that numba spent compiling kept apart."""

    wall_s: float = 0.0
    cpu_s: float = 0.0
    compile_s: float = 0.0


@contextmanager
def timed(threads: int = 1) -> Iterator[Timing]:
    """Time a block, with the numerical libraries held to `threads` threads."""
    from numba.core.event import install_timer
    from threadpoolctl import threadpool_limits

    timing = Timing()
    compiling: list[float] = []
    with threadpool_limits(threads), install_timer("numba:compiler_lock", compiling.append):
        wall, cpu = time.perf_counter(), time.process_time()
        yield timing
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    timing.compile_s = sum(compiling, 0.0)
    timing.wall_s, timing.cpu_s = wall - timing.compile_s, max(cpu - timing.compile_s, 0.0)
