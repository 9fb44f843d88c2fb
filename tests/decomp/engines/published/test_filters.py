"""The published filters' arithmetic, against references that share no code with it."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import simemg
from decomp.engines.published import scenarios, weibull
from decomp.engines.published.cpu import CpuFilter
from decomp.engines.published.model import FIXED, KALMAN, LMS, NLMS, PRIOR_SD, Model
from simemg import firing

TEMPLATES = [np.array([4.0, -6.0, 3.0]), np.array([-5.0, 2.0])]
MODEL = Model(
    estimator=KALMAN,
    templates=TEMPLATES,
    paths=1,
    refractory=3,
    lag=100,
    window=1e15,
    first_window=50.0,
    recruitment=0.0,
    simultaneous=True,
    adapt_laws=False,
    adapt_noise=False,
)


def design(spikes, n_samples, templates=TEMPLATES):
    """The matrix whose row n is ψ(S[n])."""
    starts = np.cumsum([0, *map(len, templates)])
    matrix = np.zeros((n_samples, starts[-1]))
    for unit, time in spikes:
        for age in range(min(len(templates[unit]), n_samples - time)):
            matrix[time + age, starts[unit] + age] = 1
    return matrix


def follow(model, spikes, samples):
    gates = np.zeros(len(samples), np.int64)
    for unit, time in spikes:
        gates[time] |= 1 << unit
    known = CpuFilter(replace(model, given=True))
    known.push(samples, gates)
    return known.estimates()


def random_signal(n_samples, seed=0, gain=1.15):
    rng = np.random.default_rng(seed)
    spikes = [
        (u, int(t)) for u in range(2) for t in np.cumsum(rng.integers(4, 9, n_samples)) if t < n_samples
    ]
    return spikes, design(spikes, n_samples) @ (gain * np.concatenate(TEMPLATES)) + rng.normal(size=n_samples)


@given(n_samples=st.integers(5, 300), seed=st.integers(0, 99))
def test_kalman_equals_batch_least_squares(n_samples, seed):
    spikes, samples = random_signal(n_samples, seed)
    psi, prior = design(spikes, n_samples), np.concatenate(TEMPLATES)
    precision = np.diag((PRIOR_SD * prior) ** -2)
    batch = np.linalg.solve(psi.T @ psi + precision, psi.T @ samples + precision @ prior)
    np.testing.assert_allclose(np.concatenate(follow(MODEL, spikes, samples).templates), batch, atol=1e-4)


def test_kalman_forgets_but_an_idle_unit_keeps_a_bounded_variance():
    # Unit 1 fires once, after 60 windows. Equation 36 alone would let that spike replace its template.
    spikes = [(0, time) for time in range(0, 6000, 6)] + [(1, 6010)]
    samples = design(spikes, 6020) @ np.concatenate(TEMPLATES)
    samples[3000:6000] *= 1.5
    samples[6010] += 10.0
    found = follow(replace(MODEL, window=100.0), spikes, samples).templates
    np.testing.assert_allclose(found[0], 1.5 * TEMPLATES[0], rtol=1e-3)
    assert found[1][0] - TEMPLATES[1][0] == pytest.approx(10 * 0.25 / 1.25, rel=1e-3)


def test_lms_follows_equation_4_14():
    spikes, samples = random_signal(200)
    psi, units = design(spikes, 200), np.array([0, 0, 0, 1, 1])
    templates, window, noise = np.concatenate(TEMPLATES), 50.0, 1.0
    intervals, last = [[9.0], [9.0]], [-7, -7]
    for n, row in enumerate(psi):
        weights = row * np.array([np.mean(each) for each in intervals])[units] / window
        templates += weights * (samples[n] - row @ templates) / (1 + weights.sum())
        noise += ((samples[n] - row @ templates) ** 2 - noise) / window
        window = (1 - 1 / 80) * window + 1
        for unit in (u for u in range(2) if (u, n) in spikes):
            intervals[unit].append(n - last[unit])
            last[unit] = n
    found = follow(replace(MODEL, estimator=LMS, window=80.0, adapt_noise=True), spikes, samples)
    np.testing.assert_allclose(np.concatenate(found.templates), templates, atol=1e-4)
    assert found.noise == pytest.approx(noise, rel=1e-4)


@pytest.mark.parametrize("estimator", [LMS, NLMS])
def test_lms_and_nlms_converge_to_the_true_templates(estimator):
    spikes, samples = random_signal(6000, gain=1.5)
    found = follow(replace(MODEL, estimator=estimator, window=1000.0), spikes, samples)
    np.testing.assert_allclose(np.concatenate(found.templates), 1.5 * np.concatenate(TEMPLATES), atol=0.4)


@given(wait=st.integers(1, 900), scale=st.floats(50, 800), beta=st.floats(1, 8))
def test_hazard_and_its_gradient(wait, scale, beta):
    rise = weibull.rise.py_func
    value, by_scale, by_beta = rise(wait, scale, beta)
    assert -np.expm1(-value) == pytest.approx(firing.hazard(wait + 150, scale + 150, beta, 150), rel=1e-8)
    step = 1e-5
    assert by_scale == pytest.approx(
        (rise(wait, scale * (1 + step), beta)[0] - rise(wait, scale * (1 - step), beta)[0])
        / (2 * step * scale),
        rel=1e-5,
    )
    difference = (rise(wait, scale, beta + step)[0] - rise(wait, scale, beta - step)[0]) / (2 * step)
    assert by_beta == pytest.approx(difference, rel=1e-5, abs=1e-6 * value)


@pytest.mark.parametrize(("t0_ms", "beta"), [(70.0, 2.0), (100.0, 5.0)])
def test_recursive_law_reaches_scipys_maximum_likelihood(t0_ms, beta):
    train = simemg.simulate(1, 200.0, 1000.0, t0_ms=t0_ms, beta=beta, recruitment="all").spikes[0]
    shape, _, scale = stats.weibull_min.fit(np.diff(train) - 30 - 0.5, floc=0)
    model = replace(MODEL, estimator=FIXED, templates=TEMPLATES[:1], refractory=30, adapt_laws=True)
    found = follow(model, [(0, time) for time in train], np.zeros(train[-1] + 1))
    assert found.t0[0] == pytest.approx(scale + 30, rel=0.01)
    assert found.beta[0] == pytest.approx(shape, rel=0.04)


def exhaustive(model, samples):
    """The log posterior of every scenario, each from the joint law of all the samples."""
    scale, beta = model.first_law
    hazards = firing.hazard(np.arange(99), scale + model.refractory, beta, model.refractory)
    scenes = [((), (None, None) if model.recruitment else (6, 6), 0.0)]
    for n in range(len(samples)):
        grown = []
        for (spikes, ages, prior), fired in itertools.product(scenes, itertools.product((0, 1), repeat=2)):
            recruited = sum(fires for fires, age in zip(fired, ages, strict=True) if age is None)
            chance = model.recruitment / ages.count(None) if recruited else 1 - model.recruitment
            for fires, age in zip(fired, ages, strict=True):
                if age is not None:
                    chance *= hazards[age + 1] if fires else 1 - hazards[age + 1]
            if chance and recruited <= 1 and (model.simultaneous or sum(fired) <= 1):
                now = tuple(
                    0 if f else None if a is None else a + 1 for f, a in zip(fired, ages, strict=True)
                )
                grown.append(
                    ((*spikes, *((u, n) for u in range(2) if fired[u])), now, prior + np.log(chance))
                )
        scenes = grown
    mean = np.concatenate(TEMPLATES)
    variances = (PRIOR_SD * mean) ** 2 * (model.estimator == KALMAN)
    scores = {}
    for spikes, _, prior in scenes:
        psi = design(spikes, len(samples))
        covariance, error = psi * variances @ psi.T + np.eye(len(samples)), samples - psi @ mean
        fit = np.linalg.slogdet(covariance)[1] + error @ np.linalg.solve(covariance, error)
        scores[tuple(sorted(spikes))] = prior - fit / 2
    return {spikes: score - max(scores.values()) for spikes, score in scores.items()}


def beam_scores(model, samples):
    search = CpuFilter(model)
    decided = search.push(samples, np.full(len(samples), -1)).tolist()
    scores = search.beam.paths["score"]
    return {
        tuple(sorted([*map(tuple, decided), *search.undecided(slot)])): scores[slot]
        for slot in np.flatnonzero(scores > -np.inf)
    }


@pytest.mark.parametrize(
    ("estimator", "recruitment", "simultaneous"),
    [(KALMAN, 0.0, True), (KALMAN, 0.03, True), (FIXED, 0.03, False)],
)
def test_path_probabilities_equal_exhaustive_enumeration(estimator, recruitment, simultaneous):
    model = replace(MODEL, estimator=estimator, recruitment=recruitment, simultaneous=simultaneous, paths=400)
    samples = np.array([0.3, 3.1, -9.8, 5.5, 0.2, 4.4, -5.1, 2.0])
    expected = exhaustive(model, samples)
    assert len(expected) > 200
    assert beam_scores(model, samples) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("paths", [3, 40])
def test_a_pruned_beam_keeps_exact_scores_and_the_best_forks(paths):
    # Long enough for the paths to fold their shared Kalman gains several times.
    _, samples = random_signal(90, gain=1.0)
    model = replace(MODEL, paths=paths)
    before, after = beam_scores(model, samples[:-1]), beam_scores(model, samples)
    scale, beta = model.first_law
    mean, expected = np.concatenate(TEMPLATES), {}
    for old, fired in itertools.product(before, ([], [0], [1], [0, 1])):
        scene = tuple(sorted([*old, *((unit, 89) for unit in fired)]))
        psi, prior = design(scene, 90), 0.0
        for unit in range(2):
            times = [-7, *(time for u, time in scene if u == unit)]
            prior += np.log(firing.pmf(np.diff(times), scale + 3, beta, 3) + 1e-300).sum()
            prior += np.log(firing.survival(90 - times[-1], scale + 3, beta, 3))
        covariance = psi * (PRIOR_SD * mean) ** 2 @ psi.T + np.eye(90)
        error = samples - psi @ mean
        expected[scene] = (
            prior - (np.linalg.slogdet(covariance)[1] + error @ np.linalg.solve(covariance, error)) / 2
        )
    best = sorted(expected, key=expected.get, reverse=True)[:paths]
    assert after == pytest.approx({scene: expected[scene] - expected[best[0]] for scene in best}, abs=2e-3)


@given(st.lists(st.integers(-3, 3), min_size=1, max_size=40), st.data())
def test_quickselect_equals_a_sort(values, data):
    k = data.draw(st.integers(0, len(values) - 1))
    assert scenarios._kth_largest.py_func(np.array(values, float), len(values), k) == sorted(values)[::-1][k]


def test_the_earlier_of_two_equal_forks_survives():
    model = replace(MODEL, estimator=FIXED, templates=[TEMPLATES[0]] * 2, simultaneous=False)
    assert list(beam_scores(model, 3 * TEMPLATES[0][:1] / 2)) == [((0, 0),)]
