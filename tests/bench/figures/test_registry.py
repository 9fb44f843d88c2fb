"""`python -m bench figures`, on items of the tests' own."""

import json
import sys
from pathlib import Path

import pandas as pd
import pytest

from bench.figures import registry
from bench.grid import provenance

ITEMS = """
from pathlib import Path
from bench.experiments import Unavailable, item

def square(x):
    with open("calls.txt", "a") as file:
        print(x, file=file)
    return x * x

def size(path):
    return path.stat().st_size

@item("demo-10", "Squares")
def squares(context):
    xs = range(2 if context.quick else 4)
    numbers = {"x": xs, "y": context.map(square, [(x,) for x in xs])}
    figure, axes = context.subplots()
    axes.plot(numbers["x"], numbers["y"])
    context.save_figure(figure, numbers, source="arithmetic.")
    if Path("broken").exists():
        raise KeyError("late")

@item("demo-2", "A recording")
def recording(context):
    if context.recording is None:
        raise Unavailable("needs --recording")
    table = {"label": ["=1+1", "<b>|"], "size": context.cached(size, context.recording)}
    context.save_table(table, source=context.recording.name)
"""


@pytest.fixture
def figures(bench, tmp_path, monkeypatch):
    (tmp_path / "items").mkdir()
    (tmp_path / "items" / "demo.py").write_text(ITEMS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "FOLDERS", ["items"])
    monkeypatch.setattr(registry, "_items", {})
    monkeypatch.setattr(provenance, "commit", lambda: "abc")  # A changed checkout would mark the sources.
    yield lambda *words, **options: bench("figures", "--jobs=1", "--out=out", *words, **options)
    for name in ("items", "items.demo"):
        sys.modules.pop(name, None)


def test_items_are_discovered_and_listed_in_natural_order(figures):
    assert figures("--list").splitlines() == ["demo-2   A recording", "demo-10  Squares"]
    assert "Did you mean 'demo-10'" in figures("dmo-10", fails=True)


def test_costly_calls_are_done_once_and_replaced_files_are_kept(figures):
    assert "skipped  demo-2: needs --recording" in figures("demo", "--quick")
    figures("demo-10")
    assert Path("calls.txt").read_text().split() == ["0", "1", "2", "3"]
    assert pd.read_csv("out/demo-10.csv").y.tolist() == [0, 1, 4, 9]
    assert pd.read_csv("out/.work/earlier/demo-10.1.csv").y.tolist() == [0, 1]
    assert Path("out/demo-10.png").read_bytes()[1:4] == b"PNG"
    assert Path("out/demo-10.pdf").read_bytes()[1:4] == b"PDF"
    entry = json.loads(Path("out/provenance.json").read_text())["items"]["demo-10"]
    assert (entry["quick"], entry["sources"]) == (False, ["Data: arithmetic."])


def test_a_failed_item_leaves_no_file_and_stops_no_other(figures):
    Path("broken").touch()
    assert "demo-10: KeyError" in figures("demo-10", "demo-2", "--recording=broken", fails=True)
    assert sorted(path.name for path in Path("out").glob("demo*")) == ["demo-2.csv", "demo-2.md"]
    assert pd.read_csv("out/demo-2.csv").label.tolist() == ["'=1+1", "<b>|"]
    assert r"| \<b>\| |" in Path("out/demo-2.md").read_text()


def test_a_changed_recording_is_not_read_from_the_cache(figures):
    for text in ("a", "abc"):
        Path("needle.hea").write_text(text)
        figures("demo-2", "--recording=needle.hea")
        assert pd.read_csv("out/demo-2.csv")["size"][0] == len(text)


def test_missing_data_is_an_error_when_nothing_else_was_asked_for(figures):
    assert "needs --recording" in figures("demo-2", fails=True)
    assert "nowhere does not exist" in figures("--data=nowhere", fails=True)
