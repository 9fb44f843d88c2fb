"""The tutorial's code, block by block, as a reader would run it."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import simemg
from bench import scoring

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"


def run_command(line, monkeypatch):
    """In this process, which spares each command its imports."""
    python, flag, module, *args = shlex.split(line)
    assert (python, flag) == ("python", "-m")
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
        patch.setattr(sys, "argv", [module, *args])
        patch.delitem(sys.modules, f"{module}.__main__", raising=False)
        runpy.run_module(module, run_name="__main__")
        sys.exit(0)
    assert not stop.value.code, line


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        if language == "sh":
            run_command(code, monkeypatch)
        else:
            exec(compile(code, PAGE.name, "exec"), names)
    plt.close("all")

    sim = simemg.load("sim")
    true_rates_hz = [sim.fs / np.diff(train).mean() for train in sim.spikes]
    np.testing.assert_allclose(names["mean_rates_hz"], true_rates_hz, rtol=0.03)
    assert Path("rates.png").stat().st_size > 0
    for unit, train in names["spikes"].groupby("unit"):
        np.testing.assert_array_equal(names["reopened"].spikes[unit], train["sample"])

    split, units = names["split"], names["units"]
    live = [np.sort(names["samples"][units == unit]) for unit in np.unique(units)]
    truth = [train[train >= split] - split for train in sim.spikes]
    overall = scoring.score(live, truth, fs=sim.fs, pair=True).overall
    assert min(overall["sensitivity"], overall["predictivity"]) > 95
