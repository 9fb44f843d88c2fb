"""The drive that the neurons share, as a hidden state behind their discharges and their silences.

Each unit has a threshold, and a rate that rises with the drive. Its chance to fire in a step follows from
those and from the time since it last fired. The drive is on the scale of one output, which runs from 0 to 1
in the calibration.
"""

import numpy as np
from numpy.typing import NDArray

from decomp.intent.sensor import STEP_S

Array = NDArray[np.float64]

_LEVELS = np.linspace(-0.25, 1.35, 48)
_AGES = 40  # steps since a discharge, beyond which all silences are alike
_LEAD = 12  # steps by which the drive leads the force
_WALK = 0.04  # the SD of the drive's change in a step
_STRAY, _DUE, _OVERDUE = 3e-4, 0.35, 2.5  # chances to fire in a step; intervals after which the latter halves
# A law's logarithms of the threshold's width, of the rate, of its slope and of the regularity: their usual
# values, and their weights in the prior.
_USUAL, _PRIOR = np.array([-3.5, 2.2, 0.4, 2.2]), np.array([1.0, 2.0, 4.0, 2.0])


def _chance(law: Array, ages: NDArray[np.intp], drive: Array) -> Array:
    from scipy.special import expit

    threshold, width, rate, slope, regularity = law
    phase = (ages + 1) * STEP_S * np.exp(rate + slope * (drive - 0.5))
    due = _DUE * expit(np.exp(regularity) * (phase - 1.0)) * np.where(phase > _OVERDUE, 0.5, 1.0)
    return _STRAY + due * expit((drive - threshold) / np.exp(width))


def _older(ages: NDArray[np.intp], fired: Array) -> NDArray[np.intp]:
    return np.where(fired > 0, 0, np.minimum(ages + 1, _AGES - 1))


def _cost(law: Array, fired: NDArray[np.bool_], ages: NDArray[np.intp], drive: Array) -> float:
    chance = _chance(law, ages, drive)
    return float(_PRIOR @ (law[1:] - _USUAL) ** 2 - np.log(np.where(fired, chance, 1.0 - chance)).sum())


def fit_laws(fired: Array, output: Array, used: NDArray[np.bool_]) -> Array:
    """A row for each unit, whose first value is its threshold. `fired` has a row for each step."""
    from scipy.optimize import minimize

    ahead = np.r_[output[_LEAD:], np.full(_LEAD, output[-1])]
    drive, ages = ((ahead - ahead.min()) / (np.ptp(ahead) or 1.0))[used], np.empty(fired.shape, np.intp)
    ages[0] = _AGES - 1
    for step in range(1, len(ages)):
        ages[step] = _older(ages[step - 1], fired[step - 1])
    laws = []
    for own, age in zip(fired[used].T > 0, ages[used].T, strict=True):
        start = np.r_[np.percentile(drive[own], 3) if own.any() else 2.0, _USUAL]
        laws.append(minimize(_cost, start, (own, age, drive), "L-BFGS-B", bounds=[(-8, 8)] * 5).x)
    return np.reshape(laws, (-1, 5))


class DriveFilter:
    """The posterior mean of each output's drive. `laws` has the shape (outputs, units, 5)."""

    def __init__(self, laws: Array) -> None:
        outputs, units = laws.shape[:2]
        chances = np.reshape(
            [_chance(law, np.arange(_AGES)[:, None], _LEVELS) for law in laws.reshape(-1, 5)],
            (outputs, units, _AGES, len(_LEVELS)),
        )
        self._evidence = np.log([1.0 - chances, chances]).transpose(0, 2, 3, 1, 4)
        self._walk = np.exp(-0.5 * ((_LEVELS[:, None] - _LEVELS) / _WALK) ** 2) + 1e-7
        self._walk /= self._walk.sum(axis=1, keepdims=True)
        self._belief, self._ages = np.ones((outputs, len(_LEVELS))), np.full(units, _AGES - 1)

    def step(self, fired: Array) -> Array:
        evidence = self._evidence[fired.astype(np.intp), np.arange(len(fired)), self._ages].sum(axis=0)
        belief = (self._belief @ self._walk) * np.exp(evidence - evidence.max(axis=1, keepdims=True))
        self._belief, self._ages = belief / belief.sum(axis=1, keepdims=True), _older(self._ages, fired)
        return self._belief @ _LEVELS
