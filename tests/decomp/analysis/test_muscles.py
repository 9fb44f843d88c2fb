"""Muscles and groups, from tables of MUAPs whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_ind

from decomp.analysis import muscles


def muaps(durations_ms, subject, group="a", **more):
    table = pd.DataFrame(
        dict.fromkeys(muscles.MEASURES, 1.0) | {"duration_ms": np.array(durations_ms, float)}
    )
    known = {"recording": subject, "muscle": "TA", "side": "", "measurable": True, "neuron": table.index}
    return table.assign(subject=subject, group=group, **known | more)


def test_a_muscle_counts_each_measurable_neuron_once():
    again = muaps([99, 50], "s", recording="t", amplitude_uv=0.5, neuron=[0, 30], measurable=[True, False])
    units = pd.concat([muaps(range(1, 21), "s", phases=[5] * 3 + [4] * 17), again], ignore_index=True)
    limits = {"": {"duration_ms": (0, 1)}, "ta": {"duration_ms": (2.5, 19)}}
    row = muscles.by_muscle(units, limits).iloc[0]
    assert (row.recordings, row.muaps, row.repeats, row.duration_ms, row.note) == (2, 20, 1, 10.5, "")
    assert (row.duration_ms_low, row.duration_ms_high, row.polyphasic_percent) == (3, 18, 15)
    assert (row.duration_ms_under, row.duration_ms_over) == (2, 1)


def test_groups_are_compared_by_subject():
    parts = [muaps([8] * 50, "1"), muaps([10], "2"), muaps([12], "3"), muaps([99], "", recording="x")]
    parts += [muaps([13], "4", "b"), muaps([15], "5", "b", side="L"), muaps([18, 18], "5", "b", side="R")]
    rows = muscles.by_muscle(pd.concat([*parts, muaps([1, 2], "1", "c")], ignore_index=True))
    assert "The subject of x is not known" in rows.note[3]
    subjects = muscles.by_subject(rows)
    means = muscles.by_group(subjects).query("measure == 'duration_ms'")
    assert (list(means.subjects), list(means["mean"])) == ([3, 2, 1], [10, 15, 1.5])
    pairs, test = (
        muscles.differences(subjects).query("measure == 'duration_ms'"),
        ttest_ind([13, 17], [8, 10, 12], equal_var=False),
    )
    assert tuple(pairs[["difference", "low", "high", "p"]].iloc[0]) == pytest.approx(
        (5, *test.confidence_interval(), test.pvalue)
    )
    assert "in both groups" in pairs.note.iloc[1] and pairs.p.iloc[1:].isna().all()
