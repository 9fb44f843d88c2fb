"""Turn needle, wire, array or surface-grid EMG into the firing times of its motor units."""

import importlib
from typing import Any

import simemg  # noqa: F401, as it gives numba a cache before any kernel is defined.
from decomp.api import Result, Stream, decompose, load
from decomp.data.checks import RecordingWarning
from decomp.data.recording import Recording
from decomp.data.templates import Templates
from decomp.engines import ENGINES
from decomp.engines.options import Options

__all__ = [
    "ENGINES",
    "Options",
    "Recording",
    "RecordingWarning",
    "Result",
    "Stream",
    "Templates",
    "decompose",
    "load",
]


def __getattr__(name: str) -> Any:
    if name == "surface":
        return importlib.import_module(f"{__name__}.surface")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
