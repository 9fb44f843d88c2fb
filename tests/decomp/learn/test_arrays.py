"""Arrays and grids, from the signal to a stream and an edit."""

import copy

import numpy as np
import pytest
from scipy.signal import resample_poly

import decomp
import simemg
from bench.grid import yields
from bench.suite import arrays
from decomp import edit
from decomp.condition import calibrate
from decomp.learn.steps import find_step
from simemg import muscle

pytestmark = pytest.mark.filterwarnings("ignore::decomp.RecordingWarning")


def scores(result, spikes):
    return yields.judge(result.spikes, ~result.doubtful, spikes, result.fs).columns()


@pytest.fixture(scope="module")
def sim():
    return muscle.simulate(0.15, "grid", seed=0, duration_s=9.0)


@pytest.fixture(scope="module")
def result(sim):
    return decomp.decompose(sim.signal[:12_288], sim.fs)


@pytest.fixture(scope="module")
def truth(sim):
    return [train[train < 12_288] for train in sim.spikes]


def test_a_grid_gives_many_right_units_and_trusts_no_wrong_one(result, truth):
    found = scores(result, truth)
    assert found["yield"] >= 15 and not found["wrong"]


def test_threads_change_nothing_and_progress_only_rises(sim, result):
    shares = []
    again = decomp.decompose(sim.signal[:12_288], sim.fs, threads=2, progress=lambda _, at: shares.append(at))
    np.testing.assert_equal(again.spikes, result.spikes)
    assert len(shares) > 8 and shares == sorted(shares)


@pytest.mark.parametrize("trouble", ["differential", "hum", "gain", "lost contact", "five times the rate"])
def test_a_trouble_leaves_the_yield_much_the_same(sim, result, truth, trouble):
    signal, fs, rng = sim.signal[:12_288].copy(), sim.fs, np.random.default_rng(0)
    times, rate = np.arange(len(signal))[:, None] / fs, 5 if "rate" in trouble else 1
    if trouble == "differential":
        signal = np.diff(signal, axis=1)
    elif trouble == "hum":
        signal += sum(
            np.sin(2 * np.pi * 50.1 * k * times + k) * rng.uniform(0, 200 / k, 64) for k in range(1, 19)
        )
    elif trouble == "gain":
        signal[6000:] *= 2
    elif trouble == "lost contact":
        signal[6000:, 20] = np.nan
    else:
        signal = resample_poly(signal, rate, 1, axis=0) + rng.normal(size=(rate * len(signal), 64))
    found = decomp.decompose(signal, rate * fs)
    counts = scores(found, [rate * train for train in truth])
    assert counts["yield"] >= 0.8 * scores(result, truth)["yield"] and not counts["wrong"]
    assert found.model.sites[0].conditioning.factor >= rate // 2
    said = {
        "hum": "Mains hum at 50.1 Hz",
        "gain": "The gain steps",
        "lost contact": "Channel 20 has no signal",
    }
    assert said.get(trouble, "") in " ".join(found.warnings)


def test_the_heart_is_named_and_is_no_unit():
    sim = muscle.simulate(0.03, "grid", seed=0, duration_s=14.0, ecg_uv=2000)
    result = decomp.decompose(sim.signal, sim.fs)
    assert "The heart (ECG)" in " ".join(result.warnings)
    assert scores(result, sim.spikes)["yield"] and not scores(result, sim.spikes)["wrong"]


def test_noise_with_a_grids_cross_spectra_gives_no_trusted_unit(sim):
    assert decomp.decompose(arrays.phase_randomised(sim.signal, 0), sim.fs).doubtful.all()


def test_a_move_is_found_and_a_rise_of_the_effort_is_none(sim):
    used, rest = tuple(range(64)), sim.noise_sd * np.random.default_rng(0).normal(size=sim.signal.shape)
    moved = find_step(np.r_[sim.signal[:9000], np.roll(sim.signal[9000:], 15, axis=1)], sim.fs, used, [])
    assert moved.gain is None and abs(moved.sample - 9000) < 100
    assert find_step(np.r_[rest, sim.signal], sim.fs, used, []) is None
    assert find_step(sim.signal, sim.fs, used, []) is None


@pytest.mark.parametrize("whole", [True, False])
def test_a_stream_follows_the_units_of_a_result_or_of_its_templates_whatever_the_chunks(
    sim, result, truth, whole
):
    later, given = (
        sim.signal[12_288:],
        result if whole else decomp.Templates(result.templates, result.anchors),
    )
    stream, delays = decomp.Stream(sim.fs, given), []
    twin = copy.deepcopy(stream)
    for at in range(0, len(later), 7):
        samples = stream.push(later[at : at + 7])[:, 1]
        delays += list(at + 7 - samples[whole | (samples > sim.fs / 2)])
    for each, rest in ((stream, later[:0]), (twin, later)):
        each.push(rest)
        each.close()
    np.testing.assert_equal(stream.result().spikes, twin.result().spikes)
    found = scores(stream.result(), [train[train >= 12_288] - 12_288 for train in sim.spikes])
    assert found["yield"] >= (0.7 if whole else 0.5) * scores(result, truth)["yield"]
    assert max(delays) < 0.07 * sim.fs


def test_a_tight_bound_on_the_delay_is_still_kept():
    sim = simemg.simulate(17, 1.0, channels=32, recruitment="all", seed=0)
    stream, delays = decomp.Stream(sim.fs, sim.templates, max_delay_ms=10), []
    for at in range(len(sim.signal)):
        samples = stream.push(sim.signal[at : at + 1])[:, 1]
        delays += list(at + 1 - samples[samples > sim.fs / 2])
    assert delays and max(delays) <= 0.010 * sim.fs


def test_refining_finds_lost_spikes_and_keeps_to_what_the_user_has_decided(result):
    unit = len(result.spikes) - 1
    lost, banned = copy.deepcopy(result), int(result.spikes[unit][5])
    lost.spikes[unit - 1], lost.fine_spikes[unit - 1] = (
        result.spikes[unit - 1][::2],
        result.fine_spikes[unit - 1][::2],
    )
    refined = edit.refine(edit.remove(lost, unit, banned))
    assert np.abs(refined.spikes[unit] - banned).min() > 5
    assert len(refined.spikes[unit]) == len(result.spikes[unit]) - 1
    np.testing.assert_allclose(refined.spikes[unit - 1], result.spikes[unit - 1], atol=1)


def test_the_limits_of_channels_and_units_are_reached(accuracy):
    rng, fs = np.random.default_rng(0), 2048.0
    templates = np.diff(rng.normal(size=(256, 13, 320)), axis=1) * np.hanning(12)[:, None]
    spikes, signal = [np.cumsum(rng.integers(300, 500, 5)) for _ in templates], rng.normal(size=(2600, 320))
    for template, train in zip(templates, spikes, strict=True):
        signal[train[:, None] + np.arange(12) - 6] += template
    assert calibrate(signal, fs, array=True).channels == 128
    result = decomp.decompose(signal, fs, decomp.Templates(templates, np.full(256, 6)))
    assert min(accuracy(result.spikes, spikes, fs)) > 99


def test_the_real_grid_gives_its_softwares_units_and_more_which_a_stream_follows(data_dir, accuracy):
    with np.load(data_dir / "arrays" / arrays.GRID_FILE) as file:
        signal, unit, sample = file["counts"][16_384:36_864], file["unit"], file["sample"] - 16_384
    result = decomp.decompose(signal, 2048.0)
    assert np.count_nonzero(~result.doubtful) >= 20
    known = [sample[(unit == k) & (sample >= 0) & (sample < len(signal))] for k in range(1, 5)]
    assert accuracy(result.spikes, known, 2048.0, pair=True)[0] > 90
    stream = decomp.Stream(2048.0, result)
    stream.push(signal[:6000])
    stream.close()
    assert min(accuracy(stream.result().spikes, result.excerpt(0, 6000).spikes, 2048.0)) > 92
