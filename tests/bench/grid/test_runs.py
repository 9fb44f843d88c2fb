"""One run, against engines whose answers and delays are known."""

import time
import warnings
from types import SimpleNamespace

import numba
import numpy as np
import pandas as pd
import pytest

import decomp
import simemg
from bench.grid import runs, summary
from bench.grid.config import composer
from bench.grid.runs import run_one
from bench.grid.settings import Settings
from bench.timing.latency import feed_live
from bench.timing.scaling import held_bytes

SMALL = {"mus": 3, "duration_s": 3.0}


class Oracle:
    """Gives each true spike `lag` samples late, and none before sample 2500."""

    def __init__(self, spikes, lag):
        self.events = np.array([(unit, sample) for unit, train in enumerate(spikes) for sample in train])
        self.due = np.maximum(self.events[:, 1] + lag, 2500)
        self.count = 0

    def push(self, chunk):
        self.count += len(chunk)
        return self.events[(self.due >= self.count - len(chunk)) & (self.due < self.count)]

    def close(self):
        return self.events[self.due >= self.count]


@pytest.fixture
def truth(monkeypatch):
    monkeypatch.setattr(runs, "warm_up", lambda settings: None)
    return simemg.simulate(n_units=3, duration_s=3.0)


@pytest.mark.parametrize(("chunk_ms", "least", "most"), [(0.2, 12, 12), (10, 15, 21.8)])
def test_latency_is_the_signal_that_followed_a_spike(truth, monkeypatch, chunk_ms, least, most):
    monkeypatch.setattr(decomp, "Stream", lambda *_, **__: Oracle(truth.spikes, 60))
    row = run_one(Settings(mode="stream", chunk_ms=chunk_ms, **SMALL)).row
    assert row["agreement"] == 100
    assert least <= row["latency_median_ms"] <= row["latency_p99_ms"] <= row["latency_max_ms"] <= most


@pytest.mark.parametrize("templates", ["rough", "true", "learnt"])
def test_the_engine_gets_its_templates_and_nothing_of_the_truth(truth, monkeypatch, templates):
    def decompose(signal, fs, given, **options):
        expected = {"rough": truth.rough_templates, "true": truth.templates, "learnt": None}[templates]
        assert np.array_equal(given, expected)
        assert options == {"engine": "fast", "backend": "cpu", "threads": 1, "paths": 7}
        warnings.warn("a dropout", stacklevel=1)
        return SimpleNamespace(spikes=[train + 20 for train in truth.spikes])

    monkeypatch.setattr(decomp, "decompose", decompose)
    row = run_one(Settings(templates=templates, paths=7, **SMALL)).row
    # Only learnt templates have an anchor of their own, and so are forgiven an offset.
    assert row["sensitivity"] == (100 if templates == "learnt" else 0)
    assert (row["units_found"], row["warnings"]) == (3, "a dropout")


def test_realistic_signals_take_the_preset_under_the_given_options():
    sim = runs.simulate(Settings(signal="realistic", signal_options={"hum_hz": 60}, **SMALL))
    expected = simemg.simulate(n_units=3, duration_s=3.0, **{**simemg.REALISTIC, "hum_hz": 60})
    assert np.array_equal(sim.signal, expected.signal)


def test_compilation_is_kept_apart():
    begun = time.perf_counter()
    with runs.timed() as timing:
        numba.njit(lambda x: x + 1)(1)
    assert timing.compile_s > 0 and timing.wall_s > 0
    assert timing.compile_s + timing.wall_s <= time.perf_counter() - begun


@pytest.mark.parametrize(("cost_s", "expected_ms"), [(0.002, [11.8, 11.8]), (0.03, [39.8, 79.8])])
def test_live_latency_includes_computing_and_any_backlog(cost_s, expected_ms):
    class Slow:
        """Both a clock, and a Stream that reports the first sample of chunks 0 and 2."""

        now, count = 5.0, 0

        def perf_counter(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

        def push(self, chunk):
            self.sleep(cost_s)
            self.count += len(chunk)
            return np.array([[0, self.count - 50]]) if self.count != 100 else self.close()

        def close(self):
            return np.empty((0, 2), int)

    slow = Slow()
    fed = feed_live(slow, np.zeros(150), 5000.0, 50, clock=slow)
    assert fed.delays_ms == pytest.approx(expected_ms)
    assert fed.costs_ms == pytest.approx([1000 * cost_s] * 3)


def test_the_memory_check_sees_a_leak_in_compiled_code():
    allocate, kept = numba.njit(lambda: np.ones(1000)), []
    allocate()
    leaky = SimpleNamespace(push=lambda chunk: kept.append(allocate()))
    held = held_bytes(lambda: leaky, [np.zeros(100), np.zeros(200)], 10)
    assert held[-1] - held[0] == pytest.approx(20 * 8000, rel=0.1)


def test_configs_resolve_to_settings():
    with composer() as configs:
        assert configs.engine("fast") == Settings(label="fast")
        assert configs.engine("quick").paths < 128
        (grid,) = configs.grids(
            ["engine=quick", "paths=5", "templates=true", "signal=realistic", "signals=3"]
        )
    assert {(run.engine, run.paths, run.templates, run.signal) for run in grid.runs} == {
        ("fast", 5, "true", "realistic")
    }
    assert [run.latency for run in grid.runs] == [True, True, False]


def test_published_figures_stand_only_beside_the_protocol():
    cells = [Settings(paths=384), Settings(paths=384, snr_db=20), Settings(paths=128), Settings()]
    rows = pd.DataFrame([cell.columns() | {"sensitivity": 99.0, "wall_s": 1.0} for cell in cells])
    table = summary.summarise(rows)
    assert summary.readable(table)["published*"].tolist() == ["95.05/91.95", "", "82.94/77.59", ""]
    assert "measured on other signals" in summary.notes(table)[-1]


@pytest.mark.parametrize("engine", ["wobble", "circus-omp"])
def test_a_peer_finds_the_spikes_at_our_anchors(engine):
    pytest.importorskip("spikeinterface")
    with composer() as configs:
        settings = configs.engine(engine, templates="true", snr_db=20, **SMALL)
    # Off centre, these templates show any confusion between a peer's index and our anchor.
    waveforms = np.pad(simemg.simulate(n_units=3, duration_s=1.0).templates, ((0, 0), (0, 30)))
    sim = simemg.simulate(duration_s=3.0, snr_db=20, waveforms=waveforms)
    found = runs.decode(settings, sim)[0]
    assert runs.score(found, sim.spikes, sim.fs, tolerance_ms=0.2).overall["sensitivity"] > 90
