"""Choose the filters for a recording, from its own samples."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from decomp.condition.filters import Conditioner, Conditioning, white_variance

Array = NDArray[np.float64]

WORKING_HZ = 9000.0  # faster signals are decimated by a whole factor, to this rate or more
# Cutoffs, as shares of the working rate's Nyquist frequency. The noise is modelled behind the wide one. A
# sharp spike would alias through it, and look different at each phase, so the signal passes the narrow one.
_WIDE, NARROW = 0.92, 0.76
_EXCERPTS, _EXCERPT_S = 8, 0.5
_ORDER_S, _QUIET_S, _QUIET_SHARE = 0.002, 0.004, 0.3
_BACKGROUND_SHARE, _DWARFED = 0.8, 15.0


def excerpt(signal: Array, fs: float) -> Array:
    """A few seconds taken evenly from the parts of a signal that are not dropouts, parted by NaN."""
    size = round(_EXCERPT_S * fs)
    if len(signal) <= _EXCERPTS * size:
        return signal
    pieces = signal[: len(signal) // size * size].reshape(-1, size)
    probes = pieces[:, :: max(1, size // 32)]
    live = np.flatnonzero((np.abs(np.diff(probes)) > 0).mean(axis=1) > 0.3)
    if not len(live):
        live = np.argsort(-np.count_nonzero(np.nan_to_num(pieces), axis=1), kind="stable")[:_EXCERPTS]
    chosen = live[np.unique(np.linspace(0, len(live) - 1, _EXCERPTS).round().astype(int))]
    return np.pad(pieces[chosen], ((0, 0), (0, 1)), constant_values=np.nan).ravel()


def _lowpass(factor: int, cutoff: float) -> Array:
    if factor == 1:
        return np.ones(1)
    lags = np.arange(-6 * factor, 6 * factor + 1)
    taps = np.sinc(cutoff * lags / factor) * np.kaiser(len(lags), 4.0)
    return taps / taps.sum()


def _rails(signal: Array) -> tuple[float, float]:
    low, high = np.fmin.reduce(signal), np.fmax.reduce(signal)
    clips = [rail != 0 and np.count_nonzero(signal == rail) >= 3 for rail in (low, high)]
    # A rail that does not clip is set just out of reach, where no sample can hit it.
    return (low if clips[0] else np.nextafter(low, -np.inf), high if clips[1] else np.nextafter(high, np.inf))


def _energies(error: Array, size: int) -> Array:
    return np.sum(error[: len(error) // size * size].reshape(-1, size) ** 2, axis=1)


def _background(energies: Array, weakest: float) -> NDArray[np.intp]:
    """The windows that count as noise: the quietest, and any with only bursts too small to be a unit's."""
    quiet, most, large = np.quantile(energies, [_QUIET_SHARE, _BACKGROUND_SHARE, 0.98])
    return np.flatnonzero(energies <= np.clip(min(large / _DWARFED, quiet + 0.75 * weakest), quiet, most))


def _roughness(shapes: Array) -> float:
    """The typical variance of the white error in some templates."""
    return float(np.median([white_variance(shape) for shape in shapes])) if len(shapes) else 0.0


def _predictor(rows: Array, floor: float) -> Array:
    """The prediction-error filter of rows (x[n], x[n-1], ...), with its order chosen by BIC."""
    order = [*range(1, rows.shape[1]), 0]
    covariance = (rows.T @ rows / len(rows))[np.ix_(order, order)]
    least = 1e-6 * covariance[-1, -1]
    # Whether the noise is coloured at all is judged without the floor, which would hide a mild colour.
    if np.linalg.cholesky(covariance + least * np.eye(len(order)))[-1, -1] ** 2 > 0.85 * covariance[-1, -1]:
        return np.ones(1)
    # The white floor keeps the filter from lifting bands that hold little but the error of the templates.
    lower = np.linalg.cholesky(covariance + (floor + least) * np.eye(len(order)))
    errors = np.cumsum(lower[-1, ::-1] ** 2)[::-1]
    best = int(np.argmin(np.log(errors) + np.arange(len(errors)) * max(np.log(len(rows)) / len(rows), 0.01)))
    return np.concatenate([[1.0], -np.linalg.solve(lower[:best, :best].T, lower[-1, :best])])


def _whitener(
    samples: Array, usable: NDArray[np.bool_], fs: float, shapes: Array, whiten: bool, quiet_only: bool
) -> tuple[Array, float]:
    """Fit an autoregression to the background; return its filter and the noise SD after it.

    With `quiet_only`, the background is the stretches that hold nothing of a template's size. Else it is
    all the signal, each stretch scaled to one power as in Tyler's estimator, so that unknown potentials
    look white too.
    """
    order, size = min(24, max(4, round(_ORDER_S * fs))), max(16, round(_QUIET_S * fs))
    kept = np.flatnonzero(np.convolve(~usable, np.ones(order + 1))[order : len(usable)] == 0)
    if len(kept) < 10 * size:
        return np.ones(1), float(np.quantile(np.abs(samples[usable]), 0.25) / 0.32)
    lagged, taps = sliding_window_view(samples, order + 1)[:, ::-1], np.ones(1)
    for _ in range(4 if whiten else 0):
        energies = _energies(np.convolve(samples, taps)[order + kept], size)
        if quiet_only:
            windows = _background(
                energies, min((np.sum(np.convolve(shape, taps) ** 2) for shape in shapes), default=np.inf)
            )
            rows = lagged[kept[(windows[:, None] * size + np.arange(size)).ravel()]]
        else:
            scales = np.sqrt(np.maximum(energies, np.quantile(energies, _QUIET_SHARE)) + 1e-30)
            rows = lagged[kept[: size * len(scales)]] / np.repeat(scales, size)[:, None]
        taps = _predictor(rows, 2.0 * _roughness(shapes)) if rows.any() else np.ones(1)
        if len(taps) == 1:
            break
    energies = np.sort(_energies(np.convolve(samples, taps)[order + kept], size))
    # The quietest windows of pure noise hold less than their share: about 1 - 1.1 sqrt(2 / size) of it.
    quiet = energies[: round(_QUIET_SHARE * len(energies))].mean() / (
        size * (1.0 - 1.1 * np.sqrt(2.0 / size))
    )
    return taps, float(np.sqrt(quiet))


def _peaks(samples: Array, fs: float) -> Array:
    """The largest deviation in each 50 ms."""
    return np.maximum.reduceat(np.abs(samples), np.arange(0, len(samples), round(0.05 * fs)))


def _check_scale(peaks: Array, samples: Array, templates: Array) -> None:
    sizes = np.ptp(templates, axis=1) / 1.5
    highest = np.sort(peaks)[-1 - len(peaks) // 20]
    # Noise alone may be of any size beside the templates, within reason; spikes may not.
    spiky = highest > 12.0 * np.median(np.abs(samples))
    for ratio, most, word in (
        (np.median(sizes) / peaks.max(), 30.0 if spiky else 600.0, "larger"),
        (np.median(peaks) / sizes.max(), 30.0 if spiky else 100.0, "smaller"),
    ):
        if ratio > most:
            raise ValueError(
                f"The templates do not match the signal's scale: their peaks ({np.median(sizes):.3g}) are "
                f"far {word} than its own ({highest:.3g}). Give both in one unit (V, mV, µV or counts)."
            )


def calibrate(
    signal: Array,
    fs: float,
    templates: Array | None = None,
    *,
    whiten: bool = True,
    smooth: bool = True,
    quiet: bool = False,
) -> Conditioning | None:
    """Return the conditioning for a signal, or None if it holds nothing but dropouts.

    `smooth` keeps the top of the band out when decimating. With templates, or if `quiet`, only the noise
    between the spikes is whitened.

    Raises
    ------
    ValueError
        If the templates are on another scale than the signal.
    """
    part = excerpt(signal, fs)
    live = part[np.isfinite(part) & (part != 0)]
    if not len(live) or np.ptp(live) == 0:
        return None
    scale = float(np.median(np.abs(live - np.median(live)))) or float(np.ptp(live))
    plain = Conditioning(
        fs, 1, np.ones(1) / scale, 0, float(np.median(live[: round(0.01 * fs)])), 0, 0, np.inf
    )
    rows = Conditioner(replace(plain, peak=10.0 * scale, rails=(-np.inf, np.inf))).push(part)
    samples = rows[rows[:, 1] == 0, 0].astype(np.float64) * scale
    if not samples.any():
        return None
    peaks = _peaks(samples, fs)
    peak = float(np.quantile(peaks, 0.9, method="lower"))
    if templates is not None and len(templates):
        _check_scale(peaks, samples, templates)
        peak = max(peak, float(np.abs(templates).max()))
    factor = max(1, int(fs / WORKING_HZ))
    lowpass = _lowpass(factor, _WIDE)
    level = float(np.sqrt(np.mean(np.minimum(np.abs(samples), peak) ** 2)))
    decimating = replace(
        plain,
        factor=factor,
        taps=lowpass / scale,
        delay=len(lowpass) // 2,
        level=level,
        peak=peak,
        limit=(6.0 if templates is not None else 25.0) * peak,
        rails=_rails(signal),
    )
    decimated, doubt = Conditioner(decimating).push(part).astype(np.float64).T
    usable = doubt <= 1e-3 * (level / scale) ** 2
    if not usable.any():
        usable[:] = True
    given = np.empty((0, 0)) if templates is None else templates
    shapes = np.array(
        [decimating.waveform(row, rough=True)[: (len(row) + len(lowpass)) // factor + 2] for row in given]
    )
    whitener, noise_sd = _whitener(decimated, usable, fs / factor, shapes, whiten, quiet or bool(len(shapes)))
    spaced = np.zeros(factor * (len(whitener) - 1) + 1)
    spaced[::factor] = whitener
    # Without any noise, the error of the templates and of the arithmetic takes its place.
    noise_sd = max(noise_sd, 5e-4 * peak / scale)
    return replace(
        decimating,
        taps=np.convolve(_lowpass(factor, NARROW) if smooth else lowpass, spaced) / (noise_sd * scale),
    )
