"""The suite's table and plot for troubled signals and real records."""

from typing import Any

import numpy as np
import pandas as pd

from bench.grid.words import spread
from bench.suite import records, signals
from bench.suite.bars import bars

INDEX = "good"  # on which engines are compared
NOTES = [
    "No templates and no settings. Every spike of a missed or extra unit is an error. Mean ± SD.",
    f"A good unit agrees with a true or annotated one at {signals.TRUE_AT:g} %. In other records it is a "
    f"reproducible one: played backwards, the record gives its train again at "
    f"{records.REPRODUCED_AT:g} %. That is "
    "stability, not truth.",
    "Trusted units are those not marked as doubtful; a method with no verdict trusts all.",
    f"From sum: the reproducible units that come back at {records.RECOVERED_AT:g} % when two records "
    "are added up.",
]
_SOMETIMES = ("sensitivity", "predictivity", "median_agreement", "summed", "recovered")
_SPREAD = {"sensitivity": ("sensitivity", 2), "predictivity": ("predictivity", 2), "good units": ("good", 1)}


def _whole(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.reindex(columns=list(dict.fromkeys([*runs.columns, *_SOMETIMES])))


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for kind, every in _whole(runs).groupby("signals", sort=False):
        for engine, cell in every.groupby("engine", sort=False):
            rows.append(
                {
                    "signals": kind,
                    "engine": engine,
                    "n": len(cell),
                    "sensitivity": round(cell.sensitivity.mean(), 2),
                    "predictivity": round(cell.predictivity.mean(), 2),
                    "median unit": round(cell.median_agreement.mean(), 1),
                    "units": round(cell.units.mean(), 1),
                    "good units": round(cell.good.mean(), 1),
                    "good %": percent(cell.good.sum(), cell.units.sum()),
                    "trusted, not good": f"{cell.trusted_bad.sum():.0f} of {cell.trusted.sum():.0f}",
                    "from sum %": percent(cell.recovered.sum(), cell.summed.sum()),
                    "x real time": round(cell.realtime_factor.median(), 1),
                }
                | {
                    f"{name} sd": round(cell[column].std(), digits)
                    for name, (column, digits) in _SPREAD.items()
                }
            )
    return pd.DataFrame(rows)


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """The table with each SD beside its mean."""
    table = table.copy()
    for name, (_, digits) in _SPREAD.items():
        table[name] = [
            spread(*pair, digits) for pair in zip(table[name], table.pop(f"{name} sd"), strict=True)
        ]
    return table


def percent(part: float, whole: float) -> float:
    return round(100 * part / whole) if whole else np.nan


def plot(runs: pd.DataFrame) -> Any:
    runs = _whole(runs)
    known, real = runs[runs.sensitivity.notna()], runs[runs.sensitivity.isna()]
    figure, panels = bars(
        {
            "Missed plus false spikes (%)": known.assign(value=200 - known.sensitivity - known.predictivity),
            "Reproducible units in a record": real.assign(value=real.good),
            "A record's units that are reproducible (%)": real.assign(value=100 * real.good / real.units),
        }
    )
    if len(known):
        panels[0].set(xscale="symlog", xlim=(0, 400))
        panels[0].xaxis.set_major_formatter("{x:g}")
    return figure
