"""The suite's whole muscles, its annotated records and confirmed units, with methods of known faults."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile

import simemg.muscle
from bench.grid.settings import Settings
from bench.suite import confirmed, muscle, records

KNOWN = Settings(target="known", label="known")


@pytest.fixture
def measure(monkeypatch):
    """Measure a method that is made from the truth, on a small muscle."""
    monkeypatch.setattr(
        muscle.muscle, "simulate", lambda real=simemg.muscle.simulate, **options: real(n_units=12, **options)
    )

    def run(kind, method):
        sim = muscle.simulate(muscle.parse(kind), 1000, 6.0)
        monkeypatch.setattr("bench.suite.blind.locate", lambda _: lambda signal, *_: method(sim, signal))
        return muscle.measure(KNOWN, kind, 1000, 6.0)

    return run


def test_a_ramp_is_scored_on_its_flanks_alone(measure):
    def flanks(sim, _):
        first, *_, last = np.flatnonzero(sim.force >= 0.3)
        return [train[(train < first) | (train > last)] for train in sim.spikes[:3]]

    assert measure("muscle:0.5+ramp", flanks)["yield"] == 3
    assert measure("muscle:0.5+ramp", lambda sim, _: [sim.spikes[0][sim.spikes[0] < 50_000]])["wrong"] == 1


def test_only_two_neurons_joined_span_both_sites(measure):
    def method(sim, _):
        early, late = ([train[(train < 50_000) == side] for train in sim.spikes] for side in (True, False))
        return [early[0], late[0], sim.spikes[1], np.r_[early[2], late[3]], early[4][::2]]

    row = measure("muscle:0.3+sites", method)
    assert [row[key] for key in ("yield", "trusted", "wrong", "spanning")] == [2, 5, 2, 1]


def test_a_unit_stays_right_only_if_it_was_right_before_the_gain_doubled(measure):
    def method(sim, signal):
        if np.array_equal(signal, sim.signal):
            return sim.spikes[:3]
        assert np.array_equal(signal / sim.signal, np.repeat([1, 2], 30_000))
        return [sim.spikes[0], sim.spikes[1][:20], sim.spikes[4]]

    row = measure("muscle:0.3+gain", method)
    assert (row["right_before"], row["stayed"], row["yield"]) == (3, 1, 2)


def test_kinds_are_read_or_refused(bench):
    assert muscle.parse("muscle:0.5+wire+ramp+myopathy:0.2") == (
        {"effort": 0.5, "electrode": "wire", "myopathy": 0.2},
        "ramp",
    )
    for kind, cause in (
        ("muscle:30", "0 to 1"),
        ("muscle+rmap", "no part 'rmap'"),
        ("muscle+ramp+gain", "one of"),
    ):
        assert cause in bench("suite", f"--kinds={kind}", fails=True)


def test_the_suite_runs_muscles_alone(bench):
    Path("empty").mkdir()
    bench(
        "suite", "--quick", "--jobs=1", "--kinds=muscle:0.02", "--seed=1000", "--data=empty", "--no-records"
    )
    (row,) = pd.read_csv("results/suite/muscle.csv").to_dict("records")
    assert row["worst muscle"] >= 2 and row["with true templates"] >= 2
    assert all(Path(f"results/suite/muscle.{kind}").stat().st_size for kind in ("png", "pdf", "tex"))


def test_a_record_is_scored_where_its_annotation_covers_it(tmp_path, monkeypatch):
    spikes = np.cumsum(np.random.default_rng(0).integers(900, 1100, 40))
    monkeypatch.setattr("bench.suite.blind.locate", lambda _: lambda *_: [np.delete(spikes, [3, 4])])
    soundfile.write(tmp_path / "a.wav", np.sin(np.arange(50_000)) / 2, 10_000)
    assert len(records.measure(KNOWN, (tmp_path / "a.wav",), None)) == 1
    (tmp_path / "a.ann").write_text("".join(f"{time_s} 1\n" for time_s in [*spikes[:20] / 10_000, 7.0]))
    _, row = records.measure(KNOWN, (tmp_path / "a.wav",), None)
    assert (row["signals"], row["sensitivity"], row["predictivity"]) == ("annotated records", 90, 100)


def test_true_units_are_confirmed_and_random_trains_are_not():
    sim = simemg.simulate(4, 16.0, 2048.0, seed=1000, channels=8, recruitment="all", beta=(6.0, 8.0))
    half, rng = len(sim.signal) // 2, np.random.default_rng(0)
    true = [train[train < half] + 12 for train in sim.spikes]
    random = [np.sort(rng.integers(half, size=80)) for _ in range(4)]
    trains = confirmed.follow(sim.signal[:half], sim.signal[half:], sim.fs, [*true, *random, []])
    assert [confirmed.regularity(train) > confirmed.REGULAR_SHARE for train in trains] == [True] * 4 + [
        False
    ] * 5
