"""The learner's shortcuts, against the plain ways to the same result."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simemg
from decomp.condition import Conditioner, calibrate
from decomp.data.axes import principal_axes
from decomp.data.firing import Firing, density
from decomp.learn import rounds
from decomp.learn.block import Block, by_size
from decomp.learn.merging import handover
from decomp.learn.objective import explain
from decomp.learn.sure import sure_spikes
from decomp.learn.viterbi import likeliest

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(1, 8))
def test_the_amounts_of_modes_and_their_cost_are_those_of_lapack(seed, size):
    rng = np.random.default_rng(seed)
    basis, variances = 5 * rng.standard_normal((size, 40)), rng.uniform(1, 2, (3, 40))
    deviations = rng.standard_normal((3, size)) @ basis + 0.5 * rng.standard_normal((3, 40))
    precisions = basis / variances[:, None] @ basis.T + np.eye(size)
    expected = np.linalg.solve(precisions, (deviations / variances @ basis.T)[..., None])[..., 0]
    waves, costs = explain(basis, deviations, variances, 1)
    np.testing.assert_allclose(waves, expected @ basis, atol=1e-9)
    tails = (6 + size) * np.log1p(np.sum(expected**2, axis=1) / 6)
    np.testing.assert_allclose(
        costs, 0.5 * (np.linalg.slogdet(precisions)[1] + tails) - 0.1 * size, atol=1e-9
    )


def test_the_modes_are_not_spent_on_a_giant_potential():
    rng = np.random.default_rng(0)
    basis = rng.standard_normal((6, 80))
    wave = rng.standard_normal(6) @ basis
    giant = np.r_[300 * np.sin(np.arange(24)), np.zeros(56)]
    found = explain(basis, (wave + giant)[None], np.ones((1, 80)), 1)[0][0]
    assert np.sum((found - wave) ** 2) < 0.1 * wave @ wave


@given(seeds)
def test_the_likeliest_train_is_that_of_brute_force(seed):
    rng, law = np.random.default_rng(seed), Firing(0.08, 0.15, mean_s=0.08)
    times_s, nats = np.cumsum(rng.choice([0.01, 0.04, 0.08, 0.5], 9) + 0.001), rng.normal(0, 3, 9)

    def score(train):
        priors = [
            0.1 if gap > 0.32 else density(gap, law) + 0.1 * (gap > 0.08) for gap in np.diff(times_s[train])
        ]
        return nats[train].sum() + np.log(priors).sum() + np.log(0.1) * bool(train)

    best = max(score(list(train)) for n in range(10) for train in itertools.combinations(range(9), n))
    assert score(likeliest(times_s, nats, np.full(9, 0.08), law)[::-1]) == pytest.approx(best)


@given(seeds, st.sampled_from([0.0, 0.1]))
def test_the_axes_that_stand_out_are_those_of_the_svd(seed, noise):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((60, 2)) * [5, 1] @ rng.standard_normal((2, 40))
    rows += noise * rng.standard_normal(rows.shape)
    cosines = np.sum(principal_axes(rows, 2) * np.linalg.svd(rows)[2][:2], axis=1)
    assert np.abs(cosines) == pytest.approx(1.0, abs=1e-3)


@pytest.fixture
def block():
    sim = simemg.simulate(3, 8.0, snr_db=20.0, recruitment="all", beta=6.0, seed=1000)
    conditioning = calibrate(sim.signal, sim.fs)
    block = Block(Conditioner(conditioning).push(sim.signal), conditioning)
    rounds.seed(block)
    rounds.grow(block, 5)
    assert sorted(len(unit.times) for unit in block.units) == sorted(map(len, sim.spikes))
    return block


def test_a_draft_looks_again_where_spikes_are_missing_or_false(block):
    before = [unit.times for unit in by_size(block.units)]
    unit = by_size(block.units)[0]
    assert sure_spikes(block, unit).mean() > 0.7
    unit = block.thin(unit, np.arange(len(unit.times)) % 20 == 10)
    block.extend([(unit, unit.times[[25]] + 0.03 * block.fs)])
    unit = by_size(block.units)[0]
    assert not sure_spikes(block, unit)[[9, 10, 26]].any()
    rounds.draft(block)
    for times, unit in zip(before, by_size(block.units), strict=True):
        np.testing.assert_allclose(unit.times, times, atol=1.0)


def test_a_train_that_another_carries_on_is_a_handover():
    train = 100.0 * np.arange(80)
    np.testing.assert_array_equal(handover(train[30:], train[:30], 100.0), train)
    np.testing.assert_array_equal(handover(np.r_[train[:30], 5050.0], np.r_[550.0, train[30:]], 100.0), train)
    assert handover(train[:30], train[40:], 100.0) is None
    assert handover(train[:30], train + 40.0, 100.0) is None
