"""Grids and tables with the backend cuda, and the kernel as NVRTC compiles it."""

import sys

import pandas as pd
import pytest

from bench.context import Unavailable
from bench.figures import make
from bench.figures.thesis import nvrtc
from bench.grid import multirun
from decomp.engines.cuda import source

GRID = ["engine=yu-lms", "mus=2,3", "paths=16", "signals=3", "duration_s=0.7", "hydra.launcher.n_jobs=1"]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def compiler():
    try:
        nvrtc.library()
    except Unavailable as reason:
        pytest.skip(str(reason))


def test_a_grid_scores_the_same_on_both_back_ends(gpu):
    multirun.multirun([*GRID, "backend=cpu,cuda", "latency_signals=1", "chunk_ms=20"])
    runs = pd.read_csv("results/grid/runs.csv").set_index(["backend", "mus", "seed"])
    columns = ["sensitivity", "predictivity", "spikes", "latency_median_ms"]
    pd.testing.assert_frame_equal(runs.loc["cuda", columns], runs.loc["cpu", columns])
    assert len(runs) == 12 and runs.latency_median_ms.count() == 4
    assert runs.loc["cuda"].groupby("mus").wall_s.nunique().tolist() == [1, 1]


def test_the_signals_of_a_cell_share_each_launch(emulated, monkeypatch):
    monkeypatch.setattr(multirun, "MAX_BATCH", 3)
    multirun.multirun([*GRID, "signals=5", "backend=cuda", "latency_signals=0"])
    assert [blocks for blocks, _ in emulated.launches if blocks > 1] == [3, 2, 3, 2]


def test_the_tables_of_time_and_delay(gpu, tmp_path):
    make.make(["gpu"], tmp_path, quick=True, jobs=1)
    for table, column in {"5": "wall_s", "6": "wall_s", "7": "backlog_max_ms", "8": "batch_s"}.items():
        assert (pd.read_csv(f"gpu-table7.{table}.csv")[column] >= 0).all()
        assert gpu.name in (tmp_path / f"gpu-table7.{table}.md").read_text()
    assert pd.read_csv("gpu-table7.8.csv").sensitivity.min() > 50


def test_nvrtc_compiles_the_kernel_within_the_limits_of_a_block(compiler, tmp_path):
    make.make(["cuda-resources"], tmp_path, quick=True)
    table = pd.read_csv("cuda-resources.csv")
    assert table.architecture.tolist() == ["sm_50 (Maxwell)", "sm_120 (Blackwell)"]
    assert set(table.most_paths) == set(source.BUILDS)
    # The CUDA C++ Programming Guide's table of technical specifications. Registers are given out in eights.
    assert (-(-table.registers // 8) * 8 * table.most_paths <= 65536).all()
    assert table.shared_bytes.between(1, 48 * 1024).all()
    assert (table.spill_store_bytes[table.most_paths == 512] == 0).all()


@pytest.mark.parametrize("body", ["undeclared = 1;", "int unused;"])
def test_an_error_or_a_warning_fails_the_compilation(compiler, body):
    with pytest.raises(ValueError, match="does not compile cleanly for sm_50"):
        nvrtc.resources(f"__global__ void kernel() {{ {body} }}", (), "sm_50")
