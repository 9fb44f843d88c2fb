"""A Stream that learns its units as the signal arrives."""

import itertools
import threading
import time

import numpy as np
import pytest

import decomp
import simemg
from bench.scoring import score
from bench.suite.signals import simulate
from bench.timing.learning import late_unit
from decomp.io import read_annotation, read_recording
from decomp.learn import rounds


def feed(signal, fs, sizes=(10**9,), *templates, **options):
    stream, events, at = decomp.Stream(fs, *templates, **options), [], 0
    sizes = itertools.cycle(sizes)
    while at < len(signal):
        size = next(sizes)
        events.append(stream.push(signal[at : at + size]))
        at += size
    return np.concatenate([*events, stream.close()]), stream.result()


def after(trains, sample):
    return [train[train >= sample] for train in trains]


@pytest.mark.parametrize(("kind", "floor"), [("plain", 99), ("drift", 95)])
def test_units_are_learnt_from_nothing(kind, floor, accuracy):
    sim = simulate(kind, 2, 12.0)
    events, result = feed(sim.signal, sim.fs)
    assert (
        min(accuracy(after(result.spikes, 5 * sim.fs), after(sim.spikes, 5 * sim.fs), sim.fs, pair=True))
        >= floor
    )
    assert result.learnt.all() and sum(map(len, result.spikes)) == len(events) == len(
        np.unique(events, axis=0)
    )


def test_events_depend_neither_on_the_chunks_nor_on_the_learners_speed(monkeypatch):
    sim = simulate("plain", 3, 3.0)
    sim.signal[14_000:14_300] = np.nan
    with pytest.warns(decomp.RecordingWarning, match="1.400-1.430 s"):
        whole = feed(sim.signal, sim.fs)[0]
        revise = rounds.revise
        monkeypatch.setattr(rounds, "revise", lambda *a, **k: time.sleep(0.05) or revise(*a, **k))
        np.testing.assert_array_equal(feed(sim.signal, sim.fs, (1, 0, 333, 17))[0], whole)
    assert len(whole) > 100


def test_a_hurried_stream_does_not_wait_for_its_learner(monkeypatch):
    sim, stream, held = simulate("plain", 3, 3.0), decomp.Stream(10_000.0), threading.Event()
    monkeypatch.setattr(rounds, "revise", lambda *a, **k: int(held.wait(20) or held.set() or 0))
    stream.hurry()
    events, waited = stream.push(sim.signal), held.is_set()
    stream.close()
    held.set()
    assert not len(events) and not waited


@pytest.mark.parametrize("seed", [7, 9])
def test_a_late_unit_is_soon_reported(seed):
    waited, right, false = late_unit(seed, 4.0)
    assert waited <= 20 and false <= 0.02 * (right + false)


def test_given_units_keep_their_numbers_and_anchors_on_several_channels(accuracy):
    sim = simemg.simulate(6, 6.0, channels=3, recruitment="all", seed=2)
    _, result = feed(sim.signal, sim.fs, (500,), sim.rough_templates[:4], learn=True)
    assert result.learnt.tolist() == [False] * 4 + [True] * 2 and result.templates.shape[2] == 3
    found, truth = after(result.spikes, 3 * sim.fs), after(sim.spikes, 3 * sim.fs)
    assert min(*accuracy(found[:4], truth[:4], sim.fs), *accuracy(found, truth, sim.fs, pair=True)) >= 99


def test_it_follows_a_needle_from_silence_to_one_site_and_then_to_another(accuracy):
    first, second = (simemg.simulate(3, 6.0, 10_000.0, 30.0, seed, recruitment="all") for seed in (4, 5))
    rest = np.random.default_rng(0).normal(0, 0.2 * first.noise_sd, 15_000)
    with pytest.warns(decomp.RecordingWarning):
        _, result = feed(np.r_[np.zeros(8000), rest, first.signal, 5 * second.signal], first.fs)
    for sim, start in ((first, 23_000), (second, 83_000)):
        found = [
            train[(train > start + 35_000) & (train < start + 60_000)] - start for train in result.spikes
        ]
        assert min(accuracy(found, after(sim.spikes, 35_000), sim.fs, pair=True)) >= 97


def test_noise_gives_no_unit_and_an_empty_stream_a_result():
    assert not feed(np.random.default_rng(0).normal(size=30_000), 10_000.0)[1].spikes
    assert decomp.Stream(5000.0).result().n_samples == 0


def test_r00108(data_dir):
    record = read_recording(data_dir / "needle/R00108.hea")
    truth = [train * record.fs for train in read_annotation(data_dir / "needle/R00108.eaf").times_s]
    found = feed(record.signal, record.fs)[1].spikes
    units = score(after(found, 30_000), after(truth, 30_000), record.fs, pair=True).units[:8]
    assert sum(unit["agreement"] >= 90 for unit in units) >= 7


def test_a_large_unit_is_reported_through_the_small_potentials_under_it(data_dir):
    recording = decomp.io.read_recording(data_dir / "needle/N2001A03BB61.hea")
    batch, stream = decomp.decompose(recording), decomp.Stream(recording)
    stream.push(recording.signal), stream.close()
    largest, start = batch.spikes[np.ptp(batch.templates, axis=1).argmax()], 3 * recording.fs
    live = [train[train > start] for train in stream.result().spikes]
    assert score(live, [largest[largest > start]], recording.fs, pair=True).units[0]["agreement"] >= 90
