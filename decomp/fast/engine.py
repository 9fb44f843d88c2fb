"""The fast engine on the input's own clock and scale."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner, Conditioning, calibrate
from decomp.condition.opening import Opening
from decomp.engines import parse_options
from decomp.fast.build import prior_template
from decomp.fast.decoder import Decoder
from decomp.fast.settings import Settings
from decomp.fast.state import BLOCK
from decomp.templates import Templates

Array = NDArray[np.float64]

_NO_EVENTS = np.empty((0, 2))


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


@functools.cache
def _load_kernels() -> None:
    """Compile the kernels or read them from disk, so that no `push` of a live signal has to."""
    noise = np.random.default_rng(0).normal(size=1000)
    FastEngine(5000.0, Templates(10.0 * noise[None, :16], np.zeros(1, np.int64)), preview=noise).push(noise)


class FastEngine:
    """Without a preview, holds back the first half second to calibrate on."""

    def __init__(self, fs: float, templates: Templates, preview: Array | None = None, **options: Any) -> None:
        self._fs, self._given, self._settings = fs, templates, parse_options(Settings, options)
        self._session: Session | None = None
        self._opening = Opening(fs)
        self._messages: list[str] = []
        if preview is None:
            _load_kernels()
        else:
            self._start(preview)

    def push(self, chunk: Array) -> NDArray[np.int64]:
        while self._session is None and len(chunk):
            chunk = self._opening.hold(chunk)
            if self._opening.full:
                chunk = np.concatenate([self._release(), chunk])
        return self._finish(_NO_EVENTS if self._session is None else self._session.push(chunk))

    def close(self) -> NDArray[np.int64]:
        held = self._release() if self._session is None else np.empty(0)
        if self._session is None:
            self._messages += self._opening.warnings()
            return self._finish(_NO_EVENTS)
        events = np.concatenate([self._session.push(held), self._session.close()])
        self._messages += self._session.conditioner.faults.take()
        return self._finish(events)

    def take_warnings(self) -> list[str]:
        messages, self._messages = self._messages, []
        if self._session is not None:
            messages += self._session.conditioner.faults.take(self._session.conditioner.position)
        return messages

    def _finish(self, events: Array) -> NDArray[np.int64]:
        samples = np.rint(events).astype(np.int64)
        if len(samples):
            samples[:, 1] += self._opening.skipped
        return samples

    def _release(self) -> Array:
        """Calibrate on the held samples and return them, or skip them if they are a flat line."""
        held = self._opening.release()
        self._start(held)
        if self._session is not None:
            return held
        self._opening.skipped += len(held)
        return held[:0]

    def _start(self, signal: Array) -> None:
        conditioning = calibrate(signal, self._fs, self._given.waveforms, whiten=self._settings.whiten)
        if conditioning is not None:
            self._session = Session(conditioning, start_decoder(conditioning, self._given, self._settings))
            self._session.conditioner.position = self._opening.skipped
            self._messages += self._opening.warnings()
