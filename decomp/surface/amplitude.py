"""The amplitude of surface EMG: the Bayesian filter, and the moving averages that it is compared with."""

import math
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from decomp.data.checks import RecordingWarning, as_floats, check_number
from decomp.surface.calibrate import Levels, measure
from decomp.surface.checks import MAX_FS, Floats, as_channels, as_rate, as_samples, check_choice
from decomp.surface.grid import ESTIMATES, LIKELIHOODS, OCTAVE, GridFilter
from decomp.surface.offset import OffsetRemover
from decomp.surface.streaming import Step

_BLOCK = 8192
_HEADROOM, _LEAST_DEPTH, _MAX_RATIO = 8.0, 100.0, 1e9
_MAX_BINS = 10_000
# The most independent samples in one update. The likelihood of many more would overflow.
_MAX_WEIGHT = 2.0


class _Amplitude(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    fs: float
    highpass_hz: float | None

    def transform(self, X: ArrayLike) -> Floats:
        """Return the amplitude at each sample of (samples,) or (samples, channels), in the same shape."""
        push = self._start_transform()
        if np.ndim(X) == 2:
            validate_data(self, X, skip_check_array=True, reset=False)
        return push(X)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.one_d_array = True
        return tags

    def _check_calibration(self, X: ArrayLike) -> Floats:
        signal = as_channels(X)
        if len(signal) == 0:
            raise ValueError("signal is empty.")
        if len(signal) < signal.shape[1]:
            raise ValueError(f"signal must be (samples, channels), got shape {signal.shape}: transpose it.")
        validate_data(self, X if np.ndim(X) == 2 else signal, skip_check_array=True)
        return signal

    def _start_filter(self) -> Callable[[Floats], Floats]:
        raise NotImplementedError

    def _start_transform(self) -> Step:
        check_is_fitted(self)
        offsets = OffsetRemover(self.n_features_in_, as_rate(self.fs), self.highpass_hz)
        estimate = self._start_filter()

        def push(chunk: ArrayLike) -> Floats:
            signal = as_channels(chunk, self.n_features_in_)
            amplitude = np.empty(signal.shape)
            for start in range(0, len(signal), _BLOCK):
                centred, flat = offsets.push(signal[start : start + _BLOCK])
                amplitude[start : start + _BLOCK] = np.where(flat, 0.0, estimate(centred)).T
            return amplitude[:, 0] if np.ndim(chunk) == 1 and self.n_features_in_ == 1 else amplitude

        return push


class BayesAmplitude(_Amplitude):
    """Track the amplitude of each channel with a grid filter (Hofmann et al. 2016).

    The amplitude drifts and now and then jumps, so the estimate is smooth in a steady contraction and still
    follows a step at once. It is causal, and in the signal's unit. It is held over NaN, and is 0 on a
    flat line.

    Parameters
    ----------
    fs : float
        The sampling rate in Hz.
    drift : float
        The SD of the amplitude's random walk over one second: of its log on a "log" grid, and as a fraction
        of the grid's top on a "linear" one. More drift follows slow changes better, with more noise.
    jump_hz : float
        The expected number of jumps in a second.
    likelihood : {"laplace", "gauss", "poisson"}
        "gauss" is a little quicker on Gaussian signals, but takes a large action potential for a jump.
    output : {"rms", "mav"}
        Whether the amplitude is the standard deviation or the mean rectified value. "gauss" tracks the one
        and the other likelihoods the other; `fit` measures their ratio.
    estimate : {"geometric", "mean", "maximum"}
        The posterior's geometric mean, mean or maximum. The mean overshoots just after a jump, when the
        posterior has a long upper tail.
    spacing : {"log", "linear"}
    n_bins : int, optional
        By default, 12 to the octave on a "log" grid and 100 bins on a "linear" one.
    amplitude_range : (float, float), optional
        What the grid spans. By default `fit` sets them for each channel.
    sample_weight : float, optional
        How many independent samples one sample is worth; the likelihood is raised to this power.
        By default `fit` measures it, so that a higher rate does not pass for more evidence.
    update_hz : float or None
        Samples are pooled into updates at this rate or above, which saves time. None updates at each sample.
    highpass_hz : float, optional
        The corner of the filter that removes the offset; 0 for none. By default 10, or `fs` / 100 if less.

    Attributes
    ----------
    grids_ : list of ndarray
        The amplitudes of each channel's bins.
    sample_weight_ : ndarray, shape (channels,)
    count_size_ : ndarray, shape (channels,)
        The amplitude of one count for "poisson": the upper quartile of the calibration's RMS.
    """

    def __init__(
        self,
        fs: float,
        *,
        drift: float = 0.2,
        jump_hz: float = 0.5,
        likelihood: str = "laplace",
        output: str = "rms",
        estimate: str = "geometric",
        spacing: str = "log",
        n_bins: int | None = None,
        amplitude_range: tuple[float, float] | None = None,
        sample_weight: float | None = None,
        update_hz: float | None = 1000.0,
        highpass_hz: float | None = None,
    ) -> None:
        self.fs = fs
        self.drift = drift
        self.jump_hz = jump_hz
        self.likelihood = likelihood
        self.output = output
        self.estimate = estimate
        self.spacing = spacing
        self.n_bins = n_bins
        self.amplitude_range = amplitude_range
        self.sample_weight = sample_weight
        self.update_hz = update_hz
        self.highpass_hz = highpass_hz

    @classmethod
    def published(cls, fs: float, **changes: Any) -> Self:
        """Return the paper's filter: Laplace, 100 linear bins, α = 1e-10 and β = 1e-40 for each sample."""
        fs = as_rate(fs)
        paper: dict[str, Any] = {"drift": math.sqrt(2e-10 * fs), "jump_hz": 1e-40 * fs, "sample_weight": 1.0}
        paper |= {"estimate": "mean", "output": "mav", "spacing": "linear", "update_hz": None}
        return cls(fs, **paper | changes)

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Set each channel's grid and sample weight from a signal that holds a firm contraction."""
        fs = as_rate(self.fs)
        self._check_settings(fs)
        channels = self._check_calibration(X).T
        found = [
            measure(OffsetRemover(1, fs, self.highpass_hz).push(each[:, None])[0][0], fs) for each in channels
        ]
        # A silent channel may come to life later, most likely at the scale of the others.
        spare = max(filter(None, found), key=lambda each: each.loud, default=Levels())
        levels = [each or spare for each in found]
        self.grids_ = [self._grid(each) for each in levels]
        self.sample_weight_ = np.array([self.sample_weight or each.weight for each in levels], np.float64)
        exponent = (self.output == "rms") - (self.likelihood == "gauss")
        self._gains = np.array([each.form_factor**exponent for each in levels])
        self.count_size_ = np.array([each.typical for each in levels])
        return self

    def _check_settings(self, fs: float) -> None:
        check_number("drift", self.drift, 0, 10)
        check_number("jump_hz", self.jump_hz, 0, fs)
        check_choice("likelihood", self.likelihood, LIKELIHOODS)
        check_choice("output", self.output, ("rms", "mav"))
        check_choice("estimate", self.estimate, ESTIMATES)
        check_choice("spacing", self.spacing, ("log", "linear"))
        if self.n_bins is not None:
            check_number("n_bins", self.n_bins, 2, _MAX_BINS, whole=True)
        if self.sample_weight is not None:
            check_number("sample_weight", self.sample_weight, 1e-6, _MAX_WEIGHT)
        if self.update_hz is not None:
            check_number("update_hz", self.update_hz, 1, MAX_FS)
        if self.amplitude_range is not None:
            ends = as_floats("amplitude_range", self.amplitude_range)
            if ends.shape != (2,) or not 0 < ends[0] < ends[1] <= _MAX_RATIO * ends[0]:
                raise ValueError(
                    f"amplitude_range must be (low, high) with 0 < low < high <= {_MAX_RATIO:g} low, "
                    f"got {self.amplitude_range!r}."
                )

    def _grid(self, levels: Levels) -> Floats:
        if self.spacing == "linear":
            n_bins = self.n_bins or 100
            return np.linspace(*self.amplitude_range or (levels.loud / n_bins, levels.loud), n_bins)
        high = _HEADROOM * levels.loud
        low = max(min(levels.quiet / 2, levels.loud / _LEAST_DEPTH), high / _MAX_RATIO)
        if self.amplitude_range is not None:
            low, high = self.amplitude_range
        if self.n_bins is not None:
            return np.geomspace(low, high, self.n_bins)
        n_bins = 16 * math.ceil((OCTAVE * math.log2(high / low) + 1) / 16)  # Whole vectors, for speed.
        return high * 2 ** (np.arange(1 - n_bins, 1) / OCTAVE)

    def _start_filter(self) -> Callable[[Floats], Floats]:
        fs = as_rate(self.fs)
        self._check_settings(fs)
        first, second, top = np.array([grid[[0, 1, -1]] for grid in self.grids_]).T
        steps = np.log(second / first) if self.spacing == "log" else (second - first) / top
        weights = self.sample_weight_ / (self.count_size_ if self.likelihood == "poisson" else 1.0)
        hops = np.minimum(fs / (self.update_hz or fs), _MAX_WEIGHT / self.sample_weight_)
        return GridFilter(
            self.grids_,
            gains=self._gains,
            weights=weights,
            diffusion=(self.drift / steps) ** 2 / (2 * fs),
            jump=self.jump_hz / fs,
            hops=np.maximum(hops, 1).astype(np.int64),
            likelihood=self.likelihood,
            estimate=self.estimate,
        ).push


class MovingAmplitude(_Amplitude):
    """The mean absolute value (`kind` "mav") or root mean square ("rms") of the last `window_ms`.

    Offsets, NaN and flat lines are treated as in `BayesAmplitude`: the window passes over missing samples.
    """

    def __init__(
        self, fs: float, *, kind: str = "mav", window_ms: float = 140.0, highpass_hz: float | None = None
    ) -> None:
        self.fs = fs
        self.kind = kind
        self.window_ms = window_ms
        self.highpass_hz = highpass_hz

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Check the settings and note the number of channels."""
        self._check_calibration(X)
        self._start_transform()
        return self

    def _start_filter(self) -> Callable[[Floats], Floats]:
        check_choice("kind", self.kind, ("mav", "rms"))
        window = as_samples("window_ms", self.window_ms, as_rate(self.fs))
        power = 1 if self.kind == "mav" else 2
        tails = [np.empty(0)] * self.n_features_in_

        def push(signal: Floats) -> Floats:
            for channel, row in enumerate(signal):
                present = ~np.isnan(row)
                values = np.concatenate([tails[channel], np.abs(row[present]) ** power])
                sums = np.concatenate([[0.0], values.cumsum()])
                ends = len(tails[channel]) + present.cumsum()
                starts = np.maximum(ends - window, 0)
                row[:] = (sums[ends] - sums[starts]) / np.maximum(ends - starts, 1)
                tails[channel] = values[-window:]
            return signal ** (1 / power)

        return push


def bayes_amplitude(signal: ArrayLike, fs: float, **options: Any) -> Floats:
    """Return the amplitude (standard deviation) of surface EMG at each sample.

    Parameters
    ----------
    signal : array_like, shape (samples,) or (samples, channels)
        In any unit, with any offset. NaN marks missing samples, over which the estimate is held.
    fs : float
        The sampling rate in Hz.
    **options
        Those of `BayesAmplitude`.

    Returns
    -------
    amplitude : ndarray
        In the shape and unit of `signal`.
    """
    samples = as_floats("signal", signal)
    amplitude = BayesAmplitude(fs, **options).fit(samples).transform(samples)
    if not np.isfinite(samples).all():
        gaps = np.flatnonzero(~np.isfinite(as_channels(samples)).all(axis=1))
        first, last = gaps[[0, -1]] / as_rate(fs)
        message = f"{len(gaps)} samples are missing in {first:.3f}-{last:.3f} s; the amplitude is held there."
        warnings.warn(message, RecordingWarning, stacklevel=2)
    return amplitude
