"""The figure of `decomp.quality`, and the fit behind its weights."""

from pathlib import Path

import pandas as pd

from bench.figures import make

ROOT = Path(__file__).parents[3]


def test_quick_items_show_confidence_and_times_tracking_the_truth(tmp_path):
    make.make(["trust", "trust-fit"], tmp_path, quick=True, jobs=1)
    cases = pd.read_csv(tmp_path / "trust-cases.csv", index_col="case")
    assert cases.auc["all simulated"] > 0.85
    assert cases.mean_abs_error["all simulated"] < 10
    times = pd.read_csv(tmp_path / "trust-times.csv")
    assert len(times) and (times.fine_us < times.whole_samples_us).all()
    assert (tmp_path / "trust.png").stat().st_size
    fitted, shipped = (
        pd.read_csv(tmp_path / "trust-fit.csv"),
        pd.read_csv(ROOT / "decomp/quality/weights.csv"),
    )
    assert fitted[["model", "cue"]].equals(shipped[["model", "cue"]])


def test_the_shipped_weights_are_those_of_the_published_fit():
    shipped, published = (
        ROOT / name for name in ("decomp/quality/weights.csv", "results/figures/trust-fit.csv")
    )
    assert shipped.read_text() == published.read_text()


def test_every_case_is_drawn_with_its_own_look():
    from matplotlib.figure import Figure

    from bench.figures.own import trust, trust_cases
    from bench.grid import style

    units = pd.DataFrame({"case": list(trust_cases.CASES)})
    units["estimated"] = units["agreement"] = range(len(units))
    with style.styled():
        trust._draw_units(axes := Figure().subplots(), units)
    assert len({(line.get_marker(), line.get_color()) for line in axes.lines[1:]}) == len(units)
