"""A decoder's firing laws, and its copies."""

import pickle

import numpy as np
import pytest
from scipy.stats import expon, lognorm

import decomp
import simemg
from decomp.data.firing import Firing
from decomp.engines.fast.decoder import Decoder
from decomp.engines.fast.firing import BIN_S
from decomp.engines.fast.priors import Prior
from decomp.engines.fast.settings import Settings

FS = 10_000.0
SHAPE = 20.0 * np.sin(np.linspace(0, 2 * np.pi, 16)) * np.hanning(16)


def signal_of(times, sizes=1.0):
    impulses = np.zeros(times[-1] + 1000)
    impulses[times] = sizes
    values = np.convolve(impulses, SHAPE, "same") + np.random.default_rng(0).normal(size=len(impulses))
    return np.column_stack([values, 0 * values]).astype(np.float32)


def decoder_of(law):
    return Decoder(FS, [Prior(SHAPE, np.full(16, 0.05), 7.0, firing=law)], Settings())


def test_the_hazards_are_those_of_the_firing_law():
    law = Firing(0.1, 0.2, long=0.0, sporadic=0.1, mean_s=0.15, refractory_s=0.0)
    table = np.exp(decoder_of(law).units["law"]["log_hazard"][0, :200]) * FS
    ages, regular, chance = (np.arange(200) + 0.5) * BIN_S, lognorm(0.2, scale=0.1), expon(scale=0.15)
    expected = (9 * regular.pdf(ages) + chance.pdf(ages)) / (9 * regular.sf(ages) + chance.sf(ages))
    np.testing.assert_allclose(table, expected, rtol=0.02)


@pytest.mark.parametrize("usual_s", [0.028, 0.2])
def test_a_law_is_learnt_from_a_wrong_start(usual_s):
    times = np.cumsum(usual_s * FS * np.random.default_rng(0).lognormal(0, 0.12, 150)).astype(int)
    decoder = decoder_of(Firing())
    decoder.push(signal_of(times))
    law = decoder.units["law"]["firing"][0]
    assert law["usual_s"] == pytest.approx(usual_s, rel=0.08)
    assert law["spread"] == pytest.approx(0.12, rel=0.3)


def test_a_template_does_not_grow_to_fit_a_second_unit_like_it():
    own = np.arange(1, 60) * 1000
    decoder = decoder_of(Firing(0.1, 0.1))
    decoder.push(signal_of(np.r_[own[20:] - 600, own], np.r_[np.full(39, 1.3), np.ones(59)]))
    template = decoder.pool[decoder.units["template"][0] :][:16]
    assert template @ SHAPE / (SHAPE @ SHAPE) == pytest.approx(1.0, abs=0.03)
    assert decoder.units["amplitude_variance"][0] < 0.05**2


def test_a_pickled_stream_goes_on_by_itself():
    sim = simemg.simulate(6, 3.0, recruitment="all")
    stream, (before, after) = decomp.Stream(sim.fs, sim.rough_templates), np.split(sim.signal, [7001])
    stream.push(before)
    twin = pickle.loads(pickle.dumps(stream))
    expected = stream.push(after)
    del stream
    np.testing.assert_array_equal(twin.push(after), expected)
    assert len(expected) > 50
