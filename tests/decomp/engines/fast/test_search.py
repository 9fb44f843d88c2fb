"""The search, unpruned and with fixed parameters, against every possible set of spikes."""

import itertools
import platform
import re

import numpy as np
import pytest
from numba import njit, typeof
from scipy.stats import multivariate_normal

from decomp.data.firing import ANY_MOMENT
from decomp.engines.fast import loop, search, simd
from decomp.engines.fast.decoder import Decoder
from decomp.engines.fast.priors import Prior
from decomp.engines.fast.records import allocate, pointer_to
from decomp.engines.fast.settings import Settings
from decomp.engines.fast.state import BUFFER, SingleState, Window, born_of, column_of

FS, SAMPLES, LENGTH = 5000.0, 14, 8
HAZARD = 3.0 / FS  # of a unit that may fire at any moment
DEAD_TIME = 12  # samples: 2.5 ms


def open_decoder(priors, variability=True, fork_nats=3.0, channels=1):
    """A decoder that prunes, learns and settles nothing, with one empty path on known samples."""
    off = dict.fromkeys(
        ["widen", "merge", "clutter", "adapt_templates", "adapt_laws", "adapt_variance"], False
    )
    settings = Settings(
        paths=60000, beam_nats=1e4, fork_nats=fork_nats, phases=1, variability=variability, **off
    )
    decoder = Decoder(FS, priors, settings, channels=channels)
    state = decoder.state[0]
    state["rules"]["guard"] = state["rules"]["max_lag"] = 1000
    state["heads"]["on_grid"], state["trace"]["sample_variance"] = True, 0.0
    start, channels = int(state["trace"]["received"]) + 1, decoder.channels
    decoder.pool[state["trace"]["residual"] :][: BUFFER * channels] = 0.0
    state["beam"]["settled"], decoder.pool[state["trace"]["variance"] :][: start * channels] = start - 1, 1e12
    state["rules"]["widths"]["mismatch"] = 1e6
    decoder.units["jitter"], decoder.units["law"]["fired"] = 0.0, -(10**9)
    decoder._run(loop.BEGIN, np.empty((0, 2), np.float32))
    return decoder, start


def scores(decoder, start, signal):
    """Each path's set of (unit, fork), and its score without the guess at the samples that follow."""
    signal = np.concatenate(
        [signal, np.zeros(simd.LANES * decoder.state["rules"]["ahead"][0] * decoder.channels)]
    )
    decoder.push(np.column_stack([signal, np.zeros(len(signal))]).astype(np.float32))
    return {
        frozenset(
            (column_of(int(s)), born_of(int(s)) - start) for s in path["spikes"][: path["count"]]
        ): float(path["score"] + path["ahead"])
        for path in decoder.paths[: decoder.state["beam"]["alive"][0]]
    }


@pytest.mark.parametrize("variability", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_best_path_and_its_odds_are_those_of_exhaustive_search(seed, variability):
    rng = np.random.default_rng(seed)
    shapes = np.pad(rng.normal(0, 2.5, (2, 5)), ((0, 0), (0, LENGTH - 5)))
    priors = [
        Prior(shape, 0.1 * shape**2, 0.0, amplitude_variance=0.0, firing=ANY_MOMENT) for shape in shapes
    ]
    decoder, start = open_decoder(priors, variability)
    spreads = [decoder.pool[at : at + LENGTH].astype(float) for at in decoder.columns["spread"]]
    splits = decoder.columns["split"]
    signal = rng.normal(size=SAMPLES)
    for shape in shapes:
        at = rng.integers(2, 5)
        signal[at : at + LENGTH] += shape

    def log_probability(forks):
        mean, variance = (
            np.zeros(SAMPLES + 2 * LENGTH),
            np.full(SAMPLES + 2 * LENGTH, float(decoder.state["noise"]["level"][0])),
        )
        for unit, fork in forks:
            at = LENGTH + fork - splits[unit]
            mean[at : at + LENGTH] += shapes[unit]
            variance[at : at + LENGTH] += spreads[unit]
        mean, variance = mean[LENGTH:-LENGTH], variance[LENGTH:-LENGTH]
        return len(forks) * np.log(HAZARD) - 0.5 * np.sum((signal - mean) ** 2 / variance + np.log(variance))

    trains = [(), *((t,) for t in range(SAMPLES))]
    trains += [(a, b) for a, b in itertools.combinations(range(SAMPLES), 2) if b - a >= DEAD_TIME]
    scenarios = [frozenset([*((0, t) for t in a), *((1, t) for t in b)]) for a in trains for b in trains]
    expected = {forks: log_probability(forks) for forks in scenarios}

    found = scores(decoder, start, signal)
    assert found.keys() == expected.keys()
    best = max(expected, key=expected.get)
    assert max(found, key=found.get) == best
    for forks, score in found.items():
        assert score - found[best] == pytest.approx(expected[forks] - expected[best], abs=5e-3)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("seed", range(4))
def test_a_spike_with_modes_scores_its_multivariate_normal_density(seed, channels):
    rng, size = np.random.default_rng(seed), 8 * channels
    mean, modes, rest = (
        rng.normal(0, 6, size),
        rng.normal(0, 4, (3, size)),
        rng.uniform(0, 1, size),
    )
    # At the sample of a fork, the modes first hear the last channel.
    mean[channels - 1], mean[: channels - 1], modes[:, : channels - 1] = 9.0, 0.0, 0.0
    prior = Prior(mean, rest, 0.0, modes, 0.2**2, 0.0, ANY_MOMENT)
    decoder, start = open_decoder([prior], channels=channels)
    signal = 1.2 * mean + rng.normal(size=3) @ modes + rng.normal(size=size)
    found, noise = scores(decoder, start, signal), decoder.state["noise"]["level"][0]
    covariance = modes.T @ modes + 0.2**2 * np.outer(mean, mean) + np.diag(rest + noise)
    odds = multivariate_normal.logpdf(signal, mean, covariance) - multivariate_normal.logpdf(
        signal, cov=noise * np.eye(size)
    )
    assert found[frozenset([(0, 0)])] - found[frozenset()] == pytest.approx(odds + np.log(HAZARD), abs=0.02)


def test_the_vector_logarithm_matches_numpy():
    @njit
    def logarithms(values):
        for k in range(0, len(values), simd.LANES):
            simd.store(values, k, simd.log(simd.load(values, k)))

    values = np.geomspace(1e-12, 1e20, 800).astype(np.float32)
    expected = np.log(values.astype(float))
    logarithms(values)
    np.testing.assert_allclose(values, expected, atol=3e-5)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="looks for x86 instructions")
def test_the_inner_loop_compiles_to_vector_instructions():
    @njit
    def head_cost(states, windows):
        state = pointer_to(states)
        simd.store(state.beam.gains, 0, search._head_cost(state, pointer_to(windows), 0, 0, 1))

    head_cost.compile((typeof(allocate(SingleState, 1)), typeof(allocate(Window, 1))))
    assembly = head_cost.inspect_asm(head_cost.signatures[0])
    assert len(re.findall(r"\bv?mulps\b", assembly)) >= simd.LANES
    assert not re.search(r"\bv?(mul|div)ss\b", assembly)
