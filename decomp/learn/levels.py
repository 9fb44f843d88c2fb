"""The background's power, a quarter of a second at a time, as the effort changes no faster."""

import numpy as np
from numpy.typing import NDArray

from decomp.data.order import CHI2_MEDIAN

Array = NDArray[np.float64]

LEVEL_S = 0.25
_GAP_S = 0.002  # between two potentials


def gap_levels(values: Array, fs: float) -> Array:
    """For each sample, the power of the gaps between the potentials about it; 0 in a dropout.

    `values` has a column for each channel, and NaN where it is missing.
    """
    from scipy.ndimage import median_filter

    gap, (length, channels) = max(round(_GAP_S * fs), 8), values.shape
    size = max(round(LEVEL_S * fs / gap), 8) * gap
    count = length // size
    if count < 3:
        return np.ones(length)
    squares = values[: count * size].reshape(count, -1, gap, channels) ** 2
    powers = np.sort(squares.mean(axis=2), axis=1)
    seen = np.isfinite(powers).sum(axis=1, keepdims=True)
    lows = np.where(seen > 0, np.take_along_axis(powers, seen // 5, axis=1), 0.0).mean(axis=(1, 2))
    return median_filter(lows, 3, mode="mirror")[np.minimum(np.arange(length) // size, count - 1)]


def residual_levels(values: Array, fs: float) -> tuple[NDArray[np.intp], Array]:
    """The middle sample of each window that has enough `values`, and their variance there, by the median."""
    size, channels = round(LEVEL_S * fs), values.shape[1]
    count = len(values) // size
    squares = np.sort(values[: count * size].reshape(count, size * channels)[:, :: 1 + 2 * channels] ** 2)
    seen = np.isfinite(squares).sum(axis=1)
    known = np.flatnonzero(seen > 0.1 * squares.shape[1])
    return known * size + size // 2, squares[known, seen[known] // 2] / CHI2_MEDIAN
