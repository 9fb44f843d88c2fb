"""Turn one channel of needle or wire EMG into the firing times of its motor units."""

import importlib
from typing import Any

from decomp._decompose import decompose
from decomp.checks import RecordingWarning
from decomp.engines import ENGINES
from decomp.io.stored import load
from decomp.result import Result
from decomp.stream import Stream
from decomp.templates import Templates

__all__ = ["ENGINES", "RecordingWarning", "Result", "Stream", "Templates", "decompose", "load"]


def __getattr__(name: str) -> Any:
    if name == "surface":
        return importlib.import_module(f"{__name__}.surface")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
