"""The items on whole muscles, and the decompositions that they keep."""

import numpy as np
import pandas as pd

from bench.figures.shared import muscles
from bench.grid.settings import Settings
from bench.suite import blind


def test_a_change_of_the_decomposer_repeats_its_runs_and_not_a_peers(tmp_path, monkeypatch):
    calls = []

    def decompose(engine, *_):
        calls.append(engine.engine)
        return blind.Found([], np.zeros(0, bool), 1.0, 1.0, None)

    monkeypatch.setattr(blind, "decompose", decompose)
    monkeypatch.setattr("bench.grid.runs.warm_up", lambda settings: None)
    engines = Settings(), Settings(engine="peer", target="bench.scoring.match")
    for code, level in (("old", 0.0), ("old", 0.0), ("new", 0.0), ("new", 1.0)):
        monkeypatch.setattr(muscles, "_decomposer_digest", lambda code=code: code)
        for engine in engines:
            muscles.kept(str(tmp_path), engine, np.full(9, level), 1000.0, np.ones((1, 3)))
    assert calls == ["fast", "peer", "fast", "fast", "peer"]


def test_the_yield_is_drawn_with_its_numbers(bench, tmp_path):
    bench("figures", "muscle-yield", "--quick", "--jobs=1", "--out=out")
    runs = pd.read_csv(tmp_path / "out/muscle-yield.csv")
    ours = runs[runs.engine == "fast"]
    assert ours.templates.tolist() == ["learnt", "true"] and (ours["yield"] >= 3).all()


def test_items_on_real_records_say_what_they_need(bench, tmp_path):
    (tmp_path / "empty").mkdir()
    assert "N2001C" in bench("figures", "muscle-realism", "--data=empty", fails=True)
