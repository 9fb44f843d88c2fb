import numpy as np
import pytest
from defusedxml import ElementTree

from simemg import REALISTIC, simulate
from simemg.realism import measure


def measured(**options):
    """Average over three signals about as busy and as clean as R00108."""
    sims = [
        simulate(6, 5, 10_000, 21, seed, recruitment="all", t0_ms=(90, 130), **options) for seed in range(3)
    ]
    sizes = [measure(sim.signal, sim.fs, [train / sim.fs for train in sim.spikes]) for sim in sims]
    return {name: np.mean([size[name] for size in sizes]) for name in sizes[0]}


def test_preset_is_near_the_sizes_in_a_real_recording(data_dir):
    signal = np.fromfile(data_dir / "needle/R00108.dat", ">i2")
    text = ElementTree.parse(data_dir / "needle/R00108.eaf").findtext("{*}emglab_spike_events")
    times_s, units, _ = np.array(text.split(), float).reshape(-1, 3).T
    sizes = measure(signal, 10_000, [times_s[units == unit] for unit in np.unique(units)])
    print(*(f"{name}: {size:.3f}" for name, size in sizes.items()), sep="\n")
    for name in ("amplitude_jitter", "shape_drift", "noise_exponent"):
        assert REALISTIC[name] == pytest.approx(sizes[name], rel=0.15)
    for name in ("background_db", "hum_db", "hum_hz"):
        assert REALISTIC[name] == pytest.approx(sizes[name], abs=0.5)
    for name in ("noise_modulation", "doublet_probability"):
        assert REALISTIC[name] >= sizes[name]


def test_known_sizes_are_recovered():
    known = {
        "amplitude_jitter": (0.06, 0.01),
        "shape_drift": (0.03, 0.008),
        "noise_exponent": (1.5, 0.15),
        "noise_modulation": (0.2, 0.06),
        "hum_db": (-10, 2),
        "hum_hz": (50, 0),
        "doublet_probability": (0.04, 0.015),
    }
    sizes = measured(subsample=True, **{name: size for name, (size, _) in known.items()})
    for name, (size, tolerance) in known.items():
        assert sizes[name] == pytest.approx(size, abs=tolerance), name
    assert sizes["snr_db"] == pytest.approx(21, abs=1.5)


def test_background_is_recovered_and_absent_effects_are_not_found():
    sizes = measured(background_units=4, background_db=-24)
    assert sizes["background_db"] == pytest.approx(-24, abs=2)
    assert sizes["amplitude_jitter"] < 0.012
    assert sizes["shape_drift"] < 0.006
    assert sizes["noise_modulation"] < 0.03
    assert sizes["hum_db"] < -40
    assert sizes["doublet_probability"] == 0
    assert measured()["background_db"] < -35


def test_unusable_input_is_refused():
    sim = simulate(2, 3)
    with pytest.raises(ValueError, match="in seconds"):
        measure(sim.signal, sim.fs, sim.spikes)
    with pytest.raises(ValueError, match="at least 10 discharges"):
        measure(sim.signal, sim.fs, [])
    with pytest.raises(ValueError, match="too few gaps"):
        measure(sim.signal, sim.fs, [np.arange(0, 3, 0.01)])
