"""The fast engine on the input's own clock and scale."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner, Conditioning, calibrate
from decomp.condition.faults import DROPOUT, describe
from decomp.engines import parse_options
from decomp.fast.build import prior_template
from decomp.fast.decoder import Decoder
from decomp.fast.settings import Settings
from decomp.fast.state import BLOCK
from decomp.templates import Templates

Array = NDArray[np.float64]

CALIBRATION_S = 0.5
_NO_EVENTS = np.empty((0, 2))


def start_decoder(conditioning: Conditioning, templates: Templates, settings: Settings) -> Decoder:
    """A decoder for the output of this conditioning, whose times refer to the templates' anchors."""
    factor, delay = conditioning.factor, conditioning.delay
    fs = conditioning.fs / factor
    span = slice(delay // factor, (delay + templates.waveforms.shape[1]) // factor + 1)
    priors = [prior_template(conditioning.waveform(w), span, fs) for w in templates.waveforms]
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


def to_samples(events: Array) -> NDArray[np.int64]:
    return np.rint(events).astype(np.int64)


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


class FastEngine:
    """Holds back the first half second of signal, calibrates on it, and from then on decodes as it goes."""

    def __init__(self, fs: float, templates: Templates, preview: Array | None = None, **options: Any) -> None:
        self._fs, self._given, self._settings = fs, templates, parse_options(Settings, options)
        self._session: Session | None = None
        self._held, self._n_held, self._skipped = np.empty(round(CALIBRATION_S * fs)), 0, 0
        self._messages: list[str] = []
        if preview is not None:
            self._start(preview)

    def push(self, chunk: Array) -> NDArray[np.int64]:
        if self._session is None:
            return to_samples(self._hold(chunk))
        events = self._session.push(chunk)
        if len(events):
            events[:, 1] += self._skipped
        return to_samples(events)

    def close(self) -> NDArray[np.int64]:
        first = self._release() if self._session is None else _NO_EVENTS
        if self._session is None:
            self._note_skipped()
            return to_samples(first)
        rest = self._session.close() + np.array([0, self._skipped])
        self._messages += self._session.conditioner.faults.take()
        return to_samples(np.concatenate([first, rest]))

    def take_warnings(self) -> list[str]:
        messages, self._messages = self._messages, []
        if self._session is not None:
            messages += self._session.conditioner.faults.take(self._session.received + self._skipped)
        return messages

    def _hold(self, chunk: Array) -> Array:
        while len(chunk):
            if not self._n_held:  # a dropout at the very start says nothing about the noise
                live = np.isfinite(chunk) & (chunk != 0)
                dead = int(np.argmax(live)) if live.any() else len(chunk)
                self._skipped, chunk = self._skipped + dead, chunk[dead:]
            count = min(len(chunk), len(self._held) - self._n_held)
            self._held[self._n_held : self._n_held + count] = chunk[:count]
            self._n_held, chunk = self._n_held + count, chunk[count:]
            if self._n_held == len(self._held):
                events = self._release()
                if self._session is not None:
                    return np.concatenate([events, self.push(chunk)])
        return _NO_EVENTS

    def _release(self) -> Array:
        held, self._n_held = self._held[: self._n_held], 0
        self._start(held)
        if self._session is None:
            self._skipped += len(held)
            return _NO_EVENTS
        self._note_skipped()
        self._session.conditioner.position = self._skipped
        return self._session.push(held) + np.array([0, self._skipped])

    def _start(self, signal: Array) -> None:
        conditioning = calibrate(signal, self._fs, self._given.waveforms, whiten=self._settings.whiten)
        if conditioning is not None:
            self._session = Session(conditioning, start_decoder(conditioning, self._given, self._settings))

    def _note_skipped(self) -> None:
        if self._skipped >= 0.004 * self._fs:
            self._messages.append(describe(DROPOUT, [[0, self._skipped]], self._fs))
