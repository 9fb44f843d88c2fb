"""Each trouble of real recordings, with no templates. The floors are the targets, not what is measured."""

import dataclasses

import numpy as np
import pytest

import decomp
import simemg
from bench.scoring import score
from bench.suite.records import agreements
from bench.suite.signals import simulate
from decomp.io import read_recording
from decomp.quality import assess

pytestmark = pytest.mark.filterwarnings("ignore::decomp.RecordingWarning")


@pytest.mark.parametrize(
    ("kind", "sensitivity", "predictivity"),
    [
        ("plain", 99.8, 99.8),
        ("giant", 95, 98),
        ("drift", 98, 98),
        ("unstable", 95, 95),
        ("satellite", 99, 99),
        ("range", 98, 97),
        ("bursts", 98, 98),
        ("bursts:2.2", 98, 98),
        ("sporadic", 98, 98),
        ("crowd", 96, 96),
        ("opening", 85, 97),
    ],
)
def test_a_trouble(kind, sensitivity, predictivity):
    sim = simulate(kind, 1003)
    result = decomp.decompose(sim.signal, sim.fs)
    scored = score(result.spikes, sim.spikes, sim.fs, pair=True)
    assert scored.overall["sensitivity"] >= sensitivity and scored.overall["predictivity"] >= predictivity
    trusted = [row for row in scored.units if row["found_unit"] in np.flatnonzero(~result.doubtful)]
    assert len(trusted) >= 0.7 * sim.n_units and min(row["agreement"] for row in trusted) >= 80
    unjudged = dataclasses.replace(result, doubtful=np.zeros_like(result.doubtful))
    np.testing.assert_array_equal(assess(unjudged).units.doubtful, result.doubtful)


@pytest.mark.parametrize(
    ("kind", "floor"), [("giant", 96), ("drift", 95), ("unstable", 93), ("satellite", 99), ("bursts:2.2", 98)]
)
def test_a_stream_with_the_first_templates(kind, floor, accuracy):
    sim = simulate(kind, 1000)
    stream = decomp.Stream(sim.fs, sim.templates)
    events = np.concatenate([stream.push(sim.signal), stream.close()])
    found = [events[events[:, 0] == unit, 1] for unit in range(sim.n_units)]
    assert min(accuracy(found, sim.spikes, sim.fs)) >= floor


def test_an_unstable_unit_that_also_drifts_stays_one(accuracy):
    sims = [simulate("drift+unstable+satellite+giant", seed) for seed in range(1000, 1004)]
    pairs = [accuracy(decomp.decompose(s.signal, s.fs).spikes, s.spikes, s.fs, pair=True) for s in sims]
    assert (np.mean(pairs, axis=0) >= [92, 97]).all()


@pytest.mark.parametrize("seed", range(1004, 1008))
def test_two_units_that_burst_in_turn_stay_two(seed, accuracy):
    sim = simulate("bursts:2.2", seed)
    assert min(accuracy(decomp.decompose(sim.signal, sim.fs).spikes, sim.spikes, sim.fs, pair=True)) >= 98


def test_a_satellite_is_in_its_parents_template():
    sim = simulate("satellite", 1000)
    found, true = decomp.decompose(sim.signal, sim.fs).templates[-1], sim.templates[-1]
    assert np.correlate(found, true, "full").max() > 0.99 * np.linalg.norm(found) * np.linalg.norm(true)


def test_a_stimulus_is_reported_as_one_and_is_no_unit(accuracy):
    sim = simulate("stimulus", 1000)
    with pytest.warns(decomp.RecordingWarning, match=r"stimulus artefact.* at \d\.\d+ Hz"):
        result = decomp.decompose(sim.signal, sim.fs)
    assert len(result.spikes) == 7
    assert min(accuracy(result.spikes, sim.spikes, sim.fs, pair=True)) >= 98


@pytest.mark.parametrize("seed", [1000, 1002])
def test_a_unit_that_drifts_through_several_blocks_stays_one(seed, accuracy):
    sim = simemg.simulate(4, 70.0, snr_db=16.0, seed=seed, recruitment="all", troubles="drift:1.5")
    result = decomp.decompose(sim.signal, sim.fs)
    assert len(result.spikes) == 4 and not result.doubtful.any()
    assert min(accuracy(result.spikes, sim.spikes, sim.fs, pair=True)) >= 99


@pytest.mark.parametrize(("name", "least"), [("clinic/N2001A01BB01", 3), ("clinic/N2001A01BB04", 5)])
def test_a_patients_units_come_back_when_the_record_is_played_backwards(name, least, data_dir):
    recording = read_recording(data_dir / f"{name}.hea")
    forwards, backwards = (
        decomp.decompose(x, recording.fs).spikes for x in (recording.signal, recording.signal[::-1])
    )
    reproducible = (
        agreements(forwards, [len(recording.signal) - train for train in backwards], recording.fs) >= 90
    )
    assert reproducible.sum() >= least and reproducible.mean() >= 0.7
    assert min(map(len, forwards)) > 0


def test_a_faint_shape_that_patches_a_large_unit_does_not_replace_it(data_dir):
    recording = read_recording(data_dir / "clinic/N2001M03BB01.hea")
    result = decomp.decompose(recording.signal[::-1], recording.fs)
    assert sorted(map(len, result.spikes[-2:])) == pytest.approx([98, 113], abs=3)  # as forwards


def test_a_large_unit_is_not_lost_to_the_potentials_that_it_fits_in_a_strong_effort():
    sims = [simulate("opening", seed) for seed in (1000, 1001, 1002)]
    scores = [
        score(decomp.decompose(sim.signal, sim.fs).spikes, sim.spikes, sim.fs, pair=True) for sim in sims
    ]
    largest = [each.units[6]["agreement"] for each in scores]
    assert min(largest) >= 80 and min(each.overall["predictivity"] for each in scores) >= 97


def test_a_short_record_loses_no_spike_where_it_is_shared_among_threads(monkeypatch):
    monkeypatch.setattr("decomp.learn.decoding._STRETCH_S", 0.1)
    sim = simemg.simulate(4, 4.0, recruitment="all", snr_db=20.0)
    one, two = (decomp.decompose(sim.signal, sim.fs, threads=threads) for threads in (1, 2))
    np.testing.assert_equal(one.fine_spikes, two.fine_spikes)
    np.testing.assert_array_equal(*(assess(each).units.estimated_accuracy for each in (one, two)))
    assert sorted(map(len, one.spikes)) == sorted(map(len, sim.spikes))


def test_threads_change_nothing_that_is_learnt(monkeypatch):
    monkeypatch.setattr("decomp.learn.recording.BLOCK_S", 8.0)
    sim = simemg.simulate(3, 40.0, recruitment=[(0, 40), (0, 40), (19, 40)], snr_db=20.0)
    one, three = (decomp.decompose(sim.signal, sim.fs, threads=threads) for threads in (1, 3))
    np.testing.assert_equal(one.fine_spikes, three.fine_spikes)
    assert sorted(map(len, one.spikes)) == sorted(map(len, sim.spikes))
