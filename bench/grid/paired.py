"""Compare methods signal by signal, which takes the signals' own spread out of the difference."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.grid import latex, results, words

_NOTE = (
    "Paired on the same signals: the mean of a method's value less the baseline's, its 95 % interval by "
    "Student's t, and the two-sided p of Wilcoxon's signed ranks. Nothing is corrected for the number of "
    "rows."
)


def compare(runs: pd.DataFrame, method: str, cell: Sequence[str], case: str, index: str) -> pd.DataFrame:
    """Set each value of the column `method` against the first, in each cell, on the cases that both have."""
    baseline, rows = runs[method].iloc[0], []
    groups = runs.groupby(list(cell), sort=False, dropna=False) if cell else [((), runs)]
    for values, group in groups:
        sides = {name: own.groupby(case)[index].mean() for name, own in group.groupby(method, sort=False)}
        first = sides.pop(baseline, None)
        for name, side in sides.items() if first is not None else ():
            if len(differences := (side - first).dropna().to_numpy(float)):
                names = {"method": name, "baseline": baseline, "index": index}
                rows.append(dict(zip(cell, values, strict=True)) | names | _test(differences))
    return pd.DataFrame(rows)


def _test(differences: Any) -> dict[str, float]:
    from scipy import stats

    n, mean = len(differences), differences.mean()
    half = stats.t.ppf(0.975, n - 1) * stats.sem(differences) if n > 1 else np.nan
    return {
        "pairs": n,
        "difference": mean,
        "low": mean - half,
        "high": mean + half,
        "higher": int((differences > 0).sum()),
        "lower": int((differences < 0).sum()),
        "p": stats.wilcoxon(differences).pvalue if n > 1 and differences.any() else np.nan,
    }


def save(folder: Path, table: pd.DataFrame) -> list[tuple[pd.DataFrame, list[str]]]:
    """Write ``paired.csv`` and ``paired.tex`` if anything was compared, and return the table to report."""
    if table.empty:
        return []
    results.write_csv(folder / "paired.csv", table)
    shown = table.round({"difference": 2, "low": 2, "high": 2}).rename(
        columns={"low": "95 % from", "high": "to", "higher": "signals higher", "lower": "signals lower"}
    )
    latex.write(folder / "paired.tex", words.titled(shown), [_NOTE])
    return [(shown, [_NOTE])]
