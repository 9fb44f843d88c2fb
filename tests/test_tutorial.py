"""The tutorial's code, block by block, as a reader would run it."""

import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import decomp
import simemg
from bench import scoring
from decomp import analysis

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PICTURES = runpy.run_path(str(DOCS / "make_pictures.py"))


@pytest.fixture
def follow(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name):
        page = DOCS / f"{name}.md"
        names = PICTURES["run_page"](page)
        assert len(PICTURES["drawn"](page)) == name.count("/")  # each path has its picture
        return names

    return run


def test_the_first_steps(follow):
    names, sim = follow("tutorial"), simemg.load("sim")
    true_rates_hz = [sim.fs / np.diff(train).mean() for train in sim.spikes]
    np.testing.assert_allclose(names["units"].rate_hz, true_rates_hz, rtol=0.03)
    reopened = decomp.load("run-python")
    for unit, train in pd.read_csv("run/spikes.csv").groupby("unit"):
        np.testing.assert_array_equal(reopened.spikes[unit], train["sample"])


def test_a_needle_study(follow):
    names = follow("tutorial/needle")
    assert list(names["muscles"].subject) == list(names["groups"])
    medians = names["units"].groupby("group").duration_ms.median()
    assert medians["neuropathy"] > medians["control"] + 2


def test_a_ramp_with_force(follow):
    names = follow("tutorial/ramp")
    assert names["units"].plateau_rate_hz.corr(names["units"].recruitment_percent_mvc) < -0.7
    assert names["rates"].percent_mvc.max() == pytest.approx(10, abs=2)
    pd.testing.assert_frame_equal(analysis.discharge(names["same"]), names["units"])


def test_a_surface_grid(follow):
    names, sim = follow("tutorial/grid"), simemg.load("sim")
    trusted = [names["result"].spikes[unit] for unit in names["trusted"].unit]
    agreement = scoring.agreement_matrix(trusted, sim.spikes, sim.fs).max(axis=0)
    assert len(trusted) >= 6 and np.median(agreement) > 90
    assert names["trusted"].pnr_db.median() > 25


def test_live_decoding(follow, accuracy):
    names, sim = follow("tutorial/live"), simemg.load("sim")
    start, units, samples = 3 * sim.fs, names["units"], names["samples"]
    live = [np.sort(samples[(units == unit) & (samples >= start)]) for unit in np.unique(units)]
    truth = [train[train >= max(start, train[0] + 2 * sim.fs)] for train in sim.spikes]
    assert accuracy(live, truth, sim.fs, pair=True)[0] > 95
    assert accuracy(live, sim.spikes, sim.fs, pair=True)[1] > 95
    assert set(names["first_second"][:, 0]) >= {0, 1, 2}


def test_benchmarking_a_method(follow):
    agreement = follow("tutorial/benchmark")["agreement"]
    assert list(agreement.index) == [2, 4, 6]
    assert (agreement["fast"] > 95).all() and agreement["mine"].between(30, 70).all()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in (ROOT / "README.md", *DOCS.rglob("*.md")):
        for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert not broken
