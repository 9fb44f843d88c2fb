"""Probabilistic ICA with non-negative sources, by mean-field EM (Højen-Sørensen et al. 2002).

The model is y = Wx + v, with independent exponential sources x and Gaussian noise v of one variance.
Given the others' means, each source's posterior is a normal truncated at zero.
"""

import math

import numpy as np
from numba import njit

from decomp.surface.checks import Floats

_MAX_SWEEPS = 300
_TOLERANCE = 1e-7
_TINY = 1e-12


def pica(rows: Floats, start: Floats) -> Floats:
    """Return non-negative (synergies, channels) for (rows, channels), from a first guess at them."""
    scaled = np.ascontiguousarray(rows / np.sqrt(np.mean(rows**2)))
    synergies = np.ascontiguousarray(start / np.linalg.norm(start, axis=1, keepdims=True))
    means = np.maximum(scaled @ np.linalg.pinv(synergies, rcond=1e-3), 1e-3)
    residual = scaled - means @ synergies
    variances, noise = np.zeros(len(synergies)), np.mean(residual**2)
    for _ in range(_MAX_SWEEPS):
        before = synergies.copy()
        noise = _sweep(residual, means, variances, synergies, max(noise, _TINY))
        if np.square(synergies - before).sum() < _TOLERANCE:
            break
    return synergies


@njit(cache=True, nogil=True, error_model="numpy")
def truncated_moments(z: float) -> tuple[float, float]:
    """Return the mean and variance of a normal of mean `z` and variance 1, given that it is positive."""
    if z > 6:
        return z, 1.0
    if z < -30:
        return -1 / z + 2 / z**3, 1 / z**2
    hazard = math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(-z / math.sqrt(2))
    return z + hazard, 1 - hazard * (z + hazard)


@njit(cache=True, nogil=True, error_model="numpy")
def _sweep(residual: Floats, means: Floats, variances: Floats, synergies: Floats, noise: float) -> float:
    """Update each source's posterior and then its synergy, of length 1. Return the new noise variance."""
    n_rows, n_channels = residual.shape
    sd, direction = math.sqrt(noise), np.empty(n_channels)
    for j in range(len(synergies)):
        total = _TINY
        for t in range(n_rows):
            total += means[t, j]
        shift, spread, energy = noise * n_rows / total, 0.0, _TINY
        direction[:] = 0.0
        for t in range(n_rows):
            projection = 0.0
            for c in range(n_channels):
                residual[t, c] += means[t, j] * synergies[j, c]
                projection += residual[t, c] * synergies[j, c]
            mean, variance = truncated_moments((projection - shift) / sd)
            means[t, j] = sd * mean
            spread += noise * variance
            energy += noise * (mean * mean + variance)
            for c in range(n_channels):
                direction[c] += means[t, j] * residual[t, c]

        length = 0.0
        for c in range(n_channels):
            direction[c] = max(direction[c], _TINY)
            length += direction[c] ** 2
        length = math.sqrt(length)
        for c in range(n_channels):
            synergies[j, c] = direction[c] / length
        variances[j] = spread * (length / energy) ** 2
        for t in range(n_rows):
            means[t, j] *= length / energy
            for c in range(n_channels):
                residual[t, c] -= means[t, j] * synergies[j, c]

    error = 0.0
    for value in variances:
        error += value
    for value in residual.flat:
        error += value * value
    return error / residual.size
