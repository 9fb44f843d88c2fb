"""The fast engine behind the protocol."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner, calibrate
from decomp.condition.faults import DROPOUT, describe
from decomp.data.templates import Templates
from decomp.engines.fast.batch import decode_recording
from decomp.engines.fast.session import Session, start_decoder
from decomp.engines.fast.settings import HURRIED_EFFORT, Settings
from decomp.engines.opening import HeldBack
from decomp.engines.protocol import Decoded, parse_options, too_short

Array = NDArray[np.float64]


@functools.cache
def load_kernels(several: bool) -> None:
    """Compile the kernels or read them from disk, so that no `push` of a live signal has to."""
    noise = np.random.default_rng(0).normal(size=(1000, 2) if several else 1000)
    templates = Templates(10.0 * noise[None, :16], np.zeros(1, np.int64))
    FastEngine.decode(noise, 5000.0, templates, {}, 1, 1, lambda _: None)


class FastEngine(HeldBack):
    def __init__(self, fs: float, templates: Templates, **options: Any) -> None:
        super().__init__(fs, templates.channels)
        self._given, self._settings = templates, parse_options(Settings, options)
        load_kernels(templates.channels > 1)

    @classmethod
    def decode(
        cls,
        signal: Array,
        fs: float,
        templates: Templates,
        options: dict[str, Any],
        passes: int,
        threads: int,
        done: Callable[[int], None],
    ) -> Decoded:
        settings = parse_options(Settings, options)
        if too_short(signal, templates):
            return Decoded(np.empty((0, 2)), templates.waveforms, [])
        conditioning = calibrate(signal, fs, templates.waveforms, whiten=settings.whiten)
        if conditioning is None:
            return Decoded(np.empty((0, 2)), templates.waveforms, [describe(DROPOUT, [[0, len(signal)]], fs)])
        whole = decode_recording(signal, conditioning, templates, settings, passes, threads, done)
        return Decoded(whole.events, whole.refit.waveforms(), [*conditioning.notes, *whole.faults.take()])

    @classmethod
    def wants_bystanders(cls, options: dict[str, Any]) -> bool:
        settings = parse_options(Settings, options)
        # Under a narrow beam, broken trains are more likely the search's fault, and its user wants speed.
        return settings.bystanders and settings.paths >= 64

    def hurry(self, behind: bool) -> None:
        if self._conditioner is not None:
            self._session.decoder.bound_effort(HURRIED_EFFORT if behind else self._settings.max_effort)

    def _calibrate(self, signal: Array) -> Conditioner | None:
        conditioning = calibrate(signal, self._fs, self._given.waveforms, whiten=self._settings.whiten)
        if conditioning is None:
            return None
        self._messages += conditioning.notes
        self._session = Session(conditioning, start_decoder(conditioning, self._given, self._settings))
        return self._session.conditioner

    def _decode(self, chunk: Array) -> NDArray[np.int64]:
        return self._whole(self._session.push(chunk))

    def _finish(self) -> NDArray[np.int64]:
        return self._whole(self._session.close())

    def _whole(self, events: Array) -> NDArray[np.int64]:
        samples = np.rint(events).astype(np.int64)
        if len(samples):
            samples[:, 1] += self._skipped
        return samples
