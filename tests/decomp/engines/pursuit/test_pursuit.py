"""The matched filters, the background and the search, against brute force and closed forms."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from decomp.data.firing import sporadic
from decomp.data.waveforms import add_train, train_sum
from decomp.engines.pursuit.background import denoised, filtered, lag_products, whitener
from decomp.engines.pursuit.bank import Bank

FS, LENGTH, CENTRE = 2000.0, 41, 20


def wave(amounts, delay=0.0):
    """A smooth waveform of three channels, known at any time."""
    time = (np.arange(LENGTH)[:, None] - CENTRE - delay) / 2.5
    return np.exp(-(time**2) / 2) * (amounts[0] + time * amounts[1] + (time**2 - 1) * amounts[2])


def placed(amounts, time, count=400):
    signal = np.zeros((count, 3))
    signal[int(time) - CENTRE :][:LENGTH] = wave(amounts, time % 1)
    return signal


@given(st.integers(0, 1000), st.integers(1, 5))
def test_outputs_are_the_products_with_each_template_at_each_quarter_of_a_sample(seed, units):
    rng = np.random.default_rng(seed)
    amounts, signal = rng.normal(size=(units, 3, 3)), rng.normal(size=(400, 3)).astype(np.float32)
    outputs = Bank(np.array(list(map(wave, amounts)), np.float32), CENTRE, FS).outputs(signal, 100, 300)
    for unit, tick in zip(rng.integers(units, size=9), rng.integers(800, size=9), strict=True):
        waveform = placed(amounts[unit], 100 + tick / 4)
        assert outputs[tick, unit] == pytest.approx(
            np.vdot(signal, waveform), abs=0.06 * np.linalg.norm(waveform)
        )


@given(st.integers(0, 1000))
def test_adding_a_train_and_summing_its_windows_are_adjoint(seed):
    rng = np.random.default_rng(seed)
    waveform, signal, starts = rng.normal(size=(12, 2)), rng.normal(size=(90, 2)), rng.uniform(-20, 100, 7)
    train = np.zeros_like(signal)
    add_train(train, starts, waveform)
    assert np.vdot(train, signal) == pytest.approx(np.vdot(waveform, train_sum(signal, starts, 12)))


def test_the_whitener_undoes_a_mix_of_coloured_sources():
    rng = np.random.default_rng(0)
    sources = np.column_stack(
        [lfilter([1], [1, -pole], rng.normal(size=40_000)) for pole in (0.9, -0.5, 0.2)]
    )
    signal = (sources @ rng.normal(size=(3, 3)) + 0.5 * np.roll(sources, 2, axis=0)[:, :1]).astype(np.float32)
    products = lag_products(filtered(signal, whitener(lag_products(signal), 0.0)))
    np.testing.assert_allclose(products[0], np.eye(3), atol=0.03)
    assert np.abs(products[1:4]).max() < 0.03


def test_a_template_that_is_all_error_shrinks_to_little_and_a_real_one_stays():
    rng = np.random.default_rng(0)
    error, real = rng.normal(0, 0.1, (144, 64)), np.outer(np.hanning(144) ** 200, rng.normal(size=64))
    assert np.sum(denoised(error) ** 2) < 0.002 * np.sum(error**2)
    assert np.sum((denoised(real + error) - real) ** 2) < 0.2 * np.sum(error**2)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_replaces_a_wrong_spike_by_the_pair_that_brute_force_finds(seed):
    """Units 0 and 1 overlap in the signal, and the search starts from a spike of unit 2 in their place."""
    rng, times = np.random.default_rng(seed), np.arange(192, 208, 0.25)
    amounts = 8 * rng.normal(size=(3, 3, 3))
    amounts[2] = amounts[0] + 0.7 * amounts[1]
    signal = placed(amounts[0], 199.25) + placed(amounts[1], 200.5) + rng.normal(size=(400, 3))
    bank = Bank(np.array(list(map(wave, amounts)), np.float32), CENTRE, FS)
    residual, start = (signal - placed(amounts[2], 200.0)).astype(np.float32), np.array([[2, 200.0]])
    best = min(
        itertools.product(times, times),
        key=lambda pair: np.sum((signal - placed(amounts[0], pair[0]) - placed(amounts[1], pair[1])) ** 2),
    )
    found, judged = (
        bank.search(residual, np.ones(400), start, np.array([sporadic(0.3)] * 3), range(50), free, 1.0)
        for free in (True, False)
    )
    assert sorted(found.units) == [0, 1]
    assert found.times[np.argsort(found.units)] == pytest.approx(best, abs=0.3)
    assert judged.units.tolist() == [2] and judged.odds[200 // bank.bin, 2] > 0


def test_the_odds_of_a_lone_spike_are_its_fit_and_its_prior():
    amounts = np.eye(3) * 2.5
    bank, laws = Bank(wave(amounts)[None].astype(np.float32), CENTRE, FS), np.array([sporadic(0.01)])
    found = bank.search(
        np.zeros((400, 3), np.float32), np.ones(400), np.array([[0, 204.0]]), laws, range(50), False, 1.0
    )
    recruitment = np.log(0.05 / FS)
    assert -found.odds[204 // bank.bin, 0] == pytest.approx(
        np.sum(wave(amounts) ** 2) / 2 + recruitment, abs=0.01
    )
