"""The background as a covariance over channels and lags, and the filter that makes it white."""

import numpy as np
from numpy.typing import NDArray

from decomp.data.order import quantile
from decomp.data.windows import smooth

Array = NDArray[np.float64]
Floats = NDArray[np.float32]

# The autoregression's order in samples. With too few samples for each tap, it would cancel the very spikes.
_ORDER, _SAMPLES_A_TAP = 8, 10
_ROUNDING = 1e-5  # of the whole power: single precision leaves less in doubt
_SMOOTHED = 7  # samples over which a template's power is taken
_QUIET_SHARE = 0.3  # of a template, that holds only its error
_CHANCE_SDS = 2.0  # by which that power must exceed the error's


def lag_products(signal: Floats) -> Array:
    """Element [k, i, j] is the mean of channel i times channel j, k samples earlier."""
    order = min(_ORDER, len(signal) // (_SAMPLES_A_TAP * signal.shape[1]))
    sums = [signal[k:].T @ signal[: len(signal) - k] for k in range(order + 1)]
    return np.array(sums, np.float64) / max(len(signal), 1)


def whitener(products: Array, floor: float) -> Floats:
    """The prediction-error filter (lags, channels, outputs) of a vector autoregression, scaled to variance 1.

    White noise of the variance `floor` is taken to be added to every channel.
    """
    from scipy.linalg import cho_factor, cho_solve

    count, channels, _ = products.shape
    both = np.concatenate([products[:0:-1].transpose(0, 2, 1), products])
    lags = np.arange(count)
    matrix = both[count - 1 + lags - lags[:, None]].transpose(0, 2, 1, 3).reshape(count * channels, -1)
    matrix[np.diag_indices_from(matrix)] += floor + _ROUNDING * np.trace(products[0])
    # The first columns of the inverse are the filter, times the inverse of its output's covariance.
    taps = cho_solve(cho_factor(matrix, check_finite=False), np.eye(len(matrix), channels))
    values, axes = np.linalg.eigh(taps[:channels])
    return (taps @ (axes / np.sqrt(values) @ axes.T)).reshape(count, channels, channels).astype(np.float32)


def filtered(values: Floats, taps: Floats) -> Floats:
    """Signals (..., samples, channels) behind a causal filter."""
    out = values @ taps[0]
    for lag in range(1, min(len(taps), values.shape[-2])):
        out[..., lag:, :] += values[..., :-lag, :] @ taps[lag]
    return out


def denoised(template: Floats) -> Floats:
    """A whitened template (samples, channels) behind a Wiener filter against the error of its estimate.

    That error is white, so its level shows where the template is quietest. The template's own power is taken
    as a product of its course in time and its footprint. A residual that was fitted to the raw estimate then
    scores each spike as if the template had been made without it.
    """
    squares = template.astype(np.float64) ** 2
    power = smooth(squares.mean(axis=1), _SMOOTHED)
    error = quantile(power[_SMOOTHED:-_SMOOTHED], _QUIET_SHARE) + 1e-6 * power.max() + 1e-30
    chance = 1.0 + _CHANCE_SDS * np.sqrt(2.0 / (_SMOOTHED / 2 * template.shape[1]))
    course = np.where(power > chance * error, power - error, 0.0)
    shares = course / (course + error)
    footprint = np.maximum(shares @ squares / (shares.sum() + 1e-30) - error, 0.02 * error)
    own = np.outer(course, footprint / footprint.mean())
    return (template * own / (own + error)).astype(np.float32)
