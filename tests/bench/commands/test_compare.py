"""`python -m bench score`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from decomp.io import read_annotation

FIRST, SECOND = np.cumsum(np.random.default_rng(0).uniform(0.06, 0.14, (2, 50)), axis=1).round(4)


def save(name, trains):
    rows = [(label, time) for label, train in trains.items() for time in train]
    pd.DataFrame(rows, columns=["unit", "time_s"]).to_csv(name, index=False)


@pytest.fixture
def reference(bench):
    rows = sorted([(time, 3) for time in FIRST] + [(time, 7) for time in SECOND])
    Path("truth.ann").write_text("".join(f"{time:.5f} {unit}\r\n" for time, unit in rows))
    return "truth.ann"


def test_units_are_paired_under_their_own_labels(bench, reference):
    save("found.csv", {"=b": SECOND[:40] + 0.004, "a": FIRST - 0.002, "extra": [0.03, 2.0, 4.0]})
    printed = bench("score", "found.csv", reference, "--out=scored")
    assert "eaf_compare" in printed
    overall, units = pd.read_csv("scored/score.csv"), pd.read_csv("scored/score_units.csv")
    assert overall.loc[0, ["tp", "fp", "fn", "sensitivity"]].tolist() == [90, 3, 10, 90]
    assert units.found_unit.tolist() == ["a", "'=b", "extra"]
    assert units.unit[:2].tolist() == [3, 7]
    assert units.offset_ms[:2].tolist() == pytest.approx([-2, 4])


def test_files_that_cover_different_stretches(bench, reference):
    save("found.csv", {0: FIRST[FIRST < 2], 1: SECOND[SECOND < 2]})
    assert "--to-s" in bench("score", "found.csv", reference)
    assert "--to-s" not in bench("score", "found.csv", reference, "--to-s=2", "--out=part")
    assert pd.read_csv("part/score.csv").agreement[0] == 100


def test_mistakes(bench, reference):
    assert "nowhere.csv" in bench("score", "nowhere.csv", reference, fails=True)
    assert "no spikes" in bench("score", reference, reference, "--from-s=100", fails=True)
    assert "tolerance_ms" in bench("score", reference, reference, "--tolerance-ms=-1", fails=True)


def test_an_experts_annotation_against_a_shifted_copy(bench, data_dir):
    expert = data_dir / "needle" / "R00108.eaf"
    trains = read_annotation(expert).times_s
    save("found.csv", {-unit: train + 0.003 * unit for unit, train in enumerate(trains)})
    bench("score", "found.csv", expert, "--out=scored")
    assert pd.read_csv("scored/score_units.csv").agreement.tolist() == [100] * 8


def test_labels_stay_text_in_markdown(bench):
    rows = (
        f"{label},{k / 10 + shift}"
        for k in range(20)
        for label, shift in (("**a** <b>", 0), ("_c_|[d](e)", 0.05))
    )
    Path("a.csv").write_text("\n".join(["unit,time_s", *rows]))
    for text in (
        bench("score", "a.csv", "a.csv", "--out=scored"),
        Path("scored/score.md").read_text("utf-8"),
    ):
        assert r"\*\*a\*\* \<b>" in text and r"\_c\_\|\[d](e)" in text
