"""The clinic's measures, on waveforms whose values are known in closed form."""

import numpy as np
import pytest

import decomp
from decomp.data.recording import Recording
from decomp.data.trains import recruitment
from decomp.quality import assess

FS = 20_000.0
MS = (np.arange(401) - 200) / 20


def measured(waveform, jiggle=0.0, **more):
    rng, train = (
        np.random.default_rng(0),
        np.arange(20_000, 100_000, 2000) + np.random.default_rng(1).integers(-200, 200, 40),
    )
    signal = 3.0 + np.linspace(0, 1, 120_000) + rng.normal(0, 0.001, 120_000)
    for at in train:
        signal[at - 200 : at + 201] += waveform * (1 + jiggle * rng.standard_normal())
    # The template is a poor one, so the values can only come from the signal.
    rough = {
        "templates": 0.7 * waveform[None],
        "anchors": np.array([200]),
        "learnt": np.zeros(1, bool),
        "doubtful": np.zeros(1, bool),
    }
    result = decomp.Result(
        spikes=[train], fine_spikes=[1.0 * train], fs=FS, n_samples=120_000, signal=signal, **rough, **more
    )
    return assess(result).units.iloc[0], train / FS


def test_three_half_waves():
    row, _ = measured(np.cos(np.pi * MS / 2) * (np.abs(MS) < 3))
    assert (row.phases, row.turns) == (3, 3)
    assert (row.amplitude, row.duration_ms, row.area) == pytest.approx((2, 6, 12 / np.pi), rel=0.02)
    assert row.jiggle_percent < 1


def test_a_notch_adds_turns_and_a_satellite_adds_nothing():
    row, _ = measured(
        sum(size * np.exp(-0.5 * ((MS - at) / 0.3) ** 2) for size, at in ((1, 0), (0.8, 1), (0.3, 8)))
    )
    assert (row.phases, row.turns) == (1, 3) and 2.4 < row.duration_ms < 2.9


def test_jiggle_is_the_median_change_over_the_area():
    row, _ = measured(np.cos(np.pi * MS / 2) * (np.abs(MS) < 3), jiggle=0.2)
    assert row.jiggle_percent == pytest.approx(100 * 0.954 * 0.2, rel=0.3)


def test_recruitment_ignores_a_stray_spike_and_reads_the_force():
    times_s, before = np.r_[0.7, 1.0, 1.35, np.arange(1.4, 3, 0.1)], np.array([[-np.inf, 0.0]])
    assert recruitment(times_s, np.ones(len(times_s)), before) == 0.7
    assert recruitment(times_s, np.where(times_s < 1.2, 0.1, 1.0), before) == 1.35
    assert recruitment(np.r_[0.5, times_s + 1], np.ones(len(times_s) + 1), before) == 1.7
    assert np.isnan(recruitment(1.5 * np.arange(1, 6), np.ones(5), before))
    force = Recording(2.0 * np.arange(1000) / 100, 100.0, "N", start_s=9.0)
    row, times_s = measured(np.exp(-(MS**2)), force=force, start_s=10.0)
    assert (row.recruitment_s, row.derecruitment_s) == pytest.approx(10 + times_s[[0, -1]], abs=1e-4)
    assert (row.recruitment_force, row.derecruitment_force) == pytest.approx(
        2 + 2 * times_s[[0, -1]], abs=1e-3
    )
