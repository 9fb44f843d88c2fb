"""LaTeX tables, paired comparisons and error bars."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bench.grid import latex, paired, summary
from bench.grid.settings import Settings


def test_text_stays_text_in_latex():
    table = pd.DataFrame({"a_b %": [r"\input{x}", "[1] & $2^3$\n#~"], "n": ["1.5 ± 0.2", np.nan]})
    assert latex.tabular(table, ["a note\n\\bye"]).splitlines() == [
        r"% a note \bye",
        r"\begin{tabular}{lr}",
        r"\toprule",
        r"a\_b \% & n \\",
        r"\midrule",
        r"\textbackslash{}input\{x\} & 1.5 $\pm$ 0.2 \\",
        r"{[}1{]} \& \$2\textasciicircum{}3\$ \#\textasciitilde{} &  \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


def test_methods_are_compared_on_the_signals_that_both_have():
    first, second = np.array([10.0, 50, 90, 30, 70]), np.array([11.0, 53, 92, 29.5, np.nan])
    runs = pd.concat(
        [
            pd.DataFrame({"engine": "a", "seed": range(5), "score": first}),
            pd.DataFrame({"engine": "b", "seed": range(5), "score": second})[::-1],
        ]
    )
    (row,) = paired.compare(runs, "engine", [], "seed", "score").to_dict("records")
    expected = stats.ttest_rel(second[:4], first[:4]).confidence_interval()
    assert (row["pairs"], row["difference"], row["higher"], row["lower"]) == (4, 1.375, 3, 1)
    assert (row["low"], row["high"], row["p"]) == pytest.approx((*expected, 0.25))
    assert paired.compare(runs[runs.engine == "a"], "engine", [], "seed", "score").empty


def test_a_plot_has_error_bars_and_words():
    rows = [
        Settings(snr_db=snr_db, label=label, seed=seed).columns()
        | {"sensitivity": 90.0 + 2 * seed, "wall_s": 1.0}
        for snr_db in (5, 10)
        for label in ("fast", "$mine")
        for seed in range(3)
    ]
    figure = summary.plot(summary.summarise(pd.DataFrame(rows)))
    missed, texts = figure.axes[0], figure.legends[0].get_texts()
    assert missed.get_xlabel() == "Signal-to-noise ratio (dB)"
    assert missed.containers[0].lines[2][0].get_segments()[0][:, 1].tolist() == [6, 10]
    assert texts[1].get_text() == "$mine" and not texts[1].get_parse_math()
