"""The published filters, as users call them."""

import numpy as np
import pytest

import decomp
import simemg
from bench.scoring import score
from decomp.data.checks import RecordingWarning
from decomp.data.templates import Templates, as_templates
from decomp.engines import registry
from decomp.engines.published.prepare import clip, filter_template, noise_sd

ENGINES = ["monsifrot", "yu-kalman", "yu-lms", "yu-nlms"]
SIM = simemg.simulate(4, 1.2, recruitment="all")


def run(signal=SIM.signal, templates=SIM.rough_templates, engine="yu-lms", fs=SIM.fs, **options):
    return decomp.decompose(signal, fs, templates, engine=engine, **{"paths": 32} | options)


def agreement(spikes, sim=SIM, **options):
    return score(spikes, sim.spikes, sim.fs, **options).overall["agreement"]


def streamed(size, signal=SIM.signal, **options):
    """A Stream's events, and the newest sample when each came."""
    stream = decomp.Stream(SIM.fs, SIM.rough_templates, **{"engine": "yu-lms", "paths": 16} | options)
    ends = [*range(size, len(signal), size), len(signal)]
    batches = [stream.push(chunk) for chunk in np.split(signal, ends)] + [stream.close()]
    return np.concatenate(batches), np.repeat([*ends, ends[-1], ends[-1]], list(map(len, batches))) - 1


@pytest.mark.parametrize(
    ("engine", "mus", "recruitment", "paths"),
    [
        ("monsifrot", 4, "all", 64),
        ("yu-kalman", 6, "ramp", 64),
        ("yu-lms", 8, "ramp", 128),
        ("yu-nlms", 8, "ramp", 128),
    ],
)
def test_accuracy(engine, mus, recruitment, paths):
    sim = simemg.simulate(mus, 2.0, recruitment=recruitment)
    assert agreement(run(sim.signal, sim.rough_templates, engine, paths=paths).spikes, sim) > 93


@pytest.mark.parametrize("differentiate", [False, True])
def test_final_templates_are_closer_to_the_truth(differentiate):
    sim = simemg.simulate(3, 4.0, snr_db=15, recruitment="all", rough_shift=0)
    result = run(sim.signal, 0.8 * sim.templates, differentiate=differentiate)
    assert np.linalg.norm(result.templates - sim.templates) < 0.1 * np.linalg.norm(sim.templates)


@pytest.mark.parametrize("fs", [4000.0, 23437.5])
def test_times_are_those_of_the_anchors_on_the_inputs_clock(fs):
    sim = simemg.simulate(3, 1.0, fs, recruitment="all")
    anchors = np.abs(sim.templates).argmax(axis=1) + 5
    spikes = run(sim.signal, Templates(sim.templates, anchors), fs=fs, paths=64).spikes
    assert agreement([train - 5 for train in spikes], sim, tolerance_ms=0.1) > 88


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0.0), (3e4, 0.0), (1.0, 50.0)])
def test_scale_and_offset_change_nothing(scale, offset):
    found = run(scale * SIM.signal + offset, scale * SIM.rough_templates).spikes
    assert [train.tolist() for train in found] == [train.tolist() for train in run().spikes]


def test_hum_turns_the_differentiator_on():
    hummed = SIM.signal + 20 * SIM.noise_sd * np.sin(2 * np.pi * 50 * np.arange(len(SIM.signal)) / SIM.fs)
    assert agreement(run(hummed).spikes) > 90 > agreement(run(hummed, differentiate=False).spikes)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_a_dropout_holds_no_spikes_and_harms_none_around_it(engine, value):
    signal = SIM.signal.copy()
    signal[2000:3500] = value
    with pytest.warns(RecordingWarning, match="No signal"):
        found = run(signal, engine=engine).spikes
    assert not any(((train > 2020) & (train < 3500)).any() for train in found)
    around = [train[(train < 2000) | (train > 3500)] for train in SIM.spikes]
    assert score(found, around, SIM.fs).overall["agreement"] > 85


def test_zeros_and_noise_give_no_spikes():
    with pytest.warns(RecordingWarning, match="No signal"):
        result = run(np.zeros(4000))
    assert not sum(map(len, result.spikes))
    np.testing.assert_array_equal(result.templates, SIM.rough_templates)
    assert not sum(map(len, run(SIM.signal - SIM.clean).spikes))


def test_a_signal_without_noise_is_decomposed():
    assert agreement(run(SIM.clean + 1e-9 * SIM.signal).spikes) > 90


@pytest.mark.parametrize("engine", ["yu-kalman", "yu-lms"])
def test_events_do_not_depend_on_the_chunks(engine):
    signal = np.concatenate([np.full(10, np.nan), SIM.signal[10:4000]])
    whole, _ = streamed(100_000, signal, engine=engine)
    assert len(whole) > 30
    for size in (3, 2501):
        np.testing.assert_array_equal(streamed(size, signal, engine=engine)[0], whole)


def test_the_bound_on_the_delay_is_kept_or_refused():
    events, newest = streamed(1, max_delay_ms=8)
    late = events[:, 1] > 0.5 * SIM.fs
    assert 0 <= (newest - events[:, 1])[late].min() <= (newest - events[:, 1])[late].max() <= 40
    assert agreement([events[events[:, 0] == unit, 1] for unit in range(4)]) > 90
    with pytest.raises(ValueError, match="max_delay_ms must be at least"):
        run(max_delay_ms=0.1)


def test_a_request_beyond_the_memory_is_refused_with_its_size():
    sim = simemg.simulate(16, 0.2, 10_000, recruitment="all")
    with pytest.raises(ValueError, match=r"65536 paths .* need up to \d+\.\d GB"):
        run(sim.signal, sim.templates, "yu-kalman", sim.fs, paths=65536, clip_sd=0, clip_tail_sd=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"paths": 10**6}, "paths must be"), ({"predetect": "no"}, "true or false"), ({"beam": 1}, "no option")],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)


def test_too_many_units_for_all_forks_are_refused():
    with pytest.raises(ValueError, match=r"1,048,576 forks.*simultaneous=False"):
        decomp.Stream(5000, simemg.simulate(20, 0.2).templates, engine="monsifrot")


def test_noise_is_measured_between_the_spikes():
    assert noise_sd(SIM.signal, SIM.fs) == pytest.approx(SIM.noise_sd, rel=0.1)


def test_a_lone_error_does_not_pass_for_the_onset():
    template = np.zeros(60)
    template[[5, 30, 31, 32, 33, 40]] = 4, 5, -9, 20, -8, 1.5
    assert clip(template, 3.5, 1.0, 300) == slice(30, 41)
    assert clip(template, 3.5, 1.0, 3) == slice(31, 34)


def test_an_error_in_a_templates_first_sample_leaves_no_transient():
    engine = registry.engine_class("yu-lms", "cpu")(SIM.fs, as_templates(SIM.templates, SIM.fs))
    engine.start(SIM.signal)
    rough = SIM.templates[0] + np.eye(SIM.templates.shape[1])[0]
    clean, moved = (filter_template(engine.plan.conditioning, each) for each in (SIM.templates[0], rough))
    assert np.abs(moved - clean)[1:].max() < 0.2 * (moved - clean)[0]


def test_an_annotated_recording(data_dir):
    from decomp.io import read_annotation, read_recording, read_templates

    recording = read_recording(data_dir / "needle/R00108.hea")
    found = run(
        recording.signal,
        read_templates(data_dir / "needle/R00108.eaf", recording),
        fs=recording.fs,
        paths=128,
    )
    reference = [times * recording.fs for times in read_annotation(data_dir / "needle/R00108.eaf").times_s]
    assert score(found.spikes, reference, recording.fs).overall["sensitivity"] > 80
