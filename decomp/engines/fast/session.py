"""A decoder on the input's own clock and scale."""

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner, Conditioning
from decomp.data.templates import Templates
from decomp.engines.fast.decoder import Decoder
from decomp.engines.fast.priors import rough_prior
from decomp.engines.fast.settings import Settings

Array = NDArray[np.float64]


def start_decoder(conditioning: Conditioning, templates: Templates, settings: Settings) -> Decoder:
    """A decoder for the output of this conditioning, whose times refer to the templates' anchors."""
    factor, delay, channels = conditioning.factor, conditioning.delay, conditioning.channels
    fs = conditioning.fs / factor
    span = slice(delay // factor, (delay + templates.waveforms.shape[1]) // factor + 1)
    priors = [
        rough_prior(conditioning.waveform(waveform, rough=True), span, anchor / factor, fs, channels)
        for waveform, anchor in zip(templates.waveforms, templates.anchors, strict=True)
    ]
    decoder = Decoder(fs, priors, settings, channels=channels)
    if settings.max_delay_ms is not None and (least_ms := decoder.bound_delay(settings.max_delay_ms)):
        raise ValueError(f"max_delay_ms must be at least {least_ms:g} for these templates at this rate.")
    return decoder


class Session:
    """One run of a decoder over a signal. Its events are rows of unit and time, in fractions of a sample."""

    def __init__(self, conditioning: Conditioning, decoder: Decoder) -> None:
        self.decoder, self.conditioner = decoder, Conditioner(conditioning)
        self._factor, self.received = conditioning.factor, 0

    def push(self, chunk: Array) -> Array:
        self.received += len(chunk)
        return self._on_input_clock(self.decoder.push(self.conditioner.push(chunk)))

    def close(self) -> Array:
        events = np.concatenate([self.decoder.push(self.conditioner.close()), self.decoder.close()])
        events = self._on_input_clock(events)
        return events[events[:, 1] < self.received - 0.5]

    def _on_input_clock(self, events: Array) -> Array:
        if len(events):
            events[:, 1] *= self._factor
            events = events[events[:, 1] > -0.5]
        return events
