"""Condense the runs on whole muscles into a row for each cell, a table and a plot."""

from typing import Any

import numpy as np
import pandas as pd

from bench.grid import style, words, yields
from bench.grid.settings import MUSCLE_KEYS, Settings

CELL_KEYS = [key for key in Settings(signal="muscle").columns() if key != "seed"]
_COUNTS = ("yield", "wrong", "trusted", "units_found", "units_active", "cpu_s", "wall_s")
_PANELS = {
    "yield": "Yield (units)",
    "wrong": "Trusted units\nthat are wrong",
    "cost": "CPU time\n(s per s of signal)",
}


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each cell. Failed runs are counted, and enter no other figure."""
    runs, rows = runs.reindex(columns=list(dict.fromkeys([*runs.columns, "error", *_COUNTS]))), []
    for values, group in runs.groupby(CELL_KEYS, sort=False, dropna=False):
        done = group[group.error.isna()]
        row = dict(zip(CELL_KEYS, values, strict=True)) | {
            "signals": len(done),
            "failed": len(group) - len(done),
        }
        for column in _COUNTS:
            row |= {column: done[column].mean(), f"{column}_sd": done[column].std()}
        worst = done.sort_values("yield", kind="stable").head(1)
        rows.append(row | {"worst_yield": worst["yield"].min(), "worst_seed": worst.seed.min()})
    return pd.DataFrame(rows)


def varied(cells: pd.DataFrame) -> list[str]:
    """Return the settings in which the cells differ, but for those that follow the electrode or engine."""
    leaders = {"fs": "electrode", "duration_s": "electrode", "engine_options": "engine", "paths": "engine"}

    def varies(key: str) -> bool:
        values = cells[key].map(words.label)
        return bool(values.groupby(cells[leaders.get(key, "signal")]).nunique().max() > 1)

    return [key for key in CELL_KEYS if varies(key)]


def readable(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the summary as text, without the settings that all cells share."""
    shown = sorted({"engine", "effort", "electrode", *varied(cells)}, key=CELL_KEYS.index)
    table = pd.DataFrame({key: cells[key].map(words.label) for key in shown})
    table["muscles"] = cells.signals
    table["active"] = cells.units_active.round()
    table["yield"] = [words.spread(*pair, 1) for pair in zip(cells["yield"], cells.yield_sd, strict=True)]
    table["worst muscle"] = cells.worst_yield
    totals = cells[["wrong", "trusted"]].mul(cells.signals, axis=0).fillna(0)
    table["wrong of trusted"] = [f"{wrong:.0f} of {trusted:.0f}" for wrong, trusted in totals.to_numpy()]
    table["CPU s"] = cells.cpu_s.round(1)
    return table.assign(failed=cells.failed) if cells.failed.any() else table


def notes(cells: pd.DataFrame) -> list[str]:
    """Return what a reader must know to read the table."""
    lengths = cells.groupby("electrode", sort=False).duration_s.unique()
    sizes = "; ".join(f"{name} {' or '.join(map(words.label, each))} s" for name, each in lengths.items())
    shared = [
        key for key in ("templates", "mode", *MUSCLE_KEYS[2:], "signal_options") if key not in varied(cells)
    ]
    settings = ", ".join(f"{key}={words.label(cells[key][0])}" for key in shared if cells[key][0] != "")
    return [f"Mean ± SD over the muscles. Lengths: {sizes}. {settings}", *yields.NOTES]


def plot(cells: pd.DataFrame) -> Any:
    """Draw yield, wrong units and time against the effort or a disease, in a column for each electrode."""
    swept = [key for key in varied(cells) if key != "electrode"]
    x_key = next((key for key in ("effort", "myopathy", "neuropathy") if key in swept), "effort")
    line_keys = ["engine", *(key for key in swept if key not in (x_key, "engine"))]
    cells = cells.assign(
        x=cells[x_key] * (100 if x_key == "effort" else 1),
        cost=cells.cpu_s / cells.duration_s,
        cost_sd=cells.cpu_s_sd / cells.duration_s,
        line=[words.phrase(row) for row in cells[line_keys].to_dict("records")],
    )
    cells["colour"] = cells.groupby(
        [key for key in line_keys if key != "templates"], sort=False, dropna=False
    ).ngroup()
    electrodes = cells.groupby("electrode", sort=False)
    size = (1.6 + 2.9 * max(len(electrodes), 2), 7.0)
    figure, grid = style.subplots(
        3, len(electrodes), squeeze=False, sharex="col", sharey="row", figsize=size, height_ratios=(2, 1, 1)
    )
    legend = {}
    for (electrode, own), column in zip(electrodes, grid.T, strict=True):
        for name, line in own.sort_values("x", kind="stable").groupby("line", sort=False):
            given = "templates" in swept and line.templates.iloc[0] != "learnt"
            look = {"color": f"C{line.colour.iloc[0]}", "marker": "o", "capsize": 2}
            look |= {"linestyle": "--", "mfc": "white"} if given else {}
            for axes, index in zip(column, _PANELS, strict=True):
                legend[name] = style.error_bars(axes, line.x, line[index], line[f"{index}_sd"], **look)
            several = line[line.signals > 1]
            column[0].plot(several.x, several.worst_yield, "x", color=look["color"], markersize=6)
        counts = " or ".join(map(str, sorted(set(own.signals))))
        column[0].set_title(
            f"{words.tick('electrode', electrode).capitalize()}, {counts} muscle{'s' * (counts != '1')}"
        )
        column[-1].set(xlabel=words.TITLES[x_key], xticks=np.unique(own.x))
    for axes, title in zip(grid[:, 0], _PANELS.values(), strict=True):
        axes.set_ylabel(title)
    for axes in grid[:2, 0]:
        top = max(axes.get_ylim()[1], 1.0)
        axes.set_ylim(-0.04 * top, top)
        axes.locator_params(axis="y", integer=True)
    grid[2, 0].set_yscale("log")
    if cells.cost.max() < 30 * cells.cost.min():
        style.plain_log_ticks(grid[2, 0].yaxis)
    grid[2, 0].yaxis.set_major_formatter("{x:g}")
    (legend["worst muscle"],) = grid[0, 0].plot([], [], "x", color="0.3")
    style.legend(
        figure,
        legend,
        loc="outside upper center",
        ncols=min(len(legend), max(len(electrodes) + 1, 3)),
        title="Mean ± SD",
    )
    return figure
