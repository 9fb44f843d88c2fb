"""`assess` on results made by hand from a simulation's truth, so that each error is known."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal as dsp

import decomp
import simemg
from decomp.quality import assess


def truth(sim, units=None, **changes):
    units = range(len(sim.spikes)) if units is None else units
    fields = {
        "spikes": [sim.spikes[unit] for unit in units],
        "fine_spikes": [sim.spikes[unit].astype(float) for unit in units],
        "templates": sim.templates[list(units)],
        "anchors": np.abs(sim.templates[list(units)]).argmax(axis=1),
        "learnt": np.zeros(len(units), bool),
        "doubtful": np.zeros(len(units), bool),
        "signal": sim.signal,
    }
    return decomp.Result(fs=sim.fs, n_samples=len(sim.signal), **fields | changes)


def with_train(result, unit, train):
    return replace(
        result, spikes=[np.sort(train) if k == unit else old for k, old in enumerate(result.spikes)]
    )


@pytest.fixture(scope="module")
def sim():
    return simemg.simulate(4, 6.0, 10_000, snr_db=12.0, seed=3, recruitment="all", subsample=True)


@pytest.fixture(scope="module")
def clean(sim):
    return assess(truth(sim))


def test_the_truth_is_trusted(sim, clean):
    assert (clean.units.estimated_accuracy > 0.97).all()
    assert not clean.units.doubtful.any()
    assert [len(row) for row in clean.confidence] == list(clean.units.spikes) == list(map(len, sim.spikes))
    assert np.concatenate(clean.confidence).min() > 0.5
    assert clean.lost_s.shape == (0, 2)


def test_firing_statistics_match_the_intervals(sim, clean):
    intervals = [np.diff(times) for times in sim.spike_times_s]
    np.testing.assert_allclose(clean.units.rate_hz, [1 / x.mean() for x in intervals], rtol=1e-3)
    np.testing.assert_allclose(
        clean.units.interval_cv, [x.std(ddof=1) / x.mean() for x in intervals], rtol=1e-2
    )
    assert (clean.units.refractory_violations == 0).all()


def test_a_pause_does_not_lower_the_rate_and_a_doublet_is_a_violation(sim):
    train = np.concatenate([np.arange(1000, 20_000, 1000), np.arange(40_000, 59_000, 1000)])
    row = assess(with_train(truth(sim), 0, train)).units.iloc[0]
    assert row.rate_hz == pytest.approx(10.0, rel=1e-3)
    assert row.interval_cv < 0.01
    assert assess(with_train(truth(sim), 0, [*train, 5100, 7190, 9250])).units.refractory_violations[0] == 2


def test_energy_and_snr_match_another_filter_on_the_true_noise(sim, clean):
    taps = dsp.firwin(401, clean.band_hz[0], pass_zero=False, fs=sim.fs)
    whole, noise = (dsp.convolve(x, taps, "valid") for x in (sim.signal, sim.signal - sim.clean))
    assert clean.band_hz == (250.0, 5000.0)
    assert clean.unexplained == pytest.approx(noise.var() / whole.var(), rel=0.05)
    assert clean.noise_share == pytest.approx(noise.var() / whole.var(), rel=0.05)
    peaks = [np.abs(dsp.convolve(row, taps)).max() for row in sim.templates]
    np.testing.assert_allclose(clean.units.snr_db, 20 * np.log10(peaks / noise.std()), atol=0.3)


def test_a_unit_left_out_is_unexplained_but_is_not_noise(sim, clean):
    quality = assess(truth(sim, [0, 1, 3]))
    share = len(sim.spikes[2]) * np.sum(sim.templates[2] ** 2) / np.sum(sim.signal**2)
    assert quality.unexplained - clean.unexplained == pytest.approx(share, rel=0.15)
    assert quality.noise_share == pytest.approx(clean.noise_share, rel=0.2)


@pytest.mark.parametrize("fs", [4000.0, 10_240.0, 23_437.5, 48_000.0])
def test_fine_times_beat_whole_samples_on_the_inputs_clock(fs):
    sim = simemg.simulate(3, 3.0, fs, snr_db=20.0, seed=1, recruitment="all", subsample=True)
    quality = assess(truth(sim))
    errors = (np.concatenate(quality.times_s) - np.concatenate(sim.spike_times_s)) * fs
    assert np.sqrt(np.mean(errors**2)) < 0.5 * np.sqrt(1 / 12)  # half the error of rounding
    assert (quality.units.estimated_accuracy > 0.95).all()
    assert quality.unexplained < 2 * quality.noise_share


def test_false_shifted_and_misnamed_spikes_get_a_low_confidence(sim):
    own, stolen = sim.spikes[2], sim.spikes[1][[10, 40]]
    wrong = np.concatenate([(own[[5, 25]] + own[[6, 26]]) // 2, own[[15, 50]] + 15, stolen])
    result = with_train(truth(sim), 2, np.concatenate([np.delete(own, [15, 50]), wrong]))
    result = with_train(result, 1, np.setdiff1d(sim.spikes[1], stolen))
    confidence, is_wrong = assess(result).confidence[2], np.isin(result.spikes[2], wrong)
    assert confidence[is_wrong].max() < 0.2
    assert np.median(confidence[~is_wrong]) > 0.95


def test_missed_spikes_lower_the_accuracy_but_not_the_confidence(sim):
    kept = np.delete(sim.spikes[2], slice(3, None, 6))
    quality = assess(with_train(truth(sim), 2, kept))
    assert quality.units.estimated_accuracy[2] == pytest.approx(len(kept) / len(sim.spikes[2]), abs=0.05)
    assert np.median(quality.confidence[2]) > 0.95
    assert list(quality.units.doubtful) == [False, False, True, False]


@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_a_pause_hides_spikes_only_if_the_background_rises_in_it(sim, noise):
    train, signal = sim.spikes[0], sim.signal.copy()
    gone = (train > 20_000) & (train < 40_000)
    for spike in train[gone]:
        start = spike - np.abs(sim.templates[0]).argmax()
        signal[start : start + sim.templates.shape[1]] -= sim.templates[0]
    signal[20_000:40_000] += np.random.default_rng(0).normal(0, noise * sim.noise_sd, 20_000)
    units = assess(with_train(truth(sim, signal=signal), 0, train[~gone])).units
    assert units.estimated_accuracy[0] == pytest.approx(1.0 - noise * gone.mean(), abs=0.05)
    assert list(units.doubtful) == [bool(noise), False, False, False]


def test_the_results_flags_carry_over(sim):
    flags = np.array([False, True, False, False])
    units = assess(truth(sim, learnt=~flags, doubtful=flags)).units
    assert (list(units.learnt), list(units.doubtful)) == (list(~flags), list(flags))


@pytest.mark.parametrize("gain", [1e-6, 3e4])
def test_scale_offset_drift_and_hum_change_little(sim, clean, gain):
    time_s = np.arange(len(sim.signal)) / sim.fs
    extra = 100 + 3 * time_s + sim.signal.std() * np.sin(2 * np.pi * 60 * time_s)
    quality = assess(truth(sim, signal=gain * (sim.signal + extra), templates=gain * sim.templates))
    assert quality.unexplained == pytest.approx(clean.unexplained, rel=0.02)
    np.testing.assert_allclose(quality.units.snr_db, clean.units.snr_db, atol=0.1)
    np.testing.assert_allclose(quality.units.estimated_accuracy, clean.units.estimated_accuracy, atol=0.02)


@pytest.mark.parametrize("filler", [np.nan, 0.0])
def test_dropouts_count_in_no_measure(sim, clean, filler):
    signal, gone = sim.signal.copy(), np.r_[0:3000, 30_000:31_500]
    signal[gone] = filler
    quality = assess(truth(sim, signal=signal, spikes=[np.setdiff1d(train, gone) for train in sim.spikes]))
    np.testing.assert_allclose(quality.lost_s, [[0.0, 0.3], [3.0, 3.15]], atol=1e-3)
    assert quality.unexplained == pytest.approx(clean.unexplained, rel=0.05)
    np.testing.assert_allclose(quality.units.rate_hz, clean.units.rate_hz, rtol=0.015)
    assert (quality.units.estimated_accuracy > 0.96).all()


def test_an_artefact_and_clipping_spoil_nothing_else(sim, clean):
    signal = np.clip(sim.signal, *np.quantile(sim.signal, [0.001, 0.999]))
    signal[20_000:20_020] = 1e4
    quality = assess(truth(sim, signal=signal))
    np.testing.assert_allclose(quality.lost_s, [[2.0, 2.004]], atol=1e-3)
    assert quality.unexplained == pytest.approx(clean.unexplained, abs=0.02)
    assert not quality.units.doubtful.any()


def test_a_signal_without_noise_is_trusted():
    sim = simemg.simulate(4, 2.0, snr_db=np.inf, recruitment="all")
    quality = assess(truth(sim))
    assert quality.unexplained < 1e-3
    assert (quality.units.estimated_accuracy > 0.97).all()


def test_regular_trains_with_no_waveforms_under_them_are_doubtful(sim):
    quality = assess(truth(sim, signal=sim.signal - sim.clean))
    assert (quality.units.estimated_accuracy < 0.3).all() and quality.units.doubtful.all()


def test_the_example_in_the_docs_runs(tmp_path, monkeypatch):
    text = (Path(__file__).parents[3] / "docs" / "quality.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names := {})
    assert len(names["trusted"]) == 4
    assert "Four units" in (tmp_path / "report.html").read_text("utf-8")


def test_what_cannot_be_measured_is_blank(sim):
    result = with_train(with_train(truth(sim), 0, np.empty(0, int)), 1, sim.spikes[1][5:6])
    units = assess(result).units.set_index("unit")
    assert units.loc[0].dropna().to_dict() == {
        "spikes": 0,
        "learnt": False,
        "doubtful": True,
        "reason": "It has no spikes.",
        "measurable": False,
        "unmeasurable_reason": "The unit is doubtful. It has too few clean discharges.",
        "name": 0,
    }
    assert units.loc[1, ["rate_hz", "interval_cv", "refractory_violations"]].isna().all()
    assert list(units.spikes[:2]) == [0, 1]


def test_no_units(sim):
    quality = assess(truth(sim, [], signal=sim.signal - sim.clean))
    assert (len(quality.units), quality.confidence, quality.unexplained) == (0, [], 1.0)
    assert quality.noise_share > 0.95
    assert "estimated_accuracy" in quality.units


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("signal", [None, np.zeros(60_000), np.full(60_000, np.nan)])
def test_without_a_signal_only_the_trains_are_described(sim, signal):
    quality = assess(truth(sim, signal=signal))
    assert np.isnan([quality.unexplained, *quality.units.estimated_accuracy, *quality.confidence[0]]).all()
    np.testing.assert_array_equal(quality.times_s[0], sim.spikes[0] / sim.fs)


def test_bad_arguments_are_named(sim):
    with pytest.raises(ValueError, match="got Simulation"):
        assess(sim)
    with pytest.raises(ValueError, match="unit 0 must be finite and sorted"):
        assess(truth(sim, [0], spikes=[sim.spikes[0][::-1]]))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=12)
@given(
    size=st.sampled_from([1, 5, 40, 300, 3000]),
    places=st.lists(st.lists(st.floats(0, 1)), min_size=4, max_size=4),
)
def test_any_trains_on_any_length_give_probabilities_and_nearby_times(sim, size, places):
    trains = [np.unique(np.rint(np.array(row) * (size - 1)).astype(int)) for row in places]
    quality = assess(replace(truth(sim, spikes=trains, signal=sim.signal[:size]), n_samples=size))
    for train, times_s, confidence in zip(trains, quality.times_s, quality.confidence, strict=True):
        assert (np.abs(times_s * sim.fs - train) <= 1 + 1e-6).all()
        assert ((confidence >= 0) & (confidence <= 1)).all() or size == 1
