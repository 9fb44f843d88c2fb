"""The suite's plots: a bar for each engine and kind of signal."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bench.grid import style


def bars(panels: Mapping[str, pd.DataFrame]) -> tuple[Any, Any]:
    """Draw the mean and SD of the column `value` of some runs, in a panel for each title that has any."""
    panels = {title: runs for title, runs in panels.items() if len(runs)}
    engines = list(dict.fromkeys(pd.concat(panels.values()).engine))
    rows = max(runs.signals.nunique() for runs in panels.values())
    size = (2 + 3.6 * len(panels), max(1.2 + rows * (0.2 + 0.1 * len(engines)), 3.0))
    figure, grid = style.subplots(1, len(panels), squeeze=False, figsize=size)
    legend, height = {}, 0.8 / len(engines)
    for axes, (title, runs) in zip(grid[0], panels.items(), strict=True):
        names = list(dict.fromkeys(runs.signals))
        for k, engine in enumerate(engines):
            values = runs[runs.engine == engine].groupby("signals").value
            mean, sd = values.mean().reindex(names), values.std().reindex(names).fillna(0)
            places, whiskers = np.arange(len(names)) + (k + 0.5) * height - 0.4, [np.minimum(sd, mean), sd]
            legend[engine] = axes.barh(places, mean, height, xerr=whiskers, error_kw={"elinewidth": 0.7})
            axes.bar_label(legend[engine], [f"{value:.3g}" for value in mean], fontsize=6, padding=2)
        labels = [
            textwrap.fill(name.replace("+", " + ").replace(" %", "\N{NO-BREAK SPACE}%"), 24) for name in names
        ]
        axes.set_yticks(range(len(names)), labels, parse_math=False)
        axes.margins(x=0.1)
        axes.set(xlabel=title, ylim=(len(names) - 0.5, -0.5), xlim=(0, max(axes.get_xlim()[1], 1.0)))
    style.legend(figure, legend, loc="outside upper center", ncols=len(engines), title="Mean ± SD")
    return figure, grid[0]
