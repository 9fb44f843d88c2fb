"""Several channels, from the simulator to the files."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import decomp
import simemg
from bench.suite.arrays import rat
from decomp.io import read_annotation, read_recording, read_templates
from decomp.io.eaf import read_eaf


@pytest.fixture(scope="module")
def sim():
    return simemg.simulate(8, 5.0, channels=4, recruitment="all", seed=3)


@pytest.fixture(scope="module")
def result(sim):
    return decomp.decompose(sim.signal, sim.fs)


def test_the_first_channels_do_not_depend_on_how_many_follow(sim):
    fewer, one = (simemg.simulate(8, 5.0, channels=count, recruitment="all", seed=3) for count in (2, 1))
    np.testing.assert_allclose(fewer.signal - fewer.clean, (sim.signal - sim.clean)[:, :2], atol=1e-12)
    np.testing.assert_allclose(one.signal - one.clean, (sim.signal - sim.clean)[:, 0], atol=1e-12)
    np.testing.assert_allclose(one.templates, sim.templates[..., 0], atol=1e-12)
    np.testing.assert_equal(one.spikes, sim.spikes)
    assert np.corrcoef((sim.signal - sim.clean).T)[np.triu_indices(4, 1)] == pytest.approx(0.3, abs=0.03)


def test_units_are_learnt_on_all_channels_at_once(sim, result, accuracy):
    assert (len(result.spikes), result.templates.shape[2], result.doubtful.any()) == (8, 4, False)
    assert min(accuracy(result.spikes, sim.spikes, sim.fs, pair=True)) >= 99.5


def test_more_channels_leave_fewer_errors(accuracy):
    sim, errors = simemg.simulate(24, 3.0, channels=4, recruitment="all", seed=4), []
    for count in (1, 2, 4):
        found = decomp.decompose(
            sim.signal[:, :count], sim.fs, sim.rough_templates[..., :count], bystanders=False
        )
        errors.append(200 - sum(accuracy(found.spikes, sim.spikes, sim.fs)))
    assert errors[0] > errors[1] >= errors[2] and errors[2] < 2


def test_a_streams_events_do_not_depend_on_the_chunks(sim, accuracy):
    def events(size):
        stream = decomp.Stream(sim.fs, sim.rough_templates)
        parts = [stream.push(sim.signal[at : at + size]) for at in range(0, len(sim.signal), size)]
        return np.concatenate([*parts, stream.close()])

    found = events(37)
    np.testing.assert_array_equal(found, events(9000))
    assert min(accuracy([found[found[:, 0] == k, 1] for k in range(8)], sim.spikes, sim.fs)) >= 99


def test_faulty_channels_are_named_and_do_no_harm(sim, accuracy):
    noise = 30 * sim.noise_sd * np.random.default_rng(0).standard_normal(len(sim.signal))
    rail = sim.noise_sd
    faulty = np.column_stack(
        [sim.signal, 0 * noise, 2 * sim.signal[:, 1], sim.signal[:, 2].clip(-rail, rail), noise]
    )
    with pytest.warns(decomp.RecordingWarning) as caught:
        found = decomp.decompose(faulty, sim.fs)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(
        f"Channel {text}" in said
        for text in ("4 is dead", "5 is a copy of channel 1", "6 is clipped", "7 is noisy")
    )
    assert min(accuracy(found.spikes, sim.spikes, sim.fs, pair=True)) >= 99.5


def test_mistakes_are_named(sim):
    for arguments, options, message in (
        ((sim.signal.T, sim.fs), {}, "looks transposed"),
        ((sim.signal, sim.fs, sim.templates), {"engine": "yu-lms"}, "takes one channel"),
        ((sim.signal, sim.fs, sim.templates.swapaxes(1, 2)), {}, "look swapped"),
        ((np.zeros((1000, 321)), sim.fs), {}, "limit is 320"),
    ):
        with pytest.raises(ValueError, match=message):
            decomp.decompose(*arguments, **options)


def test_every_file_carries_the_channels(sim, result, tmp_path):
    simemg.save(sim, tmp_path / "sim")
    np.testing.assert_array_equal(simemg.load(tmp_path / "sim").templates, sim.templates)
    recording = read_recording(tmp_path / "sim/signal.csv", channel="all")
    np.testing.assert_allclose(recording.signal, sim.signal, rtol=1e-8)
    np.testing.assert_allclose(
        read_templates(tmp_path / "sim", recording).waveforms, sim.rough_templates, rtol=1e-8
    )

    result = dataclasses.replace(result, channels=[4, 5, 6, 9], channel_names=list("abcd"))
    result.save(tmp_path / "run")
    np.testing.assert_equal(dataclasses.asdict(decomp.load(tmp_path / "run")), dataclasses.asdict(result))
    homes = np.array([4, 5, 6, 9])[np.ptp(result.templates, axis=1).argmax(axis=1)]
    assert pd.read_csv(tmp_path / "run/units.csv").channel.tolist() == homes.tolist()
    eaf = read_eaf(tmp_path / "run/spikes.eaf")
    np.testing.assert_array_equal(eaf.channels, homes[eaf.units - 1] + 1)
    assert len(read_annotation(tmp_path / "run/spikes.eaf").times_s) == 8
    two = decomp.io.Recording(sim.signal[:, :2], sim.fs, indices=(9, 5))
    for name in ("templates.csv", "result.npz", "spikes.eaf"):
        found = read_templates(tmp_path / "run" / name, two)
        start = found.anchors[0] - result.anchors[0]
        own = found.waveforms[0, start : start + result.templates.shape[1]]
        np.testing.assert_allclose(own, result.templates[0][:, [3, 1]], rtol=1e-8)


def test_a_large_signal_is_mapped_from_its_file_and_from_the_result(sim, tmp_path, monkeypatch):
    for module in ("assemble", "variables", "stored"):
        monkeypatch.setattr(f"decomp.io.{module}.LARGE", 1000)
    counts = np.rint(1000 * sim.signal).astype(np.int16)
    np.save(tmp_path / "a.npy", counts)
    for channel, kind in (("all", np.int16), ("3,1", np.float32)):
        signal = read_recording(tmp_path / "a.npy", sim.fs, channel).signal
        assert signal.dtype == kind and not signal.flags.owndata
    np.testing.assert_array_equal(signal, counts[:, [3, 1]])
    mapped, plain = (
        decomp.decompose(x, sim.fs, 1000 * sim.templates[..., [3, 1]])
        for x in (signal, 1.0 * counts[:, [3, 1]])
    )
    np.testing.assert_equal(mapped.spikes, plain.spikes)
    mapped.save(tmp_path / "run")
    again = decomp.load(tmp_path / "run").signal
    assert isinstance(again, np.memmap) and np.array_equal(again, signal)


def test_the_rats_sharp_waveforms(data_dir, accuracy):
    signal, fs, truth = rat(data_dir / "arrays/rat.npz", 0, 8.0)
    assert min(accuracy(decomp.decompose(signal, fs).spikes, truth, fs, pair=True)) >= 97
