"""One neuron in two trials. The templates are the simulator's, with errors like a fit's."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from decomp import analysis
from simemg import muscle


@pytest.fixture(scope="module", params=["concentric", "array"])
def trial(request, of_trains):
    shapes = {}

    def make(seed, units, noise_seed):
        if seed not in shapes:
            every = muscle.simulate(0.1, request.param, seed=seed, duration_s=0.1, n_units=40).templates
            shapes[seed] = every[np.argsort(-np.abs(every).reshape(40, -1).max(axis=1))]
        rng = np.random.default_rng(noise_seed)
        own = np.array([np.roll(shapes[seed][unit], rng.integers(-9, 9), axis=0) for unit in units])
        templates = own + rng.normal(0, 0.5, own.shape)
        return of_trains([[0.5]] * len(units), 1.0, 10_000.0, templates=templates, unit="µV")

    return make


def test_shared_neurons_are_paired_at_any_gain_unit_and_rate(trial):
    first, second = trial(0, range(7), 1), trial(0, [8, 5, 4, 3, 2, 7], 2)
    for other in (
        second,
        replace(second, templates=1.7 * second.templates),
        replace(second, templates=second.templates / 1000, unit="mV"),
        replace(second, templates=resample_poly(second.templates, 2, 1, axis=1), fs=20_000.0),
    ):
        table = analysis.match(first, other)
        assert table[["first", "second"]].to_numpy().tolist() == [[2, 4], [3, 3], [4, 2], [5, 1]]
        assert table.probability.min() > 0.9


def test_other_muscles_share_none(trial):
    assert analysis.match(trial(0, range(10), 1), trial(1, range(10), 2), least=0).probability.sum() < 0.3


def test_nothing_to_match_and_other_channels(trial, of_trains):
    first = trial(0, range(3), 1)
    assert list(analysis.match(first, of_trains([], 1.0)))[:3] == ["first", "second", "probability"]
    with pytest.raises(ValueError, match="and 2 channels"):
        analysis.match(first, of_trains([[0.5]], 1.0, templates=np.ones((1, 9, 2))))
