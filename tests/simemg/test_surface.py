"""The surface generators, against the statistics that they promise."""

import numpy as np
import pytest
from scipy import signal

import simemg
from simemg.surface import Carrier, modulate, simulate_gestures


@pytest.mark.parametrize(("fs", "band_hz"), [(200, (30, 200)), (2000, (30, 200)), (2000, None)])
def test_the_standard_deviation_is_the_amplitude(fs, band_hz):
    amplitude = np.repeat([[0.0, 3.0], [2.0, 0.5]], 30_000, axis=0)
    emg = simemg.surface.modulate(amplitude, fs, band_hz=band_hz)
    np.testing.assert_allclose(emg.reshape(2, -1, 2).std(axis=1), [[0, 3], [2, 0.5]], rtol=0.04)


def test_the_power_halves_at_the_edges_of_the_band():
    hz, power = signal.welch(modulate(np.ones(200_000), 2000, band_hz=(50, 300)), 2000, nperseg=200)
    low, middle, high, far = np.interp([50, 120, 300, 800], hz, power)
    np.testing.assert_allclose([low / middle, high / middle, far / middle], [0.5, 0.5, 0], atol=0.07)


def test_the_carrier_does_not_depend_on_the_sizes_of_the_draws():
    carrier = Carrier(2, 1000, seed=3)
    parts = np.concatenate([carrier.draw(size) for size in (0, 1, 7, 9000, 992)])
    np.testing.assert_array_equal(parts, Carrier(2, 1000, seed=3).draw(10_000))


def test_gestures_follow_their_synergies_and_labels():
    drawn = simulate_gestures(n_repetitions=2, duration_s=1, fs=500, noise_sd=0.05)
    assert len(set(drawn.class_names)) == 19
    assert np.bincount(drawn.label).tolist() == [1000] * 19
    assert np.bincount(drawn.repetition).tolist() == [9500] * 2
    assert np.std(drawn.emg / np.hypot(drawn.activations @ drawn.synergies, 0.05)) == pytest.approx(
        1, abs=0.02
    )
    for label, name in enumerate(drawn.class_names):
        active = np.flatnonzero(drawn.activations[drawn.label == label].mean(axis=0) > 0.25)
        assert (" + ".join(drawn.class_names[each + 1] for each in active) or "rest") == name


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: modulate([1, -1], 1000), "not negative"),
        (lambda: modulate([1], 2), "fs must"),
        (lambda: modulate([1], 200, band_hz=(100, 400)), "leaves no band"),
        (lambda: simulate_gestures(n_repetitions=1000, duration_s=600), "ask for less"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
