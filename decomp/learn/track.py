"""A waveform that moves with time: smoothly, and in a few slips."""

import functools
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from decomp.data.jit import fastmath_entry

Array = NDArray[np.float64]

_KNOT_S = 0.5
_BANDWIDTHS_S = np.array([4.0, 1.5, 0.6])
_LEAST_SPIKES = 16  # to follow at all
_SIDE, _MOST_SLIPS = 5, 3  # spikes on either side that show a slip
_STEP = np.repeat([-1.0, 1.0], _SIDE)
_LEAST_SHARED = 0.012
_CLEARLY = 0.97  # a richer track must leave less than this share of the cross-validated error


class Track(NamedTuple):
    knots: Array  # times
    values: Array  # (knots, samples)
    predicted: Array  # at each spike, from the other spikes
    error: float


def between(knots: Array, times: Array) -> Array:
    """The weights of linear interpolation, shape (times, knots)."""
    steps = np.arange(float(len(knots)))
    return np.maximum(1.0 - np.abs(np.interp(times, knots, steps)[:, None] - steps), 0.0)


@fastmath_entry
def _local_linear(lags: Array, bells: Array, weights: Array) -> None:
    """Turn rows of a Gaussian kernel into those of a local linear regression, whose slope is held back."""
    for row in range(len(lags)):
        lag, kernel, s0, s1, s2 = lags[row], bells[row], 0.01, 0.0, 1.0
        for k in range(len(lag)):
            kernel[k] = weights[k] * (kernel[k] + 1e-4 / (1.0 + lag[k] ** 2))
            s0, s1, s2 = s0 + kernel[k], s1 + kernel[k] * lag[k], s2 + kernel[k] * lag[k] ** 2
        for k in range(len(lag)):
            kernel[k] *= (s2 - s1 * lag[k]) / (s0 * s2 - s1**2)


def _smooth(times: Array, values: Array, weights: Array, fs: float) -> Track:
    """At the bandwidth that cross-validation prefers."""
    count = 2 + int((times[-1] - times[0]) / (_KNOT_S * fs))
    knots = times[0] + np.arange(count) * ((times[-1] + 1e-6 - times[0]) / (count - 1))
    lags, hats = ((times - knots[:, None]) / (_BANDWIDTHS_S[:, None, None] * fs)), between(knots, times)
    smoothers = np.exp(-0.5 * lags**2)
    _local_linear(lags.reshape(-1, len(times)), smoothers.reshape(-1, len(times)), weights)
    tracks, kept = smoothers @ values, 1.0 - np.minimum((hats.T * smoothers).sum(axis=1), 0.9)
    left = hats @ tracks
    left -= values
    errors = (np.einsum("bwk,bwk->bw", left, left) / kept**2) @ weights
    best = int(np.argmin(errors / _CLEARLY ** np.arange(len(errors))))
    return Track(knots, tracks[best], values + left[best] / kept[best, :, None], float(errors[best]))


def _shared(deviations: Array) -> float:
    """The energy that each spike has in common with the next few. No track can gain more."""
    return float(sum(np.vdot(deviations[lag:], deviations[:-lag]) for lag in range(1, 5))) / 4


def follow(times: Array, deviations: Array, weights: Array, fs: float) -> Track:
    """Smooth the spikes' deviations from their mean over time, as far as cross-validation allows."""
    error = float(weights @ np.einsum("wk,wk->w", deviations, deviations))
    best = Track(times[:1], np.zeros((1, deviations.shape[1])), np.zeros_like(deviations), error)
    if len(times) < _LEAST_SPIKES or _shared(deviations * np.sqrt(weights)[:, None]) < _LEAST_SHARED * error:
        return best

    @functools.cache
    def piece(start: int, end: int) -> Track:
        return _smooth(times[start:end], deviations[start:end], weights[start:end], fs)

    cuts: list[int] = []
    while len(cuts) <= _MOST_SLIPS:
        knots, track, predicted, errors = zip(
            *starmap(piece, pairwise([0, *sorted(cuts), len(times)])), strict=True
        )
        if sum(errors) >= _CLEARLY * best.error:
            break
        best = Track(np.concatenate(knots), np.concatenate(track), np.concatenate(predicted), sum(errors))
        jumps = sliding_window_view(deviations - best.predicted, 2 * _SIDE, axis=0) @ _STEP
        steps = np.einsum("wk,wk->w", jumps, jumps)
        for cut in cuts:
            steps[max(cut - 2 * _SIDE + 1, 0) : cut] = -1.0
        if steps.max() <= 0:
            break
        cuts.append(int(np.argmax(steps)) + _SIDE)
    return best
