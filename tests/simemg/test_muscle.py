"""The whole muscle: its physics against closed forms, and its physiology against what is known."""

import dataclasses
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import find_peaks
from scipy.stats import kstest, kurtosis, spearmanr, weibull_min

import simemg
from simemg import muscle
from simemg.muscle import anatomy, conductor, pool


def fibre(x, y, diameter_um=55.0):
    values = 0, [x, y], diameter_um, 0.0, [-70.0, 70.0], 0.0, 0.0, 0.0
    return anatomy.Fibres(*(np.array([value]) for value in values))


def potential(fibres, point, fat_mm=None, rate_hz=100_000.0):
    steps = round(0.05 * rate_hz)
    where = np.array([[*point, 1.0]]), np.zeros(1, np.int64), fat_mm
    increments = conductor.fronts(fibres, np.ones(1), *where, rate_hz, steps, 0.0)
    return np.arange(steps) / rate_hz * 1000, conductor.potentials(increments, rate_hz, rate_hz / 2, steps)[0]


@pytest.mark.parametrize("r", [0.08, 0.3, 1.0])
def test_a_fibres_potential_is_that_of_rosenfalcks_line_source(r, monkeypatch):
    """The membrane current is σ π a² V″ in closed form, and each piece of it is a point source."""
    monkeypatch.setattr(conductor, "TAIL_MV", 0.0)
    times_ms, found = potential(fibre(r, 0.0), (0.0, 0.0, 35.0))
    length, u = 3.7 * conductor.SPIKE_MS, np.arange(0.0025, 30, 0.005)
    current = 1.01 * np.pi * 0.0275**2 * conductor.SPIKE_MV * u * (u**2 - 6 * u + 6) * np.exp(-u) / length**2
    seen = (times_ms > 6) & (times_ms < 14)
    z = 3.7 * times_ms[seen, None] - length * u - 35.0
    expected = (
        1000 * (current / (4 * np.pi * 0.063 * np.sqrt(0.33 / 0.063 * r**2 + z**2))).sum(1) * 0.005 * length
    )
    np.testing.assert_allclose(found[seen], expected, atol=0.01 * np.ptp(expected))


def test_bare_skin_doubles_the_potential_and_fat_blunts_it():
    table = conductor.skin_table(0.0, 0.0, 0.0)
    x, z, depth = 0.5 * np.arange(20)[:, None], 0.5 * np.arange(60), 3.0
    mirrored = 2 / (4 * np.pi * 0.063 * np.sqrt(0.33 / 0.063 * (x**2 + depth**2) + z**2))
    np.testing.assert_allclose(table[5, :20, :60] - table[5, 0, 0], mirrored - mirrored[0, 0], atol=0.002)
    sizes = [np.ptp(potential(fibre(0.0, 4.0), (0, 0, 30), fat_mm, 8000.0)[1]) for fat_mm in (1.0, 6.0)]
    assert sizes[0] > 1.5 * sizes[1] > 0


@pytest.fixture(scope="module")
def ramp():
    return muscle.simulate(0.4, profile="ramp", fs=4000.0)


def test_units_are_recruited_in_order_and_the_first_fire_fastest(ramp):
    active = [train for train in ramp.spike_times_s if ((train > 7) & (train < 13)).sum() > 30]
    assert len(active) > 100 and not len(ramp.spikes[-1])
    assert spearmanr(np.arange(len(active)), [train[0] for train in active]).statistic > 0.99
    assert spearmanr(np.arange(len(active)), [train[-1] for train in active]).statistic < -0.95
    plateau_hz = [((train > 7) & (train < 13)).sum() / 6 for train in active]
    assert spearmanr(np.arange(len(active)), plateau_hz).statistic < -0.95
    assert 1 / np.diff(active[0][:4]).mean() < 10 and plateau_hz[0] > 17
    aim = np.interp(np.arange(len(ramp.force)) / ramp.fs, [0, 7, 13, 20], [0, 0.4, 0.4, 0])
    assert np.sqrt(np.mean((ramp.force - aim) ** 2)) < 0.02


def test_the_noise_of_the_force_grows_with_the_force():
    forces = [muscle.simulate(effort, fs=1000.0, duration_s=10).force for effort in (0.03, 0.15, 0.6)]
    np.testing.assert_allclose([force.mean() for force in forces], [0.03, 0.15, 0.6], rtol=0.06)
    sds = [force.std() for force in forces]
    assert sds[1] > 2 * sds[0] and sds[2] > 2 * sds[1]


@given(st.integers(0, 9), st.floats(0.75, 1.0))
def test_a_steady_drive_gives_the_weibull_law(unit, level):
    neurons = pool.Pool.draw(10, np.arange(10), np.ones(10), np.random.default_rng(0))
    drive = np.full(30_000, level)
    intervals, law = (
        np.diff(neurons.train(unit, drive, np.random.default_rng(unit))),
        neurons.law(unit, drive),
    )
    assert 1 / intervals.mean() == pytest.approx(neurons.rate_hz(unit, drive)[0], rel=0.04)
    assert kstest(1000 * intervals, weibull_min(law.beta[0], 20, law.t0_ms[0] - 20).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("electrode", "shape"), [("wire", (10_000,)), ("array", (10_000, 16)), ("grid", (2048, 64))]
)
def test_the_signal_is_the_templates_at_the_spikes_and_the_noise(electrode, shape, monkeypatch):
    monkeypatch.setattr(anatomy, "_JITTER_MS", 0.0)
    sim = muscle.simulate(0.05, electrode, duration_s=1.0, n_units=30)
    clean, rebuilt = sim.clean.reshape(shape[0], -1), np.zeros((shape[0], sim.clean.size // shape[0]))
    for template, times in zip(sim.templates.reshape(30, -1, clean.shape[1]), sim.spike_times_s, strict=True):
        lags = np.arange(len(template)) - np.abs(template).max(axis=1).argmax()
        for time in times * sim.fs:
            near = np.arange(max(int(time) + lags[0], 0), min(int(time) + lags[-1], shape[0]))
            rebuilt[near] += np.sinc((near - time)[:, None] - lags) @ template
    inside = slice(shape[0] // 20, -shape[0] // 20)
    assert sim.signal.shape == shape and np.std(clean[inside] - rebuilt[inside]) < 0.01 * clean.std()
    assert np.std(sim.signal - sim.clean) == pytest.approx(sim.noise_sd, rel=0.03)


def test_linear_filters_part_many_units_of_a_grid():
    """The best linear filter for a lone discharge lifts it this many SDs above the rest of the signal."""
    sim, lags = muscle.simulate(0.26, "grid", seed=1002, duration_s=4.0), 8
    lagged = sliding_window_view(sim.signal, lags, axis=0).reshape(-1, 64 * lags)
    inverse = np.linalg.inv(np.cov(lagged.T))
    active = sim.templates[[len(train) > 20 for train in sim.spikes]]
    pieces = sliding_window_view(active, lags, axis=1).reshape(len(active), -1, 64 * lags)
    heights = np.sqrt((pieces @ inverse * pieces).sum(axis=2).max(axis=1))
    assert 16 <= np.count_nonzero(heights > 5) <= 40 and len(active) > 100


def test_the_heart_and_bad_contacts_spoil_only_what_they_name():
    def draw(**options):
        return muscle.simulate(0.05, "grid", duration_s=4.0, n_units=5, **options)

    plain, spoilt = draw().signal, draw(bad_contacts={"flat": [3], "noisy": [10], "popping": [41]})
    added = spoilt.signal - plain
    assert np.flatnonzero(added.any(axis=0)).tolist() == [3, 10, 41] and not spoilt.signal[:, 3].any()
    assert added[:, 10].std() > 100 and kurtosis(added[:, 10]) < 1 and kurtosis(added[:, 41]) > 10
    np.testing.assert_array_equal(spoilt.signal, muscle.simulate(**spoilt.options).signal)
    heart = draw(ecg_uv=500.0).signal - plain
    beats, peaks = find_peaks(heart.mean(axis=1), height=250)
    np.testing.assert_allclose(np.diff(beats) / 2048, 0.8, rtol=0.2)
    np.testing.assert_allclose(peaks["peak_heights"], 500, rtol=0.03)
    assert len(beats) >= 4 and 0.8 < np.corrcoef(heart.T).min() < 0.9999


def test_a_seed_is_one_muscle_and_a_move_reaches_other_units():
    def draw(**options):
        return muscle.simulate(0.1, duration_s=2.0, n_units=60, **options)

    first, second, moved = draw(), draw(trial=1), draw(move_mm=3.0, move_s=1.0)
    np.testing.assert_array_equal(first.signal, muscle.simulate(**first.options).signal)
    np.testing.assert_array_equal(first.templates, second.templates)
    assert abs(np.corrcoef(first.signal, second.signal)[0, 1]) < 0.2
    assert not np.allclose(first.templates, draw(site=1).templates, atol=5.0)

    def change(sim, part):
        return np.std(sim.clean[part] - first.clean[part]) / first.clean[part].std()

    assert change(moved, slice(9000)) < 0.1 and change(moved, slice(11_000, None)) > 0.5
    assert 0.01 < change(draw(move_mm=0.1), slice(11_000, None)) < 0.4


def test_disease_changes_the_units():
    def areas(**disease):
        sims = [muscle.simulate(0.0, duration_s=0.1, site=site, **disease) for site in range(3)]
        return sims[0].n_units, np.mean([np.abs(sim.templates).sum(axis=1) for sim in sims])

    healthy, myopathic, neurogenic = areas(), areas(myopathy=0.8), areas(neuropathy=0.8)
    assert (healthy[0], myopathic[0], neurogenic[0]) == (150, 150, 54)
    assert myopathic[1] < 0.5 * healthy[1] and neurogenic[1] > 1.8 * healthy[1]


def test_an_array_is_the_effort_or_scales_it():
    options = {"fs": 1000.0, "n_units": 30}
    course = np.linspace(0, 0.2, 3000)
    forces = [
        muscle.simulate(profile=course, **options).force,
        muscle.simulate(course, **options).force,
        muscle.simulate(0.2, profile=[0, 1], duration_s=3, **options).force,
    ]
    np.testing.assert_allclose(forces[1:], [forces[0]] * 2, atol=1e-3)
    assert forces[0][-500:].mean() == pytest.approx(0.18, abs=0.03)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"effort": 30}, "share of the maximal force"),
        ({"effort": "high"}, "share of the maximal force"),
        ({"electrode": "needle"}, "concentric, wire, array, grid"),
        ({"profile": "step"}, "'steady', 'ramp' or an array"),
        ({"profile": [0, np.nan]}, "from 0 to 1"),
        ({"channels": 4}, "has one channel"),
        ({"electrode": "array", "channels": 8}, "from 16 to 40"),
        ({"electrode": "grid", "duration_s": 1e5}, "duration_s"),
        ({"myopathy": 2}, "myopathy"),
        ({"move_s": 99}, "move_s"),
        ({"trial": -1}, "trial"),
        ({"bad_contacts": [3]}, "noisy, flat, popping"),
        ({"electrode": "grid", "bad_contacts": {"flat": [64]}}, "A flat channel"),
    ],
)
def test_impossible_settings_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        muscle.simulate(**options)


def test_the_command_saves_a_muscle_that_reopens(tmp_path):
    command = [sys.executable, "-m", "simemg", "--out", str(tmp_path / "sim"), "--effort", "0.1"]
    subprocess.run([*command, "--profile", "ramp", "--duration-s", "1", "--units", "20"], check=True)
    saved = simemg.load(tmp_path / "sim")
    drawn = muscle.simulate(0.1, profile="ramp", duration_s=1.0, n_units=20)
    np.testing.assert_equal(dataclasses.asdict(saved), dataclasses.asdict(drawn))
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "sim/force.csv", delimiter=",", skiprows=1)[:, 1], 100 * drawn.force, rtol=1e-5
    )
    refused = subprocess.run([*command, "--snr-db", "5"], capture_output=True, text=True, check=False)
    assert refused.stderr == "Error: --effort asks for a whole muscle, and that takes no --snr-db.\n"


def test_version_3_still_opens():
    """Never write this file again: it stands for the muscles that users have saved."""
    old = simemg.load(Path(__file__).with_name("simulation_v3.npz"))
    assert (old.n_units, old.force.shape, old.layout_mm.shape, old.thresholds[0]) == (
        5,
        (200,),
        (1, 3),
        0.012,
    )
