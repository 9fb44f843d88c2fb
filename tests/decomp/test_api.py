"""A `Recording` goes straight in, and the typed options are the engines' own."""

import dataclasses
import re
import typing

import numpy as np
import pytest

import decomp
import simemg
from decomp.engines.fast.settings import Settings as Fast
from decomp.engines.published.settings import Settings as Published
from decomp.io import read_recording, read_templates
from decomp.jobs import single

SILENT = decomp.Recording(np.zeros(5000), 5000.0, unit="mV", start_s=10.0)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Two channels and a dead one, a force and a dropout, on a clock that starts at 100 s."""
    folder = tmp_path_factory.mktemp("recording")
    sim = simemg.simulate(2, 3.0, snr_db=20.0, recruitment="all", channels=2)
    times_s = 100 + np.arange(len(sim.signal)) / sim.fs
    sim.signal[7500:7600] = np.nan
    columns = np.c_[times_s, times_s - 100, sim.signal, np.zeros(len(times_s))]
    header = "time_s,Force (N),EMG a (mV),EMG b (mV),EMG c (mV)"
    np.savetxt(folder / "trial.csv", columns, delimiter=",", header=header, comments="")
    np.savez(folder / "templates.npz", templates=np.pad(sim.templates, [(0, 0), (0, 0), (0, 1)]))
    return folder / "trial.csv", folder / "templates.npz"


def test_a_recording_gives_what_the_command_gives(files, tmp_path):
    recording = read_recording(files[0], channel="all").between(100.5)
    with pytest.warns(decomp.RecordingWarning) as caught:
        result = decomp.decompose(recording, templates=read_templates(files[1], recording))
    said = " ".join(str(each.message) for each in caught)
    assert "101.500" in said and "(EMG c (mV))" in said
    assert (result.unit, result.start_s, result.force.channel) == ("mV", pytest.approx(100.5), "Force (N)")

    options = single.Options(templates=files[1], channel="all", start_s=100.5)
    wanted = single.run(files[0], tmp_path / "run", options).result
    for name in ("unit", "start_s", "channels", "channel_names", "labels", "warnings", "n_samples", "spikes"):
        np.testing.assert_equal(getattr(result, name), getattr(wanted, name), name)
    assert min(map(len, result.spikes)) > 15


def test_a_stream_keeps_its_recordings_clock():
    stream = decomp.Stream(SILENT, [np.hanning(20)])
    assert (stream.result().fs, stream.result().unit, stream.result().start_s) == (5000.0, "mV", 10.0)


@pytest.mark.filterwarnings("ignore::decomp.RecordingWarning")
@pytest.mark.parametrize(("own", "given", "wanted"), [("uV", "", "µV"), ("", "mV", "mV"), ("a.u.", "V", "V")])
def test_the_unit_is_the_recordings_unless_it_has_no_voltage(own, given, wanted):
    assert decomp.decompose(dataclasses.replace(SILENT, unit=own), 5000, unit=given).unit == wanted


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: decomp.decompose(SILENT.signal), "give fs"),
        (lambda: decomp.decompose(SILENT, 4000), "5000 Hz, not 4000"),
        (lambda: decomp.decompose(SILENT, np.ones((2, 30))), "templates="),
        (lambda: decomp.decompose(SILENT, [[1, 2, 1], [1, 2]]), "templates="),
        (lambda: decomp.decompose(SILENT, unit="uV"), "in mV, not µV"),
        (lambda: SILENT.between(0, 5), "runs from 10 to 11 s"),
        (lambda: SILENT.between(10.8, 10.2), "Nothing lies between"),
        (lambda: SILENT.between(np.nan), "Nothing lies between"),
    ],
)
def test_a_contradiction_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_the_options_have_the_names_and_types_of_the_engines_settings():
    settings = typing.get_type_hints(Published) | typing.get_type_hints(Fast)
    del settings["paths"]  # an argument of its own
    assert typing.get_type_hints(decomp.Options) == settings, "Update decomp/engines/options.py."


def test_the_options_are_listed_with_their_defaults():
    text = decomp.Options.__doc__
    defaults = {
        field.name: repr(field.default) for field in dataclasses.fields(Fast) if field.name != "paths"
    }
    assert dict(re.findall(r"(\w+) : \w+, default (\S+)", text)) == defaults
    assert {field.name for field in dataclasses.fields(Published)} - set(re.findall(r"`(\w+)`", text)) == {
        "paths"
    }
