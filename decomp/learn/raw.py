"""Between units on the conditioned signal and templates on the signal's own scale."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioning
from decomp.data.conditioning import MANY_CHANNELS
from decomp.data.order import quantile
from decomp.data.signals import by_channel, count_channels
from decomp.data.waveforms import add_train, train_sum
from decomp.data.windows import cut
from decomp.engines.fast.priors import rough_prior
from decomp.learn.shapes import robust_mean
from decomp.learn.unit import Shape, envelope, known_shape

Array = NDArray[np.float64]


_LEAST_S, _FLANK_S = 0.007, 0.002  # on either side: unfiltered, a waveform has long, slow flanks
_OUTLIER = 4.0  # times the size that nine tenths of the residual stay under


def given_shape(conditioning: Conditioning, waveform: Array, anchor: int) -> tuple[Shape, float]:
    """A template's shape, and the input samples from its spike's time on a block to its anchor."""
    factor, delay, fs = conditioning.factor, conditioning.delay, conditioning.fs / conditioning.factor
    span, channels = slice(delay // factor, (delay + len(waveform)) // factor + 1), conditioning.channels
    prior = rough_prior(conditioning.waveform(waveform, rough=True), span, anchor / factor, fs, channels)
    peak = int(np.argmax(envelope(np.sum(prior.mean.reshape(-1, channels) ** 2, axis=1), fs)))
    return known_shape(prior.mean, -peak, prior.variance, channels), (prior.anchor - peak) * factor


def fit_raw(
    signal: Array, trains: Sequence[tuple[Shape, Array]], conditioning: Conditioning
) -> tuple[list[Array], list[int], Array]:
    """Backfit each unit's waveform to the signal's differences, where offsets and drift are small.

    Returns the waveforms, the input samples from a spike's time on the block to each one's start, and the
    signal without them.
    """
    factor, least, flank = (
        conditioning.factor,
        round(_LEAST_S * conditioning.fs),
        round(_FLANK_S * conditioning.fs),
    )
    spans = [
        range(min(s.span.start * factor - flank, -least), max(s.span.stop * factor + flank, least))
        for s, _ in trains
    ]
    firsts = [span.start - conditioning.delay for span in spans]
    starts = [times * factor + first for (_, times), first in zip(trains, firsts, strict=True)]
    channels = count_channels(signal)
    steps = by_channel(np.diff(signal, axis=0, prepend=signal[:1]))
    steps[~np.isfinite(steps)] = 0.0
    fits, rest = [np.zeros((len(span), channels)) for span in spans], steps.copy()
    for turn in range(3):
        # A robust mean for each value would take too long on an array, so there the residual is clipped.
        if turn and channels >= MANY_CHANNELS:
            limit = _OUTLIER * quantile(np.abs(rest[:: 1 + len(rest) // 2000]), 0.9)
            np.clip(rest, -limit, limit, out=rest)
        for fit, times in zip(fits, starts, strict=True):
            if not len(times):
                continue
            if channels >= MANY_CHANNELS:
                change = train_sum(rest, times, len(fit)) / len(times)
            else:
                windows = cut(rest.ravel(), times[:: 1 + len(times) // 300], len(fit), channels)
                change = robust_mean(windows)[0].reshape(fit.shape)
            add_train(rest, times, -change)
            fit += change
    waveforms = []
    for fit in fits:
        waveform = np.cumsum(fit.reshape(-1, *signal.shape[1:]), axis=0)
        edge = max(2, min(len(waveform) // 20, 8))
        ends = waveform[:edge].mean(axis=0), waveform[-edge:].mean(axis=0)
        waveforms.append(waveform - np.linspace(*ends, len(waveform)))
    steps -= rest
    return waveforms, firsts, signal - np.cumsum(steps.reshape(signal.shape), axis=0)
