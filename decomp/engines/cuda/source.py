"""The text that NVRTC compiles: declarations made from the CPU filter's own, then ``kernels/*.cu``."""

from importlib import resources
from typing import Any

import numpy as np

from decomp.engines.published import loop, model, state, weibull

KERNEL = "filter_chunks"
WARP = 32
MAX_THREADS = 1024  # in a block, on every CUDA device
MAX_UNITS = 63  # a path's forks are the bits of one word
# A block has 65,536 registers. A build for half the threads may give each twice as many.
BUILDS = (MAX_THREADS // 2, MAX_THREADS)

RECORDS = {"Filter": state.FILTER, "Path": state.PATH, "Train": state.TRAIN}
# A block's work. Each array is the address of items of this type.
ARRAYS: dict[str, np.dtype[Any]] = {
    "filter": state.FILTER,
    "paths": state.PATH,
    "trains": state.TRAIN,
    **dict.fromkeys(("members", "taps", "ids", "swept"), np.dtype(np.uint32)),
    **dict.fromkeys(("lengths", "pending", "used", "seen", "gates", "events"), np.dtype(np.int64)),
    **dict.fromkeys(("misalignment", "recruitment_odds", "fork_scores", "samples"), np.dtype(np.float64)),
    "templates": np.dtype(np.float32),
}
_SIZES = ("width", "depth", "n_samples")
JOB = np.dtype([(name, np.uint64) for name in ARRAYS] + [(name, np.int64) for name in _SIZES])

_FILES = ("block.cu", "state.cu", "trains.cu", "paths.cu", "filter.cu")
_C_TYPES = {
    np.dtype(np.float64): "double",
    np.dtype(np.float32): "float",
    np.dtype(np.int64): "long long",
    np.dtype(np.uint32): "unsigned",
} | {record: name for name, record in RECORDS.items()}
_CONSTANTS = {
    "WARP": WARP,
    "MAX_UNITS": MAX_UNITS,
    "NEGLIGIBLE_NATS": loop.NEGLIGIBLE_NATS,
    "MIN_RISE": weibull._MIN_RISE,
    "MAX_RISE": weibull._MAX_RISE,
} | {
    name: getattr(model, name)
    for name in ("LMS", "NLMS", "MIN_BETA", "MAX_BETA", "MIN_SCALE", "MAX_SCALE", "MIN_NOISE")
}


def block_size(paths: int) -> int:
    return -(-paths // WARP) * WARP


def options(threads: int) -> tuple[str, ...]:
    """For the smallest build that takes this many threads. Like the CPU filter, it fuses no multiply-add."""
    build = min(size for size in BUILDS if size >= threads)
    return ("--std=c++17", "--fmad=false", f"-DMAX_THREADS={build}")


def text() -> str:
    """One text with no includes, so that CuPy's cache of compiled kernels notices every change."""
    lines = [f"#define {name} {value!r}" for name, value in _CONSTANTS.items()]
    for name, record in RECORDS.items():
        lines += _struct(name, [f"{_C_TYPES[record[field]]} {field}" for field in record.names or ()], record)
    pointers = [f"{_C_TYPES[kind]}* {name}" for name, kind in ARRAYS.items()]
    lines += _struct("Job", pointers + [f"long long {name}" for name in _SIZES], JOB)
    for name in _FILES:
        lines += [
            f'#line 1 "{name}"',
            (resources.files("decomp.engines.cuda") / "kernels" / name).read_text("utf-8"),
        ]
    return "\n".join(lines)


def _struct(name: str, fields: list[str], record: np.dtype[Any]) -> list[str]:
    return [
        f"struct {name} {{ {'; '.join(fields)}; }};",
        f'static_assert(sizeof({name}) == {record.itemsize}, "{name} differs from its NumPy record");',
    ]
