"""Each trouble, measured in the signal that it makes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simemg
from simemg.troubles import TROUBLES, parse


def simulate(troubles, n_units=1, **options):
    return simemg.simulate(n_units, 12.0, 10_000.0, np.inf, recruitment="all", troubles=troubles, **options)


def spikes_of(sim):
    first, length = np.abs(sim.templates[0]).argmax(), sim.templates.shape[1]
    return sim.clean[sim.spikes[0][1:-1, None] - first + np.arange(length)]


def test_names_and_strengths():
    assert parse("drift:0.5+giant") == parse(["drift:.5", "giant", "plain"]) == {"drift": 0.5, "giant": 1.0}
    for troubles, message in [
        ("drfit", "no trouble 'drfit'"),
        ("drift:x", "strength of drift"),
        ({"giant": 9}, "strength"),
        (3, "names"),
    ]:
        with pytest.raises(ValueError, match=message):
            simulate(troubles)


def test_no_strength_is_no_trouble_and_the_noise_is_that_of_the_plain_signal():
    plain = simemg.simulate(3, 2.0)
    np.testing.assert_array_equal(simemg.simulate(3, 2.0, troubles={"drift": 0}).signal, plain.signal)
    assert simemg.simulate(3, 2.0, troubles="range").noise_sd == plain.noise_sd
    assert simemg.simulate(3, 2.0, smallest_snr=25).noise_sd == pytest.approx(1 / 25)


@pytest.mark.parametrize("seed", range(3))
def test_drift_turns_and_scales(seed):
    first, last = spikes_of(simulate("drift", seed=seed))[[0, -1]]
    sizes = np.linalg.norm([first, last], axis=1)
    assert np.degrees(np.arccos(first @ last / sizes.prod())) == pytest.approx(40, abs=1.5)
    assert min(abs(sizes[1] / sizes[0] - end) for end in (0.55, 1.7)) < 0.04


def test_an_unstable_unit_varies_more_with_the_strength():
    spreads = [spikes_of(simulate({"unstable": strength})).var(axis=0).sum() for strength in (0, 0.3, 1)]
    assert spreads[0] < 1e-12 and 0.02 < spreads[1] < 0.6 * spreads[2]


def test_a_satellite_is_late_small_and_in_the_template():
    sim = simulate("satellite")
    template = sim.templates[0]
    late = np.abs(template).argmax() + 100
    assert np.linalg.norm(template[late:]) / np.linalg.norm(template[:late]) == pytest.approx(0.35, abs=0.01)
    np.testing.assert_allclose(spikes_of(sim).mean(axis=0), template, atol=0.01)


def test_range_and_crowd():
    norms = np.linalg.norm(simulate("range", 7, size_ratio=5.0).templates, axis=1)
    assert norms.max() / norms.min() == pytest.approx(30)
    assert simulate("crowd", 7).n_units == 22


@pytest.mark.parametrize(("troubles", "rate_hz"), [("bursts", 90), ("bursts:3", 200)])
def test_bursts(troubles, rate_hz):
    intervals = np.diff(simulate(troubles).spike_times_s[0])
    assert 1 / np.median(intervals) == pytest.approx(rate_hz, rel=0.15)
    assert np.count_nonzero(intervals > 0.05) == pytest.approx(47, abs=1)


@pytest.mark.parametrize(
    ("troubles", "size", "end_s"), [("giant", 8, 12), ("stimulus", 5, 12), ("opening", 3, 1.6)]
)
def test_foreign_potentials_are_in_the_signal_and_not_in_the_truth(troubles, size, end_s):
    sim = simulate(troubles, 2)
    foreign = sim.signal - sim.clean
    np.testing.assert_allclose(sim.clean, simulate(None, 2).clean, atol=1e-9)
    assert np.abs(foreign).max() > 0.9 * size * np.abs(sim.templates).max()
    assert not foreign[round(end_s * sim.fs) :].any()


@settings(max_examples=10)
@given(
    st.dictionaries(st.sampled_from(TROUBLES), st.floats(0, 2), max_size=4),
    st.sampled_from([4000.0, 23_437.5]),
)
def test_any_mix_is_finite_and_repeats_from_its_options(troubles, fs):
    sim = simemg.simulate(
        5, 1.0, fs, recruitment="all", troubles=troubles, waveforms="fibres", subsample=True
    )
    assert np.isfinite(sim.signal).all() and all((np.diff(train) > 0).all() for train in sim.spikes)
    np.testing.assert_array_equal(simemg.simulate(**sim.options).signal, sim.signal)
