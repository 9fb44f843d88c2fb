"""The particle filters: against a Kalman filter, a grid filter, and their constraints."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from decomp.surface import ParticleFilter, stream
from decomp.surface.particle_step import track

W = np.array([[1.0, 0.6, 0.1], [0.2, 0.5, 1.0]])
CONSTRAINTS = ["prudent", "mind"]


def observe(states, sd, seed=0):
    return states @ W + np.random.default_rng(seed).normal(0, sd, (len(states), 3))


@pytest.mark.parametrize("constraint", [None, *CONSTRAINTS])
def test_it_is_the_kalman_filter_where_no_constraint_binds(constraint):
    y = observe(np.random.default_rng(1).normal(0, 0.2, (40, 2)).cumsum(axis=0), 0.3)
    mean, covariance, expected = np.zeros(2), np.zeros((2, 2)), []
    for row in y:
        covariance = covariance + 0.2**2 * np.eye(2)
        gain = covariance @ W @ np.linalg.inv(W.T @ covariance @ W + 0.3**2 * np.eye(3))
        mean, covariance = mean + gain @ (row - mean @ W), covariance - gain @ W.T @ covariance
        expected.append(mean)
    model = ParticleFilter(W, constraint=constraint, bounds=(-50, 50), dynamics="linear", measurement_sd=0.3)
    assert np.sqrt(np.mean((model.fit_transform(y) - expected) ** 2)) < 0.05 * np.sqrt(covariance[0, 0])


@pytest.mark.parametrize("constraint", [None, "prudent"])
def test_the_sigmoid_model_matches_numerical_integration(constraint):
    y = 0.3 + 0.7 * np.sin(np.arange(30) / 4)
    x = np.arange(0 if constraint else -2, 2.5, 0.01) + 0.005
    transition = stats.norm.pdf(x[:, None], x / np.sqrt(1 + x**2), 0.2)
    prior, expected = stats.norm.pdf(x, 0, 0.2), []
    for value in y:
        posterior = prior * stats.norm.pdf(value, x, 0.25)
        expected.append(posterior @ x / posterior.sum())
        prior = transition / transition.sum(axis=0) @ posterior
    model = ParticleFilter([[1.0]], constraint=constraint, measurement_sd=0.25)
    np.testing.assert_allclose(model.fit_transform(y[:, None])[:, 0], expected, atol=0.015)


@given(
    st.integers(0, 99), st.sampled_from([(0.0, np.inf), (0.2, 0.3), (5.0, 6.0)]), st.sampled_from(CONSTRAINTS)
)
def test_estimates_never_leave_the_bounds(seed, bounds, constraint):
    y = observe(np.random.default_rng(seed).normal(0, 10.0 ** (seed % 5 - 1), (10, 2)), 0.1)
    model = ParticleFilter(W, constraint=constraint, bounds=bounds, n_particles=50, random_state=seed)
    estimates = model.fit_transform(y)
    assert ((bounds[0] <= estimates) & (estimates <= bounds[1])).all()


def test_prudent_binds_every_particle_and_mind_moves_just_one():
    clouds, means = np.zeros((3, 2, 500)), []
    for constraint, particles in enumerate(clouds):
        rng = np.random.default_rng(0)
        means.append(
            track(particles, np.array([[-2.0, 2.0]]), 5 * np.eye(2), 0.2, True, constraint, 0.0, np.inf, rng)[
                0
            ]
        )
    free, prudent, mind = clouds
    assert means[0][0] < -0.1 and prudent.min() >= 0
    assert np.flatnonzero((mind != free).any(axis=0)).tolist() == [
        np.argmax((np.minimum(free, 0) ** 2).sum(axis=0))
    ]
    np.testing.assert_allclose([mind.mean(axis=1), means[2]], [[0, means[0][1]]] * 2, atol=1e-12)


@given(st.lists(st.integers(0, 20), max_size=5), st.sampled_from(CONSTRAINTS))
def test_chunks_give_the_same_as_the_whole(cuts, constraint):
    y = observe(np.random.default_rng(0).uniform(-0.2, 0.5, (20, 2)), 0.1)
    model = ParticleFilter(W, constraint=constraint, n_particles=100, random_state=None).fit(y)
    running = stream(model)
    joined = np.concatenate([running.push(chunk) for chunk in np.split(y, sorted(cuts))])
    np.testing.assert_array_equal(joined, model.transform(y))


@pytest.mark.parametrize("scale", [1e-6, 1e4])
def test_learnt_synergies_rebuild_the_amplitudes_in_any_unit(scale):
    y = scale * (1 + np.sin(np.arange(60)[:, None] / [5, 8])) @ W
    model = ParticleFilter(n_particles=1000).fit(y)
    np.testing.assert_allclose(model.inverse_transform(model.transform(y))[2:], y[2:], atol=0.2 * y.mean())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"constraint": "clip"}, "constraint must be one of"),
        ({"n_particles": 10**9}, "n_particles"),
        ({"bounds": (1, 0)}, "bounds"),
        ({"synergies": W.T}, "3 channels"),
        ({"process_sd": 0}, "process_sd"),
    ],
)
def test_bad_settings_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        ParticleFilter(**options).fit(np.ones((5, 3)))
