"""The learner's shortcuts, against the plain ways to the same result."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simemg
from decomp.condition import Conditioner, calibrate
from decomp.data.axes import principal_axes
from decomp.learn import moves, rounds
from decomp.learn.block import Block, by_size
from decomp.learn.objective import _solve
from decomp.learn.sure import sure_spikes

seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(1, 8))
def test_the_amounts_of_modes_and_their_cost_are_those_of_lapack(seed, size):
    rng = np.random.default_rng(seed)
    roots, amounts, costs = (
        5 * rng.standard_normal((3, size, size)),
        rng.standard_normal((3, size)),
        np.empty(3),
    )
    precisions = roots @ roots.transpose(0, 2, 1)
    expected = np.linalg.solve(precisions + np.eye(size), amounts[..., None])[..., 0]
    logs = np.linalg.slogdet(precisions + np.eye(size))[1]
    _solve(precisions, amounts, costs)
    np.testing.assert_allclose(amounts, expected, atol=1e-9)
    tails = (6 + size) * np.log1p(np.sum(expected**2, axis=1) / 6)
    np.testing.assert_allclose(costs, 0.5 * (logs + tails) - 0.1 * size, atol=1e-9)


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


def test_a_train_that_another_carries_on_is_a_relay():
    train = 100.0 * np.arange(80)
    np.testing.assert_array_equal(moves._relay(train[30:], train[:30], 100.0), train)
    np.testing.assert_array_equal(
        moves._relay(np.r_[train[:30], 5050.0], np.r_[550.0, train[30:]], 100.0), train
    )
    assert moves._relay(train[:30], train[40:], 100.0) is None
    assert moves._relay(train[:30], train + 40.0, 100.0) is None
