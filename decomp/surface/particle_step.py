"""The steps of the constrained particle filters (Ben Amor et al., Algorithm 1). Particles are columns."""

import math
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from decomp.surface.checks import Floats
from decomp.surface.exp import FASTMATH, bounded_exp

CONSTRAINTS = (None, "prudent", "mind")
_FREE, _PRUDENT, _MIND = range(3)
_MAX_DRAWS = 50

_entry = njit(cache=True, nogil=True, fastmath=FASTMATH, error_model="numpy")
# Steps that only compiled code calls need no wrappers, which take as long to compile as they do.
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_kernel = njit(fastmath=FASTMATH, error_model="numpy", **_NO_WRAPPERS)


@_entry
def track(
    particles: Floats,
    targets: Floats,
    mixing: Floats,
    process_sd: float,
    sigmoid: bool,
    constraint: int,
    low: float,
    high: float,
    rng: np.random.Generator,
) -> Floats:
    """Advance `particles` through the rows of `targets`, and return the mean after each.

    A particle x has the log-likelihood -|target - mixing @ x|² / 2, and `mixing` is upper triangular.
    """
    size, count = particles.shape
    means, moved = np.empty((len(targets), size)), np.empty((size, count))
    weights, error, parents = np.empty(count), np.empty(count), np.empty(count + 1, np.int64)
    floor, ceiling = (low, high) if constraint == _PRUDENT else (-np.inf, np.inf)
    for t in range(len(targets)):
        for j in range(size):
            _propagate(particles[j], moved[j], process_sd, sigmoid, floor, ceiling, rng)
        total = _weigh(moved, targets[t], mixing, weights, error)
        _resample(weights, total, rng.random(), parents)
        for j in range(size):
            mean = 0.0
            for i in range(count):
                particles[j, i] = moved[j, parents[i]]
                mean += particles[j, i]
            means[t, j] = mean / count
        if constraint == _MIND:
            _move_one_particle(particles, means[t], low, high)
        if constraint != _FREE:
            for j in range(size):  # Exactly where the particles' mean now is, but for rounding.
                means[t, j] = min(max(means[t, j], low), high)
    return means


@_kernel
def _propagate(
    old: Floats, new: Floats, sd: float, sigmoid: bool, low: float, high: float, rng: np.random.Generator
) -> None:
    """Equation 1 for one coordinate, drawn again where it falls outside the bounds. Overwrites `old`."""
    if sigmoid:
        for i in range(len(old)):
            old[i] /= math.sqrt(1 + old[i] * old[i])
    for i in range(len(old)):
        for _ in range(_MAX_DRAWS):
            value = old[i] + sd * rng.standard_normal()
            if low <= value <= high:
                break
        new[i] = min(max(value, low), high)


@_kernel
def _weigh(particles: Floats, target: Floats, mixing: Floats, weights: Floats, error: Floats) -> float:
    """Set the weights relative to the best particle's (equation 8), and return their sum."""
    size, count = particles.shape
    for row in range(size):
        for i in range(count):
            error[i] = target[row]
        for j in range(row, size):
            gain = mixing[row, j]
            for i in range(count):
                error[i] -= gain * particles[j, i]
        for i in range(count):
            weights[i] = error[i] * error[i] + (weights[i] if row else 0.0)
    least, total = np.inf, 0.0
    for i in range(count):
        least = min(least, weights[i])
    for i in range(count):
        weights[i] = bounded_exp(0.5 * (least - weights[i]))
        total += weights[i]
    return total


@_kernel
def _resample(weights: Floats, total: float, offset: float, parents: NDArray[np.int64]) -> None:
    """Systematic resampling with no branch on the weights. `parents` has one spare place at its end."""
    count = len(weights)
    for i in range(count + 1):
        parents[i] = 0
    edge, scale = 1 - offset, count / total
    for i in range(count - 1):
        edge += scale * weights[i]
        parents[min(int(edge), count)] = i + 1  # The first child that comes after particle i's.
    for i in range(1, count):
        parents[i] = max(parents[i], parents[i - 1])


@_kernel
def _move_one_particle(particles: Floats, mean: Floats, low: float, high: float) -> None:
    """Replace the particle furthest outside the bounds so that the mean is inside (equations 13 and 14)."""
    size, count = particles.shape
    inside = True
    for j in range(size):
        inside &= low <= mean[j] <= high
    if inside:
        return
    furthest, greatest = 0, 0.0
    for i in range(count):
        distance = 0.0
        for j in range(size):
            distance += (particles[j, i] - min(max(particles[j, i], low), high)) ** 2
        if distance > greatest:
            furthest, greatest = i, distance
    for j in range(size):
        particles[j, furthest] += count * (min(max(mean[j], low), high) - mean[j])
