import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from simemg import FiringLaw, firing, simulate


@given(st.floats(5, 300), st.floats(0.8, 8), st.integers(0, 200))
def test_law_is_a_shifted_weibull_rounded_up(scale, beta, refractory):
    lags, law = np.arange(1, 12_000), (scale + refractory, beta, refractory)
    continuous = stats.weibull_min(beta, loc=refractory, scale=scale)
    pmf, survival = firing.pmf(lags, *law), firing.survival(lags, *law)
    np.testing.assert_allclose(survival, continuous.sf(lags - 1), atol=1e-12)
    np.testing.assert_allclose(pmf, continuous.cdf(lags) - continuous.cdf(lags - 1), atol=1e-12)
    np.testing.assert_allclose(np.cumprod(1 - firing.hazard(lags, *law))[:-1], survival[1:], atol=1e-12)
    assert firing.mean_interval(*law) == pytest.approx(lags @ pmf, abs=0.1)


def test_hazard_is_zero_while_refractory_and_one_at_long_lags():
    assert firing.hazard([1, 30, 10**6], 120, 3, 30).tolist() == [0, 0, 1]


@pytest.mark.parametrize(("law", "cause"), [((30, 2, 30), "t0"), ((60, 0, 30), "beta")])
def test_impossible_laws_are_refused(law, cause):
    with pytest.raises(ValueError, match=cause):
        firing.pmf(40, *law)


def test_drawn_intervals_follow_the_pmf_to_the_sample():
    sim = simulate(1, 200, 1000, t0_ms=14, beta=2, refractory_ms=10, recruitment="all")
    intervals = np.diff(sim.spikes[0])
    expected = firing.pmf(np.arange(40), 14, 2, 10)
    np.testing.assert_allclose(np.bincount(intervals, minlength=40) / intervals.size, expected, atol=0.01)
    assert intervals.min() == 11


def test_knots_make_ramps_and_jumps():
    law = FiringLaw.from_knots([(1, 80, 2), (3, 90, 4), (3, 105, 4)], 30)
    t0_ms, beta = law.at([0, 2, 2.999999, 3, 9])
    np.testing.assert_allclose(t0_ms, [80, 85, 90, 105, 105])
    np.testing.assert_allclose(beta, [2, 3, 4, 4, 4], rtol=1e-6)


def test_trains_follow_a_law_that_jumps():
    sim = simulate(2, 80, recruitment="all", laws={1: [(40, 90, 5), (40, 105, 5)]})
    intervals, late = np.diff(sim.spikes[1]), sim.spikes[1][:-1] >= 40 * sim.fs
    assert intervals[~late].mean() == pytest.approx(firing.mean_interval(450, 5, 150), rel=0.025)
    assert intervals[late].mean() == pytest.approx(firing.mean_interval(525, 5, 150), rel=0.025)
    assert sim.t0_ms[1] == 90
    np.testing.assert_array_equal(sim.spikes[0], simulate(2, 80, recruitment="all").spikes[0])
