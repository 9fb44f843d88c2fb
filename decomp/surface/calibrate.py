"""What the amplitude filter learns about a channel: its range, its shape, and how much one sample tells."""

import math
from typing import NamedTuple

import numpy as np

from decomp.surface.checks import Floats

_BLOCK_S, _BLOCK_SAMPLES = 0.025, 10
_LEAST_BLOCKS = 12
_FORM_BLOCKS = 6
# The independent samples a second that are assumed of a signal too short to measure.
_USUAL_RATE_HZ = 500.0
_LEAST_RATE_HZ = 50.0
# The mean of the smallest 90 % of squared standard normal values.
_KEPT, _KEPT_MEAN = 0.9, 0.6230
# Blocks under this fraction of the median amplitude are rest, which has another spectrum and shape.
_LOUDER = 0.6


class Levels(NamedTuple):
    """The blocks' least, upper-quartile and greatest RMS, local RMS over MAV, and a sample's weight."""

    quiet: float = 1e-5
    typical: float = 1.0
    loud: float = 1e2
    form_factor: float = math.sqrt(math.pi / 2)
    weight: float = 1.0


def measure(signal: Floats, fs: float) -> Levels | None:
    """Measure one channel, without its offset. Return None if it is silent."""
    size = np.abs(signal[~np.isnan(signal)])
    if not size.any():
        return None
    scale = size.max()
    size /= scale
    block = min(max(round(_BLOCK_S * fs), _BLOCK_SAMPLES), len(size))
    power = np.square(size[len(size) % block :]).reshape(-1, block).mean(axis=1)
    power = power[power > 0] if power.any() else np.ones(1)
    quiet, typical, loud = scale * np.sqrt(np.quantile(power, [0.01, 0.75, 1.0]))
    form_factor = _form_factor(size, _FORM_BLOCKS * block)
    return Levels(quiet, typical, loud, form_factor, _sample_weight(power, block, fs))


def _form_factor(size: Floats, block: int) -> float:
    """Return the usual RMS over MAV in the louder blocks: 1.25 for Gaussian samples, 1.41 for Laplacian."""
    blocks = size[len(size) % block :].reshape(-1, block)
    blocks = blocks[blocks.any(axis=1)]
    if len(blocks) < 3:
        return Levels().form_factor
    mav, rms = blocks.mean(axis=1), np.sqrt(np.square(blocks).mean(axis=1))
    return float(np.median((rms / mav)[mav >= _LOUDER * np.median(mav)]))


def _sample_weight(power: Floats, block: int, fs: float) -> float:
    """Return how many independent Gaussian samples one sample is worth.

    The log of the mean square of n such samples has a variance of about 2 / (n - 1). Second differences
    between blocks measure that variance free of trends, and trimming them removes steps and artefacts.
    """
    if len(power) < _LEAST_BLOCKS:
        return min(1.0, _USUAL_RATE_HZ / fs)
    log = np.log(power)
    level = log[:-2] + log[1:-1] + log[2:]
    squares = np.sort(np.diff(log, 2)[level >= np.median(level) + 6 * math.log(_LOUDER)] ** 2 / 6)
    variance = squares[: round(_KEPT * len(squares))].mean() / _KEPT_MEAN
    return min(1.0, max((2 / max(variance, 1e-12) + 1) / block, _LEAST_RATE_HZ / fs))
