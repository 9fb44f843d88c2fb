"""The clinic's measures, on waveforms whose values are known in closed form."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import decomp
from decomp import edit
from decomp.data.recording import Recording
from decomp.data.trains import recruitment
from decomp.quality import assess

FS = 20_000.0
MS, LONG_MS = (np.arange(401) - 200) / 20, (np.arange(1601) - 800) / 20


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


def bump(size, at_ms, width_ms):
    return size * np.exp(-0.5 * ((LONG_MS - at_ms) / width_ms) ** 2)


def clinical(shapes, noise_uv=10.0, unit="µV", count=90, jitter_ms=0.0):
    """Units that overlap at random, on a baseline that drifts. Their templates hold only 6 ms."""
    rng, scale = np.random.default_rng(0), 1e-3 if unit == "mV" else 1.0
    trains = [np.cumsum(rng.integers(1500, 2700, count)) for _ in shapes]
    signal = rng.normal(0, noise_uv, 220_000) + 500 + 200 * np.sin(np.arange(220_000) / 5000)
    for shape, train in zip(shapes, trains, strict=True):
        for at in train:
            signal[at - 800 : at + 801] += shape + (
                bump(300, 1.5 + rng.normal(0, jitter_ms), 0.2) if jitter_ms else 0
            )
    return decomp.Result(
        spikes=trains,
        fine_spikes=[1.0 * train for train in trains],
        templates=scale * np.array(shapes)[:, 740:861],
        anchors=np.full(len(shapes), 60),
        learnt=np.zeros(len(shapes), bool),
        doubtful=np.zeros(len(shapes), bool),
        fs=FS,
        n_samples=len(signal),
        signal=scale * signal,
        unit=unit,
    )


def triphasic(size):
    return bump(-0.3 * size, -1.6, 0.9) + bump(size, 0, 0.3) + bump(-0.15 * size, 3, 2)


@pytest.mark.parametrize("unit", ["µV", "mV"])
def test_overlapping_muaps_come_out_whole_and_are_measured_in_microvolts(unit):
    shapes = [triphasic(2000) + bump(-80, 8, 5), triphasic(300) + bump(90, 20, 0.3), bump(70, 0, 0.3)]
    quality = assess(clinical(shapes, unit=unit))
    for shape, muap, row in zip(shapes, quality.muaps, quality.units.itertuples(), strict=True):
        seen = muap.waveform[:1401] * (1000 if unit == "mV" else 1)
        assert np.abs(seen - shape[200:]).max() < 8
        beyond = LONG_MS[(np.abs(shape) > 10) & (LONG_MS < 19)]
        assert (row.onset_ms, row.end_ms) == pytest.approx(beyond[[0, -1]], abs=0.6)
        assert row.amplitude_uv == pytest.approx(np.ptp(shape), abs=6) and row.peak_to_peak == row.amplitude
        assert row.size_index == pytest.approx(
            2 * np.log10(row.amplitude_uv / 1000) + row.area / row.amplitude
        )
    units = quality.units
    assert (list(units.phases), list(units.satellites)) == ([3, 3, 1], [0, 1, 0])
    assert units.rise_time_ms[2] == pytest.approx(1.687 * 0.3, abs=0.08)
    assert (
        list(units.measurable) == [True, True, False]
        and units.unmeasurable_reason[2] == "It is under 100 µV."
    )


def test_jiggle_tells_jitter_from_noise():
    stable = assess(clinical([triphasic(100)], noise_uv=15.0)).units.iloc[0]
    jittery = assess(clinical([triphasic(300)], noise_uv=15.0, jitter_ms=0.1)).units.iloc[0]
    assert stable.jiggle_percent < 4 and stable.jiggle_ccc > 0.97
    assert jittery.jiggle_percent > 7
    quiet = assess(clinical([triphasic(300)], noise_uv=0.1, jitter_ms=0.1)).units.iloc[0]
    assert 1 - jittery.jiggle_ccc == pytest.approx(1 - quiet.jiggle_ccc, rel=0.5) and quiet.jiggle_ccc < 0.99


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"unit": ""}, "unit is not known"),
        ({"count": 12, "noise_uv": 3.0}, "only 12 clean discharges"),
        ({"noise_uv": 250.0}, "baseline has over 5 µV"),
        ({"shapes": [bump(400, 0, 2.0)]}, "distant"),
        ({"shapes": [triphasic(600) + bump(-10.5, 12, 6) + bump(-7, 23, 4)], "noise_uv": 2.0}, "not clear"),
    ],
)
def test_what_is_not_measurable_says_why(options, words):
    row = assess(clinical(**{"shapes": [triphasic(900)]} | options)).units.iloc[0]
    assert not row.measurable and words in row.unmeasurable_reason and row.duration_ms > 0
    assert np.isnan(row.amplitude_uv) == ("unit" in options)


def test_a_clipped_muap_is_not_measurable():
    result = clinical([triphasic(3000)])
    assert (
        "clips" in assess(replace(result, signal=result.signal.clip(None, 2000))).units.unmeasurable_reason[0]
    )


def test_the_unit_is_checked_and_spelt_alike():
    with pytest.raises(ValueError, match="unit must be V, mV, uV or nV, got 'N'"):
        decomp.decompose(np.zeros(9), FS, unit="N")
    result = clinical([triphasic(900)])
    assert decomp.decompose(result.signal[:20_000], FS, result, unit="uV").unit == "µV"


def test_markers_and_exclusions_reach_the_tables_and_can_be_undone(tmp_path):
    result = clinical([triphasic(900), triphasic(-400)])
    automatic = assess(result).units
    edit.exclude(edit.markers(result, 0, end_ms=3.0), 1).save(tmp_path)
    units, reopened = pd.read_csv(tmp_path / "units.csv"), decomp.load(tmp_path)
    assert (
        units.duration_ms[0] == pytest.approx(3.0 - automatic.onset_ms[0])
        and units.area[0] < automatic.area[0]
    )
    assert list(units.measurable) == [True, False] and not units.doubtful.any()
    assert np.ptp(pd.read_csv(tmp_path / "muaps.csv")["unit1 (uV)"]) == pytest.approx(
        units.amplitude[1], rel=0.01
    )
    assert edit.refine(reopened).decisions == reopened.decisions
    pd.testing.assert_frame_equal(assess(edit.undo(edit.undo(reopened))).units, automatic)
    for markers in ((2.0, 1.0), (None, -1.0), (-99.0, None)):
        with pytest.raises(ValueError, match="onset"):
            edit.markers(result, 0, *markers)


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
