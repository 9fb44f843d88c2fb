"""Condense the runs of a grid into a row for each cell, a table and a plot."""

from typing import Any

import numpy as np
import pandas as pd

from bench.grid import style, words
from bench.grid.settings import Settings
from bench.grid.streams import LATENCY_COLUMNS
from bench.grid.words import label

CELL_KEYS = [key for key in Settings().columns() if key != "seed"]

# Sensitivity, predictivity and source for (units, paths), on the authors' own signals.
_PAPER, _THESIS = "Yu 2019, Table II", "Yu's thesis, Table 7.8"
PUBLISHED = {
    (10, 384): (95.05, 91.95, _PAPER),
    (10, 256): (91.78, 88.30, _PAPER),
    (10, 128): (82.94, 77.59, _PAPER),
    (8, 384): (96.86, 94.46, _PAPER),
    (8, 256): (96.43, 94.71, _THESIS),
    (8, 192): (95.35, 93.21, _THESIS),
    (6, 384): (99.11, 98.65, _PAPER),
    (6, 256): (98.86, 98.18, _THESIS),
}
_PROTOCOL = ("signal", "signal_options", "snr_db", "fs", "duration_s", "templates")
_MEANS = (
    *("agreement", "superposed_sensitivity", "superposed_predictivity", "superposed_agreement"),
    *("superposition", "superposition_pairs", "spikes", "units_found", "wall_s", "cpu_s"),
)


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each cell. Failed runs are counted, and enter no other figure."""
    needed = ["sensitivity", "predictivity", "error", *_MEANS, *LATENCY_COLUMNS]
    runs = runs.reindex(columns=list(dict.fromkeys([*runs.columns, *needed])))
    rows = [_cell(group) for _, group in runs.groupby(CELL_KEYS, sort=False, dropna=False)]
    return pd.DataFrame(rows)


def varied(cells: pd.DataFrame) -> list[str]:
    """Return the settings in which the cells differ."""
    return [key for key in CELL_KEYS if cells[key].nunique(dropna=False) > 1]


def readable(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the summary as text, without the settings that all cells share."""
    shown = sorted({"engine", "mus", "paths", *varied(cells)}, key=CELL_KEYS.index)
    table = pd.DataFrame({key: [label(value) for value in cells[key]] for key in shown})

    def add(title: str, layout: str, *columns: str) -> None:
        values = cells[list(columns)]
        if values.iloc[:, 0].notna().any():
            rows = values.itertuples(index=False)
            table[title] = [
                "" if pd.isna(row[0]) else layout.format(*row).removesuffix(" ± nan") for row in rows
            ]

    add("sensitivity", "{:.2f} ± {:.2f}", "sensitivity", "sensitivity_sd")
    add("predictivity", "{:.2f} ± {:.2f}", "predictivity", "predictivity_sd")
    add("worst signal", "{:.2f}/{:.2f}", "worst_sensitivity", "worst_predictivity")
    add("published*", "{:.2f}/{:.2f}", "published_sensitivity", "published_predictivity")
    add("superposed", "{:.2f}/{:.2f}", "superposed_sensitivity", "superposed_predictivity")
    if (cells.templates == "learnt").any():
        add("unit count right", "{} of {}", "unit_count_right", "signals")
    add("wall s", "{:.3g}", "wall_s")
    add("× real time", "{:.1f}", "realtime_factor")
    add("latency ms", "{:.0f}/{:.0f}/{:.0f}", *LATENCY_COLUMNS)
    if cells.failed.any():
        table["failed"] = cells.failed.astype(str)
    return table


def notes(cells: pd.DataFrame) -> list[str]:
    """Return what a reader must know to read the table."""
    swept = varied(cells)
    shared = [key for key in (*_PROTOCOL, "mode", "engine_options") if key not in swept]
    settings = ", ".join(f"{key}={label(cells[key][0])}" for key in shared if cells[key][0] != "")
    counts = " or ".join(map(str, sorted(set(cells.signals + cells.failed))))
    lines = [
        f"Signals in each cell: {counts}. {settings}",
        "Mean ± SD in %, matched within 1 ms. Pairs are sensitivity/predictivity. Times exclude compilation.",
    ]
    if cells.latency_median_ms.notna().any():
        lines.append("Latency: median/99th percentile/maximum of a Stream, for spikes after the first 0.5 s.")
    if sources := sorted(set(cells.published_source.dropna())):
        lines.append(
            f"* Published for the authors' filter, measured on other signals ({'; '.join(sources)})."
        )
    return lines


def plot(cells: pd.DataFrame) -> Any:
    """Draw the errors and the speed against one swept number, with a line for each other combination."""
    swept = varied(cells)
    numbers = [key for key in swept if pd.api.types.is_numeric_dtype(cells[key]) and cells[key].notna().all()]
    x_key = "paths" if "paths" in numbers else next(iter(numbers or swept), "engine")
    line_keys = [key for key in swept if key != x_key]
    ticks = list(dict.fromkeys(map(label, cells[x_key].sort_values() if numbers else cells[x_key])))
    figure, (*error_axes, speed) = style.subplots(1, 3, figsize=(11, 3.6))
    lines = cells.groupby(line_keys, sort=False, dropna=False) if line_keys else [((), cells)]
    legend = {}
    for index, (values, line) in enumerate(lines):
        line = line.assign(x=[ticks.index(label(value)) for value in line[x_key]]).sort_values("x")
        name = words.phrase(dict(zip(line_keys, values, strict=True))) or ("default" if line_keys else "mean")
        look = {"color": f"C{index}", "marker": "o", "linestyle": "-" if numbers else ""}
        spread = line.realtime_factor * line.wall_s_sd / line.wall_s
        legend[name] = style.error_bars(speed, line.x, line.realtime_factor, spread, capsize=2, **look)
        for axes, column in zip(error_axes, ("sensitivity", "predictivity"), strict=True):
            style.error_bars(axes, line.x, 100 - line[column], line[f"{column}_sd"], capsize=2, **look)
            axes.plot(line.x, 100 - line[f"worst_{column}"], "x", color=look["color"])
            axes.plot(line.x, 100 - line[f"published_{column}"], "s:", color=look["color"], fillstyle="none")
    (legend["worst signal"],) = speed.plot([], [], "x", color="0.3")
    if cells.published_source.notna().any():
        (legend["published,\non other signals"],) = speed.plot([], [], "s:", color="0.3", fillstyle="none")
    style.error_axis(error_axes[0], "Missed: 100 − sensitivity (%)")
    style.error_axis(error_axes[1], "False: 100 − predictivity (%)")
    speed.set(ylabel="Speed (× real time)", ylim=(0, None))
    slant = {"rotation": 35, "ha": "right"} if len(ticks) * max(map(len, ticks)) > 32 else {}
    for axes in (*error_axes, speed):
        axes.set_xticks(range(len(ticks)), ticks, parse_math=False, **slant)
        axes.set(xlabel=words.TITLES[x_key], xlim=(-0.3, len(ticks) - 0.7))
    style.legend(figure, legend, loc="outside right upper", title="Mean ± SD")
    return figure


def _cell(group: pd.DataFrame) -> dict[str, Any]:
    row = {key: group[key].iloc[0] for key in CELL_KEYS}
    done = group[group.error.isna()]
    row |= {"signals": len(done), "failed": len(group) - len(done)}
    for index in ("sensitivity", "predictivity"):
        row |= {index: done[index].mean(), f"{index}_sd": done[index].std()}
        row[f"worst_{index}"] = done[index].min()
    row["worst_seed"] = done.sort_values("agreement", kind="stable").seed.head(1).min()
    row |= {column: done[column].mean() for column in _MEANS}
    row["wall_s_sd"] = done.wall_s.std()
    row["unit_count_right"] = int((done.units_found == done.mus).sum())
    row["realtime_factor"] = row["duration_s"] / row["wall_s"]
    latency = done[list(LATENCY_COLUMNS)].dropna()
    row |= {column: latency[column].max() for column in LATENCY_COLUMNS}
    row["latency_median_ms"] = latency.latency_median_ms.median()

    protocol = Settings().columns()
    comparable = pd.notna(row["paths"]) and all(row[key] == protocol[key] for key in _PROTOCOL)
    published = PUBLISHED.get((row["mus"], row["paths"])) if comparable else None
    names = ("published_sensitivity", "published_predictivity", "published_source")
    return row | dict(zip(names, published or (np.nan, np.nan, None), strict=True))
