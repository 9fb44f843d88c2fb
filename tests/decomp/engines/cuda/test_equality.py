"""The CUDA filter against the CPU filter. The fixture `gpu` is the emulation, and then a real device."""

import dataclasses
import warnings

import numpy as np
import pytest

import decomp
import simemg
from decomp.engines.cuda.batch import decode_batch
from decomp.engines.cuda.filter import CudaFilter, launch
from decomp.engines.published.cpu import CpuFilter


def assert_same_state(cuda, cpu):
    """The noise's mean is summed in another order, so the real numbers agree only to their rounding."""
    np.testing.assert_array_equal(cuda.close(), cpu.close())
    found, expected = cuda.estimates(), cpu.estimates()
    np.testing.assert_allclose(np.concatenate(found.templates), np.concatenate(expected.templates), atol=1e-4)
    for name in ("t0", "beta", "active", "noise"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(*(np.sort(each.beam.paths["score"]) for each in (cuda, cpu)), atol=1e-3)


def compare(model, samples, gates, cuts=(1, 2, 700, 701, 1900)):
    """Each chunk must bring the same events in the same order. Returns them all."""
    cuda, cpu, events = CudaFilter(model), CpuFilter(model), []
    for chunk in zip(np.split(samples, cuts), np.split(gates, cuts), strict=True):
        events.append(cpu.push(*chunk))
        np.testing.assert_array_equal(cuda.push(*chunk), events[-1])
    assert_same_state(cuda, cpu)
    events = np.concatenate([*events, cpu.close()])
    assert len(events) >= 5
    return events


def assert_same_trains(found, expected):
    assert [train.tolist() for train in found] == [train.tolist() for train in expected]


@pytest.mark.parametrize("engine", ["yu-lms", "yu-nlms"])
@pytest.mark.parametrize(("n_units", "paths", "seed"), [(1, 5, 0), (3, 32, 1), (6, 45, 2), (10, 64, 3)])
def test_spikes_and_estimates_equal_the_cpu_filters(gpu, prepared, engine, n_units, paths, seed):
    compare(*prepared(engine, n_units, 1.2, seed, paths=paths))


@pytest.mark.parametrize(
    "options",
    [
        {"paths": 1},
        {"recruitment": False},
        {"predetect": False},
        {"adapt_templates": False},
        {"max_delay_ms": 8.0},
        {"max_delay_ms": 5000.0},
        {"refractory_ms": 5.0},
        {"differentiate": True, "window_s": 0.2},
    ],
    ids=lambda options: ",".join(f"{name}={value}" for name, value in options.items()),
)
def test_each_option(gpu, prepared, options):
    compare(*prepared("yu-nlms", 4, 0.8, 4, **({"paths": 24} | options)))


def test_the_size_of_the_thesis(gpu, prepared):
    events = compare(*prepared("yu-lms", 10, 1.5, 5, paths=384))
    assert len(set(events[:, 0])) == 10 and len(events) > 100


def test_the_largest_block(gpu, prepared):
    model, samples, gates = prepared("yu-nlms", 10, 1.5, 5, paths=1024)
    compare(model, samples[3500:3900], gates[3500:3900])


def test_the_most_units(gpu, prepared):
    model, samples, gates = prepared("yu-lms", 3, 1.2, 1, paths=32)
    unlike = [model.templates[k % 3] * (-1.0 - 0.1 * k) for k in range(60)]
    events = compare(dataclasses.replace(model, templates=unlike + model.templates), samples, gates)
    assert 62 in events[:, 0]


def test_equal_scores_are_settled_as_on_the_cpu(emulated, prepared):
    # Twins tie exactly. With a fixed noise variance, the two filters also round alike in every score.
    model, samples, gates = prepared("yu-lms", 3, 1.2, 1, paths=32)
    twins = dataclasses.replace(model, templates=model.templates * 3, adapt_noise=False, paths=40)
    cuda, cpu, n_tied = CudaFilter(twins), CpuFilter(twins), 0
    for chunk in zip(np.array_split(samples[:2000], 200), np.array_split(gates[:2000], 200), strict=True):
        np.testing.assert_array_equal(cuda.push(*chunk), cpu.push(*chunk))
        np.testing.assert_array_equal(cuda.close(), cpu.close())
        scores = cpu.beam.paths["score"]
        np.testing.assert_array_equal(cuda.beam.paths["score"], scores)
        assert [cuda.undecided(slot) for slot in np.flatnonzero(scores > -np.inf)] == [
            cpu.undecided(slot) for slot in np.flatnonzero(scores > -np.inf)
        ]
        n_tied += scores.min() > -np.inf and (scores == scores.min()).sum() > 1
    assert n_tied > 10


def test_the_last_bit_of_exp_and_log_changes_no_spike(emulated, prepared):
    emulated.flags = ("-DROUND_OTHERWISE",)
    compare(*prepared("yu-lms", 10, 1.2, 3, paths=64))
    compare(*prepared("yu-nlms", 6, 1.2, 2, paths=45))


def test_units_start_stop_and_start_again(gpu, accuracy):
    spans = [[(0.0, 2.5)], [(0.3, 0.9), (1.7, 2.3)], [(1.0, 1.6)]]
    sim = simemg.simulate(3, 2.5, seed=6, recruitment=spans)
    cuda, cpu = (
        decomp.decompose(sim.signal, sim.fs, sim.rough_templates, engine="yu-lms", paths=32, backend=backend)
        for backend in ("cuda", "cpu")
    )
    assert_same_trains(cuda.spikes, cpu.spikes)
    np.testing.assert_allclose(cuda.templates, cpu.templates, atol=1e-4 * np.abs(cpu.templates).max())
    assert min(accuracy(cuda.spikes, sim.spikes, sim.fs)) > 90
    assert np.diff(cuda.spikes[1]).max() > 0.7 * sim.fs and cuda.settings["backend"] == "cuda"


def test_a_stream_gives_the_same_events_at_the_same_moments(gpu):
    sim = simemg.simulate(4, 1.5, seed=7)
    signal = sim.signal.copy()
    signal[4000:4400] = np.nan
    cuts = np.sort(np.random.default_rng(0).integers(0, len(signal), 150))

    def events(backend):
        stream = decomp.Stream(sim.fs, sim.rough_templates, engine="yu-nlms", paths=32, backend=backend)
        with pytest.warns(decomp.RecordingWarning):
            return [
                *(stream.push(chunk).tolist() for chunk in np.split(signal, cuts)),
                stream.close().tolist(),
            ]

    expected = events("cpu")
    assert events("cuda") == expected and sum(map(bool, expected)) > 15


def test_a_batch_equals_its_recordings_one_by_one(gpu):
    sims = [simemg.simulate(*size, seed=8) for size in ((2, 2.2), (5, 0.8), (3, 0.6), (3, 0.6), (3, 0.6))]
    signals = [sims[0].signal, sims[1].signal, sims[2].signal.copy(), np.zeros(3000), sims[4].signal[:10]]
    signals[2][1000:1200] = np.nan
    options = {"engine": "yu-lms", "paths": 20, "passes": 2}
    batch = decode_batch(signals, 5000.0, [sim.rough_templates for sim in sims], **options)
    for found, signal, sim in zip(batch, signals, sims, strict=True):
        with warnings.catch_warnings(action="ignore"):
            expected = decomp.decompose(signal, sim.fs, sim.rough_templates, **options)
        assert_same_trains(found.spikes, expected.spikes)
        assert found.warnings == [text for text in expected.warnings if not text.startswith("No spike")]
    assert [any(map(len, found.spikes)) for found in batch] == [True, True, True, False, False]
    assert batch[2].warnings


def test_one_launch_holds_filters_of_different_kinds(gpu, prepared):
    cases = [prepared("yu-lms", 6, 1.2, 2, paths=45), prepared("yu-nlms", 1, 1.2, 0, paths=5)]
    filters = [CudaFilter(model, batched=True) for model, _, _ in cases]
    for each, (_, samples, gates) in zip(filters, cases, strict=True):
        assert not len(each.push(samples, gates))
    launch(filters)
    for each, (model, samples, gates) in zip(filters, cases, strict=True):
        cpu = CpuFilter(model)
        np.testing.assert_array_equal(each.push(samples[:0], gates[:0]), cpu.push(samples, gates))
        assert_same_state(each, cpu)


def test_a_chunk_is_one_launch_and_the_state_stays_on_the_device(emulated, prepared):
    model, samples, gates = prepared("yu-lms", 6, 1.2, 2, paths=45)
    cuda = CudaFilter(model)
    state_bytes = emulated.transfers.pop()
    for start in range(0, 500, 50):
        cuda.push(samples[start : start + 50], gates[start : start + 50])
    assert emulated.launches == [(1, 64)] * 10
    assert sum(emulated.transfers) < 10 * 3000 < state_bytes
