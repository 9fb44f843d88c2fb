"""The filters that suit one recording, and what they make of a waveform."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data.order import CHI2_MEDIAN, median
from decomp.data.signals import by_channel

HIGHPASS_HZ = 100.0
MANY_CHANNELS = 8  # from here on, linear filters part the units, and matched filters decode them


def white_variance(waveform: NDArray[np.float64]) -> Any:
    """The variance of the white error in each channel of a waveform, from its median second difference."""
    squares = np.diff(waveform, 2, axis=0) ** 2
    return median(squares) / (6.0 * CHI2_MEDIAN) if len(squares) else 0.0


def _rest(waveform: NDArray[np.float64], error: Any) -> NDArray[np.float64]:
    """The level from which each channel starts. A first sample's error would be high-passed into a lobe."""
    head = waveform[: max(1, len(waveform) // 4)]
    lead = np.logical_and.accumulate(np.abs(head - head[0]) <= 4.0 * error)
    count = lead.sum(axis=0)
    level = np.sum(head * lead, axis=0) / count
    return level * (np.abs(level) > 3.0 * error / np.sqrt(count))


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
    mix: NDArray[np.float64] | None = None  # (used, outputs): whitens across the channels, or reduces them
    notes: tuple[str, ...] = ()  # on the channels that are faulty throughout

    @property
    def leak(self) -> float:
        return 1.0 - math.exp(-2.0 * math.pi * HIGHPASS_HZ / self.fs)

    @property
    def channels(self) -> int:
        """Of the output."""
        return len(self.used) if self.mix is None else self.mix.shape[1]

    def waveform(self, samples: NDArray[np.float64], *, rough: bool = False) -> NDArray[np.float64]:
        """Filter a waveform as the signal is filtered. Output k falls on input k * factor.

        It rests at its first and last values or, if it is ``rough``, at the levels that its ends suggest.
        The output's channels are interleaved.
        """
        values = by_channel(samples)[:, self.used]
        error = np.sqrt(white_variance(values)) if rough else 0.0
        tail = np.tile(_rest(values[::-1], error), (len(self.taps) + round(3.0 / self.leak), 1))
        steps = np.diff(np.concatenate([_rest(values, error)[None], values, tail]), axis=0)
        response = self._step_response[: len(steps), None]
        size = 1 << (len(steps) + len(response)).bit_length()
        spectra = np.fft.rfft(steps, size, axis=0) * np.fft.rfft(response, size, axis=0)
        rows = np.fft.irfft(spectra, axis=0)[: len(steps) : self.factor]
        return (rows if self.mix is None else rows @ self.mix).ravel()

    @functools.cached_property
    def _step_response(self) -> NDArray[np.float64]:
        return np.convolve((1.0 - self.leak) ** np.arange(round(12.0 / self.leak)), self.taps)
