import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from simemg import REALISTIC, simulate, synthesis, waveforms


def power_db(values, reference):
    return 10 * np.log10(np.mean(values**2) / np.mean(reference**2))


@pytest.mark.parametrize(
    ("n_units", "count", "share"), [(6, 1445, 19.07), (8, 1810, 24.99), (10, 2159, 30.61)]
)
def test_protocol_gives_the_published_counts_and_superposition(n_units, count, share):
    trains = [np.sort(np.concatenate(simulate(n_units, seed=seed).spikes)) for seed in range(10)]
    measured = np.mean([(train.size, 100 * np.sum(np.diff(train) <= 15) / train.size) for train in trains], 0)
    print(f"{n_units} units: {measured[0]:.0f} spikes, {measured[1]:.1f} % close pairs")
    assert measured[0] == pytest.approx(count, rel=0.02)
    assert measured[1] == pytest.approx(share, abs=1)


def test_protocol_sizes_laws_and_ramp():
    sim = simulate()
    np.testing.assert_allclose(np.linalg.norm(sim.templates, axis=1), np.geomspace(1, 4, 10))
    np.testing.assert_allclose(sim.active_s[9], [[4.55, 15.45]])
    np.testing.assert_allclose(simulate(32, 2).active_s[31], [[0.455, 1.545]])
    assert np.all((sim.t0_ms >= 60) & (sim.t0_ms <= 90) & (sim.beta >= 2) & (sim.beta <= 6))
    assert sim.signal.shape == (100_000,)


@given(
    st.integers(1, 32),
    st.sampled_from([4000, 5000, 10_240, 23_437.5, 48_000]),
    st.sampled_from(["ramp", "all", "random"]),
    st.integers(0, 10**6),
)
def test_clean_signal_is_the_trains_convolved_with_the_templates(n_units, fs, recruitment, seed):
    sim = simulate(n_units, 0.5, fs, seed=seed, recruitment=recruitment)
    expected = np.zeros(sim.signal.size)
    for train, template, active in zip(sim.spikes, sim.templates, sim.active_s, strict=True):
        assert train.dtype == np.int64
        assert np.all(np.diff(train) > 0.03 * fs)
        assert all(any(start <= time < stop for start, stop in active) for time in train / fs)
        pulses = np.bincount(train, minlength=expected.size)
        expected += np.convolve(pulses, template)[np.abs(template).argmax() :][: expected.size]
    np.testing.assert_allclose(sim.clean, expected, atol=1e-12)
    assert len(np.unique(np.round(sim.templates / sim.templates.std(1, keepdims=True), 6), axis=0)) == n_units


@pytest.mark.parametrize(
    "noise", [{}, {"noise_exponent": 2, "noise_highpass_hz": 500, "noise_modulation": 0.4}]
)
@pytest.mark.parametrize("snr_db", [0, 25])
def test_realised_snr(snr_db, noise):
    sim = simulate(snr_db=snr_db, **noise)
    assert power_db(sim.clean, sim.signal - sim.clean) == pytest.approx(snr_db, abs=0.15)
    assert np.std(sim.signal - sim.clean) == pytest.approx(sim.noise_sd, rel=0.02)


def test_rough_templates_are_shifted_and_noisy():
    sim = simulate(32, 2)
    errors = np.array([np.std(sim.rough_templates - np.roll(sim.templates, k, 1), 1) for k in range(-2, 3)])
    assert set(errors.argmin(0) - 2) == {-1, 0, 1}
    assert np.mean(errors.min(0) / sim.templates.std(1)) == pytest.approx(0.2, abs=0.015)


@pytest.mark.parametrize(("up", "down"), [(1, 2), (2, 5), (24, 5)])
def test_bank_is_resampled_as_scipy_does(up, down):
    expected = resample_poly(waveforms.bank(), up, down, axis=1)
    np.testing.assert_allclose(waveforms.bank(10_000 * up / down), expected, atol=5e-4)


def test_own_waveforms_keep_their_order_and_size():
    own = np.array([[0, 5, -9, 2], [0, 1, 0.5, 0]])
    np.testing.assert_array_equal(simulate(duration_s=1, waveforms=own).templates, own)
    sim = simulate(3, 1, waveforms=waveforms.bank(), waveforms_fs=10_000)
    np.testing.assert_allclose(sim.templates, waveforms.bank(5000)[:3])


def test_schedule():
    sim = simulate(3, 4, recruitment=[(1, np.inf), [(0, 1), (1, 2), (3, 3.5)], []])
    assert [rows.tolist() for rows in sim.active_s] == [[[1, 4]], [[0, 1], [1, 2], [3, 3.5]], []]
    counts = [np.histogram(times, [0, 1, 2, 3, 3.5, 4])[0] for times in sim.spike_times_s]
    assert (np.array(counts) > 3).tolist() == [[0, 1, 1, 1, 1], [1, 1, 0, 1, 0], [0] * 5]
    assert counts[0][0] == counts[1][2] == counts[1][4] == sim.spikes[2].size == 0


def test_random_recruitment_shares_its_probability_among_inactive_units():
    sim = simulate(8, 200, 1000, recruitment="random", recruitment_probability=0.005, derecruitment_ms=70)
    # Some unit is nearly always inactive, so recruitments come at the whole rate, however many are.
    assert sum(map(len, sim.active_s)) == pytest.approx(0.005 * 200_000, rel=0.1)
    for train, active in zip(sim.spikes, sim.active_s, strict=True):
        breaks = np.flatnonzero(np.diff(train) > 70)
        np.testing.assert_allclose(active[1:, 0] * 1000, train[breaks + 1])
        np.testing.assert_allclose(active[:-1, 1] * 1000, train[breaks] + 70)


@pytest.mark.parametrize(
    "option", [{name: size} for name, size in REALISTIC.items() if name != "doublet_probability"], ids=str
)
def test_an_effect_leaves_the_other_ingredients_alone(option):
    plain, changed = simulate(4, 2), simulate(4, 2, **option)
    np.testing.assert_array_equal(np.concatenate(plain.spikes), np.concatenate(changed.spikes))
    np.testing.assert_array_equal(plain.rough_templates, changed.rough_templates)
    if next(iter(option)).startswith(("noise", "hum", "background")):
        np.testing.assert_array_equal(plain.clean, changed.clean)
    else:
        noises = [(sim.signal - sim.clean) / sim.noise_sd for sim in (plain, changed)]
        np.testing.assert_allclose(*noises, atol=1e-9)


@pytest.mark.parametrize("option", [{"hum_db": -7}, {"background_units": 40, "background_db": -7}])
def test_hum_and_background_come_on_top_of_the_noise(option):
    plain = simulate(4, 2)
    assert power_db(simulate(4, 2, **option).signal - plain.signal, plain.clean) == pytest.approx(
        -7, abs=0.01
    )


def test_doublets_add_spikes_and_move_none():
    plain, doubled = simulate(1).spikes[0], simulate(1, doublet_probability=0.3).spikes[0]
    extra = np.setdiff1d(doubled, plain)
    assert doubled.size == plain.size + extra.size
    assert extra.size / plain.size == pytest.approx(0.3, abs=0.07)
    lags = extra - plain[np.searchsorted(plain, extra) - 1]
    assert 25 <= lags.min() < lags.max() <= 100


def test_exact_times_locate_the_waveforms_between_samples():
    pulse = np.exp(-0.5 * ((np.arange(41) - 20) / 3) ** 2)
    sim = simulate(duration_s=5, waveforms=pulse, subsample=True)
    samples = sim.spikes[0][:, None] + np.arange(-20, 21)
    centres = np.average(samples, weights=sim.clean[samples], axis=1)
    np.testing.assert_allclose(centres, sim.spike_times_s[0] * sim.fs, atol=0.01)
    np.testing.assert_array_equal(np.rint(centres), sim.spikes[0])
    assert np.std(centres - sim.spikes[0]) == pytest.approx(12**-0.5, rel=0.2)


def test_blocks_leave_no_seams(monkeypatch):
    whole = simulate(3, 1, **REALISTIC)
    monkeypatch.setattr(synthesis.blocks, "__defaults__", (777,))
    np.testing.assert_allclose(simulate(3, 1, **REALISTIC).signal, whole.signal, atol=1e-12)


def test_memory_is_little_more_than_the_outputs():
    tracemalloc.start()
    sim = simulate(2, 80, 48_000, **REALISTIC | {"background_units": 1})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.7 * sim.signal.nbytes


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_units": 10**6}, "n_units .* 1 to 32"),
        ({"n_units": 2.5}, "n_units"),
        ({"duration_s": 1e9}, "duration_s .* 40000"),
        ({"duration_s": 0.01, "seed": 2, "t0_ms": 1e5}, "No unit fires"),
        ({"duration_s": 3e4, "t0_ms": 1, "refractory_ms": 0}, "10,000,000 spikes"),
        ({"fs": 10}, "in Hz"),
        ({"snr_db": np.nan}, "snr_db"),
        ({"seed": -1}, "seed"),
        ({"t0_ms": (90, 60)}, "least, greatest"),
        ({"t0_ms": 20}, "exceed refractory_ms"),
        ({"beta": "steep"}, "beta"),
        ({"laws": {10: [0, 90, 3]}}, "unit 10"),
        ({"laws": {0: [(4, 90, 3), (2, 90, 3)]}}, "time order"),
        ({"recruitment": "rmap"}, "'ramp', 'all'"),
        ({"recruitment": [(0, 1)]}, "1 entries for 10"),
        ({"n_units": 1, "recruitment": [[(0, 2), (1, 3)]]}, "overlap"),
        ({"waveforms": [[0, 1, 0], [0, 0, 0]]}, "Waveform 1 is all zeros"),
        ({"waveforms": [[0, np.nan, 0]]}, "Waveform 0 holds NaN"),
        ({"waveforms": [[0, 1, 0], [1]]}, "equal length"),
        ({"subsample": "no"}, "true or false"),
    ],
)
def test_bad_options_are_refused_with_the_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        simulate(**options)


def test_a_rough_template_keeps_its_anchor_on_the_same_lobe():
    for seed in range(1000, 1020):
        sim = simulate(10, 1.0, seed=seed)
        moved = np.abs(sim.rough_templates).argmax(axis=1) - np.abs(sim.templates).argmax(axis=1)
        assert np.abs(moved).max() <= 2
