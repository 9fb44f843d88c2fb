"""Read the user's own waveforms for the command line."""

import re
from pathlib import Path

import numpy as np

from decomp.data import units
from decomp.io.text.tables import read_table
from simemg.checks import Floats


def read(path: Path) -> tuple[Floats, float | None]:
    """Return waveforms of shape (units, samples), and their rate if the file has a time column.

    A ``.npy`` file has a row for each unit. A table has a column for each unit, and may have one of times,
    whose header names their unit.
    """
    if path.suffix.lower() == ".npy":
        try:
            return np.load(path, allow_pickle=False), None
        except (ValueError, EOFError):
            raise ValueError(f"{path} is not a NumPy array of numbers, or is damaged.") from None
    table = read_table(path)
    filled = [k for k in range(len(table.names)) if not np.isnan(table.values[:, k]).all()]
    if len(table.values) < 3 or not filled:
        raise ValueError(f"{path} must hold at least three rows of numbers, with a column for each unit.")
    for row, k in np.argwhere(np.isnan(table.values[:, filled]))[:1]:
        raise ValueError(f"{path}: column {filled[k] + 1} has no number in row {row + 1} of the data.")
    plain = [k for k in filled if not re.search(r"\d", table.names[k])]
    times = [k for k in plain if units.names_time(table.names[k])]
    # No waveform only ever rises, so such a column is an axis, whatever its name.
    axes = [k for k in filled if k in times or (np.diff(table.values[:, k]) > 0).all()]
    waveforms = table.values[:, [k for k in filled if k not in axes]].T
    if not times:
        if any((table.values[:, k] % 1).any() for k in axes):
            raise ValueError(f"{path}: name the time column time_ms or time_s, to give its unit.")
        return waveforms, None
    seconds = units.seconds_in(table.names[times[0]])
    if seconds is None:
        raise ValueError(f"{path}: name the time column time_ms or time_s, to give its unit.")
    steps = np.diff(table.values[:, times[0]]) * seconds
    if not (steps.mean() > 0 and np.allclose(steps, steps.mean(), rtol=0.3, atol=0)):
        raise ValueError(f"{path}: the times must rise in equal steps.")
    return waveforms, round(float(1 / steps.mean()), 3)
