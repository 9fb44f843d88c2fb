"""The tutorial's code, block by block, as a reader would run it."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import simemg
from bench import scoring
from bench.commands.main import app
from simemg import cli

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"


def run_command(line):
    """In this process, which spares each command its imports."""
    program, *args = shlex.split(line)
    assert program == "simemg"
    with pytest.raises(SystemExit) as stop:
        cli.run(app, program, args)
    assert not stop.value.code, line


def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        if language == "sh":
            run_command(code)
        else:
            exec(compile(code, PAGE.name, "exec"), names)
    plt.close("all")

    sim = simemg.load("sim")
    true_rates_hz = [sim.fs / np.diff(train).mean() for train in sim.spikes]
    np.testing.assert_allclose(names["mean_rates_hz"], true_rates_hz, rtol=0.03)
    assert Path("rates.png").stat().st_size > 0
    for unit, train in names["spikes"].groupby("unit"):
        np.testing.assert_array_equal(names["reopened"].spikes[unit], train["sample"])

    assert names["stages"].plateau_rate_hz.corr(names["stages"].recruitment_percent_mvc) < -0.7

    assert names["rates"].percent_mvc.max() == pytest.approx(10, abs=2)

    start, units, samples = 3 * sim.fs, names["units"], names["samples"]
    live = [np.sort(samples[(units == unit) & (samples >= start)]) for unit in np.unique(units)]
    truth = [train[train >= start] for train in sim.spikes]
    overall = scoring.score(live, truth, fs=sim.fs, pair=True).overall
    assert min(overall["sensitivity"], overall["predictivity"]) > 95
