"""Awkward signals, templates and arguments."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import decomp
import simemg

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def sim():
    return simemg.simulate(5, 4.0, snr_db=13.0, recruitment="all", rough_shift=0)


@pytest.fixture(scope="module")
def plain(sim):
    return decomp.decompose(sim.signal, sim.fs, sim.rough_templates)


def assert_same_spikes(result, expected):
    for a, b in zip(result.spikes, expected.spikes, strict=True):
        np.testing.assert_array_equal(a, b)


def outside(trains, start, end):
    return [train[(train < start) | (train >= end)] for train in trains]


@settings(max_examples=8)
@given(st.floats(-9.0, 9.0), st.sampled_from([1.0, -1.0]))
def test_any_scale_gives_the_same_spikes(sim, plain, decades, sign):
    gain = sign * 10.0**decades
    result = decomp.decompose(gain * sim.signal, sim.fs, gain * sim.rough_templates)
    assert_same_spikes(result, plain)
    np.testing.assert_allclose(result.templates / gain, plain.templates, atol=1e-3)


def read_only(signal):
    signal = signal.copy()
    signal.flags.writeable = False
    return signal


@pytest.mark.parametrize(
    "form",
    [
        list,
        read_only,
        lambda x: x.astype(np.float32),
        lambda x: x.astype(">f8"),
        lambda x: x[:, None],
        lambda x: x[None],
        lambda x: np.repeat(x, 2)[::2],
    ],
)
def test_any_form_of_array_gives_the_same_spikes(sim, plain, form):
    assert_same_spikes(decomp.decompose(form(sim.signal), sim.fs, sim.rough_templates.tolist()), plain)


def test_counts_near_full_scale(sim, plain):
    gain = 32767 / np.abs(sim.signal).max()
    counts, templates = (np.rint(gain * x).astype(np.int16) for x in (sim.signal, sim.rough_templates))
    assert_same_spikes(decomp.decompose(counts, int(sim.fs), templates), plain)


@pytest.mark.parametrize(
    "disturbance",
    [
        lambda t: 1000.0 + 0 * t,
        lambda t: 20.0 * np.sin(2 * np.pi * 0.4 * t) + 5.0 * t,
        lambda t: 0.3 * np.sin(2 * np.pi * 50 * t),
        lambda t: 5.0 * np.sin(2 * np.pi * 60 * t) + 0.5 * np.sin(2 * np.pi * 180 * t),
    ],
    ids=["offset", "drift", "hum", "strong hum"],
)
def test_offset_drift_and_hum_change_little(sim, disturbance, accuracy):
    signal = sim.signal + disturbance(np.arange(len(sim.signal)) / sim.fs)
    result = decomp.decompose(signal, sim.fs, sim.rough_templates)
    assert min(accuracy(result.spikes, sim.spikes, sim.fs)) >= 99.0
    assert np.linalg.norm(result.templates - sim.templates) < np.linalg.norm(
        sim.rough_templates - sim.templates
    )


@pytest.mark.parametrize("offset", [0.0, 50.0])
@pytest.mark.parametrize("value", [np.nan, 0.0, np.inf])
@pytest.mark.parametrize(("start", "times"), [(0, "0.000-0.800 s"), (7000, "1.400-2.200 s")])
def test_a_dropout(sim, value, start, times, offset, accuracy):
    signal, end = sim.signal + offset, start + 4000
    signal[start:end] = value
    with pytest.warns(decomp.RecordingWarning, match=times):
        result = decomp.decompose(signal, sim.fs, sim.rough_templates)
    assert len(result.warnings) == 1
    assert not any(((train >= start) & (train < end)).any() for train in result.spikes)
    around = [outside(trains, start - 10, end + 10) for trains in (result.spikes, sim.spikes)]
    assert min(accuracy(*around, sim.fs)) >= 99.0


def test_clipped_peaks(sim, plain, accuracy):
    rail = 0.7 * np.abs(sim.templates).max()
    with pytest.warns(decomp.RecordingWarning, match=r"Clipped samples at \d"):
        result = decomp.decompose(np.clip(sim.signal, -rail, rail), sim.fs, sim.rough_templates)
    assert min(accuracy(result.spikes, sim.spikes, sim.fs)) >= 97.0
    assert np.abs(result.templates).max() == pytest.approx(np.abs(sim.templates).max(), rel=0.1)


@pytest.mark.parametrize("size", [30.0, 1e6])
@pytest.mark.parametrize("start", [500, 10_000])
def test_one_huge_artefact(sim, plain, size, start, accuracy):
    signal = sim.signal.copy()
    signal[start : start + 50] += size * np.abs(signal).max() * np.random.default_rng(0).normal(size=50)
    with pytest.warns(decomp.RecordingWarning, match=f"artefact.* at {start / sim.fs:.3f}-"):
        result = decomp.decompose(signal, sim.fs, sim.rough_templates)
    around = [outside(trains, start - 10, start + 75) for trains in (result.spikes, sim.spikes)]
    assert min(accuracy(*around, sim.fs)) >= 99.5
    np.testing.assert_allclose(result.templates, plain.templates, atol=0.05)


@pytest.mark.parametrize("level", [0.1, 1.0, 10.0])
def test_noise_alone_gives_no_spikes(sim, level):
    noise = level * sim.noise_sd * np.random.default_rng(0).normal(size=50_000)
    result = decomp.decompose(noise, sim.fs, sim.rough_templates)
    assert [train.tolist() for train in result.spikes] == [[]] * 5


def test_zeros_give_no_spikes(sim):
    with pytest.warns(decomp.RecordingWarning, match="0.000-2.000 s"):
        result = decomp.decompose(np.zeros(10_000), sim.fs, sim.rough_templates)
    assert [train.tolist() for train in result.spikes] == [[]] * 5
    np.testing.assert_array_equal(result.templates, sim.rough_templates)


def test_a_signal_with_no_noise(sim, accuracy):
    with pytest.warns(decomp.RecordingWarning, match="flat line"):
        result = decomp.decompose(sim.clean, sim.fs, sim.templates)
    assert min(accuracy(result.spikes, sim.spikes, sim.fs)) >= 99.0


def place(templates, spikes, size, noise=0.03):
    signal = noise * np.random.default_rng(1).normal(size=size + 200)
    for unit, time in spikes:
        start = 100 + time - np.abs(templates[unit]).argmax()
        signal[start : start + templates.shape[1]] += templates[unit]
    return signal[100:-100]


def test_a_silent_unit_and_a_single_spike_keep_their_places(sim):
    signal = place(sim.templates, [(0, 700), (0, 1100), (2, 3000)], 5000)
    result = decomp.decompose(signal, sim.fs, sim.templates[:3])
    assert [train.tolist() for train in result.spikes] == [[700, 1100], [], [3000]]


@pytest.mark.parametrize("margin", [2, 5, 12])
@pytest.mark.parametrize("unit", range(5))
def test_spikes_in_the_first_and_last_milliseconds(sim, unit, margin):
    times = [margin, 2000, 3999 - margin]
    result = decomp.decompose(place(sim.templates, [(unit, t) for t in times], 4000), sim.fs, sim.templates)
    assert [train.tolist() for train in result.spikes] == [times if u == unit else [] for u in range(5)]


def test_two_spikes_in_one_sample(sim):
    spikes = [(unit, 500 * (k + 1)) for k in range(4) for unit in (k, k + 1)]
    result = decomp.decompose(place(sim.templates, spikes, 3000), sim.fs, sim.templates)
    assert sorted((u, t) for u, train in enumerate(result.spikes) for t in train) == sorted(spikes)


@pytest.mark.parametrize("fs", [4000.0, 10_240.0, 23_437.5, 48_000.0])
def test_times_are_right_on_the_inputs_clock(fs):
    sim = simemg.simulate(3, 6.0, fs, snr_db=15.0, recruitment="all")
    # The trains must be whole, and one of these signals has three spikes within four samples.
    result = decomp.decompose(sim.signal, fs, sim.templates, leeway=3.0)
    errors = np.concatenate([found - true for found, true in zip(result.spikes, sim.spikes, strict=True)])
    assert np.abs(errors).max() <= max(1, 5e-5 * fs)
    assert np.mean(errors == 0) >= 0.9


def test_times_follow_an_anchor_that_is_given(sim, plain):
    anchors = np.abs(sim.rough_templates).argmax(axis=1)
    padded = decomp.Templates(np.pad(sim.rough_templates, ((0, 0), (80, 80))), anchors + 80 + 3)
    for moved, train in zip(decomp.decompose(sim.signal, sim.fs, padded).spikes, plain.spikes, strict=True):
        np.testing.assert_array_equal(moved[2:40], train[2:40] + 3)


@pytest.mark.parametrize("size", [1, 20, 40, 100])
def test_a_very_short_signal_gives_an_empty_result(sim, size):
    result = decomp.decompose((sim.signal - sim.clean)[:size], sim.fs, sim.rough_templates)
    assert [train.tolist() for train in result.spikes] == [[]] * 5


def changed(templates, unit, row):
    templates = templates.copy()
    templates[unit] = row
    return templates


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: {"templates": changed(t, 3, t[1])}, "Templates 1 and 3 are identical"),
        (lambda t: {"templates": changed(t, 2, 0.0)}, "Template 2 is all zeros"),
        (lambda t: {"templates": changed(t, (4, 7), np.nan)}, "Template 4 holds NaN"),
        (lambda t: {"templates": 1000 * t}, "scale.*larger"),
        (lambda t: {"templates": t / 1000}, "scale.*smaller"),
        (lambda t: {"templates": np.ones((10**6, 3))}, "limit is 256"),
        (lambda t: {"templates": t[None]}, r"\(units, samples\)"),
        (lambda t: {"signal": []}, "empty"),
        (lambda t: {"signal": np.ones((100, 2))}, "has 2 channels"),
        (lambda t: {"signal": ["a", "b"]}, "real numbers"),
        (lambda t: {"fs": 10}, "kHz, give 10000"),
        (lambda t: {"fs": np.nan}, "fs must be"),
        (lambda t: {"paths": 10**6}, "paths must be .* to 65536"),
        (lambda t: {"paths": 0}, "paths must be"),
        (lambda t: {"passes": 1.5}, "passes must be a whole"),
        (lambda t: {"engine": "quick"}, "engine must be one of fast"),
        (lambda t: {"backend": "cuda"}, "fast has no GPU version"),
        (lambda t: {"pahts": 3}, "no option 'pahts'"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(sim, change, message):
    arguments = {"signal": sim.signal, "fs": sim.fs, "templates": sim.rough_templates}
    with pytest.raises(ValueError, match=message):
        decomp.decompose(**arguments | change(sim.rough_templates))
