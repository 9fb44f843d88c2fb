"""Any engine, given a signal and, unless it is to show its best, nothing else."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import decomp
from bench.grid.methods import locate
from bench.grid.settings import Settings, given
from bench.grid.timer import timed
from bench.grid.yields import trusted_of


class Found(NamedTuple):
    spikes: list[NDArray[np.float64]]
    trusted: NDArray[np.bool_]  # not marked as doubtful; a method with no verdict trusts every unit
    wall_s: float
    cpu_s: float
    result: Any  # as the method returned it


def decompose(engine: Settings, signal: NDArray[np.float64], fs: float, templates: Any = None) -> Found:
    with warnings.catch_warnings(action="ignore"), timed() as timing:
        if engine.target:
            result = locate(engine.target)(signal, fs, templates, **engine.engine_options)
        else:
            options = given(paths=engine.paths, passes=engine.passes) | dict(engine.engine_options)
            result = decomp.decompose(signal, fs, templates, engine=engine.engine, **options)
    spikes = [np.asarray(train, np.float64) for train in getattr(result, "spikes", result)]
    return Found(spikes, trusted_of(result, len(spikes)), timing.wall_s, timing.cpu_s, result)
