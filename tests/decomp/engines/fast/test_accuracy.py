"""Floors close under what the default engine measures."""

import numpy as np
import pytest

import decomp
import simemg
from decomp.io import read_annotation, read_recording, read_templates

QUICK = {"paths": 32, "widen": False, "beam_nats": 13, "fork_nats": 10, "revisit": False}


@pytest.mark.parametrize(
    ("signal", "options", "floor"),
    [
        ({"n_units": 6}, {}, 99.8),
        ({"n_units": 10}, {}, 99.7),
        ({"n_units": 10}, {"paths": 128}, 99.6),
        ({"n_units": 10}, {"paths": 32}, 97.0),
        ({"n_units": 10}, QUICK, 96.5),
        ({"n_units": 10, "snr_db": 40.0}, {}, 99.7),
        ({"n_units": 20, "duration_s": 6.0}, {}, 95.0),
        ({"n_units": 8, **simemg.REALISTIC}, {}, 99.0),
        ({"n_units": 6, "duration_s": 8.0, "amplitude_jitter": 0.15, "snr_db": 20.0}, {}, 98.0),
        ({"n_units": 5, "duration_s": 8.0, "t0_ms": (22.0, 30.0), "refractory_ms": 12.0}, {}, 98.5),
        ({"n_units": 6, "t0_ms": (150.0, 300.0), "beta": (1.0, 2.0)}, {}, 99.0),
        ({"n_units": 6, "duration_s": 8.0, "doublet_probability": 0.2}, {}, 99.0),
    ],
    ids=str,
)
def test_simulations(signal, options, floor, accuracy):
    scores = []
    for seed in range(2):
        sim = simemg.simulate(seed=seed, **signal)
        result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates, **options)
        scores.append(accuracy(result.spikes, sim.spikes, sim.fs))
    assert np.mean(scores, axis=0).min() >= floor


def test_doublets_are_not_put_down_to_a_copy_of_their_unit(accuracy):
    sim = simemg.simulate(6, 8.0, doublet_probability=0.2, seed=1006)
    result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates)
    assert min(accuracy(result.spikes, sim.spikes, sim.fs)) >= 99.5
    assert not result.warnings


@pytest.mark.parametrize("seed", [1000, 1002, 1003])
def test_whitening_does_not_lift_the_error_of_rough_templates(seed, accuracy):
    sim = simemg.simulate(10, 12.0, snr_db=25.0, seed=seed)
    result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates)
    assert min(accuracy(result.spikes, sim.spikes, sim.fs)) >= 99.5


@pytest.mark.parametrize("seed", [1000, 1003, 1005])
def test_a_small_unit_does_not_patch_the_rough_template_of_a_large_one(seed, accuracy):
    sim = simemg.simulate(8, snr_db=30.0, size_ratio=15.0, seed=seed)
    result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates, bystanders=False)
    assert min(accuracy(result.spikes, sim.spikes, sim.fs)) >= 99.3


@pytest.mark.parametrize(("seed", "snr_db"), [(1001, 10.0), (1001, 25.0), (1003, 25.0)])
def test_the_error_of_a_templates_first_sample_does_not_become_a_lobe(seed, snr_db, accuracy):
    sim = simemg.simulate(10, snr_db=snr_db, rough_noise=0.4, seed=seed)
    result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates, bystanders=False)
    assert min(accuracy(result.spikes, sim.spikes, sim.fs)) >= 99.5


@pytest.mark.parametrize("seed", [1001, 1002])
def test_a_faint_unit_does_not_run_away_in_coloured_noise(seed, accuracy):
    laws = {"t0_ms": (50.0, 140.0), "beta": (3.0, 8.0)}
    sim = simemg.simulate(10, 10.0, 10_000.0, 3.0, seed, **laws, **simemg.REALISTIC)
    result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates, bystanders=False)
    assert min(accuracy(result.spikes, sim.spikes, sim.fs)) >= 88.0


def test_a_needle_recording_agrees_with_its_published_annotation(data_dir, accuracy):
    recording = read_recording(data_dir / "needle/R00108.hea")
    annotation = data_dir / "needle/R00108.eaf"
    templates = read_templates(annotation, recording)
    reference = [times * recording.fs for times in read_annotation(annotation).times_s]
    result = decomp.decompose(recording.signal, recording.fs, templates)
    assert min(accuracy(result.spikes, reference, recording.fs)) >= 99.0
    stream = decomp.Stream(recording.fs, templates)
    events = np.concatenate([stream.push(recording.signal), stream.close()])
    live = [events[events[:, 0] == unit, 1] for unit in range(len(reference))]
    assert min(accuracy(live, reference, recording.fs)) >= 99.0


def test_a_bound_on_the_effort_binds_only_when_it_is_reached():
    sim = simemg.simulate(10, 5.0, recruitment="all")

    def spikes(**options):
        result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates, bystanders=False, **options)
        return np.concatenate(result.spikes).tolist()

    assert spikes(max_effort=10.0) == spikes() != spikes(max_effort=0.01)


def test_the_final_templates_are_nearer_the_truth():
    sim = simemg.simulate(6, 10.0, rough_shift=0)
    result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates)
    before, after = (
        np.linalg.norm(t - sim.templates, axis=1) for t in (sim.rough_templates, result.templates)
    )
    assert (after < 0.5 * before).all()


def test_units_without_a_template_are_mostly_left_alone(accuracy):
    sim = simemg.simulate(6, 10.0, snr_db=15.0)
    result = decomp.decompose(sim.signal, sim.fs, sim.rough_templates[2:])
    assert min(accuracy(result.spikes, sim.spikes[2:], sim.fs)) >= 97.0


def test_a_noise_level_that_jumps_is_followed(accuracy):
    sim = simemg.simulate(4, 10.0, snr_db=25.0)
    louder = 4.0 * sim.noise_sd * np.random.default_rng(0).normal(size=len(sim.signal))
    louder[: len(louder) // 2] = 0.0
    stream = decomp.Stream(sim.fs, sim.rough_templates)
    events = np.concatenate([stream.push(sim.signal + louder), stream.close()])
    assert min(accuracy([events[events[:, 0] == u, 1] for u in range(4)], sim.spikes, sim.fs)) >= 98.0


def test_a_long_recording_is_the_same_on_any_number_of_threads(accuracy):
    sim = simemg.simulate(4, 90.0, shape_drift=0.02, subsample=True)
    one, three = (decomp.decompose(sim.signal, sim.fs, sim.rough_templates, threads=n) for n in (1, 3))
    for a, b in zip(one.fine_spikes, three.fine_spikes, strict=True):
        np.testing.assert_array_equal(a, b)
    np.testing.assert_array_equal(one.templates, three.templates)
    assert min(accuracy(one.spikes, sim.spikes, sim.fs)) >= 99.8


def test_spikes_on_the_seams_of_a_long_recording_are_found_once():
    sim = simemg.simulate(1, 1.0)
    template, anchor = sim.templates[0], np.abs(sim.templates[0]).argmax()
    signal = 0.03 * np.random.default_rng(0).normal(size=400_000)
    times = np.arange(500, 400_000, 500) + np.arange(799) // 50 % 3 - 1
    for time in times:
        signal[time - anchor : time - anchor + len(template)] += template
    np.testing.assert_array_equal(decomp.decompose(signal, 5000.0, [template]).spikes[0], times)
