import shutil

import numpy as np
import pytest

import decomp
from decomp.data.templates import as_templates
from decomp.data.waveforms import reconstruct
from decomp.io import read_layout


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("Chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture(scope="session")
def grid():
    """The truth about three units whose MUAPs travel along a 4x3:8mm grid."""
    rng, fs, count, layout = np.random.default_rng(0), 2048.0, 8192, read_layout("4x3:8mm")
    templates = []
    for x, size in ((0, 300), (8, 200), (16, 100)):
        time = ((np.arange(102) - 30)[:, None] / 2.048 - layout[:, 1] / 4) / (2 + x / 20)
        templates.append(size * (time**2 - 1) * np.exp(-(time**2) / 2 - ((layout[:, 0] - x) / 8) ** 2))
    templates = as_templates(templates, fs)
    spikes = [np.cumsum(rng.normal(usual, 20, 7600 // usual)).astype(np.int64) for usual in (210, 190, 160)]
    return decomp.Result(
        spikes=spikes,
        fine_spikes=[train.astype(float) for train in spikes],
        templates=templates.waveforms,
        anchors=templates.anchors,
        learnt=np.zeros(3, bool),
        doubtful=np.zeros(3, bool),
        fs=fs,
        n_samples=count,
        signal=reconstruct(count, spikes, templates) + rng.normal(0, 10, (count, 12)),
        unit="µV",
        layout_mm=layout,
    )
