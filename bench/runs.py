"""One run, under the names that the docs give."""

from bench.grid.runs import Run, run_one
from bench.grid.settings import Settings

__all__ = ["Run", "Settings", "run_one"]
