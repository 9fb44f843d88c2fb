import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import simemg
from bench.commands.simulate import app
from simemg import cli


def command(*args):
    with pytest.raises(SystemExit) as stop:
        cli.run(app, "python -m simemg", list(map(str, args)))
    return stop.value.code


def table(path):
    return path.read_text().splitlines()[0], np.loadtxt(path, delimiter=",", skiprows=1)


def test_command_writes_plain_files_that_agree_with_the_archive(tmp_path):
    args = ["--out", tmp_path, "--units", "2", "--duration-s", "1", "--fs", "23437.5", "--realistic"]
    subprocess.run([sys.executable, "-m", "simemg", *args], check=True)
    sim = simemg.load(tmp_path)
    np.testing.assert_array_equal(sim.signal, simemg.simulate(2, 1, 23_437.5, **simemg.REALISTIC).signal)
    header, rows = table(tmp_path / "signal.csv")
    assert header == "time_s,emg"
    np.testing.assert_allclose(rows.T, [np.arange(sim.signal.size) / sim.fs, sim.signal], rtol=1e-8)
    for name, templates in (("templates", sim.rough_templates), ("true_templates", sim.templates)):
        header, rows = table(tmp_path / f"{name}.csv")
        assert header == "time_ms,unit0,unit1"
        np.testing.assert_allclose(rows.T, [np.arange(len(rows)) * 1000 / sim.fs, *templates], rtol=1e-8)
    header, rows = table(tmp_path / "truth.csv")
    assert header == "unit,time_s,sample"
    for unit in range(2):
        np.testing.assert_allclose(
            rows[rows[:, 0] == unit, 1:].T, [sim.spike_times_s[unit], sim.spikes[unit]]
        )


def test_load_gives_back_everything_and_the_options_repeat_it(tmp_path):
    laws = {0: np.array([(0, 70, 2), (1, 90, 4)])}
    sim = simemg.simulate(2, 1, np.float32(4000), np.inf, recruitment=[(0, 1), []], laws=laws, subsample=True)
    simemg.save(sim, tmp_path)
    loaded = simemg.load(tmp_path / "simulation.npz")
    for other in (loaded, simemg.simulate(**loaded.options)):
        np.testing.assert_equal(dataclasses.asdict(other), dataclasses.asdict(sim))


def test_load_refuses_other_versions_and_damaged_files(tmp_path):
    path = tmp_path / "simulation.npz"
    np.savez(path, header=json.dumps({"format": "simemg simulation", "version": 4}))
    with pytest.raises(ValueError, match="version 4"):
        simemg.load(tmp_path)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(ValueError, match="damaged"):
        simemg.load(tmp_path)


def test_a_second_run_says_where_the_first_is(tmp_path, capsys):
    for setting in ("beta=[3,7]", "hum_db=-.5"):
        assert command("--out", tmp_path / "run", "--duration-s", 1, "--set", setting) == 0
    assert str(tmp_path / "run.1") in capsys.readouterr().out
    assert simemg.load(tmp_path / "run.1").options["beta"] == [3, 7]
    assert simemg.load(tmp_path / "run").options["hum_db"] == -0.5


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time_ms,a,b\n0,0,0\n0.2,1.5,-2\n0.4,0,1\n", "utf-8-sig"),
        ("Aiguille é\r\n\r\nTime (s);a;b\r\n0;0;0\r\n0,0002;1,5;-2\r\n0,0004;0;1\r\n;;\r\n", "cp1252"),
        ("a\tb\n0\t0\n1.5\t-2\n0\t1", "utf-16"),
        ("0  0\n1.5 -2\n0  1", "ascii"),
        ("time,a,b\nms,mV,mV\n0,0,0\n0.2,1.5,−2\n0.4,0,1\n", "utf-8"),
        ("a,note,time_ms,b\n0,x,0,0\n1.5,y,0.2,-2\n0,z,0.4,1\n", "utf-8"),
    ],
)
def test_waveform_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "own.csv").write_bytes(text.encode(encoding))
    assert command("--out", tmp_path, "--duration-s", 1, "--waveforms", tmp_path / "own.csv") == 0
    np.testing.assert_array_equal(simemg.load(tmp_path).templates, [[0, 1.5, 0], [0, -2, 1]])


@pytest.mark.parametrize(
    ("args", "status", "cause"),
    [
        (["--units", "1000000"], 1, "1 to 32"),
        (["--units", "many"], 2, "--units"),
        (["--unknown"], 2, "--unknown"),
        (["--set", "hum_bd=3"], 1, "Did you mean hum_db?"),
        (["--waveforms", "absent.csv"], 1, "absent.csv: No such file"),
        (["--waveforms", __file__], 1, "test_command.py"),
    ],
)
def test_a_mistake_ends_in_one_line(tmp_path, capsys, args, status, cause):
    assert command("--out", tmp_path / "run", *args) == status
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())


def test_version_2_still_opens():
    """Never write this file again: it stands for the arrays that users have saved."""
    old = simemg.load(Path(__file__).with_name("simulation_v2.npz"))
    assert (old.signal.shape, old.templates.shape[::2], old.options["channels"]) == ((400, 2), (2, 2), 2)
