import dataclasses
import threading

import pytest

import decomp
import simemg
from decomp.editor.document import Document
from decomp.editor.server import Editor

MARKUP = "<img src=x onerror=window.ran=1>"


@pytest.fixture(scope="module")
def sim():
    return simemg.simulate(4, 4.0, snr_db=20.0, recruitment="all", seed=2)


@pytest.fixture(scope="module")
def right(sim):
    return dataclasses.replace(decomp.decompose(sim.signal, sim.fs, sim.rough_templates), labels=[MARKUP])


@pytest.fixture
def serve(tmp_path):
    running = []

    def serve(result):
        result.save(tmp_path / "run", export="muniverse")
        editor = Editor(Document(tmp_path / "run"))
        running.append((editor, threading.Thread(target=editor.serve)))
        running[-1][1].start()
        return editor.address

    yield serve
    for editor, thread in running:
        editor.stop()
        thread.join()
