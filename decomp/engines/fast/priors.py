"""What the engine is told of a unit at the start."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.conditioning import white_variance
from decomp.data.firing import Firing
from decomp.data.order import quantile
from decomp.data.windows import smooth
from decomp.engines.fast.simd import LANES
from decomp.engines.fast.state import LENGTH

Array = NDArray[np.float64]

_FIRST_ERROR = 0.1  # of a template's size, and of a spike's, until the signal says otherwise
_MARGIN_S = 0.001  # that is kept on either side of a waveform, for flanks that may yet be learnt
# A template this much rougher than the noise may hide flanks, so all of it is kept to be learnt.
_HIDING = 10.0


class Prior(NamedTuple):
    """A unit on the conditioned signal. `decomp.engines.fast.state.Unit` describes the variances."""

    mean: Array  # its channels are interleaved, and its samples a multiple of eight
    variance: Array
    anchor: float  # the point of the template whose time is reported
    modes: Array | None = None  # (modes, values)
    amplitude_variance: float = 0.03**2
    jiggle: float = _FIRST_ERROR**2
    firing: Firing = Firing()
    known: Array | None = None  # the times of spikes that have been taken off the signal beforehand
    drift: float = 0.03**2


def _trusted(waveform: Array, span: slice, fs: float) -> tuple[Array, Array, Array, float]:
    """One channel's mean, variance and energy, and its roughness."""
    energy = smooth(waveform**2, max(7, round(0.001 * fs) | 1))
    roughness = min(quantile(energy[span], 0.25) / 0.55, 0.2 * np.mean(waveform[span] ** 2))
    roughness = min(roughness, 3.0 * white_variance(waveform[span]))  # a smooth one may have no quiet part
    real = np.maximum(energy - roughness, 0.0)
    trust = real / (real + roughness + 1e-12)
    # Some of what was shrunk away may be real: a template that fills its window only seems to be rough.
    variance = 2.0 * trust * roughness + 0.5 * (1.0 - trust) ** 2 * energy + _FIRST_ERROR**2 * real + 0.05
    return trust * waveform, variance, energy, roughness


def rough_prior(waveform: Array, span: slice, anchor: float, fs: float, channels: int = 1) -> Prior:
    """What a template of unknown quality says of its unit, clipped to where it matters.

    How rough a template is shows in its quietest part within ``span``, the samples that were given. Where it
    holds no more than that, the mean is shrunk to zero, as a Wiener filter would.
    """
    parts = [_trusted(row, span, fs) for row in waveform.reshape(-1, channels).T]
    mean, variance, energy, roughness = (np.array(part).T for part in zip(*parts, strict=True))
    # Long slow flanks hold little that tells units apart, and would flood the beam with early forks.
    excess = np.maximum(energy - 2.0 * roughness - 0.15, 0.0) if energy.max() > 2.0 else energy
    cumulative = np.cumsum(excess.sum(axis=1))
    spare, margin = min(0.5 + 0.001 * cumulative[-1], 0.02 * cumulative[-1]), round(_MARGIN_S * fs)
    first = max(int(np.searchsorted(cumulative, spare)) - margin, 0)
    end = min(int(np.searchsorted(cumulative, cumulative[-1] - spare)) + margin + 1, len(mean))
    if roughness.max() > _HIDING:
        given = range(len(mean))[span]
        first, end = min(first, given.start), max(end, given.stop)
    if end - first > LENGTH:
        first += int(np.argmax(cumulative[first + LENGTH - 1 : end] - cumulative[first : end - LENGTH + 1]))
        end = first + LENGTH
    length = -((first - end) // LANES) * LANES
    padded = np.zeros((2, len(mean) + LANES, channels))
    padded[:, : len(mean)] = mean, variance
    mean, variance = padded[:, first : first + length].reshape(2, -1)
    return Prior(mean, variance, anchor - first)
