"""The filters that suit one recording, and what they make of a waveform."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data.order import median
from decomp.data.signals import by_channel

HIGHPASS_HZ = 100.0


def white_variance(waveform: NDArray[np.float64]) -> float:
    """The variance of the white error in a waveform, from its median second difference."""
    squares = np.diff(waveform, 2) ** 2
    return float(median(squares)) / (6.0 * 0.455) if len(squares) else 0.0


def _rest(waveform: NDArray[np.float64], error: float) -> float:
    """The level from which a waveform starts. Its first sample's error would be high-passed into a lobe."""
    near = np.abs(waveform[: max(1, len(waveform) // 4)] - waveform[0]) <= 4.0 * error
    lead = waveform[: len(near) if near.all() else max(1, np.argmin(near))]
    level = float(lead.sum()) / len(lead)
    return level if abs(level) > 3.0 * error / math.sqrt(len(lead)) else 0.0


@dataclass(frozen=True)
class Conditioning:
    """The filters that suit one recording. Amplitudes are in its unit: one, or one for each channel."""

    fs: float
    factor: int  # one output for this many samples
    taps: NDArray[np.float64]  # low-pass, whitening and scale in one: the output's noise SD is about 1
    delay: int  # of the low-pass, in input samples
    baseline: Any  # at the start
    level: Any  # RMS
    peak: Any  # of the largest waveforms
    limit: Any  # beyond this, a sample is an artefact
    rails: tuple[Any, Any] = (np.inf, -np.inf)  # low and high values at which it clips, if known
    used: tuple[int, ...] = (0,)  # the input's channels that have an output
    mix: NDArray[np.float64] | None = None  # (used, outputs): whitens across the channels
    notes: tuple[str, ...] = ()  # on the channels that are faulty throughout

    @property
    def leak(self) -> float:
        return 1.0 - math.exp(-2.0 * math.pi * HIGHPASS_HZ / self.fs)

    @property
    def channels(self) -> int:
        """Of the output."""
        return len(self.used)

    def waveform(self, samples: NDArray[np.float64], *, rough: bool = False) -> NDArray[np.float64]:
        """Filter a waveform as the signal is filtered. Output k falls on input k * factor.

        It rests at its first and last values or, if it is ``rough``, at the levels that its ends suggest.
        The output's channels are interleaved.
        """
        rows = np.column_stack([self._channel(by_channel(samples)[:, k], rough) for k in self.used])
        return (rows if self.mix is None else rows @ self.mix).ravel()

    def _channel(self, samples: NDArray[np.float64], rough: bool) -> NDArray[np.float64]:
        error = math.sqrt(white_variance(samples)) if rough else 0.0
        tail = np.full(len(self.taps) + round(3.0 / self.leak), _rest(samples[::-1], error))
        steps = np.diff(np.concatenate([samples, tail]), prepend=_rest(samples, error))
        return np.convolve(steps, self._step_response)[: len(steps) : self.factor]

    @functools.cached_property
    def _step_response(self) -> NDArray[np.float64]:
        return np.convolve((1.0 - self.leak) ** np.arange(round(12.0 / self.leak)), self.taps)
