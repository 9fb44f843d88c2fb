"""The ways in which some spikes' waveforms differ: their principal axes, and partings along those."""

import functools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from decomp.data.jit import fastmath_entry
from decomp.data.order import median, quantile

Array = NDArray[np.float64]


@fastmath_entry
def _orthonormalise(rows: NDArray[np.float32]) -> None:
    """By the modified Gram-Schmidt process, twice over. A row that the others span becomes zero."""
    for i in range(len(rows)):
        row = rows[i]
        for turn in range(2 * i + 2):
            j, product = turn % (i + 1), 0.0
            for k in range(len(row)):
                product += np.float64(row[k]) * rows[j, k]
            own, share = 1.0, product
            if j == i:
                own, share = 1.0 / math.sqrt(product) if product > (0.01 if turn > i else 0.0) else 0.0, 0.0
            for k in range(len(row)):
                row[k] = own * row[k] - share * rows[j, k]


@functools.lru_cache(256)
def _probes(count: int, length: int) -> NDArray[np.float32]:
    return np.random.default_rng(0).standard_normal((count, length), np.float32)


def principal_axes(rows: Array, count: int) -> Array:
    """The first few, as rows of norm 1. A few steps of subspace iteration find any that stand out."""
    if not count:
        return rows[:0]
    values = rows.astype(np.float32)
    probes = _probes(min(count + 6, *rows.shape), len(rows))
    for _ in range(3):
        probes = probes @ values @ values.T
        _orthonormalise(probes)
    small = (probes @ values).astype(np.float64)
    axes = np.linalg.eigh(small @ small.T)[1].T[: -count - 1 : -1] @ small
    return axes / (np.linalg.norm(axes, axis=1, keepdims=True) + 1e-12)


def typical(deviations: Array) -> Array:
    """Weights under which no spike counts for much more than a typical one."""
    sizes = np.einsum("wk,wk->w", deviations, deviations) + 1e-12
    return np.minimum(1.0, 2.0 * median(sizes) / sizes)


def clipped_variance(scores: Array) -> Array:
    """The mean square along the first axis, with the largest few pulled in: a mode needs several spikes."""
    squares = np.sort(scores**2, axis=0)
    return np.minimum(squares, squares[max(-3 - len(scores) // 30, -len(scores))]).mean(axis=0)


def partitions(deviations: Array, slope: Array, least: int = 4) -> Iterator[NDArray[np.bool_]]:
    """Ways to part some spikes in two by shape: two-means from each of the first principal axes.

    An error of a spike's time, which shows as the template's `slope`, does not count. Nor does a spike's own
    share of its group's mean, which in many dimensions would hold it there.
    """
    deviations = deviations - np.outer(deviations @ slope, slope) / (slope @ slope + 1e-9)
    sizes = np.linalg.norm(deviations, axis=1)
    deviations *= np.minimum(1.0, quantile(sizes, 0.85) / (sizes + 1e-12))[:, None]
    deviations -= deviations.mean(axis=0)
    own = np.einsum("wk,wk->w", deviations, deviations)
    for axis in principal_axes(deviations, min(3, len(deviations) - 1)):
        side = deviations @ axis > 0
        for _ in range(8):
            if not 0 < side.sum() < len(side):
                break
            weights = np.where(side, 1.0 / side.sum(), -1.0 / (~side).sum())
            scores = deviations @ (weights @ deviations) - weights * own
            side, before = scores > (scores[side].mean() + scores[~side].mean()) / 2, side
            if (side == before).all():
                break
        if least <= side.sum() <= len(side) - least:
            yield side if 2 * side.sum() <= len(side) else ~side
