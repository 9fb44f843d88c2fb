"""The suite's table and plot for whole muscles."""

from typing import Any

import pandas as pd

from bench.grid import yields
from bench.grid.words import spread
from bench.suite import muscle
from bench.suite.bars import bars
from bench.suite.summary import percent

INDEX = "yield"  # on which engines are compared
NOTES = [
    *yields.NOTES,
    "Least ratio: the yield over that with true templates, in the muscle where it is lowest.",
    f"A ramp is scored while the force is under {100 * muscle.FLANK_UNDER:g} %. With sites, the electrode "
    f"jumps {muscle.MOVE_MM:g} mm halfway; a trusted unit spans both if it has {100 * muscle.EACH_SIDE:g} % "
    "of its spikes at each and is not one neuron. With gain, the second half is doubled; a unit stays right "
    "if it is right both without that and with it.",
]
_SOMETIMES = ("yield_true", "spanning", "right_before", "stayed")


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    runs, rows = runs.reindex(columns=list(dict.fromkeys([*runs.columns, *_SOMETIMES]))), []
    for kind, every in runs.groupby("signals", sort=False):
        for engine, cell in every.groupby("engine", sort=False):
            rows.append(
                {
                    "signals": kind,
                    "engine": engine,
                    "muscles": len(cell),
                    "yield": cell["yield"].mean(),
                    "yield sd": cell["yield"].std(),
                    "worst muscle": cell["yield"].min(),
                    "with true templates": round(cell.yield_true.mean(), 1),
                    "least ratio": round(
                        (cell["yield"] / cell.yield_true.where(cell.yield_true > 0)).min(), 2
                    ),
                    "wrong of trusted": f"{cell.wrong.sum():.0f} of {cell.trusted.sum():.0f}",
                    "span both %": percent(cell.spanning.sum(), cell.trusted[cell.spanning.notna()].sum()),
                    "stay right %": percent(cell.stayed.sum(), cell.right_before.sum()),
                    "CPU s": round(cell.cpu_s.mean(), 1),
                }
            )
    return pd.DataFrame(rows)


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the SD beside its mean, and without the columns that no kind has filled."""
    shown = [spread(*pair, 1) for pair in zip(table["yield"], table["yield sd"], strict=True)]
    return table.assign(**{"yield": shown}).drop(columns="yield sd").dropna(axis=1, how="all")


def plot(runs: pd.DataFrame) -> Any:
    runs = runs.assign(signals=[muscle.parse(kind).words() for kind in runs.signals])
    panels = {"Yield (units)": "yield", "Trusted units that are wrong": "wrong"}
    return bars({title: runs.assign(value=runs[column]) for title, column in panels.items()})[0]
