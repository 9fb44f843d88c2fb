"""The search, unpruned and with fixed parameters, against every possible set of spikes."""

import itertools
import platform
import re

import numpy as np
import pytest
from numba import njit

from decomp.engines.fast import search, simd
from decomp.engines.fast.decoder import Decoder
from decomp.engines.fast.settings import Settings
from decomp.engines.fast.state import HEAD, MODEL, ROW

FS, SAMPLES, LENGTH, HAZARD = 5000.0, 14, 8, 0.02
DEAD_TIME = 12  # samples: 2.5 ms


def tiny_decoder(rng, n_units, variability):
    shapes = np.zeros((n_units, LENGTH))
    shapes[:, :5] = rng.normal(0, 2.5, (n_units, 5))
    settings = Settings(
        paths=60000,
        beam_nats=1e4,
        fork_nats=3.0,
        widen=False,
        merge=False,
        clutter=False,
        phases=1,
        variability=variability,
        adapt_templates=False,
        adapt_laws=False,
        adapt_variance=False,
    )
    decoder = Decoder(FS, [(shape, 0.1 * shape**2) for shape in shapes], [0.0] * n_units, settings)
    return decoder, shapes


@pytest.mark.parametrize("variability", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_best_path_and_its_odds_are_those_of_exhaustive_search(seed, variability):
    rng = np.random.default_rng(seed)
    decoder, shapes = tiny_decoder(rng, 2, variability)
    m = decoder.model[0]
    # Start from one empty path on known samples, with a flat hazard, and settle nothing on the way.
    start = int(m["received"]) + 1
    m["alive"], m["guard"], m["max_lag"], m["doubt"] = 1, 1000, 1000, 0.0
    m["variance"][:start], m["residual"], m["prior"] = 1e12, 0.0, np.log(HAZARD)
    decoder._paths[0]["count"] = 0
    decoder.units["fired"] = -(10**9)
    decoder.units["hazard"], decoder.units["log_hazard"] = HAZARD, np.log(HAZARD)
    decoder.units["hazard_now"], decoder.units["log_hazard_now"], m["top_prior"] = HAZARD, np.log(HAZARD), 0.0
    spreads = m["spread"].reshape(-1, ROW)[:2, HEAD : HEAD + LENGTH].astype(float)
    splits = m["split"][:2]
    signal = rng.normal(size=SAMPLES)
    for shape in shapes:
        at = rng.integers(2, 5)
        signal[at : at + LENGTH] += shape

    def log_probability(forks):
        mean, variance = np.zeros(SAMPLES + 2 * LENGTH), np.full(SAMPLES + 2 * LENGTH, float(m["noise"]))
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

    decoder.push(np.column_stack([signal, np.zeros(SAMPLES)]).astype(np.float32))
    found = {
        frozenset((int(s & 511), int(s >> 18) - start) for s in path["spikes"][: path["count"]]): path[
            "score"
        ]
        for path in decoder._paths[: m["alive"]]
    }
    assert found.keys() == expected.keys()
    best = max(expected, key=expected.get)
    assert next(iter(found)) == best
    for forks, score in found.items():
        assert score - found[best] == pytest.approx(expected[forks] - expected[best], abs=5e-3)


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
    def head_cost(model):
        simd.store(model[0].gains, 0, search._head_cost(model[0], 0, 1))

    head_cost(np.zeros(1, MODEL))
    assembly = head_cost.inspect_asm(head_cost.signatures[0])
    assert len(re.findall(r"\bv?mulps\b", assembly)) >= simd.LANES
    assert not re.search(r"\bv?(mul|div)ss\b", assembly)
