"""`bench suite`, and troubles in a grid."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile

import simemg
from bench.grid.settings import Settings
from bench.suite import records, user


def first_half_peaks(signal, fs, templates):
    """A method that depends on where a recording starts: its second unit is not reproducible."""
    peaks = np.flatnonzero(signal > 0.5)
    return [peaks, peaks[: len(peaks) // 2] + 700]


def test_solid_units_and_the_sum_with_a_method_of_known_faults(tmp_path, monkeypatch):
    monkeypatch.setattr("bench.suite.blind.locate", lambda target: first_half_peaks)
    for k in range(2):
        signal = np.zeros(50_000)
        signal[np.cumsum(np.random.default_rng(k).integers(900, 1100, 40))] = 0.9
        soundfile.write(tmp_path / f"{k}.wav", signal, 10_000)
    (pair,) = records.pairs(tmp_path)
    rows = records.measure(Settings(target="known"), pair, None)
    # In the sum, the first unit holds both records' peaks, and so agrees with neither.
    assert [(row["units"], row["good"], row["summed"], row["recovered"]) for row in rows] == [
        (2, 1, 1, 0)
    ] * 2


def test_the_suite_writes_one_table_and_one_plot(bench):
    pytest.importorskip("mountainsort5")
    Path("records").mkdir()
    for seed in range(2):
        signal = simemg.simulate(2, 2.0, seed=seed, recruitment="all").signal
        soundfile.write(f"records/{seed}.wav", signal / 20, 5000, "FLOAT")
    bench(
        "suite",
        "--quick",
        "--jobs=1",
        "--data=records",
        "--kinds=plain,bursts",
        "--engines=fast,mountainsort5",
    )
    table = pd.read_csv("results/suite/summary.csv", index_col=["signals", "engine"])
    assert table.sensitivity["plain", "fast"] > 99 > table.sensitivity["plain", "mountainsort5"] > 20
    assert table["good units"]["other records", "fast"] == 2
    assert Path("results/suite/summary.png").stat().st_size


def test_mistakes_are_named_before_any_work(bench):
    assert "no trouble 'drfit'" in bench("suite", "--kinds=drfit", fails=True)
    Path("empty").mkdir()
    assert "holds no" in bench("suite", "--data=empty", fails=True)


def test_troubles_are_swept_in_a_grid(bench):
    bench("multirun", "troubles=plain,drift:2+crowd:0.2", "mus=2", "duration_s=2", "signals=1", "jobs=1")
    assert pd.read_csv("results/grid/units.csv").groupby("signal_options").size().to_dict() == {
        "troubles=plain": 2,
        "troubles=drift:2+crowd:0.2": 5,
    }


def test_channels_are_swept_in_a_grid(bench):
    bench("multirun", "channels=1,3", "mus=3", "duration_s=2", "signals=1", "jobs=1")
    runs = pd.read_csv("results/grid/runs.csv")
    assert runs.signal_options.fillna("").tolist() == ["", "channels=3"] and (runs.sensitivity > 98).all()


def test_the_suite_runs_through_submitit(bench):
    pytest.importorskip("submitit")
    Path("records").mkdir()
    soundfile.write("records/a.wav", simemg.simulate(2, 2.0, recruitment="all").signal / 20, 5000, "FLOAT")
    bench("suite", "--quick", "--jobs=1", "--kinds=array", "--data=records", "hydra/launcher=submitit_local")
    assert pd.read_csv("results/suite/summary.csv").sensitivity[0] > 95


def test_the_scripted_user_mends_what_it_is_shown():
    errors = [row["errors"] for row in user.correct("unstable", 1001, 5.0, 3)]
    assert errors[0] > errors[1] > errors[2] > errors[3]
