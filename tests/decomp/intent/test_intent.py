"""Force from live spikes, on a small pool so that it is quick."""

import json
import zipfile

import numpy as np
import pytest

import decomp
from bench.commands.main import app
from decomp import analysis, intent
from simemg import cli, muscle

FS, HALF = 5000.0, 50_000
EFFORTS = [0.03, 0.1, 0.2, 0.06, 0.14, 0.02, 0.18, 0.1, 0.05, 0.16, 0.12, 0.04, 0.19, 0.08, 0.13]


@pytest.fixture(scope="module")
def sim():
    return muscle.simulate(profile=EFFORTS, duration_s=14.0, fs=FS, n_units=50, seed=0)


@pytest.fixture(scope="module")
def units(sim):
    return decomp.decompose(sim.signal[:HALF], FS)


@pytest.fixture(scope="module")
def saved(sim, units, tmp_path_factory):
    path, force = tmp_path_factory.mktemp("intent") / "decoder.npz", sim.force[:HALF]
    intent.calibrate(sim.signal[:HALF], FS, np.c_[force, 5 - 100 * force], units=units).save(path)
    return path


def error(estimate, sim):
    return np.sqrt(np.mean((estimate[:, 0] - sim.force[HALF:])[round(FS) :] ** 2)) / sim.force.std()


def test_it_follows_the_force_causally_whatever_the_chunks(sim, saved):
    decoder, signal = intent.load(saved), sim.signal[HALF:]
    whole = decoder.push(signal)
    assert whole.shape == (len(signal), 2) and error(whole, sim) < 0.35 and decoder.trust == 1
    np.testing.assert_allclose(whole[50:, 1], 5 - 100 * whole[50:, 0], atol=0.05)
    decoder.reset()
    parts = np.split(signal[:9000], np.sort(np.random.default_rng(0).integers(0, 9000, 300)))
    np.testing.assert_array_equal(np.concatenate([decoder.push(part) for part in parts]), whole[:9000])


@pytest.mark.filterwarnings("ignore::decomp.RecordingWarning")
def test_gain_hum_and_a_dropout_do_little_harm(sim, saved):
    decoder, signal = intent.load(saved), sim.signal[HALF:]
    spoilt = 1.5 * signal + 900 + signal.std() * np.sin(2 * np.pi * 50 * np.arange(len(signal)) / FS)
    spoilt[12_000:12_300] = np.nan
    estimate = decoder.push(spoilt)
    assert error(estimate, sim) < 0.35 and decoder.gain == pytest.approx(1.5, rel=0.1)
    assert not np.ptp(estimate[12_000:12_300, 0])


@pytest.mark.filterwarnings("ignore::decomp.RecordingWarning")
def test_what_the_units_cannot_explain_is_read_by_its_amplitude(sim, saved):
    decoder, lags = intent.load(saved), np.random.default_rng(0).integers(0, 300, 12)
    estimate = decoder.push(sum(np.roll(sim.signal[HALF:], lag) for lag in lags) / 12**0.5)
    assert decoder.trust < 0.2 and np.corrcoef(estimate[5000:, 0], sim.force[HALF + 5000 :])[0, 1] > 0.8


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda signal, force: (signal, force[::10]), "a row for each of the signal's 70000 samples"),
        (lambda signal, force: (signal, np.array([force, force])), "Pass force.T"),
        (lambda signal, force: (signal, np.where(np.arange(70_000) == 7500, np.nan, force)), "gaps.*1.500 s"),
        (lambda signal, force: (signal[:9000], force[:9000]), "lasts 1.8 s, and needs at least 5 s"),
        (lambda signal, force: (signal, 0 * force), "constant"),
    ],
)
def test_a_bad_calibration_is_refused_at_once(sim, change, words):
    signal, force = change(sim.signal, sim.force)
    with pytest.raises(ValueError, match=words):
        intent.calibrate(signal, FS, force)


def test_other_files_are_refused(saved, tmp_path):
    (tmp_path / "a.txt").write_text("no")
    with pytest.raises(ValueError, match="not a saved decoder"):
        intent.load(tmp_path / "a.txt")
    with zipfile.ZipFile(tmp_path / "new.npz", "w") as archive:
        archive.writestr("intent.json", json.dumps({"version": 99}))
    with pytest.raises(ValueError, match="newer release"):
        intent.load(tmp_path / "new.npz")


def live(tmp_path, signal, source):
    np.savez(tmp_path / "next.npz", signal=signal, fs=FS)
    words = ["live", "--replay", tmp_path / "next.npz", "--intent", source, "--out", tmp_path / "live"]
    with pytest.raises(SystemExit) as stop:
        cli.run(app, "simemg", list(map(str, words)))
    return stop.value.code


def test_the_live_command_shows_the_estimate(sim, units, tmp_path, capsys):
    units.save(tmp_path / "run")
    assert live(tmp_path, sim.signal, tmp_path / "run") and "no force" in capsys.readouterr().err
    analysis.with_force(units, sim.force[:HALF:50], 100.0, mvc=1, rest=0).save(tmp_path / "run")
    assert not live(tmp_path, sim.signal[HALF : HALF + 11_500], tmp_path / "run")
    shown = float(capsys.readouterr().out.split(", force ")[1].split()[0])
    assert shown == pytest.approx(100 * sim.force[HALF + 10_500], abs=4)
    saved = decomp.load(tmp_path / "live")
    assert (saved.n_samples, len(saved.spikes)) == (11_500, len(units.spikes)) and sum(
        map(len, saved.spikes)
    ) > 50


def test_the_estimate_is_published_at_each_step(sim, saved, monkeypatch):
    from types import SimpleNamespace

    from decomp.data.recording import Recording
    from decomp.io.sources import Replay
    from decomp.jobs.estimate import Estimating

    sent, ticks = [], iter(np.arange(0, 9, 0.007))
    outlet = SimpleNamespace(push_sample=lambda values, stamp: sent.append([*values, stamp]))
    monkeypatch.setattr(pytest.importorskip("pylsl"), "StreamOutlet", lambda info: outlet)
    source = Estimating(
        Replay(Recording(sim.signal[:2000], FS), lambda: next(ticks)), intent.load(saved), "a"
    )
    while not source.ended:
        source.push(source.read()[0])
    np.testing.assert_array_equal(np.array(sent)[:, :2], intent.load(saved).push(sim.signal[:2000])[49::50])
    np.testing.assert_allclose(np.diff(np.array(sent)[:, 3]), 0.01)
    with pytest.raises(ValueError, match="at 5000 Hz, and the source has 1 at 4000"):
        Estimating(Replay(Recording(sim.signal, 4000.0)), intent.load(saved), None)
