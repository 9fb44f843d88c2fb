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
from numpy.typing import NDArray

from decomp.data.jit import fastmath_entry, kernel
from decomp.data.rhythm import Rhythm, rhythm
from decomp.learn.residual import STRIDE
from decomp.learn.unit import Shape

Array = NDArray[np.float64]

TEMPER = 0.15  # the weight of the fit
UNIT_NATS = 6.0  # the price of one more unit
CLEAR_NATS = 15.0  # evidence that neither chance nor a small change of the model gives
LOST_NATS = 0.3  # of regularity in each spike; no gain in the fit has been seen to make up for more
SPIKE_NATS = 8.0  # the usual cost of a spike's time
_BACKGROUND_NATS = 6.0  # for each spike: any small bump fits some distant unit's potential this well
_CLUTTERED, _REWEIGHTINGS = 3.0, 4  # a mean χ² over three strides that noise seldom reaches; fits of a spike
_TAILS = 6.0  # ν of the modes' Student law, since a fibre that blocks is far out along its mode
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


@kernel
def _amounts(basis: Array, deviation: Array, weights: Array, work: Array, x: Array) -> float:
    """Solve (B W B' + I) x = B W deviation by elimination, and return what stating x costs."""
    size, squares, logs = len(basis), 0.0, 0.0
    for i in range(size):
        total = 0.0
        for k in range(len(weights)):
            total += basis[i, k] * weights[k] * deviation[k]
        x[i] = total
        for j in range(i, size):
            total = 0.0
            for k in range(len(weights)):
                total += basis[i, k] * weights[k] * basis[j, k]
            work[i, j] = total + (i == j)
    for i in range(size):
        logs += math.log(work[i, i])
        for j in range(i + 1, size):
            factor = work[i, j] / work[i, i]
            x[j] -= factor * x[i]
            for k in range(j, size):
                work[j, k] -= factor * work[i, k]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            x[i] -= work[i, j] * x[j]
        x[i] /= work[i, i]
        squares += x[i] * x[i]
    return 0.5 * (logs + (_TAILS + size) * math.log1p(squares / _TAILS)) - 0.1 * size


@kernel
def _reweigh(deviation: Array, wave: Array, variance: Array, weights: Array, stride: int) -> bool:
    """Give less weight to the values in clutter, and say whether there are any."""
    cluttered = False
    for start in range(0, len(wave), stride):
        first, end, squares = max(start - stride, 0), min(start + 2 * stride, len(wave)), 0.0
        for k in range(np.uintp(first), np.uintp(end)):
            squares += (deviation[k] - wave[k]) ** 2 / variance[k]
        excess = max(squares / (end - first) / _CLUTTERED, 1.0)
        cluttered |= excess > 1.0
        for k in range(np.uintp(start), np.uintp(min(start + stride, len(wave)))):
            weights[k] = 1.0 / (variance[k] * (1.0 + _CLUTTERED * (excess - 1.0)))
    return cluttered


@fastmath_entry
def explain(basis: Array, deviations: Array, variances: Array, channels: int) -> tuple[Array, Array]:
    """The likeliest amount of each mode in each spike, as waveforms; and the nats that stating it takes.

    The least squares are reweighted, or else the modes would be spent on any clutter that a spike meets.
    """
    size, length = basis.shape
    waves, costs = np.empty((len(deviations), length)), np.empty(len(deviations))
    work, x, weights = np.empty((size, size)), np.empty(size), np.empty(length)
    for spike in range(len(deviations)):
        wave, variance = waves[spike], variances[spike]
        for k in range(length):
            weights[k] = 1.0 / variance[k]
        for _ in range(_REWEIGHTINGS):
            costs[spike] = _amounts(basis, deviations[spike], weights, work, x)
            for k in range(length):
                wave[k] = 0.0
            for i in range(size):
                for k in range(length):
                    wave[k] += x[i] * basis[i, k]
            if not _reweigh(deviations[spike], wave, variance, weights, STRIDE * channels):
                break
    return waves, costs
