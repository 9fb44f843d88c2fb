"""`simemg bench arrays`: its surrogates, its count of confirmed units, and its table."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kurtosis

import simemg
from bench.suite import arrays, blind, confirmed


@pytest.fixture(scope="module")
def sim():
    return simemg.simulate(4, 26.0, 2048.0, seed=1000, channels=8, recruitment="all", beta=(6.0, 8.0))


def test_surrogates_keep_the_spectra_and_lose_the_units(sim):
    turned, shifted = arrays.phase_randomised(sim.signal, 0), arrays.shuffled(sim.signal, 0)
    before, after = (np.fft.rfft(each, axis=0) for each in (sim.signal, turned))
    np.testing.assert_allclose(after * after[:, :1].conj(), before * before[:, :1].conj(), atol=1e-6)
    assert np.abs(kurtosis(turned)).max() < 0.2 < 1 < kurtosis(sim.signal).min()
    np.testing.assert_array_equal(np.sort(shifted, axis=0), np.sort(sim.signal, axis=0))
    together = [np.corrcoef(np.abs(each).T)[np.triu_indices(8, 1)] for each in (sim.signal, shifted)]
    assert together[1].max() < 0.05 < 0.15 < together[0].min()


def test_neither_a_regular_train_nor_a_repeat_nor_a_doubtful_unit_is_confirmed(sim):
    first, second, third, fourth = sim.spikes
    clockwork = np.arange(100, len(sim.signal), 200)
    spikes = [first, first + 5, second[::2], second[1::2], third, fourth, clockwork]
    counts = confirmed.count(sim.signal, sim.fs, spikes, np.arange(7) != 5)
    assert counts == {"confirmed": 3, "trusted": 6, "units": 7, "duplicates": 2, "confirmed by chance": 0}
    assert not any(confirmed.count(sim.signal, sim.fs, [], np.zeros(0, bool)).values())


def test_the_table_has_the_mean_and_the_worst_and_outlives_a_failed_row(bench, monkeypatch):
    def decompose(engine, signal, fs, templates):
        """All the true spikes of the first signal, and half of the second's."""
        step = next(steps)
        spikes = arrays.dense(999 + step, 1.0, 4, 4).spikes
        return blind.Found([train[: len(train) // step] for train in spikes], None, 0.0, step / 4, None)

    steps = iter([1, 2])
    monkeypatch.setattr(blind, "decompose", decompose)
    monkeypatch.setattr("bench.timing.arrays.warm_up", lambda settings: None)
    monkeypatch.delenv("SIMEMG_DATA", raising=False)
    error = bench("arrays", "stream", "dense", "--quick", "--seed=1000", "--signals=2", fails=True)
    assert "stream failed" in error and "vl_grid64.npz" in error
    cells = pd.read_csv("results/arrays/summary.csv", index_col="measure")
    assert cells.loc["× real time", ["mean", "worst"]].tolist() == [3, 2]
    assert 40 < cells.worst["sensitivity %"] <= 50 and cells.worst["predictivity %"] == 100
    assert json.loads(Path("results/arrays/provenance.json").read_text("utf-8"))["config"]["partial"]
    assert "The rows are real, stream" in bench("arrays", "reel", fails=True)
