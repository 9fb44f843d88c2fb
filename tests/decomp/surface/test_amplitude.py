"""The amplitude filters: against dense matrices and plain averages, and on awkward signals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import decomp
from decomp.surface import BayesAmplitude, MovingAmplitude, bayes_amplitude, stream
from simemg.surface import modulate

FS = 2000
STEP = np.repeat([1.0, 5.0, 1.0], 2 * FS)
EMG = modulate(STEP, FS)


def level(amplitude, start_s, stop_s, fs=FS):
    return amplitude[round(start_s * fs) : round(stop_s * fs)].mean(axis=0)


def forward(y, grid, log_likelihood, diffusion, jump, *, hop=1, passes=1):
    """The forward algorithm of a hidden Markov model. Returns the posterior after each `hop` samples."""
    n = len(grid)
    laplacian = np.eye(n, k=1) + np.eye(n, k=-1) - np.diag([1] + [2] * (n - 2) + [1])
    drift = np.linalg.matrix_power(np.eye(n) + hop * diffusion / passes * laplacian, passes)
    transition = (1 - hop * jump) * drift + hop * jump / n
    posteriors = [np.eye(n)[0]]
    for block in y.reshape(-1, hop):
        evidence = log_likelihood(block[:, None]).sum(axis=0)
        posteriors.append(special.softmax(np.log(transition @ posteriors[-1]) + evidence))
    return np.array(posteriors[1:])


@pytest.mark.parametrize("spacing", ["log", "linear"])
@pytest.mark.parametrize("likelihood", ["laplace", "gauss", "poisson"])
def test_the_grid_filter_is_the_forward_algorithm(likelihood, spacing):
    y = EMG[2 * FS - 200 : 2 * FS + 200]
    output = "rms" if likelihood == "gauss" else "mav"
    options = {"likelihood": likelihood, "spacing": spacing, "output": output, "drift": 0.3, "jump_hz": 2.0}
    model = BayesAmplitude(FS, **options, sample_weight=0.7, update_hz=None, highpass_hz=0).fit(y)
    (grid,), count = model.grids_, model.count_size_
    density = {
        "laplace": lambda y: stats.laplace.logpdf(y, scale=grid),
        "gauss": lambda y: stats.norm.logpdf(y, scale=grid),
        "poisson": lambda y: stats.gamma.logpdf(grid / count, np.abs(y) / count + 1),
    }[likelihood]
    step = np.log(2) / 12 if spacing == "log" else 0.01
    posterior = forward(y[1:], grid, lambda y: 0.7 * density(y), 0.3**2 / 2 / step**2 / FS, 2 / FS)
    np.testing.assert_allclose(model.transform(y)[1:], np.exp(posterior @ np.log(grid)), rtol=1e-6)
    np.testing.assert_allclose(
        model.set_params(estimate="mean").transform(y)[1:], posterior @ grid, rtol=1e-6
    )
    maximum = model.set_params(estimate="maximum").transform(y)[1:]
    np.testing.assert_allclose(maximum, grid[posterior.argmax(axis=1)], rtol=1e-12)


def test_pooled_updates_and_fast_drift_are_the_forward_algorithm_too():
    y = EMG[2 * FS - 200 : 2 * FS + 201]
    model = BayesAmplitude(FS, drift=2.0, output="mav", sample_weight=0.3, highpass_hz=0).fit(y)
    (grid,), diffusion = model.grids_, 2.0**2 / 2 / (np.log(2) / 12) ** 2 / FS
    posterior = forward(
        y[1:], grid, lambda y: 0.3 * stats.laplace.logpdf(y, scale=grid), diffusion, 0.5 / FS, hop=2, passes=2
    )
    np.testing.assert_allclose(model.transform(y)[2::2], np.exp(posterior @ np.log(grid)), rtol=1e-6)


def test_the_published_filter_has_the_papers_constants():
    y = EMG[2 * FS - 500 : 2 * FS + 500]
    model = BayesAmplitude.published(FS, amplitude_range=(0.1, 10), highpass_hz=0)
    grid = np.arange(1, 101) / 10
    posterior = forward(y[1:], grid, lambda y: stats.laplace.logpdf(y, scale=grid), 1e-10 / 0.01**2, 1e-40)
    np.testing.assert_allclose(model.fit_transform(y)[1:], posterior @ grid, rtol=1e-6)


@pytest.mark.parametrize("band_hz", [None, (30, 200)])
@pytest.mark.parametrize("fs", [200, 1000, 2048, 10_240, 48_000])
def test_the_defaults_follow_a_step_smoothly_at_any_rate(fs, band_hz):
    amplitude = decomp.surface.bayes_amplitude(
        modulate(np.repeat([1.0, 5, 1], 2 * fs), fs, band_hz=band_hz), fs
    )
    late = amplitude.reshape(3, -1)[:, round(0.2 * fs) :] / [[1], [5], [1]]
    np.testing.assert_allclose(late.mean(axis=1), 1, atol=0.12)
    assert late.std() < (0.12 if fs == 200 else 0.08)


def test_the_amplitude_of_a_laplacian_signal_is_its_sd_too():
    y = np.random.default_rng(0).laplace(scale=3 / np.sqrt(2), size=5 * FS)
    assert level(bayes_amplitude(y, FS), 1, 5) == pytest.approx(3, rel=0.04)


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e6, 0), (1e-200, 0), (1, 2048), (1e-3, -5)])
def test_the_unit_and_the_offset_change_nothing(scale, offset):
    np.testing.assert_allclose(
        bayes_amplitude(scale * EMG + offset, FS) / scale, bayes_amplitude(EMG, FS), rtol=1e-6
    )


def test_any_container_gives_the_same_and_channels_are_independent():
    counts = (EMG * 1500).astype(np.int16)
    expected = bayes_amplitude(counts.astype(float), FS)
    pair = np.column_stack([counts, 1e-4 * EMG[::-1] ** 3])
    pair.flags.writeable = False
    for given_as in (counts, counts.tolist(), counts.astype(np.float32), pair[:, 0]):
        np.testing.assert_array_equal(bayes_amplitude(given_as, np.array(FS)), expected)
    np.testing.assert_array_equal(bayes_amplitude(counts[:, None], FS), expected[:, None])
    np.testing.assert_array_equal(bayes_amplitude(pair, FS)[:, 0], expected)


def test_the_estimate_is_held_over_missing_samples_with_a_warning():
    y = EMG + 100
    y[:100], y[5000:6000], y[7000] = np.nan, np.nan, np.inf
    with pytest.warns(decomp.RecordingWarning, match="1101 samples are missing in 0.000-3.500 s"):
        amplitude = bayes_amplitude(y, FS)
    assert (amplitude[:100] == 0).all() and (amplitude[5000:6000] == amplitude[4999]).all()
    np.testing.assert_allclose([level(amplitude, 0.5, 2), level(amplitude, 3, 4)], [1, 5], rtol=0.12)


@pytest.mark.parametrize("offset", [0, 2048])
def test_a_dropout_to_zero_reads_zero_and_leaves_no_trace(offset):
    y = EMG + offset
    y[:400], y[5000:6000] = 0, 0
    amplitude = bayes_amplitude(y, FS)
    assert not amplitude[:400].any() and not amplitude[5050:6000].any()
    assert amplitude.max() < 10
    np.testing.assert_allclose([level(amplitude, 0.5, 2), level(amplitude, 3.1, 4)], [1, 5], rtol=0.12)


def test_silent_channels_read_zero_until_they_come_to_life():
    y = np.column_stack([EMG, np.zeros_like(EMG), np.full_like(EMG, 7.0)])
    model = BayesAmplitude(FS).fit(y)
    assert not model.transform(y)[:, 1:].any()
    assert not bayes_amplitude(y[:, 1:], FS).any()
    assert level(model.transform(y[:, ::-1]), 2.5, 4)[2] == pytest.approx(5, rel=0.12)


@pytest.mark.parametrize("likelihood", ["laplace", "gauss", "poisson"])
def test_a_huge_artefact_is_soon_forgotten(likelihood):
    y = EMG.copy()
    y[1000] = 1e6
    amplitude = bayes_amplitude(y, FS, likelihood=likelihood)
    assert np.isfinite(amplitude).all()
    np.testing.assert_allclose([level(amplitude, 1, 2), level(amplitude, 2.5, 4)], [1, 5], rtol=0.15)


@pytest.mark.parametrize("length", [1, 2, 3, 30, 700])
def test_short_signals_get_an_answer(length):
    amplitude = bayes_amplitude(EMG[:length], FS)
    assert amplitude.shape == (length,) and (amplitude >= 0).all() and (amplitude < 5).all()


def test_the_posterior_holds_no_denormals():
    running = BayesAmplitude(FS, jump_hz=0, drift=1e-3).fit(EMG)._start_filter()
    running(np.r_[np.zeros(3000), 1e9, np.zeros(3000), 1e9, 1e9][None])
    assert running.__self__._posterior.min() > 1e-290


@pytest.mark.parametrize(("kind", "power"), [("mav", 1), ("rms", 2)])
def test_moving_amplitudes_are_plain_averages(kind, power):
    amplitude = MovingAmplitude(FS, kind=kind, window_ms=50, highpass_hz=0).fit_transform(EMG)
    expected = np.convolve(np.abs(EMG) ** power, np.ones(100) / 100, "valid") ** (1 / power)
    np.testing.assert_allclose(amplitude[100:], expected[1:])


@given(st.lists(st.integers(0, 1200), max_size=8), st.sampled_from([BayesAmplitude, MovingAmplitude]))
def test_chunks_give_the_same_as_the_whole(cuts, kind):
    y = np.column_stack([EMG[3400:4600], EMG[:1200]]) + 50
    y[300:400, 0], y[500:700, 1] = np.nan, 0
    model = kind(FS).fit(y)
    running = stream(model)
    joined = np.concatenate([running.push(chunk) for chunk in np.split(y, sorted(cuts))])
    np.testing.assert_allclose(joined, model.transform(y), rtol=0 if kind is BayesAmplitude else 1e-10)


@pytest.mark.parametrize(
    ("signal", "options", "cause"),
    [
        ([], {}, "empty"),
        (np.ones((8, 500)), {}, "transpose"),
        (np.ones((8, 5000)), {}, "transpose"),
        (np.ones((5, 2, 2)), {}, "samples, channels"),
        (["a"], {}, "real numbers"),
        (EMG, {"fs": 2}, "kHz"),
        (EMG, {"fs": np.nan}, "fs must"),
        (EMG, {"likelihood": "cauchy"}, "one of 'laplace'"),
        (EMG, {"n_bins": 10**9}, "n_bins"),
        (EMG, {"n_bins": 10_000, "drift": 10}, "too fast"),
        (EMG, {"amplitude_range": (0, 1)}, "amplitude_range"),
        (EMG, {"highpass_hz": 900}, "highpass_hz"),
    ],
)
def test_bad_input_is_named(signal, options, cause):
    with pytest.raises(ValueError, match=cause):
        bayes_amplitude(signal, **{"fs": FS} | options)


def test_the_amplitude_follows_a_real_force(data_dir):
    with np.load(data_dir / "surface" / "vl_force.npz") as file:
        amplitude = bayes_amplitude(np.diff(file["emg"][:, :3], axis=1), file["fs"])
        assert np.corrcoef(amplitude.mean(axis=1), file["force"])[0, 1] > 0.9
