"""What the items on needle EMG share."""

import os
from typing import Any

from bench.context import Context

QUICK_PATHS = 16


def seeds(context: Context, full: int) -> range:
    """The seeds of a table's cell. ``$SIMEMG_SIGNALS`` replaces the number of the full setting."""
    text = os.environ.get("SIMEMG_SIGNALS") or str(full)
    if not text.isdecimal() or int(text) < 1:
        raise ValueError(f"SIMEMG_SIGNALS must be a whole number of at least 1, got {text!r}.")
    return range(1 if context.quick else int(text))


def sizes(context: Context, paths: int | None, duration_s: float = 20.0) -> dict[str, Any]:
    """Those two settings of a run, or tiny ones in the quick setting."""
    if context.quick:
        return {"paths": QUICK_PATHS, "duration_s": 0.6}
    return {"paths": paths, "duration_s": duration_s}


def counted(chosen: range, duration_s: float) -> str:
    if len(chosen) == 1:
        return f"1 signal of {duration_s:g} s (seed 0)"
    return f"{len(chosen)} signals of {duration_s:g} s (seeds 0-{chosen[-1]})"


def accuracy(runs: Any) -> dict[str, float]:
    """The mean and SD of some runs' sensitivity and predictivity."""
    row: dict[str, float] = {}
    for index in ("sensitivity", "predictivity"):
        row |= {index: round(runs[index].mean(), 2), f"{index}_sd": round(runs[index].std(), 2)}
    return row


def withhold(n_units: int, count: int, seed: int) -> tuple[list[int], list[int]]:
    """The units whose templates are given, in order, and the `count` whose templates are not."""
    import numpy as np

    order = np.random.default_rng(seed).permutation(n_units).tolist()
    return sorted(order[count:]), order[:count]
