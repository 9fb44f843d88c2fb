"""From each step's reading to the force: filters shaped like twitches, and weights on their outputs."""

import numpy as np
from numpy.typing import NDArray

from decomp.intent.drive import DriveFilter
from decomp.intent.sensor import STEP_S

Array = NDArray[np.float64]

_TWITCHES_S, _UNIT_TWITCH_S = (0.03, 0.06, 0.12, 0.25), 0.08
_CHOICES = ((0,), (0, 1), (0, 2), (0, 1, 2, 3))  # of the groups of features
_PENALTIES, _FOLDS = (1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 1.0), 5


class Twitches:
    """Each input through critically damped filters of some contraction times. They start at the first."""

    def __init__(self, times_s: tuple[float, ...] = _TWITCHES_S) -> None:
        self._shares = -np.expm1(-STEP_S / np.array(times_s))[:, None]
        self._stages: Array | None = None

    def step(self, values: Array) -> Array:
        if self._stages is None:
            self._stages = np.tile(values, (2, len(self._shares), 1))
        self._stages[0] += self._shares * (values - self._stages[0])
        self._stages[1] += self._shares * (self._stages[0] - self._stages[1])
        return self._stages[1].flatten()


class Features:
    """Four groups: from the amplitudes, the drive, the sum of the trains, and each train."""

    def __init__(self, laws: Array) -> None:
        self._drive = DriveFilter(laws)
        self._filters = Twitches(), Twitches((0.01, *_TWITCHES_S)), Twitches(), Twitches((_UNIT_TWITCH_S,))

    def step(self, fired: Array, amplitudes: Array) -> tuple[Array, ...]:
        inputs = amplitudes, self._drive.step(fired), fired.sum(keepdims=True), fired
        size, drive, pooled, each = (own.step(x) for own, x in zip(self._filters, inputs, strict=True))
        return np.concatenate([size, size**2]), drive, np.concatenate([pooled, pooled**2]), each


def ridge(features: Array, output: Array) -> Array:
    """An intercept and weights. The penalty is the one that best predicts each fifth from the others."""
    scales = features.std(axis=0)
    scales[scales <= 1e-12 * np.abs(features).max(axis=0)] = np.inf

    def fits(rows: NDArray[np.intp]) -> Array:
        mean, level = features[rows].mean(axis=0), output[rows].mean()
        scaled = (features[rows] - mean) / scales
        powers, axes = np.linalg.eigh(scaled.T @ scaled / len(rows))
        along = (output[rows] - level) @ scaled @ axes / len(rows)
        weights = (along / (powers + np.array(_PENALTIES)[:, None])) @ axes.T / scales
        return np.column_stack([level - weights @ mean, weights])

    every, errors = np.arange(len(output)), np.zeros(len(_PENALTIES))
    for fold in np.array_split(every, _FOLDS):
        tried = fits(np.setdiff1d(every, fold))
        errors += np.sum((tried[:, :1] + tried[:, 1:] @ features[fold].T - output[fold]) ** 2, axis=1)
    return fits(every)[errors.argmin()]


def fit_weights(groups: list[Array], output: Array) -> Array:
    """Two rows of an intercept and weights: for the amplitudes alone, and for everything.

    The second is the mean of fits to three choices of the groups, which is safer than any one of them.
    """
    features = np.hstack(groups)
    owners = np.repeat(np.arange(len(groups)), [group.shape[1] for group in groups])
    weights = np.zeros((len(_CHOICES), 1 + len(owners)))
    for row, chosen in zip(weights, _CHOICES, strict=True):
        used = np.isin(owners, chosen)
        row[np.r_[True, used]] = ridge(features[:, used], output)
    return np.array([weights[0], weights[1:].mean(axis=0)])
