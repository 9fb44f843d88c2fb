"""Imports run one way, bench -> decomp -> simemg, and starting up loads no heavy library."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def imported_packages(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


@pytest.mark.parametrize(("package", "forbidden"), [("simemg", {"decomp", "bench"}), ("decomp", {"bench"})])
def test_no_package_imports_one_above_it(package, forbidden):
    imports = {file: set(imported_packages(file)) for file in (ROOT / package).rglob("*.py")}
    assert any("numpy" in names for names in imports.values())
    assert [file for file, names in imports.items() if names & forbidden] == []


@pytest.mark.parametrize("module", ["simemg", "decomp", "bench.__main__"])
def test_importing_loads_no_heavy_library(module):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True
    )
    heavy = {"numba", "pandas", "matplotlib", "sklearn", "hydra", "cupy", "spikeinterface", "wfdb"}
    assert module in loaded.stdout.split()
    assert heavy.isdisjoint(loaded.stdout.split())
