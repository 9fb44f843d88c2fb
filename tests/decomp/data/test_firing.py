"""The firing law, against SciPy's distributions."""

import numpy as np
import pytest
from numba import njit
from scipy.stats import expon, lognorm, uniform

from decomp.data.firing import Firing, density, sporadic

INTERVALS_S = np.geomspace(1e-4, 30.0, 4000)


@njit
def densities(intervals_s, law):
    return np.array([density(interval, law) for interval in intervals_s])


def test_the_density_is_the_mixture_that_it_is_said_to_be():
    found = densities(INTERVALS_S, Firing(0.1, 0.15, doublets=0.1, long=0.2, sporadic=0.05, mean_s=0.12))
    long = lognorm.pdf(INTERVALS_S, 0.15, scale=0.2) + lognorm.pdf(INTERVALS_S, 0.8, scale=0.1 * np.exp(1.8))
    chance = expon.pdf(INTERVALS_S, scale=0.12) * np.where(INTERVALS_S < 0.02, 0.1, 1.0)
    regular, doublets = lognorm.pdf(INTERVALS_S, 0.15, scale=0.1), uniform.pdf(INTERVALS_S, 0, 0.02)
    np.testing.assert_allclose(found, 0.65 * regular + 0.1 * (doublets + long) + 0.05 * chance, atol=1e-6)
    assert np.trapezoid(found, INTERVALS_S) == pytest.approx(1.0, abs=0.01)


def test_a_sporadic_unit_with_no_refractory_period_is_a_poisson_process():
    found = densities(INTERVALS_S, sporadic(0.3, refractory=False))
    np.testing.assert_allclose(found, expon.pdf(INTERVALS_S, scale=0.3), atol=1e-4)
