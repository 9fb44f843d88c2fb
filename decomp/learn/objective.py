"""The one score that judges every move of the learner, in nats.

    J = TEMPER * (log p(signal | units, spikes) - the cost of stating the shapes and the spikes)
        + the rhythm of each train
        - the price of each unit, and of its waveform's jumps

The first line is a description length. It is tempered because no Gaussian describes a real unit: at full
weight, every unstable one would be cut into its different looks, whatever that did to the trains.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from numpy.typing import NDArray

from decomp.data.rhythm import Rhythm, rhythm
from decomp.learn.unit import Shape

Array = NDArray[np.float64]

TEMPER = 0.15
UNIT_NATS = 6.0
_BACKGROUND_NATS = 6.0  # for each spike: any small bump fits some distant unit's potential this well
SPIKE_NATS = 8.0  # the usual cost of a spike's time
JUMP_NATS = 40.0  # for a waveform that changes by its whole energy at once; slow change is nearly free


@dataclass(frozen=True, eq=False)
class Unit:
    """A shape with its spikes on one block."""

    shape: Shape
    times: Array
    waves: Array  # (spikes, values): the likeliest waveform of each
    costs: Array  # nats that it takes to state how each differs from the mean
    fs: float
    name: int = -1  # its number, if it was given or found in an earlier block, and so must stay
    refractory: bool = True

    @property
    def fixed(self) -> bool:
        return self.name >= 0

    @cached_property
    def rhythm(self) -> Rhythm:
        return rhythm(self.times / self.fs, self.refractory)

    @cached_property
    def worth(self) -> float:
        """Its terms of J."""
        shape, law, fs = self.shape, self.rhythm, self.fs
        timing = (np.log(np.maximum(law.mean_s, 0.01) * fs) + 1.0).sum() + math.log(fs)
        stated = self.costs.sum() + timing + background_nats(fs) * len(self.times) + shape.price
        # The mean is taken at every eighth spike, so that a change during a pause counts as a jump.
        steps = np.diff(shape.mean_at(self.times[::8]), axis=0) if len(shape.knots) > 1 else np.zeros(1)
        jumps = np.vdot(steps, steps) / (shape.energy + 1e-9)
        return float(law.nats - UNIT_NATS - JUMP_NATS * jumps - TEMPER * stated)


def background_nats(fs: float) -> float:
    """At a low rate a bump has few samples, and so little to gain by chance."""
    return _BACKGROUND_NATS * min(1.0, (fs / 4000.0) ** 2)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _solve(precisions: Array, amounts: Array, costs: Array) -> None:
    """For each spike, solve (precision + I) x = amounts in place by elimination, and state what x costs."""
    size = amounts.shape[1]
    for spike in range(len(amounts)):
        matrix, x, squares, logs = precisions[spike], amounts[spike], 0.0, 0.0
        for i in range(size):
            matrix[i, i] += 1.0
            logs += math.log(matrix[i, i])
            for j in range(i + 1, size):
                factor = matrix[i, j] / matrix[i, i]
                x[j] -= factor * x[i]
                for k in range(j, size):
                    matrix[j, k] -= factor * matrix[i, k]
        for i in range(size - 1, -1, -1):
            for j in range(i + 1, size):
                x[i] -= matrix[i, j] * x[j]
            x[i] /= matrix[i, i]
            squares += x[i] * x[i]
        # A Student law with ν = 6, since a fibre that blocks is far out along its mode.
        costs[spike] = 0.5 * (logs + (6.0 + size) * math.log1p(squares / 6.0)) - 0.1 * size


def explain(shape: Shape, deviations: Array, variances: Array) -> tuple[Array, Array]:
    """The likeliest amount of each mode in each spike, as waveforms; and the nats that stating it takes."""
    basis = shape.basis
    weights, pairs = 1.0 / variances, (basis[:, None] * basis).reshape(len(basis) ** 2, -1)
    amounts, costs = (weights * deviations) @ basis.T, np.empty(len(deviations))
    _solve((weights @ pairs.T).reshape(-1, len(basis), len(basis)), amounts, costs)
    return amounts @ basis, costs
