"""``python -m decomp``, from the file to the folder."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import decomp
import simemg
from decomp.commands import decompose, terminal
from decomp.io import read_annotation
from decomp.jobs import single
from simemg.cli import run

SIM = ["sim/signal.csv", "--templates", "sim/templates.csv"]


@pytest.fixture
def sim(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sim = simemg.simulate(3, 2.0, recruitment="all", snr_db=20.0, seed=0)
    simemg.save(sim, "sim")
    return sim


@pytest.fixture
def command(capsys):
    def command(*args):
        with pytest.raises(SystemExit) as stop:
            run(decompose.app, "python -m decomp", list(map(str, args)))
        return stop.value.code, *capsys.readouterr()

    return command


def share_found(found_s, true_s):
    hits = sum(
        (np.abs(a[:, None] - b).min(axis=0) <= 1e-3).sum() for a, b in zip(found_s, true_s, strict=True)
    )
    return hits / max(sum(map(len, found_s)), sum(map(len, true_s)))


def test_a_simulation_is_decomposed_the_same_way_twice(sim, command):
    status, out, err = command(*SIM, "--out", "run")
    assert (status, err) == (0, "")
    assert share_found(read_annotation("run/spikes.csv").times_s, sim.spike_times_s) > 0.97
    table = [line.split() for line in out.splitlines()]
    for row in pd.read_csv("run/units.csv").itertuples():
        assert [str(row.unit), str(row.spikes), f"{row.rate_hz:.1f}"] in [cells[:3] for cells in table]
    assert out.count("Decoding: 100%") == 1

    status, out, _ = command(*SIM, "--out", "run", "--threads", 2)
    assert (status, "run.1" in out) == (0, True)
    assert len(list(Path("run").iterdir())) == 9
    for file in Path("run").iterdir():
        assert file.read_bytes() == Path("run.1", file.name).read_bytes(), file.name

    assert (
        command("sim/signal.csv", "--templates", "run", "--out", "run", "--paths", 16, "--passes", 2)[0] == 0
    )
    assert decomp.load("run").settings == {"engine": "fast", "backend": "cpu", "passes": 2, "paths": 16}


def test_results_beside_the_inputs_move_none_of_them(sim, command):
    before = {file: file.read_bytes() for file in Path("sim").iterdir()}
    for _ in range(2):
        status, out, _ = command(*SIM, "--out", "sim")
        assert (status, "final_templates.csv" in out) == (0, True)
        assert {file: file.read_bytes() for file in before} == before


def test_units_names_clock_and_warnings(sim, command):
    signal = 1000 * sim.signal
    signal[5000:5500] = np.nan
    table = pd.DataFrame({"Time (ms)": 7000 + np.arange(10000) / 5, "<b>[red] (µV)": signal, "=1+1": 0.0})
    table.to_csv("données 1.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    templates = pd.DataFrame(sim.templates.T, columns=["=1+1 (mV)", "[/b] (mV)", "c (mV)"])
    templates.to_csv("modèles.csv", index=False)
    status, out, err = command(
        "données 1.csv", "--channel", "<b>[red]", "--templates", "modèles.csv", "--out", "é 1"
    )
    assert status == 0
    assert err.startswith("Warning: No signal") and "8.000-8.100 s" in err and err.count("\n") == 1
    assert all(text in out for text in ("<b>[red]", "[/b]", "starts at 7 s"))
    assert share_found(read_annotation("é 1").times_s, [7 + train for train in sim.spike_times_s]) > 0.9
    assert pd.read_csv("é 1/units.csv").label.tolist() == ["'=1+1", "[/b]", "c"]
    assert "&lt;b&gt;[red]" in Path("é 1/report.html").read_text("utf-8")


def test_all_zeros_give_valid_empty_files(sim, command):
    np.save("zeros.npy", np.zeros(5000))
    assert command("zeros.npy", "--fs", 5000, *SIM[1:], "--out", "run")[0] == 0
    assert Path("run/spikes.csv").read_text() == "unit,time_s,sample\n"
    assert pd.read_csv("run/units.csv").spikes.tolist() == [0, 0, 0]


def test_learning(sim, command):
    pd.read_csv("sim/templates.csv").iloc[:, :3].to_csv("two.csv", index=False)
    status, out, _ = command("sim/signal.csv", "--templates", "two.csv", "--learn", "--out", "run")
    assert (status, out.count("learnt")) == (0, 1)
    assert pd.read_csv("run/units.csv").learnt.tolist() == [False, False, True]
    np.save("noise.npy", np.random.default_rng(0).normal(size=10000))
    status, out, _ = command("noise.npy", "--fs", 5000, "--out", "none")
    assert (status, "No motor units" in out, decomp.load("none").spikes) == (0, True, [])


def test_r00108_against_its_published_annotation(data_dir, tmp_path, command):
    reference = data_dir / "needle" / "R00108.eaf"
    assert command(reference.with_suffix(".hea"), "--templates", reference, "--out", tmp_path)[0] == 0
    found, expected = read_annotation(tmp_path / "spikes.eaf"), read_annotation(reference)
    assert found.labels == expected.labels
    assert share_found(found.times_s, expected.times_s) >= 0.98


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["nothing.csv"], "nothing.csv: No such file"),
        (["sim/signal.csv", "--templates", "nothing.eaf"], "nothing.eaf: No such file"),
        (["one.npy"], "does not state its sampling rate"),
        (["one.npy", "--fs", "10"], "If that is kHz, give 10000"),
        (["one.npy", "--fs", "nan"], "fs must be a number"),
        (["one.npy", "--fs", "fast"], "--fs"),
        (["none.npy", "--fs", "5000"], "none.npy is empty"),
        (["slow.npz"], "200 Hz, and decomposition needs 1,000"),
        ([*SIM, "--fs", "4000"], "contradicts"),
        (["two.npy", "--fs", "5000"], "--channel: 0, 1"),
        (["sim/signal.csv", "--templates", "large.npy"], "do not match the signal's scale"),
        (["sim/truth.csv"], "list of spikes"),
        ([*SIM, "--engine", "best"], "engine must be one of fast"),
        ([*SIM, "--backend", "tpu"], "backend must be one of"),
        ([*SIM, "--paths", "1000000"], "from 1 to 65536"),
        ([*SIM, "--passes", "0"], "passes must be"),
        ([*SIM, "--threads", "0"], "threads must be"),
    ],
)
def test_a_mistake_ends_in_one_line_and_writes_nothing(sim, command, args, message):
    np.save("one.npy", sim.signal)
    np.save("none.npy", [])
    np.save("two.npy", [sim.signal, sim.clean])
    np.save("large.npy", 1000 * sim.templates)
    np.savez("slow.npz", emg=sim.signal, fs=200)
    before = sorted(Path().iterdir())
    status, _, err = command(*args, "--out", "run")
    assert status != 0
    assert message in err and err.count("\n") == 1
    assert sorted(Path().iterdir()) == before


def test_the_folder_is_checked_before_the_work(sim, command, monkeypatch):
    monkeypatch.setattr(single.batch, "run", lambda *args, **kwargs: pytest.fail("the work began"))
    Path("busy/spikes.csv").mkdir(parents=True)
    for out, message in [
        ("sim/truth.csv", "is a file"),
        ("sim/truth.csv/run", "is a file"),
        ("busy", "in the way"),
    ]:
        status, _, err = command(*SIM, "--out", out)
        assert (status, message in err) == (1, True), err
    usage = shutil.disk_usage(".")._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    assert "0.0 MB free" in command(*SIM, "--out", "run")[2]


def test_a_terminal_gets_a_bar(sim, command, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    status, out, _ = command(*SIM, "--out", "run")
    assert (status, "━━━" in out, "Decoding: " in out) == (0, True, False)


def test_compiling_is_announced_once_and_only_when_it_happens(capsys):
    from numba import njit

    double = njit(lambda x: 2 * x)
    for announced in (1, 0):
        with terminal.compile_notice(terminal.make_console()):
            double(1), double(1.0)
        assert capsys.readouterr().out.count("Compiling") == announced


def test_the_module_runs_in_an_ascii_locale_and_starts_light(tmp_path):
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    args = [sys.executable, "-X", "importtime", "-m", "decomp", "--help"]
    done = subprocess.run(args, capture_output=True, text=True, env=environment, check=True)
    assert "templates" in done.stdout
    assert {"numba", "pandas", "scipy"}.isdisjoint(line.split()[-1] for line in done.stderr.splitlines())


def test_a_study_goes_on_past_a_bad_file_and_resumes(sim, command):
    Path("b").mkdir()
    for shift, name in enumerate(("=a.npz", "b/=a.npz", "<c> #1.npz")):
        np.savez(name, emg=np.roll(sim.signal, shift), fs=sim.fs)
    Path("bad.csv").write_text("nothing\n")
    args = ["=a.npz", "bad.csv", "b/=a.npz", "<c> #1.npz", *SIM[1:], "--out", "study"]
    status, out, err = command(*args, "--threads", 2)
    assert (status, err.count("\n"), "1 of 4 recordings failed" in err, out.count(": done")) == (
        1,
        1,
        True,
        3,
    )
    table = pd.read_csv("study/units.csv")
    assert (table.recording.nunique(), table.unit.tolist(), "b-=a" in set(table.recording)) == (
        3,
        [0, 1, 2] * 3,
        True,
    )
    page = Path("study/index.html").read_text("utf-8")
    assert 'href="./%3Cc%3E%20%231/report.html">&lt;c&gt; #1<' in page and "no rows of numbers" in page

    shutil.copy("sim/signal.csv", "bad.csv")
    status, out, _ = command(*args)
    assert (status, "3 of 4 recordings are already finished" in out, out.count(": done")) == (0, True, 1)
    assert len(pd.read_csv("study/units.csv")) == 12
    assert command(*args, "--paths", 16, "--threads", 1)[1].count(": done") == 4


@pytest.fixture
def exported(sim, command):
    force = np.linspace(0, 20, len(sim.signal))
    pd.DataFrame({"time": np.arange(10000) / sim.fs, "grip (N)": force, "emg": sim.signal}).to_csv("a.csv")
    assert (
        command("a.csv", "--force", "grip", "--export", "openhdemg,muniverse", *SIM[1:], "--out", "run")[0]
        == 0
    )
    return decomp.load("run")


def test_force_and_the_table_of_events(exported):
    units, events = pd.read_csv("run/units.csv"), pd.read_csv("run/events.tsv", sep="\t")
    rates = pd.read_csv("run/rates.csv")
    np.testing.assert_allclose(rates.force, 10 * rates.time_s, atol=0.01)
    assert len(rates) > 90 and units.recruitment_force.isna().all()  # They fire from the start.
    assert (
        list(events) == ["onset", "duration", "sample", "unit_id", "event_type"]
        and events.onset.is_monotonic_increasing
    )
    np.testing.assert_equal(
        [own.to_numpy() for _, own in events.groupby("unit_id")["sample"]], exported.spikes
    )
    np.testing.assert_allclose(events.onset * exported.fs, events["sample"], atol=1e-4)
    assert set(events) < set(json.loads(Path("run/events.json").read_text()))


def test_openhdemg_reads_its_export(exported):
    python = os.environ.get("SIMEMG_OPENHDEMG")
    if not python:
        pytest.skip(
            "SIMEMG_OPENHDEMG is not set: it names a Python that has openhdemg, whose pins clash with ours"
        )
    code = """
import json, openhdemg.library as emg
f = emg.emg_from_customcsv("run/openhdemg.csv", fsamp=5000)
print(json.dumps([[t.tolist() for t in f["MUPULSES"]], f["RAW_SIGNAL"][0].tolist(),
f["REF_SIGNAL"][0].tolist(),
    len(f["ACCURACY"])]))"""
    done = subprocess.run([python, "-c", code], capture_output=True, text=True, check=True)
    trains, signal, force, rated = json.loads(done.stdout.splitlines()[-1])
    assert (trains, rated) == ([train.tolist() for train in exported.spikes], 3)
    np.testing.assert_allclose(
        [signal, force], [exported.signal, exported.force.signal], rtol=1e-7, atol=1e-9
    )


def test_a_real_ramp_goes_to_a_report_with_its_force(data_dir, tmp_path, command):
    assert command(data_dir / "vendor/ramp_with_force.smr", "--force", "Force", "--out", tmp_path)[0] == 0
    assert pd.read_csv(tmp_path / "units.csv").recruitment_force.notna().any()
    assert '"force":{"name":"Force (V)"' in (tmp_path / "report.html").read_text("utf-8")


def test_a_window_keeps_the_clock_and_a_maximum_gives_percentages(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    sim = simemg.simulate(2, 3.0, recruitment=[(0.5, 3), (1.6, 3)], snr_db=25.0, seed=0)
    simemg.save(sim, "sim")
    clock = np.arange(15_000) / sim.fs
    pd.DataFrame({"time": 50 + clock, "grip": 7 + 20 * (clock - 0.4).clip(0), "emg": sim.signal}).to_csv(
        "a.csv"
    )
    pd.DataFrame({"time": clock, "emg": 0, "grip": 7 + 200 * (clock > 2)}).to_csv("max.csv", index=False)
    given = "a.csv", "--force", "grip", *SIM[1:], "--out", "run"
    for mvc in ("200", "max.csv"):
        assert command(*given, "--start", 51, "--end", 99, "--mvc", mvc)[0] == 0
        units, first_s = pd.read_csv("run/units.csv"), sim.spike_times_s[1][0]
        np.testing.assert_allclose(units.recruitment_s, [np.nan, 50 + first_s], atol=1e-3)
        np.testing.assert_allclose(units.recruitment_percent_mvc, [np.nan, 10 * (first_s - 0.4)], atol=0.02)
    assert (decomp.load("run").start_s, decomp.load("run").n_samples) == (51, 10_000)
    for more, words in [
        (("--start", 1, "--end", 2), "runs from 50 to 53 s"),
        (("--start", 52, "--end", 51), "--end must come after"),
        (("--mvc", "much"), "'much' is neither"),
        (("--mvc", 0), "other than 0"),
        (("--rest", 3), "give --mvc too"),
    ]:
        status, _, err = command(*given, *more)
        assert status and words in err and err.count("\n") == 1


def test_chosen_channels_keep_their_numbers_and_names(sim, command):
    array = simemg.simulate(3, 2.0, channels=2, recruitment="all", snr_db=20.0).signal
    pd.DataFrame({"x": 1.0, "a": array[:, 0], "off": 0.0, "b": array[:, 1]}).to_csv("a.csv", index=False)
    status, _, err = command("a.csv", "--fs", 5000, "--channel", "1,off,3", "--out", "run")
    assert (status, "Channel 2 (off) is dead" in err) == (0, True)
    assert (decomp.load("run").channels, len(decomp.load("run").spikes)) == ([1, 2, 3], 3)


def test_a_log_shows_each_stage_at_its_start_and_repeats_a_silent_one(capsys, monkeypatch):
    monkeypatch.setattr(terminal, "_LOG_EVERY_S", (0.01, 0.01))
    with terminal.progress_bar(terminal.make_console()) as progress:
        assert capsys.readouterr().out.startswith("Reading...")
        progress("writing", None)
        seen = ""
        for _ in range(3000):
            if "Writing... (after" in (seen := seen + capsys.readouterr().out):
                break
            time.sleep(0.01)
    assert "Writing...\n" in seen and "Writing... (after" in seen


def test_a_layout_reaches_each_result_of_a_study_and_counts_as_an_option(
    grid, tmp_path, monkeypatch, command
):
    monkeypatch.chdir(tmp_path)
    np.savez("a.npz", emg=grid.signal[:4096, :2], fs=grid.fs)
    np.save("templates.npy", grid.templates[:2, :, :2])
    Path("design.csv").write_text("recording,subject\na,1\n")
    args = [
        "a.npz",
        "--channel",
        "all",
        "--templates",
        "templates.npy",
        "--design",
        "design.csv",
        "--out",
        "study",
    ]
    assert "neither a file nor a grid" in command(*args, "--layout", "2x1")[2] and not Path("study").exists()
    for pitch in (8, 4):
        assert command(*args, "--layout", f"2x1:{pitch}mm")[0] == 0
        assert decomp.load("study/a").layout_mm[:, 1].tolist() == [pitch, 0]
    assert "Resuming" in command(*args, "--layout", "2X1:4.0 mm")[1]
