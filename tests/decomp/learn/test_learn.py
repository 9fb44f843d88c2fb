"""Decomposition with no templates given."""

import numpy as np
import pytest

import decomp
import simemg
from bench.scoring import score
from decomp.io import read_annotation, read_recording, read_templates
from decomp.learn import is_doubtful, learn_templates


@pytest.fixture(scope="module")
def sim():
    return simemg.simulate(6, 10.0)


@pytest.fixture(scope="module")
def learnt(sim):
    return decomp.decompose(sim.signal, sim.fs)


@pytest.mark.parametrize(
    ("signal", "floor"),
    [
        ({"n_units": 10}, 99.5),
        ({"n_units": 8, "duration_s": 10.0, **simemg.REALISTIC}, 98.5),
        ({"n_units": 1, "duration_s": 3.0}, 100.0),
        ({"n_units": 4, "duration_s": 6.0, "fs": 23_437.5}, 99.5),
        ({"n_units": 5, "duration_s": 10.0, "beta": 1.0}, 99.0),
    ],
    ids=str,
)
def test_the_units_and_their_number_are_found(signal, floor, accuracy):
    sim = simemg.simulate(**signal)
    result = decomp.decompose(sim.signal, sim.fs)
    assert len(result.spikes) == len(sim.spikes)
    assert min(accuracy(result.spikes, sim.spikes, sim.fs, pair=True)) >= floor


@pytest.mark.parametrize("seed", [1000, 1006])
def test_polyphasic_candidates_do_not_cancel_each_other_in_a_chain(seed, accuracy):
    rng, time_ms, waveforms = np.random.default_rng(seed), np.arange(-80, 80) / 10, np.zeros((10, 160))
    for waveform, size in zip(waveforms, np.geomspace(1, 4, 10), strict=True):
        for _ in range(rng.integers(2, 7)):
            width = rng.uniform(0.15, 0.5)
            u = (time_ms - 1.2 * rng.normal()) / width
            waveform += rng.uniform(0.3, 1) * (0.3 * (1 - u * u) - u) * np.exp(-u * u / 2)
        waveform *= size / np.ptp(waveform)
    sim = simemg.simulate(10, fs=10_000.0, seed=seed, waveforms=waveforms, subsample=True)
    result = decomp.decompose(sim.signal, sim.fs)
    assert min(accuracy(result.spikes, sim.spikes, sim.fs, pair=True)) >= 97.0


def test_the_learnt_waveforms_are_the_true_ones_at_the_signals_scale(sim, learnt):
    assert learnt.learnt.all() and not learnt.doubtful.any()
    for true in sim.templates:
        overlaps = [np.correlate(found, true, "full").max() for found in learnt.templates]
        errors = np.sum(learnt.templates**2, axis=1) + true @ true - 2 * np.array(overlaps)
        assert errors.min() < 0.03 * true @ true


def test_learning_is_the_same_twice_and_at_any_scale(sim, learnt):
    again = decomp.decompose(sim.signal / 1024, sim.fs)
    for a, b in zip(again.spikes, learnt.spikes, strict=True):
        np.testing.assert_array_equal(a, b)


def test_a_calibration_feeds_a_stream(sim, accuracy):
    calibration = decomp.decompose(sim.signal[:25_000], sim.fs)
    stream = decomp.Stream(sim.fs, calibration)
    events = np.concatenate([stream.push(sim.signal[25_000:]), stream.close()])
    found = [events[events[:, 0] == unit, 1] + 25_000 for unit in range(len(calibration.spikes))]
    assert min(accuracy(found, [t[t >= 25_000] for t in sim.spikes], sim.fs, pair=True)) >= 99.0


def test_given_templates_keep_their_places_and_the_rest_are_learnt(sim, accuracy):
    result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates[[4, 1]], learn=True)
    assert result.learnt.tolist() == [False, False, True, True, True, True]
    assert min(accuracy(result.spikes[:2], [sim.spikes[4], sim.spikes[1]], sim.fs)) >= 99.0
    assert min(accuracy(result.spikes, sim.spikes, sim.fs, pair=True)) >= 99.0


@pytest.mark.parametrize("given", [[0, 1, 4, 5, 6, 7], [0, 2, 3, 4, 5, 7], [1, 2, 3, 4, 5, 6, 7]], ids=str)
def test_a_given_template_neither_turns_into_a_like_unit_nor_gains_a_twin(given, data_dir, accuracy):
    recording = read_recording(data_dir / "needle/R00108.hea")
    templates = read_templates(data_dir / "needle/R00108.eaf", recording)
    reference = read_annotation(data_dir / "needle/R00108.eaf").times_s
    some = decomp.Templates(templates.waveforms[given], templates.anchors[given])
    result = decomp.decompose(recording.signal, recording.fs, some, learn=True)
    assert 8 <= (~result.doubtful).sum() <= 10  # two faint ones are not in this annotation
    truth = [reference[unit] * recording.fs for unit in given]
    assert min(accuracy(result.spikes[: len(given)], truth, recording.fs)) >= 99.0


def test_units_with_no_template_are_kept_out_of_the_trains(sim, accuracy):
    given, truth = sim.rough_templates[:4], sim.spikes[:4]
    with pytest.warns(decomp.RecordingWarning, match="2 more unit"):
        result = decomp.decompose(sim.signal, sim.fs, given)
    assert result.templates.shape == given.shape and not result.learnt.any()
    assert min(accuracy(result.spikes, truth, sim.fs)) >= 99.5
    unaware = decomp.decompose(sim.signal, sim.fs, given, bystanders=False)
    assert accuracy(unaware.spikes, truth, sim.fs)[1] < 95.0


def test_many_doublets_are_not_taken_for_other_units(accuracy):
    sim = simemg.simulate(4, 10.0, doublet_probability=0.2)
    stages = set()
    result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates, progress=lambda s, _: stages.add(s))
    assert "learning" in stages and not result.warnings
    assert min(accuracy(result.spikes, sim.spikes, sim.fs)) >= 99.0


def test_late_and_brief_units_of_a_long_recording_are_found():
    sim = simemg.simulate(5, 65.0, recruitment=[(0, 65), (0, 15), (50, 65), (30, 31.2), (0, 65)])
    result = decomp.decompose(sim.signal, sim.fs)
    units = score(result.spikes, sim.spikes, sim.fs, pair=True).units
    assert len(result.spikes) == 5
    assert min(unit["agreement"] for unit in units) >= 90.0


@pytest.mark.filterwarnings("ignore::decomp.RecordingWarning")
@pytest.mark.parametrize(
    "signal",
    [
        np.random.default_rng(0).normal(size=100_000),
        np.cumsum(np.random.default_rng(1).normal(size=50_000)),
        np.random.default_rng(2).normal(size=50_000) + 3 * np.sin(np.arange(50_000) * 2 * np.pi / 100),
        np.zeros(10_000),
        np.full(10_000, np.nan),
        np.ones(3),
    ],
    ids=["white", "brown", "hum", "zeros", "NaN", "short"],
)
def test_noise_alone_gives_no_units(signal):
    result = decomp.decompose(signal, 5000.0)
    assert (result.spikes, len(result.templates), len(result.doubtful)) == ([], 0, 0)


def test_faults_in_the_signal_make_no_units(sim, accuracy):
    signal = sim.signal + 100.0
    signal[:2000], signal[20_000:21_000], signal[30_000:30_020] = np.nan, 0.0, 1e4
    with pytest.warns(decomp.RecordingWarning):
        result = decomp.decompose(signal, sim.fs)
    assert len(result.spikes) == 6
    sensitivity, predictivity = accuracy(result.spikes, sim.spikes, sim.fs, pair=True)
    assert sensitivity >= 94.0 and predictivity >= 99.0


def test_a_needle_recording_gives_its_ten_annotated_units(data_dir):
    recording = read_recording(data_dir / "needle/R00108.hea")
    found = [train / recording.fs for train in decomp.decompose(recording.signal, recording.fs).spikes]
    reference = read_annotation(data_dir / "needle/R00108_ten_units.csv").times_s
    assert len(found) == 10
    assert sum(unit["agreement"] >= 99.0 for unit in score(found, reference, 1.0, pair=True).units) == 8
    # The two faint units are annotated in the first four seconds only.
    early = ([train[train < 3.95] for train in trains] for trains in (found, reference))
    assert min(unit["agreement"] for unit in score(*early, 1.0, pair=True).units) >= 90.0


def test_templates_that_overlap_often_do_not_grow_without_bound(data_dir):
    recording = read_recording(data_dir / "needle/N2001C01BB66.hea")
    result = decomp.decompose(recording.signal, recording.fs)
    assert (~result.doubtful).sum() >= 7
    assert np.abs(result.templates).max() < np.abs(recording.signal).max()


def test_a_unit_does_not_fill_in_for_an_interference_pattern(data_dir):
    recording = read_recording(data_dir / "needle/emg_neuropathy.hea")
    signal, fs = recording.signal[:72_000], recording.fs
    added = simemg.simulate(1, len(signal) / fs, fs, seed=1013, recruitment="all", subsample=True)
    result = decomp.decompose(signal + added.clean * 0.85 / np.ptp(added.templates), fs)
    recovered = score(result.spikes, added.spikes, fs, pair=True).units[0]
    # In the last third, potentials several times its size mask it. It must not be guessed there.
    assert recovered["sensitivity"] >= 80.0 and recovered["predictivity"] >= 97.0


def test_a_train_alone_is_doubtful_without_a_rhythm(sim):
    one, other = (train / sim.fs for train in sim.spikes[:2])
    poisson = np.cumsum(np.random.default_rng(0).exponential(0.08, 200))
    trains = one, np.sort(np.concatenate([one, other])), poisson, one[:3]
    assert list(map(is_doubtful, trains)) == [False, True, True, True]


def test_learn_templates_leaves_the_given_ones_as_they_are(sim):
    given = decomp.Templates(sim.templates[:2], np.abs(sim.templates[:2]).argmax(axis=1))
    learnt = learn_templates(sim.signal, sim.fs, given, lambda share: None)
    assert len(learnt) == 6
    np.testing.assert_array_equal(learnt.waveforms[:2, : sim.templates.shape[1]], sim.templates[:2])


@pytest.mark.parametrize("seed", [1021, 1025])
def test_a_template_keeps_to_its_own_unit_beside_a_like_one_that_has_none(seed):
    sim = simemg.simulate(10, 20.0, seed=seed, **simemg.REALISTIC)
    given = np.sort(np.random.default_rng(seed).permutation(10)[5:])
    result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates[given], learn=True)
    rows = score(result.spikes[:5], [sim.spikes[unit] for unit in given], sim.fs).units
    assert min(row["agreement"] for row in rows) >= 90
