"""Starting up loads no heavy library. import-linter holds the floors."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("module", ["simemg", "decomp", "bench.commands.main"])
def test_importing_loads_no_heavy_library(module):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True
    )
    heavy = {"numba", "scipy", "pandas", "matplotlib", "sklearn", "hydra", "cupy", "spikeinterface", "wfdb"}
    assert module in loaded.stdout.split()
    assert heavy.isdisjoint(loaded.stdout.split())
