import dataclasses
import errno
import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import decomp
import simemg
from decomp import edit
from decomp.io import Recording, read_annotation, read_templates
from decomp.quality import assess
from decomp.quality.whitened import sites_of
from decomp.report import folder

VERSION_1 = Path(__file__).with_name("result_v1.npz")


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir()}


def test_a_result_reopens_whole(tmp_path, result):
    result.start_s = 12.5
    assert result.save(tmp_path / "résultat 1") is None
    for path in (tmp_path / "résultat 1", tmp_path / "résultat 1" / "result.npz"):
        np.testing.assert_equal(dataclasses.asdict(decomp.load(path)), dataclasses.asdict(result))
    written = pd.read_csv(tmp_path / "résultat 1" / "units.csv").drop(columns="label")
    pd.testing.assert_frame_equal(written, assess(decomp.load(path)).units, check_dtype=False, rtol=1e-5)


def test_the_tables(tmp_path, result):
    result.start_s = 12.5
    result.save(tmp_path)
    spikes, details = pd.read_csv(tmp_path / "spikes.csv"), pd.read_csv(tmp_path / "spike_details.csv")
    assert list(spikes) == ["unit", "time_s", "sample"]
    assert spikes.time_s.is_monotonic_increasing
    np.testing.assert_allclose(spikes.time_s, 12.5 + spikes["sample"] / result.fs, atol=1e-9, rtol=0)
    np.testing.assert_equal(
        [train.to_numpy() for _, train in spikes.groupby("unit")["sample"]], result.spikes
    )
    assert details[["unit", "sample"]].equals(spikes[["unit", "sample"]])
    assert (details.fine_time_s - spikes.time_s).abs().max() < 1 / result.fs
    assert details.confidence.between(0, 1).all()
    units = pd.read_csv(tmp_path / "units.csv", keep_default_na=False)
    assert (units.label.tolist(), units.doubtful[2]) == (["'=1+1", "<b>é", ""], True)
    for name in (".", "spikes.csv", "spikes.eaf", "result.npz"):
        for found, train in zip(read_annotation(tmp_path / name).times_s, result.spikes, strict=True):
            np.testing.assert_allclose(found, 12.5 + train / result.fs, atol=1 / result.fs, rtol=0)


def test_templates_read_back_with_their_anchors(tmp_path, result):
    result.anchors = np.array([0, 11, 30])
    result.save(tmp_path)
    recording = Recording(result.signal, result.fs, "mV")
    for name in (".", "templates.csv", "result.npz"):
        templates = read_templates(tmp_path / name, recording)
        np.testing.assert_allclose(templates.waveforms, result.templates / 1000, rtol=1e-14)
        np.testing.assert_array_equal(templates.anchors, result.anchors)
    assert templates.labels == ["=1+1", "<b>é", "2"]
    centred = read_templates(tmp_path / "spikes.eaf", recording)
    for row, middle, waveform, anchor in zip(
        centred.waveforms, centred.anchors, result.templates, result.anchors, strict=True
    ):
        np.testing.assert_allclose(row[middle - anchor :][: len(waveform)], waveform / 1000, rtol=1e-9)


def test_the_eaf_keeps_to_what_emglabs_reader_takes(tmp_path, result):
    result.save(tmp_path)
    text = (tmp_path / "spikes.eaf").read_bytes().decode("ascii")
    assert text.startswith('<?xml version="1.0" encoding="ASCII"?>\n')
    assert not re.search(r"/>|<!|'|\r|&|<\w+:", text)
    assert re.findall(r"<(emglab_\w+)", text) == [
        f"emglab_{name}"
        for name in ("annotation_file", "version", "spike_header", "spike_events", "freeform")
    ]
    lines = re.search(r"<emglab_spike_events>\n(.*)\n</emglab_spike_events>", text, re.DOTALL)[1].split("\n")
    assert len(lines) == sum(map(len, result.spikes))
    assert all(re.fullmatch(r"\d+\.\d+ [123] 1", line) for line in lines)
    assert lines == sorted(lines, key=lambda line: float(line.split()[0]))
    assert '<template class="struct" size="1 3">' in text
    fields = {}
    for name, kind, rows, columns, value in re.findall(
        r'<(\w+) class="(double|char)" size="(\d+) (\d+)">([^<]*)<', text
    ):
        assert int(rows) * int(columns) == len(value if kind == "char" else value.split())
        fields.setdefault(name, []).append(value)
    assert list(fields) == ["chan", "unit", "data", "index", "rate", "gain", "units"]
    assert (fields["unit"], set(fields["rate"]), set(fields["units"])) == (["1", "2", "3"], {"5000"}, {"uV"})
    (length,) = {len(data.split()) for data in fields["data"]}
    assert (length % 2, set(fields["index"])) == (1, {str(length // 2)})


@pytest.mark.parametrize("units", [0, 3])
def test_a_result_with_no_spikes_and_no_signal(tmp_path, result, units):
    arrays = {name: getattr(result, name)[:units] for name in ("templates", "anchors", "learnt", "doubtful")}
    trains = {"spikes": [np.empty(0, np.int64)] * units, "fine_spikes": [np.empty(0)] * units}
    empty = dataclasses.replace(result, signal=None, **arrays, **trains)
    empty.save(tmp_path)
    empty.doubtful = np.ones(units, bool)  # A unit with no spikes is doubtful.
    np.testing.assert_equal(dataclasses.asdict(decomp.load(tmp_path)), dataclasses.asdict(empty))
    assert (tmp_path / "spikes.csv").read_text() == "unit,time_s,sample\n"
    assert pd.read_csv(tmp_path / "units.csv").rate_hz.isna().tolist() == [True] * units
    assert read_annotation(tmp_path / "spikes.csv").times_s == []
    assert list(map(len, read_annotation(tmp_path / "spikes.eaf").times_s)) == [0] * units


def test_version_1_still_opens():
    """Never write this file again: it stands for the results that users have saved."""
    old = decomp.load(VERSION_1)
    assert [train.tolist() for train in old.spikes] == [[68, 408, 649, 999], [72, 354, 635, 979]]
    assert (old.fs, old.n_samples, old.signal.shape, old.templates.shape) == (4000, 1000, (1000,), (2, 31))
    assert (old.unit, old.start_s, old.labels, old.settings) == ("mV", 1.5, ["a"], {"engine": "fast"})
    assert old.learnt.tolist() == [False, True]


def test_other_files_get_a_clear_message(tmp_path, sim):
    np.savez(tmp_path / "new.npz", header=json.dumps({"format": "simemg decomposition", "version": 4}))
    (tmp_path / "cut.npz").write_bytes(VERSION_1.read_bytes()[:5000])
    simemg.save(sim, tmp_path / "sim")
    for name, message in {
        "new.npz": "newer release, in version 4 .* up to version 3",
        "cut.npz": "truncated or damaged",
        "sim": "holds no result.npz",
        "sim/simulation.npz": "holds a simemg simulation",
    }.items():
        with pytest.raises(ValueError, match=message):
            decomp.load(tmp_path / name)


def test_earlier_results_survive_a_full_disk_and_a_second_save(tmp_path, result, monkeypatch):
    out = tmp_path / "out"
    result.save(out)
    before = contents(out)

    def full(*args, **kwargs):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(folder, "write_report", full)
        with pytest.raises(OSError, match="No space"):
            result.save(out)
    assert (contents(out), list(tmp_path.iterdir())) == (before, [out])
    assert contents(dataclasses.replace(result, start_s=1.0).save(out)) == before
    assert decomp.load(out).start_s == 1.0


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_kill_in_mid_write_leaves_the_earlier_result(tmp_path, result):
    result.save(tmp_path / "out")
    before = contents(tmp_path / "out")
    code = f"""
import os, signal, decomp.quality
from decomp.report import folder
folder.write_units = lambda *args: os.kill(os.getpid(), signal.SIGKILL)
old = decomp.load({str(VERSION_1)!r})
quality = decomp.quality.assess(old)
folder.write_folder({str(tmp_path / "out")!r}, old, quality)
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == -signal.SIGKILL
    assert contents(tmp_path / "out") == before


def test_to_sorting(result):
    pytest.importorskip("spikeinterface")
    result.spikes = [*result.spikes[:2], np.empty(0, np.int64)]
    sorting = result.to_sorting()
    assert (sorting.sampling_frequency, sorting.unit_ids.tolist()) == (result.fs, [0, 1, 2])
    np.testing.assert_equal([sorting.get_unit_spike_train(unit) for unit in range(3)], result.spikes)


def test_version_2_still_opens():
    """Never write this file again either. It has two channels, a force and two edits."""
    old = decomp.load(VERSION_1.with_name("result_v2.npz"))
    assert (old.signal.shape, old.templates.shape[::2], old.channels, old.channel_names) == (
        (1000, 2),
        (1, 2),
        [3, 5],
        ["a", "b"],
    )
    assert (old.force.fs, old.force.unit, old.force.signal[7], old.decisions[0].added) == (
        100,
        "N",
        7,
        (500,),
    )
    assert (len(old.spikes), len(edit.revert(old).spikes), 500 in edit.undo(old).spikes[0]) == (1, 2, False)


def test_a_model_of_version_3_still_opens():
    """Never write this file again either."""
    old = decomp.load(VERSION_1.with_name("result_v3_model.npz"))
    (site,) = old.model.sites
    assert (site.end, site.conditioning.fs, site.background[0].tolist()) == (6000, 4000, [100.5, 900.25])
    assert (old.model.gains, old.model.hum_hz, old.unresolved.tolist()) == (
        ((3000, 2.0),),
        50,
        [[5000, 6000]],
    )
    assert sites_of(old) is old.model.sites and assess(old).units.estimated_accuracy.min() > 0.9
