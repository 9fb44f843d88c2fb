"""Units from the signal alone: cluster, decode, revise, and repeat, with one objective to judge each move."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from decomp.data.templates import Templates
from decomp.engines.fast.settings import Settings
from decomp.learn.sites import learn_units
from decomp.learn.trains import is_cleaner, is_doubtful, is_overrun

__all__ = ["is_cleaner", "is_doubtful", "is_overrun", "learn_templates"]


def learn_templates(
    signal: NDArray[np.float64], fs: float, given: Templates, done: Callable[[float], None]
) -> Templates:
    """Return the given templates, and then those of the other units in a signal."""
    templates = learn_units(signal, fs, given, Settings(), 1, done).templates
    templates.waveforms[: len(given), : given.waveforms.shape[1]] = given.waveforms
    return templates
