"""Windows of surface EMG, their features, and the LDA baseline."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.validation import check_is_fitted

from decomp.data.checks import as_floats
from decomp.surface.checks import Floats, as_channels, as_rate, as_samples, check_choice

HUDGINS = ("mav", "wl", "zc", "ssc")
# Logs are taken of the amplitude plus this fraction of the training RMS, so that silence stays finite.
_LOG_FLOOR = 1e-3


class Windows:
    """Cut a signal into windows as it arrives. `step_ms` defaults to `window_ms`: no overlap."""

    def __init__(self, fs: float, window_ms: float = 250.0, step_ms: float | None = None) -> None:
        self._length = as_samples("window_ms", window_ms, as_rate(fs))
        self._step = self._length if step_ms is None else as_samples("step_ms", step_ms, as_rate(fs))
        self._held: Floats | None = None
        self._next = 0

    def push(self, chunk: ArrayLike) -> Floats:
        """Take (samples, channels), and return the windows completed, as (windows, channels, samples)."""
        signal = as_channels(chunk, None if self._held is None else self._held.shape[1])
        if self._held is not None:
            signal = np.concatenate([self._held, signal])
        starts = np.arange(self._next, len(signal) - self._length + 1, self._step)
        following = self._next + len(starts) * self._step
        if len(signal):
            self._held, self._next = signal[following:].copy(), max(following - len(signal), 0)
        return signal[starts[:, None] + np.arange(self._length)].transpose(0, 2, 1)


def _rms(windows: Floats) -> Floats:
    return np.sqrt(np.mean(windows**2, axis=2))


def _waveform_length(windows: Floats) -> Floats:
    return np.abs(np.diff(windows)).mean(axis=2)


def _crossings(windows: Floats) -> Floats:
    return np.mean(windows[..., 1:] * windows[..., :-1] < 0, axis=2)


def _log_covariance(windows: Floats, floor: float) -> Floats:
    """The upper triangle of the matrix logarithm of the channels' covariance."""
    values, vectors = np.linalg.eigh(windows @ windows.transpose(0, 2, 1) / windows.shape[2])
    logarithm = vectors * np.log(np.maximum(values, 0) + floor**2)[:, None] @ vectors.transpose(0, 2, 1)
    rows, columns = np.triu_indices(windows.shape[1])
    return logarithm[:, rows, columns]


_FEATURES: dict[str, Callable[[Floats, float], Floats]] = {
    "rms": lambda windows, _: _rms(windows),
    "mav": lambda windows, _: np.abs(windows).mean(axis=2),
    "wl": lambda windows, _: _waveform_length(windows),
    "zc": lambda windows, _: _crossings(windows),
    "ssc": lambda windows, _: _crossings(np.diff(windows)),
    "log_rms": lambda windows, floor: np.log(_rms(windows) + floor),
    "log_wl": lambda windows, floor: np.log(_waveform_length(windows) + floor),
    "log_cov": _log_covariance,
}


class WindowFeatures(TransformerMixin, BaseEstimator):
    """Turn (windows, channels, samples) into (windows, features). Each window's mean is removed first.

    Parameters
    ----------
    features : str or sequence of str
        For each channel: "rms", "mav", "wl" (waveform length), "zc" (zero crossings), "ssc" (slope sign
        changes), "log_rms" and "log_wl"; lengths and counts are per sample. For each pair of channels:
        "log_cov", the matrix logarithm of their covariance.
    """

    def __init__(self, features: str | Sequence[str] = "rms") -> None:
        self.features = features

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Note the number of channels, and the scale that sets the floor of the logarithms."""
        self._names()
        windows = _centred(X)
        if len(windows) == 0:
            raise ValueError("There are no windows: the signal is shorter than one.")
        self.n_channels_ = windows.shape[1]
        self.floor_ = _LOG_FLOOR * (float(np.median(_rms(windows)) or _rms(windows).max()) or 1.0)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        if np.ndim(X) == 3 and np.shape(X)[0] == 0:
            X = np.empty((0, self.n_channels_, 3))
        windows = _centred(X)
        if windows.shape[1] != self.n_channels_:
            raise ValueError(f"The windows must have {self.n_channels_} channels, got {windows.shape[1]}.")
        return np.hstack([_FEATURES[name](windows, self.floor_) for name in self._names()])

    def _names(self) -> list[str]:
        names = [self.features] if isinstance(self.features, str) else list(self.features)
        for name in names or [""]:
            check_choice("features", name, _FEATURES)
        return names


def _centred(X: ArrayLike) -> Floats:
    windows = np.ascontiguousarray(as_floats("windows", X))
    if windows.ndim != 3 or windows.shape[2] < 3:
        raise ValueError(
            f"Features need (windows, channels, samples > 2), as Windows cuts them; got {windows.shape}."
        )
    if not np.isfinite(windows).all():
        raise ValueError(f"Window {np.argwhere(~np.isfinite(windows))[0, 0]} holds NaN or infinity.")
    return windows - windows.mean(axis=2, keepdims=True)


def lda_classifier(features: str | Sequence[str] = HUDGINS, *, shrinkage: float | None = None) -> Pipeline:
    """Return a pipeline from windows to classes. Its defaults are the baseline: Hudgins features and LDA.

    `shrinkage`, from 0 to 1, pulls the covariance of the standardised features towards the identity.
    """
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.preprocessing import StandardScaler

    lda = LinearDiscriminantAnalysis("svd" if shrinkage is None else "lsqr", shrinkage)
    return make_pipeline(WindowFeatures(features), StandardScaler(), lda)
