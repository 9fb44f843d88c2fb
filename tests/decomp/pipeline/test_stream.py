import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import decomp
import simemg


def feed(sim, sizes, signal=None, **options):
    """Return the events, and the number of samples pushed when each came."""
    signal = sim.signal if signal is None else signal
    stream, events, pushed, at = decomp.Stream(sim.fs, sim.rough_templates, **options), [], [], 0
    while at < len(signal):
        for size in sizes:
            events.append(stream.push(signal[at : at + size]))
            at = min(at + size, len(signal))
            pushed += [at] * len(events[-1])
    events.append(stream.close())
    return np.concatenate(events), np.array(pushed + [at] * len(events[-1]))


@pytest.fixture(scope="module")
def short():
    return simemg.simulate(5, 1.2, recruitment="all", **simemg.REALISTIC)


@pytest.mark.parametrize("sizes", [[1], [7], [0, 100_000], [2499, 1, 0, 1]], ids=str)
def test_chunks_of_awkward_sizes_give_the_same_events(short, sizes):
    expected = feed(short, [1000])[0]
    assert len(expected) > 50
    assert expected.dtype == np.int64
    np.testing.assert_array_equal(feed(short, sizes)[0], expected)


@pytest.mark.filterwarnings("ignore::decomp.RecordingWarning")
@settings(max_examples=10)
@given(st.lists(st.integers(20, 4000), min_size=1, max_size=6), st.sampled_from([5000.0, 23437.5]))
def test_events_do_not_depend_on_chunks_even_across_faults(sizes, fs):
    sim = simemg.simulate(3, 1.2, fs, recruitment="all")
    signal = sim.signal.copy()
    signal[:90], signal[3000:3400], signal[4000:4007], signal[5000:5100] = 0.0, 0.0, 0.0, np.nan
    np.testing.assert_array_equal(feed(sim, sizes, signal)[0], feed(sim, [len(signal)], signal)[0])


@pytest.mark.parametrize(("bound_ms", "floor"), [(None, 99.5), (10.0, 99.0), (5.0, 90.0)])
def test_delay_and_accuracy(bound_ms, floor, accuracy):
    sim = simemg.simulate(10, 10.0)
    events, pushed = feed(sim, [2], max_delay_ms=bound_ms)
    delays_ms = (pushed - events[:, 1])[events[:, 1] > 0.5 * sim.fs] / sim.fs * 1e3
    assert np.median(delays_ms) <= 12.0
    assert delays_ms.max() <= (bound_ms or 30.0)
    assert min(accuracy([events[events[:, 0] == u, 1] for u in range(10)], sim.spikes, sim.fs)) >= floor


def test_a_bound_that_cannot_be_kept_is_refused_with_the_least_that_can(short):
    with pytest.raises(ValueError, match=r"max_delay_ms must be at least \d"):
        feed(short, [5000], max_delay_ms=0.1)


def test_a_running_stream_keeps_nothing():
    sim = simemg.simulate(3, 4.0, recruitment="all")
    stream = decomp.Stream(sim.fs, sim.rough_templates)
    stream.push(sim.signal)
    tracemalloc.start()
    counts = [len(stream.push(sim.signal)) for _ in range(30)]
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert min(counts) >= 0.98 * sum(map(len, sim.spikes))
    assert kept < 8 * sum(counts)  # less than one number for each spike


def test_dropouts_are_reported_on_the_inputs_clock():
    sim = simemg.simulate(3, 3.0, recruitment="all")
    signal = sim.signal.copy()
    signal[:5000], signal[10_000:11_000] = np.nan, 0.0
    with pytest.warns(decomp.RecordingWarning) as caught:
        events = feed(sim, [50], signal)[0]
    assert ["0.000-1.000 s" in str(caught[0].message), "2.000-2.200 s" in str(caught[1].message)] == [
        True
    ] * 2
    assert len(caught) == 2
    for unit, train in enumerate(sim.spikes):
        clear = train[(train > 5020) & ((train < 9980) | (train > 11_020))]
        assert np.abs(events[events[:, 0] == unit, 1] - clear[:, None]).min(axis=1).max() <= 3


def test_a_closed_stream_takes_no_more(short):
    stream = decomp.Stream(short.fs, short.rough_templates)
    assert stream.close().shape == stream.close().shape == (0, 2)
    with pytest.raises(ValueError, match="closed"):
        stream.push(short.signal)


def test_only_the_fast_engine_does_without_templates():
    for templates, options in (([], {}), (None, {"engine": "yu-lms"})):
        with pytest.raises(ValueError, match="needs templates"):
            decomp.Stream(5000.0, templates, **options)


def test_the_result_holds_every_event():
    sim = simemg.simulate(8, 12.0)
    stream = decomp.Stream(sim.fs, sim.rough_templates)
    events = np.concatenate([stream.push(part) for part in np.array_split(sim.signal, 50)])
    result = stream.result()
    assert isinstance(result, decomp.Result) and (result.n_samples, result.learnt.any()) == (
        len(sim.signal),
        False,
    )
    np.testing.assert_equal(result.spikes, [events[events[:, 0] == unit, 1] for unit in range(8)])
