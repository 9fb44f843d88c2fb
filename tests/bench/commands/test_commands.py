"""The commands from end to end, on the real engine."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import decomp
import simemg
from bench.scoring import score


def test_the_main_command_reports_what_the_library_gives(bench):
    printed = bench("multirun", "mus=3,5", "paths=32,64", "signals=2", "duration_s=3", "jobs=1")
    runs = pd.read_csv("results/grid/runs.csv")
    assert len(runs) == 8 and len(pd.read_csv("results/grid/units.csv")) == 32
    assert (runs[["sensitivity", "predictivity"]] > 95).all(axis=None)
    assert runs.latency_median_ms.between(0, 50).all() and (runs.wall_s > 0).all()
    sim = simemg.simulate(n_units=5, duration_s=3.0, seed=1)
    found = decomp.decompose(sim.signal, sim.fs, sim.rough_templates, paths=64).spikes
    expected = score(found, sim.spikes, sim.fs).overall
    assert runs.iloc[-1][["tp", "fp", "fn"]].tolist() == [expected["tp"], expected["fp"], expected["fn"]]
    assert Path("results/grid/summary.md").read_text("utf-8").splitlines()[2] in printed
    assert Path("results/grid/summary.png").read_bytes()[1:4] == b"PNG"


def test_speed(bench):
    pytest.importorskip("spikeinterface")
    bench("speed", "--quick", "--engines=fast,wobble")
    table = pd.read_csv("results/speed/summary.csv")
    assert table.engine.tolist() == ["fast", "wobble", "fast", "fast"]
    assert table.time_to_wobble.tolist() == pytest.approx((table.wall_s / table.wall_s[1]).tolist(), rel=1e-6)
    checks = pd.read_csv("results/speed/scale.csv")
    assert len(checks) == 8 and (checks.value > 0).all()
    assert checks["from"].str.contains("the same spikes").any()
    assert "the same spikes" in pd.read_csv("results/speed/blind_scale.csv")["from"][1]
    assert pd.read_csv("results/speed/blind.csv").fast_s[0] > 0
    assert json.loads(Path("results/speed/provenance.json").read_text())["config"]["quick"]


def test_latency(bench):
    bench("latency", "--quick")
    live, bounded = (pd.read_csv(f"results/latency/{name}.csv") for name in ("live", "summary"))
    assert live.chunk_ms.tolist() == [1, 10]
    assert (pd.read_csv("results/latency/learning.csv").value > 0).all()
    assert live.sensitivity.tolist() == [bounded.sensitivity[0]] * 2
    assert live.latency_median_ms[0] > bounded.latency_median_ms[0]
    bounded = bounded.dropna(subset="max_delay_ms")
    assert len(bounded) == 2 and (bounded.latency_max_ms <= bounded.max_delay_ms + 1).all()


def test_limits(bench):
    bench("limits", "--quick")
    table = pd.read_csv("results/limits/summary.csv")
    assert table.sweep.tolist() == np.repeat(["mus", "snr_db", "fs", "duration_s"], 2).tolist()
    assert [row[row.sweep] for _, row in table.iterrows()] == [2, 4, 5, 10, 5000, 8000, 2, 4]
    assert len(pd.read_csv("results/limits/runs.csv")) == 5
    assert (table.sensitivity > 80).all()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("multirun", "paths=1000000", "signals=1"), "paths"),
        (("speed", "--engines=nope"), "Unknown engine 'nope'"),
        (("limits", "--name=a/b"), "plain folder name"),
        (("latency", "--signals=0"), "--signals"),
        (("multirun", "--config-dir=nowhere"), "not a folder"),
    ],
)
def test_a_mistake_gets_one_line(bench, words, cause):
    assert cause in bench(*words, fails=True)


def test_the_examples_in_the_manual(bench, capsys):
    page = (Path(__file__).parents[3] / "docs" / "benchmark.md").read_text("utf-8")
    library, method, config = re.findall(r"```(?:python|yaml)\n(.*?)```", page, re.DOTALL)
    exec(library, {})
    assert capsys.readouterr().out.endswith("\n75.0\n")
    Path("methods/engine").mkdir(parents=True)
    Path("methods/mine.py").write_text(method)
    Path("methods/engine/mine.yaml").write_text(config)
    command = re.search(r"simemg bench (multirun --config-dir methods.*)", page)[1]
    bench(*command.split(), "mus=1", "signals=1", "jobs=1")
    runs = pd.read_csv("results/grid/runs.csv")
    assert runs.engine_options.tolist() == ["height=0.7", "height=0.8"]
    assert (runs.agreement > 90).all()
