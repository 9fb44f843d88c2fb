"""Strong efforts, and recordings that change: the background, the gain, the site, hum and stimuli."""

import dataclasses

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import decomp
import simemg
from bench.suite.records import agreements
from bench.suite.signals import simulate
from decomp import edit
from decomp.condition.hum import find_hum, without_hum
from decomp.io import read_recording
from decomp.learn.gain import find_gain
from decomp.quality import assess
from simemg import muscle

pytestmark = pytest.mark.filterwarnings("ignore::decomp.RecordingWarning")


def right(trains, truth, fs):
    return int((agreements(trains, [train for train in truth if len(train)], fs) >= 90).sum())


def said(result, words):
    return [message for message in result.warnings if words in message]


@pytest.fixture(scope="module")
def plain():
    return simulate("plain", 1001, 6.0)


@pytest.fixture(scope="module")
def weak():
    sim = muscle.simulate(0.05, seed=1000, duration_s=5.0)
    return sim, right(decomp.decompose(sim.signal, sim.fs).spikes, sim.spikes, sim.fs)


def test_a_dense_signal_is_not_taken_for_noise():
    sim = muscle.simulate(0.4, seed=1000, duration_s=6.0)
    result = decomp.decompose(sim.signal, sim.fs)
    agreed = agreements(result.spikes, [train for train in sim.spikes if len(train)], sim.fs)
    assert (agreed >= 90).sum() >= 14 and agreed[~result.doubtful].min() >= 80


def test_the_plateau_of_a_ramp_is_not_fitted_away():
    sims = [muscle.simulate(0.3, seed=seed, duration_s=14.0, profile="ramp") for seed in (1000, 1001)]
    results = [decomp.decompose(sim.signal, sim.fs) for sim in sims]
    assert sum(right(own.spikes, sim.spikes, sim.fs) for own, sim in zip(results, sims, strict=True)) >= 46


@settings(max_examples=4, phases=[Phase.generate])
@given(st.sampled_from([0, 1, 6]), st.sampled_from([0, 3]), st.floats(-6, 6))
def test_rest_and_scale_leave_the_yield_much_the_same(weak, before_s, after_s, decades):
    (sim, alone), rng = weak, np.random.default_rng(0)
    before, after = (rng.normal(0, sim.noise_sd, round(seconds * sim.fs)) for seconds in (before_s, after_s))
    result = decomp.decompose(np.r_[before, sim.signal, after] * 10**decades, sim.fs)
    assert right([train - len(before) for train in result.spikes], sim.spikes, sim.fs) >= alone - 1 >= 6
    assert not len(result.unresolved) and not result.moves


def test_a_stretch_that_cannot_be_resolved_is_marked_and_is_no_pause(plain, tmp_path):
    signal = plain.signal.copy()
    crowd = muscle.simulate(0.9, duration_s=1.5).signal
    signal[20_000:35_000] += crowd * 2 * np.abs(plain.signal).max() / crowd.std()
    result = decomp.decompose(signal, plain.fs)
    np.testing.assert_allclose(result.unresolved, [[20_000, 35_000]], atol=2500)
    assert said(result, "too dense to resolve at 2.0") and not result.doubtful.any()
    outside = [[t[(t < 17_500) | (t > 37_500)] for t in side] for side in (result.spikes, plain.spikes)]
    assert right(*outside, plain.fs) == 7 == len(result.spikes)
    rates_hz = [len(train) / 6.0 for train in plain.spikes]
    np.testing.assert_allclose(np.sort(assess(result).units.rate_hz), np.sort(rates_hz), rtol=0.06)
    result.save(tmp_path)
    np.testing.assert_equal(dataclasses.asdict(decomp.load(tmp_path)), dataclasses.asdict(result))


def test_a_whole_block_that_is_too_dense_is_marked(plain, monkeypatch):
    monkeypatch.setattr("decomp.learn.recording.BLOCK_S", 3.0)
    crowd = muscle.simulate(0.9, duration_s=3.0).signal
    signal = np.r_[plain.signal, crowd * np.abs(plain.signal).max() / crowd.std()]
    result = decomp.decompose(signal, plain.fs)
    np.testing.assert_allclose(result.unresolved, [[60_000, 90_000]], atol=2500)
    assert right(result.spikes, plain.spikes, plain.fs) == 7 == len(result.spikes)


@pytest.mark.parametrize("gain", [2.0, 0.2])
def test_a_step_of_the_gain_is_followed(plain, gain):
    signal = plain.signal * np.where(np.arange(60_000) < 31_234, 1.0, gain)
    given = signal.copy()
    result = decomp.decompose(signal, plain.fs)
    ((sample, found),) = result.model.gains
    assert (
        abs(sample - 31_234) < 500 and found == pytest.approx(gain, rel=0.05) and said(result, "gain steps")
    )
    assert right(result.spikes, plain.spikes, plain.fs) == 7 == len(result.spikes)
    np.testing.assert_array_equal(signal, given)


def test_new_units_start_where_the_needle_moves(weak):
    first, second = weak[0], muscle.simulate(0.05, seed=1001, duration_s=5.0)
    result = decomp.decompose(np.r_[first.signal, second.signal], first.fs)
    assert result.moves == [pytest.approx(50_000, abs=500)] and said(result, "moves to other units")
    truth = [*first.spikes, *(train + 50_000 for train in second.spikes)]
    alone = weak[1] + right(decomp.decompose(second.signal, second.fs).spikes, second.spikes, second.fs)
    agreed = agreements(result.spikes, [train for train in truth if len(train)], first.fs)
    assert (agreed >= 90).sum() >= alone - 1
    for trains in (result.spikes, edit.refine(result).spikes):
        assert all(train[-1] < result.moves[0] + 50 or train[0] > result.moves[0] - 50 for train in trains)


def test_two_real_sites_are_told_apart(data_dir):
    one, other = (read_recording(data_dir / f"needle/N2001{name}BB66.hea") for name in ("C01", "C03"))
    length = round(5 * one.fs)
    result = decomp.decompose(np.r_[one.signal[:length], other.signal[:length]], one.fs)
    assert result.moves == [pytest.approx(length, abs=0.1 * one.fs)]


@pytest.mark.parametrize("kind", ["drift:2", "sporadic", "bursts"])
def test_a_slip_or_a_pause_is_no_move(kind):
    sim = simulate(kind, 1000, 8.0)
    result = decomp.decompose(sim.signal, sim.fs)
    assert (result.moves, result.model.gains, len(result.unresolved)) == ([], (), 0)


def hum(length, fs, hz):
    phase = 2 * np.pi * hz * np.arange(length) / fs
    starts = np.random.default_rng(0).uniform(0, 7, 60)
    return sum(np.cos(k * phase + start) / k**0.5 for k, start in enumerate(starts, 1))


@pytest.mark.parametrize("hz", [49.93, 60.02])
def test_hum_with_many_harmonics_is_called_hum_and_costs_no_unit(plain, hz):
    result = decomp.decompose(plain.signal + 2 * plain.signal.std() * hum(60_000, plain.fs, hz), plain.fs)
    assert (
        result.model.hum_hz == pytest.approx(hz, abs=0.02)
        and len(result.warnings) == len(said(result, "hum")) == 1
    )
    assert right(result.spikes, plain.spikes, plain.fs) == 7 == len(result.spikes)


def test_hum_comes_off_each_channel_and_leaves_a_dropout_as_it_is():
    noise = np.random.default_rng(1).normal(size=(20_000, 2))
    signal = noise + hum(20_000, 10_000.0, 50.0)[:, None] * [3.0, -1.0]
    signal[5000:5500, 0], signal[9000:9500, 1] = np.nan, 0.0
    assert (
        find_hum(noise, 10_000.0) is None
        and find_hum(noise[:, 0] + 30 * (np.arange(20_000) % 1000 == 0), 10_000.0) is None
    )
    cleaned = without_hum(signal, 10_000.0, find_hum(signal, 10_000.0))
    assert np.isnan(cleaned[5000:5500, 0]).all() and not cleaned[9001:9499, 1].any()
    assert np.std((cleaned - noise)[10_000:]) < 0.4


def test_stimuli_at_irregular_times_are_no_unit(plain):
    signal, pulse = plain.signal.copy(), np.r_[np.ones(5), -np.ones(5), -0.2 * np.exp(-np.arange(190) / 30)]
    for start in np.cumsum(np.random.default_rng(0).integers(1000, 4000, 20)):
        signal[start : start + 200] += 4 * np.abs(plain.signal).max() * pulse
    result = decomp.decompose(signal, plain.fs)
    assert said(result, "20 times at irregular intervals")
    assert right(result.spikes, plain.spikes, plain.fs) == 7 == len(result.spikes)


def test_stimuli_cast_no_doubt_on_the_units_beside_them(tmp_path):
    sim = simulate("stimulus", 1002)
    decomp.decompose(sim.signal, sim.fs).save(tmp_path)
    result = decomp.load(tmp_path)
    assert right(result.spikes, sim.spikes, sim.fs) == 7 and not assess(result).units.doubtful.any()


def test_neurons_that_fire_at_random_are_found():
    found = []
    for seed in range(1000, 1006):
        law = {"t0_ms": 50, "beta": 1.0, "refractory_ms": 3, "recruitment": "all"}
        sim = simemg.simulate(3, 2.0, 24_000.0, np.inf, seed, size_ratio=1.5, subsample=True, **law)
        noise = np.random.default_rng(seed).normal(0, 0.15 * np.abs(sim.templates).max(), len(sim.signal))
        found.append(right(decomp.decompose(sim.signal + noise, sim.fs).spikes, sim.spikes, sim.fs))
    assert np.median(found) == 3 and min(found) >= 1


def test_refining_a_result_with_no_edits_changes_next_to_nothing(data_dir, tmp_path):
    recording = read_recording(data_dir / "clinic/N2001M02BB01.hea")
    decomp.decompose(recording.signal, recording.fs).save(tmp_path)
    result = decomp.load(tmp_path)
    refined = edit.refine(result)
    assert not result.moves and agreements(refined.spikes, result.spikes, result.fs).min() >= 95
    before, after = (assess(each).units.estimated_accuracy for each in (result, refined))
    np.testing.assert_allclose(after, before, atol=0.03)


def test_a_model_is_not_used_for_another_signal(plain):
    result = decomp.decompose(plain.signal, plain.fs)
    scaled = dataclasses.replace(result, signal=1000 * result.signal, templates=1000 * result.templates)
    assert assess(scaled).units.estimated_accuracy.min() > 0.95


def test_many_units_do_not_fit_the_noise_away_at_a_low_rate():
    sims = [muscle.simulate(0.35, seed=seed, duration_s=8.0, fs=5000.0) for seed in (1133, 1000, 1001)]
    found = [decomp.decompose(sim.signal, sim.fs).spikes for sim in sims]
    assert sum(right(own, sim.spikes, sim.fs) for own, sim in zip(found, sims, strict=True)) >= 25


def test_a_mixture_does_not_swallow_the_units_of_two_records_that_are_added(data_dir):
    one, other = (read_recording(data_dir / f"needle/N2001C0{k}BB66.hea") for k in (1, 2))
    result = decomp.decompose(one.signal + other.signal, one.fs, threads=2)
    assert np.count_nonzero(~result.doubtful) >= 20


@pytest.mark.parametrize(("seed", "gain"), [(1002, 2.0), (1005, 2.0), (1000, 0.5)])
def test_a_step_of_the_gain_in_a_whole_muscle_is_not_taken_for_one_of_the_effort(seed, gain):
    signal = muscle.simulate(0.15, seed=seed, duration_s=6.0).signal
    sample, found = find_gain(signal * np.where(np.arange(60_000) < 31_234, 1.0, gain), 10_000.0)
    assert sample == pytest.approx(31_234, abs=500) and found == pytest.approx(gain, rel=0.05)
    stronger = muscle.simulate(0.35, seed=seed, duration_s=3.0).signal
    assert find_gain(np.r_[signal, stronger], 10_000.0) is None


def test_a_step_of_the_gain_before_a_move_is_listed_for_both_sites(weak):
    first, second = weak[0], muscle.simulate(0.05, seed=1001, duration_s=5.0)
    signal = np.r_[first.signal, second.signal] * np.where(np.arange(100_000) < 24_000, 1.0, 3.0)
    result = decomp.decompose(signal, first.fs)
    assert result.moves == [pytest.approx(50_000, abs=500)]
    np.testing.assert_allclose(result.model.gains, [(24_000, 3.0), (50_000, 3.0)], rtol=0.05)


@pytest.mark.parametrize("gain", [3.0, 0.3])
@pytest.mark.parametrize("filler", [0.0, np.nan])
def test_a_long_dropout_at_a_step_of_the_gain_is_no_error(plain, gain, filler):
    side = np.tile(plain.signal, 4)
    step = find_gain(np.r_[side, np.full(30_000, filler), gain * side], plain.fs)
    assert step is None or (239_500 < step[0] < 270_500 and step[1] == pytest.approx(gain, rel=0.05))
