"""The one score that judges every move of the learner, in nats.

    J = TEMPER * (log p(signal | units, spikes) - the cost of stating the shapes and the spikes)
        + the rhythm of each train
        - the price of each unit, of its waveform's jumps, and of spikes that are locked to another unit's
          or have another shape

The first line is a description length. It is tempered because no Gaussian describes a real unit: at full
weight, every unstable one would be cut into its different looks, whatever that did to the trains.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from decomp.data.rhythm import Rhythm, rhythm
from decomp.learn.unit import Shape

Array = NDArray[np.float64]

TEMPER = 0.15
UNIT_NATS = 6.0
LOCKED_NATS = 2.0  # for each spike: units fire independently, and a satellite's rhythm is its parent's
LOOK_NATS = 2.5  # for each spike that does not have its unit's shape, and so could be given to any unit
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
    rhythm: Rhythm
    worth: float  # its terms of J
    name: int = -1  # its number, if it was given or found in an earlier block, and so must stay

    @property
    def fixed(self) -> bool:
        return self.name >= 0


def background_nats(fs: float) -> float:
    """At a low rate a bump has few samples, and so little to gain by chance."""
    return _BACKGROUND_NATS * min(1.0, (fs / 4000.0) ** 2)


def make_unit(shape: Shape, times: Array, waves: Array, costs: Array, fs: float, name: int) -> Unit:
    law = rhythm(times / fs)
    timing = np.sum(np.log(np.maximum(law.mean_s, 0.01) * fs) + 1.0) + math.log(fs)
    stated = costs.sum() + timing + background_nats(fs) * len(times) + shape.price
    jumps = np.sum(np.diff(_stages(shape, times), axis=0) ** 2) / (shape.energy + 1e-9)
    worth = law.nats - UNIT_NATS - JUMP_NATS * jumps - TEMPER * stated
    return Unit(shape, times, waves, costs, law, float(worth), name)


def _stages(shape: Shape, times: Array) -> Array:
    """The mean at every eighth spike, so that a change during a pause counts as a jump."""
    return shape.mean_at(times[::8])


def explain(shape: Shape, deviations: Array, variances: Array) -> tuple[Array, Array]:
    """The likeliest amount of each mode in each spike, as waveforms; and the nats that stating it takes."""
    basis = shape.basis
    weights, pairs = 1.0 / variances, (basis[:, None] * basis).reshape(len(basis) ** 2, -1)
    precision = (weights @ pairs.T).reshape(-1, len(basis), len(basis)) + np.eye(len(basis))
    amounts = np.linalg.solve(precision, ((weights * deviations) @ basis.T)[:, :, None])[:, :, 0]
    # A Student law with ν = 6, since a fibre that blocks is far out along its mode.
    sizes = 0.5 * (6.0 + len(basis)) * np.log1p(np.sum(amounts**2, axis=1) / 6.0)
    return amounts @ basis, 0.5 * np.linalg.slogdet(precision)[1] + sizes - 0.1 * len(basis)
