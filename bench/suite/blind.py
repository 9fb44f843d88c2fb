"""Any engine, given a signal and nothing else."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import decomp
from bench.grid.methods import locate
from bench.grid.settings import Settings, given
from bench.grid.timer import timed


class Found(NamedTuple):
    spikes: list[NDArray[np.float64]]
    trusted: NDArray[np.bool_]  # not marked as doubtful; a method with no verdict trusts every unit
    wall_s: float


def decompose(engine: Settings, signal: NDArray[np.float64], fs: float) -> Found:
    with warnings.catch_warnings(action="ignore"), timed() as timing:
        if engine.target:
            result = locate(engine.target)(signal, fs, None, **engine.engine_options)
        else:
            options = given(paths=engine.paths, passes=engine.passes) | dict(engine.engine_options)
            result = decomp.decompose(signal, fs, engine=engine.engine, **options)
    spikes = [np.asarray(train, np.float64) for train in getattr(result, "spikes", result)]
    doubtful = np.asarray(getattr(result, "doubtful", np.zeros(len(spikes))), bool)
    return Found(spikes, ~doubtful, timing.wall_s)
