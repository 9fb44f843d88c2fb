"""Each export, as its own reader takes it."""

import json
import os
import subprocess

import numpy as np
import pandas as pd
import pytest

from decomp import edit
from decomp.io import Recording, read_recording

ANALYSES = """
import json, sys
import openhdemg.library as emg

found = []
for path in sys.argv[1:]:
    file = emg.emg_from_json(path)
    table = emg.basic_mus_properties(file, start_steady=1000, end_steady=9000, mvc=40)
    rates, thresholds = table.DR_all.tolist(), table.abs_RT.tolist()
    found.append([file["FSAMP"], rates, thresholds, file["RAW_SIGNAL"][0].tolist(), file["FILENAME"]])
print(json.dumps(found))
"""


@pytest.fixture
def corrected(result):
    result.unit, result.start_s, result.unresolved = "mV", 3.0, np.array([[1000, 1500]])
    result.force = Recording(np.linspace(0, 40, 201), 100.0, "N", "grip", 3.0)
    return edit.mark(result, 0, "rejected")


def test_muniverse_gets_ids_with_no_gap_and_spikes_alone(corrected, tmp_path):
    corrected.save(tmp_path, export="muniverse")
    events, sidecar = (
        pd.read_csv(tmp_path / "events.tsv", sep="\t"),
        json.loads((tmp_path / "events.json").read_text()),
    )
    np.testing.assert_equal(
        [events["sample"][events.unit_id == k].to_numpy() for k in range(2)], corrected.spikes[1:]
    )
    assert "named 2" in sidecar["unit_id"]["Levels"]["1"] and sidecar["UnresolvedIntervals"] == [[0.2, 0.3]]


def test_openhdemg_analyses_its_json_at_the_right_rate(corrected, tmp_path):
    if not (python := os.environ.get("SIMEMG_OPENHDEMG")):
        pytest.skip("SIMEMG_OPENHDEMG is not set: it names a Python that has openhdemg")
    corrected.save(tmp_path / "forced", export="openhdemg")
    corrected.mvc, corrected.rest = 80.0, -2.0
    corrected.save(tmp_path / "scaled", export="openhdemg")
    corrected.force = corrected.mvc = None
    corrected.save(tmp_path / "bare", export="openhdemg")
    paths = [tmp_path / name / "openhdemg.json" for name in ("forced", "scaled", "bare")]
    done = subprocess.run([python, "-c", ANALYSES, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    forced, scaled, bare = json.loads(done.stdout.splitlines()[-1])
    trains = corrected.spikes[1:]
    for fs, rates, _, signal, _ in (forced, bare):
        assert (fs, rates) == (5000, pytest.approx([np.mean(5000 / np.diff(train)) for train in trains]))
        np.testing.assert_allclose(signal, 1000 * corrected.signal, rtol=1e-7)
    assert (
        forced[2] == pytest.approx([20 * train[0] / 5000 for train in trains]) and "peak, 40 N" in forced[4]
    )
    assert scaled[2] == pytest.approx([(force + 2) / 80 * 40 for force in forced[2]])
    assert np.isnan(bare[2]).all()


@pytest.mark.parametrize("channels", [1, 2])
def test_nwb_passes_its_inspector_and_is_read_back(corrected, tmp_path, channels):
    import nwbinspector
    import pynwb

    if channels > 1:
        corrected.templates, corrected.signal = (
            each[..., None] * [1, 2] for each in (corrected.templates, corrected.signal)
        )
    corrected.save(tmp_path, export="nwb")
    path, table = tmp_path / "units.nwb", pd.read_csv(tmp_path / "units.csv")
    assert not pynwb.validate(path=path)
    with pynwb.NWBHDF5IO(path) as opened:
        file = opened.read()
        found = nwbinspector.inspect_nwbfile_object(file, importance_threshold="BEST_PRACTICE_VIOLATION")
        assert [each.check_function_name for each in found] == ["check_subject_exists"]
        units = file.units.to_dataframe()
        assert (units.index.tolist(), units.doubtful.tolist()) == ([1, 2], table.doubtful[1:].tolist())
        np.testing.assert_allclose(units.spike_times[2], 3 + corrected.spikes[2] / 5000)
        np.testing.assert_allclose(units.waveform_mean[2], corrected.templates[2] / 1000)
        assert file.invalid_times.to_dataframe().iloc[0, :2].tolist() == [3.2, 3.3]
    back = read_recording(path, channel="all")
    assert (back.fs, back.start_s, back.unit, back.force.unit) == (5000, 3, "V", "N")
    np.testing.assert_allclose(back.signal, corrected.signal / 1000)


def test_a_result_whose_units_are_all_rejected_is_exported(corrected, tmp_path):
    import pynwb

    edit.mark(edit.mark(corrected, 1, "rejected"), 2, "rejected").save(
        tmp_path, export="nwb,openhdemg,muniverse"
    )
    with pynwb.NWBHDF5IO(tmp_path / "units.nwb") as opened:
        assert opened.read().units is None
    assert pd.read_csv(tmp_path / "events.tsv", sep="\t").empty
