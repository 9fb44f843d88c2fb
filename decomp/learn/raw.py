"""Between units on the conditioned signal and templates on the signal's own scale."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioning
from decomp.data.signals import count_channels
from decomp.data.windows import cut, paste
from decomp.engines.fast.priors import rough_prior
from decomp.learn.block import joined
from decomp.learn.shapes import robust_mean
from decomp.learn.unit import Shape, envelope, known_shape

Array = NDArray[np.float64]


_LEAST_S, _FLANK_S = 0.007, 0.002  # on either side: unfiltered, a waveform has long, slow flanks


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
        joined(range(s.span.start * factor - flank, s.span.stop * factor + flank), range(-least, least))
        for s, _ in trains
    ]
    firsts = [span.start - conditioning.delay for span in spans]
    starts = [times * factor + first for (_, times), first in zip(trains, firsts, strict=True)]
    channels = count_channels(signal)
    steps = np.diff(signal, axis=0, prepend=signal[:1]).ravel()
    steps[~np.isfinite(steps)] = 0.0
    fits, rest = [np.zeros(len(span) * channels) for span in spans], steps.copy()
    for _, (fit, times) in itertools.product(range(3), zip(fits, starts, strict=True)):
        if len(times):
            change = robust_mean(cut(rest, times[:: 1 + len(times) // 300], len(fit) // channels, channels))[
                0
            ]
            paste(rest, times, np.tile(change, (len(times), 1)), -1.0, channels)
            fit += change
    waveforms = []
    for fit in fits:
        waveform = np.cumsum(fit.reshape(-1, *signal.shape[1:]), axis=0)
        edge = max(2, min(len(waveform) // 20, 8))
        ends = waveform[:edge].mean(axis=0), waveform[-edge:].mean(axis=0)
        waveforms.append(waveform - np.linspace(*ends, len(waveform)))
    steps -= rest
    return waveforms, firsts, signal - np.cumsum(steps.reshape(signal.shape), axis=0)
