"""`python -m decomp.surface`."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from decomp.surface import MovingAmplitude, bayes_amplitude
from decomp.surface.command import app
from simemg import cli
from simemg.surface import modulate

EMG = modulate(np.repeat([[1.0, 4.0], [4.0, 1.0]], 300, axis=0), 200).round(4)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("arm.npy", EMG)

    def run(*words, fails=False):
        with pytest.raises(SystemExit) as exit_info:
            cli.run(app, "python -m decomp.surface", [*words, "--out", "out"])
        error = capsys.readouterr().err
        assert bool(exit_info.value.code) == fails, error
        return error

    return run


def test_a_table_becomes_amplitudes_on_its_own_clock(command):
    table = pd.DataFrame({"time_s": 5 + np.arange(600) / 200, "=flexor": EMG[:, 0], "off": 0.0})
    table.to_csv("bras é.csv", sep=";", decimal=",", index=False)
    assert "off is silent" in command("bras é.csv")
    saved = pd.read_csv("out/amplitude.csv")
    assert list(saved) == ["time_s", "'=flexor", "off"]
    expected = np.column_stack([table.time_s, bayes_amplitude(EMG[:, 0], 200), table.off])
    np.testing.assert_allclose(saved, expected, rtol=1e-4)
    assert Path("out/amplitude.png").read_bytes()[1:4] == b"PNG"


def test_options_apply_and_an_earlier_result_is_kept(command):
    Path("out").mkdir()
    Path("out/amplitude.csv").write_text("mine")
    command("arm.npy", "--fs=200", "--channel=1", "--method=rms", "--window-ms=100", "--rate-hz=25")
    expected = MovingAmplitude(200, kind="rms", window_ms=100).fit_transform(EMG[:, 1])[::8]
    np.testing.assert_allclose(pd.read_csv("out/amplitude.csv").iloc[:, 1], expected, rtol=1e-5)
    assert json.loads(Path("out/amplitude.json").read_text())["settings"]["window_ms"] == 100
    assert Path("out.1/amplitude.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["arm.npy"], "--fs"),
        (["arm.npy", "--fs=2"], "kHz"),
        (["gone.csv"], "gone.csv"),
        (["arm.npy", "--fs=200", "--method=kalman"], "one of 'bayes'"),
        (["arm.npy", "--fs=200", "--window-ms=50"], "--window-ms does not apply"),
        (["arm.npy", "--fs=200", "--channel=7"], "no channel"),
    ],
)
def test_a_mistake_ends_in_one_line(command, words, cause):
    error = command(*words, fails=True)
    assert cause in error and error.count("\n") == 1
    assert not Path("out").exists()


def test_surface_is_there_after_a_plain_import_and_loads_nothing_heavy():
    code = "import sys, decomp; assert 'bayes_amplitude' in dir(decomp.surface); print(*sys.modules)"
    root = Path(__file__).parents[3]
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=root, capture_output=True, text=True, check=True
    )
    assert {"numba", "sklearn"}.isdisjoint(loaded.stdout.split())
