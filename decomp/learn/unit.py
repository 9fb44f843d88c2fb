"""A unit as a distribution of waveforms, and its fit to some spikes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from decomp.data.axes import clipped_variance, principal_axes, typical
from decomp.data.order import median
from decomp.data.windows import slope_of, smooth, stretches
from decomp.engines.fast.simd import LANES
from decomp.engines.fast.state import LENGTH, MODES
from decomp.learn.shapes import robust_mean
from decomp.learn.track import between, follow

Array = NDArray[np.float64]

MOST_CHANGE = 0.2  # of its energy, in one step, for a unit that must stay itself
_ENVELOPE_S = 0.001  # about one phase of a MUAP
_SIGNIFICANT = 5.0  # times its own error: chance gives that in one millisecond of a thousand
_MATERIAL, _LEAST_PART = 0.15, 12.0  # in noise variances: the power of a flank, and the energy of a part
SPIKES_PER_MODE = 8
_MOST_VARIATION = 0.8  # of its energy: a unit that varied more would take any potential for its own
_LEAST_JIGGLE = 0.015**2  # of each sample's square: no interpolation is better
_YOUNG_JIGGLE = 0.2**2  # the same for a unit of one spike; a cluster is tighter than the unit that it samples
_TIMING = 0.15  # the SD, in samples, of the error in a spike's time


@dataclass(frozen=True, eq=False)
class Shape:
    """A spike at time t is ``mean_at(t)``, plus a standard normal amount of each mode, plus noise.

    The channels of each waveform are interleaved.
    """

    first: int  # its first sample, counted from the spike's time
    mean: Array
    knots: Array  # times, and the mean at each; a unit that stays put has one
    track: Array
    swing: float  # the variance of its size
    modes: Array  # (modes, samples)
    rest: Array  # each sample's variance beyond those and the noise
    price: float  # nats that it takes to state all this
    channels: int
    count: int = 0  # of the spikes that it was fitted to

    @cached_property
    def energy(self) -> float:
        return max(float(self.mean @ self.mean), 1e-6)  # a mean that is all noise shrinks to zero

    @cached_property
    def slope(self) -> Array:
        return slope_of(self.mean, self.channels)

    @cached_property
    def basis(self) -> Array:
        return np.vstack([np.sqrt(self.swing) * self.mean, _TIMING * self.slope, self.modes])

    @property
    def span(self) -> range:
        return range(self.first, self.first + len(self.mean) // self.channels)

    @cached_property
    def power(self) -> Array:
        """Of each sample, over all channels."""
        return np.sum(self.mean.reshape(-1, self.channels) ** 2, axis=1)

    @cached_property
    def blur(self) -> float:
        """The variation that no mode holds, on the channels that hold the waveform."""
        shares = np.sum(self.mean.reshape(-1, self.channels) ** 2, axis=0) + 1e-12
        return float(self.rest.reshape(-1, self.channels).sum(axis=0) @ shares / shares.sum())

    def mean_at(self, times: Array) -> Array:
        if len(self.knots) == 1:
            return np.repeat(self.track, len(times), axis=0)
        return between(self.knots, times) @ self.track

    def mean_over(self, times: Array) -> Array:
        return self.track[0] if len(self.knots) == 1 else between(self.knots, times).mean(axis=0) @ self.track


def envelope(values: Array, fs: float, channels: int = 1) -> Array:
    return smooth(values, max(7, round(_ENVELOPE_S * fs) | 1), channels)


def extent(windows: Array, centre: int, known: range, noise: float, fs: float, channels: int) -> range:
    """The samples of some wide windows that belong to their unit: its main part, and any satellites.

    Within the `known` samples, a part that jitters too much to show in the mean counts by its variance.
    """
    mean, variance = robust_mean(windows)
    usual = np.maximum(median(variance.reshape(-1, channels)), noise)
    power, spread = (envelope(values, fs, channels).reshape(-1, channels) for values in (mean**2, variance))
    spread = np.maximum(spread, usual)
    error = spread / len(windows)
    varying = np.maximum(spread - usual * (3.0 + 40.0 / len(windows)), 0.0)
    varying[: max(known.start, 0)] = varying[known.stop :] = 0.0
    significant = (_SIGNIFICANT + 0.5 * math.log(channels)) * error + _MATERIAL * noise
    held = np.sum(np.where(power > significant, power - error, 0.0) + varying, axis=1)
    edges = stretches(held > 0)
    least = _LEAST_PART * (noise + 4.0 * usual.max() / len(windows)) * math.sqrt(channels)
    margin = round(_ENVELOPE_S * fs)
    parts = [
        (a, b)
        for a, b in edges.tolist()
        if held[a:b].sum() > least or (a < centre + margin and b > centre - margin)
    ]
    first = max(min([centre - margin, *(a for a, _ in parts)]) - margin // 2, 0)
    end = max([centre + margin, *(b for _, b in parts)]) + margin // 2
    first = max(first, end - LENGTH + LANES)
    return range(first, first - (first - end) // LANES * LANES)


def _fit_modes(deviations: Array, weights: Array, noise: float) -> tuple[Array, Array]:
    """The principal axes that noise cannot account for, scaled to one SD; and what they leave."""
    count, length = deviations.shape
    weighted, most = deviations * np.sqrt(weights)[:, None], min(MODES, count // SPIKES_PER_MODE)
    axes = principal_axes(weighted, most)
    scores = deviations @ axes.T
    floor = max(
        noise,
        float(median(np.einsum("wk,wk->k", weighted, weighted) / count)) if length > 20 * LANES else noise,
    )
    chance = 1.2 * floor * (1.0 + np.sqrt(length / count)) ** 2  # the Marchenko-Pastur edge
    variances = clipped_variance(scores) - chance
    real = np.flatnonzero(variances > 0)
    return axes[real] * np.sqrt(variances[real, None] + 0.5 * chance), deviations - scores[:, real] @ axes[
        real
    ]


def fit_shape(
    times: Array, windows: Array, trust: Array, first: int, noise: float, fs: float, channels: int
) -> tuple[Shape, Array]:
    """Fit a unit to its spikes' windows, each with a weight. Also return the mean expected at each spike."""
    count = len(times)
    rough, variance = robust_mean(windows)
    clipped = windows - rough
    weights = trust * typical(clipped)
    spread = np.maximum(envelope(variance, fs, channels), noise)
    np.minimum(np.maximum(clipped, -4.0 * np.sqrt(spread), out=clipped), 4.0 * np.sqrt(spread), out=clipped)
    mean = rough + weights @ clipped / weights.sum()
    clipped += rough - mean
    power = envelope(mean**2, fs, channels)
    kept = np.clip(1.0 - 1.5 * spread / count / (power + 1e-12), 0.0, 1.0)  # as by a Wiener filter
    mean *= kept
    knots, track, predicted, _ = follow(times, clipped * kept, weights, fs)

    deviations, energy, slope = windows - mean - predicted, mean @ mean + 1e-9, slope_of(mean, channels)
    sizes = deviations @ mean / energy
    swing = max(float(clipped_variance(sizes)) - noise / energy, _LEAST_JIGGLE + _YOUNG_JIGGLE / count)
    deviations -= np.array([sizes, deviations @ slope / (slope @ slope + 1e-9)]).T @ np.array([mean, slope])
    modes, left = _fit_modes(deviations, trust * typical(deviations), noise)
    modes *= np.sqrt(min(1.0, _MOST_VARIATION * energy / (np.sum(modes**2) + 1e-9)))
    unexplained = envelope(robust_mean(left)[1], fs, channels) * count / max(count - 2 * len(modes), 1)
    rest = np.maximum(unexplained - noise * (1.0 + 1.0 / np.sqrt(count)), 0.0)
    rest += (_LEAST_JIGGLE + _YOUNG_JIGGLE / count) * power + kept * spread / count

    # Each number is stated to the precision that the spikes allow: half a log of their count, as in BIC.
    price = 0.5 * np.sum(np.log1p(count * kept * power / spread) + kept)
    price += sum(
        0.5 * np.sum(np.log1p(count * envelope(mode**2, fs, channels) / (noise + rest))) for mode in modes
    )
    return Shape(
        first, mean, knots, mean + track, swing, modes, rest, float(price), channels, count
    ), mean + predicted


def known_shape(waveform: Array, first: int, rest: Array, channels: int) -> Shape:
    """A unit that has a template and no spikes yet."""
    return Shape(
        first,
        waveform,
        np.zeros(1),
        waveform[None],
        0.05**2,
        np.empty((0, len(waveform))),
        rest,
        0.0,
        channels,
    )
