"""Filters that make the noise white: one in time for all the channels, and then a mix of the channels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from decomp.data.conditioning import white_variance
from decomp.data.order import median, quantile, quantiles

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

_ORDER_S, _QUIET_S, _QUIET_SHARE = 0.002, 0.004, 0.3
_BACKGROUND_SHARE, _DWARFED = 0.8, 15.0
# Flattening a dense signal would lift the top of its band, which holds only noise and jitter, until that hid
# the gaps between its potentials. So no band is taken to hold less than this share of the prediction error.
_FLOOR = 0.12
_GAP_SHARE, _GAP_POWER = 0.05, 0.4  # In noise, so few windows of 2 ms hold half of the mean power, or less.
_POOLED = 80_000  # samples, of all channels together, that the autoregression is fitted to
_LEAST_EIGENVALUE = 0.05  # of the noise's correlation: an average reference leaves one direction empty


def _energies(error: Array, size: int) -> Array:
    return np.sum(error[: len(error) // size * size].reshape(-1, size) ** 2, axis=1)


def _background(energies: Array, weakest: float) -> NDArray[np.intp]:
    """The windows that count as noise: the quietest, and any with only bursts too small to be a unit's."""
    quiet, most, large = quantiles(energies, _QUIET_SHARE, _BACKGROUND_SHARE, 0.98)
    return np.flatnonzero(energies <= np.clip(min(large / _DWARFED, quiet + 0.75 * weakest), quiet, most))


def _roughness(shapes: Array) -> float:
    """The typical variance of the white error in some templates."""
    return float(median([white_variance(shape) for shape in shapes])) if len(shapes) else 0.0


def _predictor(rows: Array, floor: float, share: float) -> Array:
    """The prediction-error filter of rows (x[n], x[n-1], ...), with its order chosen by BIC."""
    order = [*range(1, rows.shape[1]), 0]
    covariance = (rows.T @ rows / len(rows))[np.ix_(order, order)]
    least = 1e-6 * covariance[-1, -1]
    # Whether the noise is coloured at all is judged without the floor, which would hide a mild colour.
    innovation = np.linalg.cholesky(covariance + least * np.eye(len(order)))[-1, -1] ** 2
    if innovation > 0.85 * covariance[-1, -1]:
        return np.ones(1)
    floor += max(share * innovation - np.linalg.eigvalsh(covariance)[0], 0.0)
    # The white floor keeps the filter from lifting bands that hold little but the error of the templates.
    lower = np.linalg.cholesky(covariance + (floor + least) * np.eye(len(order)))
    errors = np.cumsum(lower[-1, ::-1] ** 2)[::-1]
    best = int(np.argmin(np.log(errors) + np.arange(len(errors)) * max(np.log(len(rows)) / len(rows), 0.01)))
    return np.concatenate([[1.0], -np.linalg.solve(lower[:best, :best].T, lower[-1, :best])])


def _sizes(fs: float) -> tuple[int, int]:
    """The autoregression's highest order, and the samples in a window."""
    return min(24, max(4, round(_ORDER_S * fs))), max(16, round(_QUIET_S * fs))


def _kept(usable: Mask, order: int) -> NDArray[np.intp]:
    return np.flatnonzero(np.convolve(~usable, np.ones(order + 1))[order : len(usable)] == 0)


def _quiet_variance(energies: Array, size: int) -> Array:
    """The noise's variance, from windows' energies along the first axis."""
    quiet = np.sort(energies, axis=0)[: round(_QUIET_SHARE * len(energies))].mean(axis=0)
    # The quietest windows of pure noise hold less than their share: about 1 - 1.1 sqrt(2 / size) of it.
    return np.maximum(quiet, 0.0) / (size * (1.0 - 1.1 * np.sqrt(2.0 / size)))


def noise_sd(samples: Array, usable: Mask, taps: Array, fs: float) -> float:
    """Of one channel, behind a filter."""
    order, size = _sizes(fs)
    kept = _kept(usable, order)
    if len(kept) < 10 * size:
        return float(quantile(np.abs(samples[usable]), 0.25) / 0.32)
    errors, short = np.convolve(samples, taps)[order + kept], max(size // 2, 16)
    # In a dense signal even the quietest windows hold potentials, and the noise shows only in brief gaps.
    gaps = quantile(_energies(errors, short), _GAP_SHARE) / (_GAP_POWER * short)
    return float(np.sqrt(min(_quiet_variance(_energies(errors, size), size), gaps)))


def in_time(samples: Array, usable: Mask, fs: float, shapes: Array, quiet_only: bool) -> Array:
    """Fit an autoregression to the background of some channels of one scale; return its filter.

    With `quiet_only`, the background is the stretches that hold nothing of a template's size. Else it is
    all the signal, each stretch scaled to one power as in Tyler's estimator, so that unknown potentials
    look white too.
    """
    (order, size), (length, channels) = _sizes(fs), samples.shape
    # The channels are laid end to end, each with its own part of the signal.
    share = min(length, _POOLED // channels) if channels > 1 else length
    index = np.linspace(0, length - share, channels).astype(np.intp)[:, None] + np.arange(share)
    samples, usable = np.take_along_axis(samples.T, index, 1), np.take_along_axis(usable.T, index, 1)
    usable[1:, 0] = False
    samples, kept = samples.ravel(), _kept(usable.ravel(), order)
    if len(kept) < 10 * size:
        return np.ones(1)
    lagged, taps = sliding_window_view(samples, order + 1)[:, ::-1], np.ones(1)
    for _ in range(4):
        energies = _energies(np.convolve(samples, taps)[order + kept], size)
        if quiet_only:
            windows = _background(
                energies, min((np.sum(np.convolve(shape, taps) ** 2) for shape in shapes), default=np.inf)
            )
            rows = lagged[kept[(windows[:, None] * size + np.arange(size)).ravel()]]
        else:
            scales = np.sqrt(np.maximum(energies, quantile(energies, _QUIET_SHARE)) + 1e-30)
            rows = lagged[kept[: size * len(scales)]] / np.repeat(scales, size)[:, None]
        taps = (
            _predictor(rows, 2.0 * _roughness(shapes), 0.0 if quiet_only else _FLOOR)
            if rows.any()
            else np.ones(1)
        )
        if len(taps) == 1:
            break
    return taps


def across(samples: Array, usable: Mask, fs: float) -> Array:
    """The symmetric mix that whitens the noise of channels of one scale, and so keeps each near itself.

    Each pair's correlation comes from the quiet variances of its sum and its difference (Gnanadesikan and
    Kettenring 1972), so that it needs no moment at which all channels are quiet.
    """
    size, channels = _sizes(fs)[1], samples.shape[1]
    rows = np.where(usable, samples, 0.0)[usable.mean(axis=1) > 0.5]
    windows = rows[: len(rows) // size * size].reshape(-1, size, channels)
    if len(windows) < 10:
        return np.eye(channels)
    products = windows.transpose(0, 2, 1) @ windows
    own = np.einsum("wcc->wc", products)
    both = own[:, :, None] + own[:, None, :]
    sums, differences = (_quiet_variance(both + sign * 2.0 * products, size) for sign in (1, -1))
    values, axes = np.linalg.eigh((sums - differences) / (sums + differences + 1e-30))
    # Chance alone spreads equal eigenvalues this far (the Marchenko-Pastur law).
    chance = 1.3 * np.sqrt(channels / (_QUIET_SHARE * len(windows) * size))
    bulk = np.abs(np.sqrt(np.abs(values) / median(np.abs(values))) - 1.0) < chance
    values[bulk] = values[bulk].mean() if bulk.any() else 0.0
    return axes / np.sqrt(np.maximum(values, _LEAST_EIGENVALUE)) @ axes.T
