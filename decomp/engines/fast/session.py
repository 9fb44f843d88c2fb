"""A decoder on the input's own clock and scale."""

import math

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner, Conditioning
from decomp.data.templates import Templates
from decomp.engines.fast.build import prior_template
from decomp.engines.fast.decoder import Decoder
from decomp.engines.fast.settings import Settings
from decomp.engines.fast.state import BLOCK

Array = NDArray[np.float64]


def start_decoder(conditioning: Conditioning, templates: Templates, settings: Settings) -> Decoder:
    """A decoder for the output of this conditioning, whose times refer to the templates' anchors."""
    factor, delay = conditioning.factor, conditioning.delay
    fs = conditioning.fs / factor
    span = slice(delay // factor, (delay + templates.waveforms.shape[1]) // factor + 1)
    priors = [prior_template(conditioning.waveform(w, rough=True), span, fs) for w in templates.waveforms]
    anchors = templates.anchors / factor - [first for _, _, first in priors]
    decoder = Decoder(fs, [prior[:2] for prior in priors], anchors.tolist(), settings)
    if settings.max_delay_ms is not None:
        # A spike forks up to `late` samples after its anchor, and the lag is enforced once in a block.
        late = np.max(decoder.splits() - anchors) + 2
        lag = math.floor(settings.max_delay_ms * 1e-3 * fs - BLOCK - late)
        if lag < 0:
            least_ms = math.ceil((BLOCK + late) / fs * 1e4) / 10
            raise ValueError(f"max_delay_ms must be at least {least_ms:g} for these templates at this rate.")
        decoder.model["max_lag"] = min(lag, decoder.model["max_lag"][0])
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
