"""The statistics of trains, on trains of known laws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decomp.data import rhythm as module
from decomp.data.rhythm import is_clockwork, locked, rhythm
from decomp.data.windows import cut, paste


def steady(seed, spread=0.15, count=400):
    return np.cumsum(0.1 * np.random.default_rng(seed).lognormal(0, spread, count))


@pytest.mark.parametrize("spread", [0.1, 0.2])
def test_a_steady_train_earns_nearly_its_divergence_from_a_poisson_process(spread):
    # The entropies of an exponential and of a log-normal law with one mean differ by this.
    divergence = 1 + spread**2 / 2 - np.log(spread * np.sqrt(2 * np.pi * np.e))
    law = rhythm(steady(0, spread))
    assert divergence - 0.2 < law.nats / 400 < divergence
    assert law.spread == pytest.approx(spread, rel=0.15)


def test_rhythm_prefers_whole_single_trains():
    one, other = steady(0), steady(1)
    half = np.random.default_rng(0).random(len(one)) < 0.5
    assert rhythm(one).nats > 2 * (rhythm(one[half]).nats + rhythm(one[~half]).nats)
    assert rhythm(np.sort(np.concatenate([one, other]))).nats < 0


def test_bursts_are_a_rhythm_and_sporadic_firing_costs_nothing():
    rng = np.random.default_rng(0)
    bursts = np.concatenate([k / 4 + np.cumsum(rng.normal(0.006, 0.0006, 6)) for k in range(40)])
    assert rhythm(bursts).nats > len(bursts)
    assert rhythm(np.cumsum(0.02 + rng.exponential(0.6, 40)))[:2] == (0.0, False)


def test_only_a_machine_is_clockwork():
    pulses = np.delete(np.arange(50) * 0.2, [7, 30]) + np.random.default_rng(0).normal(0, 2e-5, 48)
    assert is_clockwork(pulses)
    assert not any(is_clockwork(steady(seed, 0.05, 20)) for seed in range(200))


def test_a_satellite_is_locked_and_another_unit_is_not():
    parent = steady(0)
    pairs = locked(parent, np.sort(np.concatenate([parent[::2] + 0.027, steady(1, count=50)])))
    assert pairs.excess == pytest.approx(200, abs=3)
    assert max(locked(parent, steady(seed)).excess for seed in range(1, 30)) < 0.1 * len(parent)


@given(st.floats(10, 30))
def test_windows_between_samples_match_a_closed_form(start):
    def pulse(centre, length):
        return np.exp(-0.5 * ((np.arange(length) - centre) / 2.5) ** 2)

    np.testing.assert_allclose(
        cut(pulse(start + 15, 80), np.array([start]), 31, 1)[0], pulse(15, 31), atol=0.015
    )
    paste(signal := np.zeros(80), np.array([start]), pulse(15, 31)[None], 2.0, 1)
    np.testing.assert_allclose(signal, 2 * pulse(start + 15, 80), atol=0.03)


@given(st.integers(0, 10**6), st.integers(0, 25), st.floats(-0.03, 0.03), st.floats(0, 0.001))
def test_the_quick_bound_turns_away_no_locked_pair(seed, count, lag_s, jitter_s):
    rng, parent = np.random.default_rng(seed), steady(seed, count=100)
    extra = rng.choice(parent, count, replace=False) + rng.normal(lag_s, jitter_s, count)
    other = np.sort(np.concatenate([steady(seed + 1, count=60), extra]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "_may_be_locked", lambda *_: True)
        expected = locked(parent, other).excess
    assert locked(parent, other).excess == expected
