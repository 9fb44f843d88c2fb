"""A waveform that moves with time: smoothly, and in a few slips."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_KNOT_S = 0.5
_BANDWIDTHS_S = (4.0, 1.5, 0.6)
_LEAST_SPIKES = 16  # to follow at all
_SIDE, _MOST_SLIPS = 5, 3  # spikes on either side that show a slip
_LEAST_SHARED = 0.012
_CLEARLY = 0.97  # a richer track must leave less than this share of the cross-validated error


class Track(NamedTuple):
    knots: Array  # times
    values: Array  # (knots, samples)
    predicted: Array  # at each spike, from the other spikes
    error: float


def between(knots: Array, times: Array) -> Array:
    """The weights of linear interpolation, shape (times, knots)."""
    places = np.interp(times, knots, np.arange(len(knots)))
    return np.maximum(1.0 - np.abs(places[:, None] - np.arange(len(knots))), 0.0)


def _smooth(times: Array, values: Array, weights: Array, bandwidth: float, fs: float) -> Track:
    """Local linear regression, with the slope held back where few spikes set it."""
    knots = np.linspace(times[0], times[-1] + 1e-6, 2 + int(np.ptp(times) / (_KNOT_S * fs)))
    lag, hats = (times - knots[:, None]) / (bandwidth * fs), between(knots, times)
    kernel = weights * (np.exp(-0.5 * lag**2) + 1e-4 / (1.0 + lag**2))
    s0, s1, s2 = (np.sum(kernel * lag**power, axis=1, keepdims=True) for power in range(3))
    smoother = kernel * (s2 + 1.0 - s1 * lag) / ((s0 + 0.01) * (s2 + 1.0) - s1**2)
    track, own = smoother @ values, np.minimum(np.sum(hats * smoother.T, axis=1), 0.9)[:, None]
    left = (values - hats @ track) / (1.0 - own)
    return Track(knots, track, values - left, float(weights @ np.einsum("wk,wk->w", left, left)))


def _in_pieces(times: Array, values: Array, weights: Array, cuts: list[int], fs: float) -> Track:
    pieces = []
    for own_times, own_values, own_weights in zip(
        *(np.split(array, sorted(cuts)) for array in (times, values, weights)), strict=True
    ):
        tracks = [_smooth(own_times, own_values, own_weights, bandwidth, fs) for bandwidth in _BANDWIDTHS_S]
        pieces.append(min(enumerate(tracks), key=lambda pair: pair[1].error / _CLEARLY ** pair[0])[1])
    knots, track, predicted, errors = zip(*pieces, strict=True)
    return Track(np.concatenate(knots), np.concatenate(track), np.concatenate(predicted), sum(errors))


def _shared(deviations: Array) -> float:
    """The energy that each spike has in common with the next few. No track can gain more."""
    return float(np.mean([np.vdot(deviations[lag:], deviations[:-lag]) for lag in range(1, 5)]))


def follow(times: Array, deviations: Array, weights: Array, fs: float) -> Track:
    """Smooth the spikes' deviations from their mean over time, as far as cross-validation allows."""
    error = float(weights @ np.einsum("wk,wk->w", deviations, deviations))
    best = Track(times[:1], np.zeros((1, deviations.shape[1])), np.zeros_like(deviations), error)
    if len(times) < _LEAST_SPIKES or _shared(deviations * np.sqrt(weights)[:, None]) < _LEAST_SHARED * error:
        return best
    cuts: list[int] = []
    while len(cuts) <= _MOST_SLIPS:
        track = _in_pieces(times, deviations, weights, cuts, fs)
        if track.error >= _CLEARLY * best.error:
            break
        best = track
        sums = np.cumsum(np.pad(deviations - best.predicted, ((1, 0), (0, 0))), axis=0)
        steps = np.sum((sums[2 * _SIDE :] - 2.0 * sums[_SIDE:-_SIDE] + sums[: -2 * _SIDE]) ** 2, axis=1)
        for cut in cuts:
            steps[max(cut - 2 * _SIDE + 1, 0) : cut] = -1.0
        if steps.max() <= 0:
            break
        cuts.append(int(np.argmax(steps)) + _SIDE)
    return best
