"""The first half second of a stream, held back to calibrate on."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner
from decomp.condition.faults import DROPOUT, describe
from decomp.data.signals import by_channel
from decomp.engines.protocol import CALIBRATION_S

Array = NDArray[np.float64]


NO_EVENTS = np.empty((0, 2), np.int64)


class HeldBack(ABC):
    """An engine that calibrates on a fixed count of samples, however they are cut into chunks."""

    def __init__(self, fs: float, channels: int = 1) -> None:
        self._fs, self._count = fs, 0
        self._held = np.empty((round(CALIBRATION_S * fs), channels)[: 1 + (channels > 1)])
        self._skipped = self._received = 0  # samples before the first that is decoded; and in all
        self._conditioner: Conditioner | None = None
        self._messages: list[str] = []

    @abstractmethod
    def _calibrate(self, signal: Array) -> Conditioner | None:
        """Get ready to decode, and return the filter that logs faults; None if the signal is flat."""

    @abstractmethod
    def _decode(self, chunk: Array) -> NDArray[np.int64]: ...

    @abstractmethod
    def _finish(self) -> NDArray[np.int64]: ...

    def start(self, signal: Array) -> None:
        """Calibrate on this signal, and so hold nothing back."""
        self._conditioner = self._calibrate(signal)
        if self._conditioner is not None:
            self._conditioner.position = self._skipped
            self._warn_of_skipped()

    def push(self, chunk: Array) -> NDArray[np.int64]:
        self._received += len(chunk)
        while self._conditioner is None and len(chunk):
            chunk = self._hold(chunk)
            if self._count == len(self._held):
                chunk = np.concatenate([self._release(), chunk])
        return self._decode(chunk) if len(chunk) else NO_EVENTS.copy()

    def close(self) -> NDArray[np.int64]:
        held = self._release() if self._conditioner is None else np.empty(0)
        if self._conditioner is None:
            self._warn_of_skipped()
            return NO_EVENTS.copy()
        events = np.concatenate([self._decode(held) if len(held) else NO_EVENTS, self._finish()])
        self._messages += self._conditioner.faults.take()
        return events[events[:, 1] < self._received]

    def take_warnings(self) -> list[str]:
        messages, self._messages = self._messages, []
        if self._conditioner is not None:
            messages += self._conditioner.faults.take(self._conditioner.position)
        return messages

    def _hold(self, chunk: Array) -> Array:
        """Keep what is still needed, and return the rest."""
        if not self._count:  # a dropout at the very start says nothing about the noise
            live = by_channel(np.isfinite(chunk) & (chunk != 0)).any(axis=1)
            dead = int(np.argmax(live)) if live.any() else len(chunk)
            self._skipped, chunk = self._skipped + dead, chunk[dead:]
        count = min(len(chunk), len(self._held) - self._count)
        self._held[self._count : self._count + count] = chunk[:count]
        self._count += count
        return chunk[count:]

    def _release(self) -> Array:
        """Calibrate on the held samples and return them, or skip them if they are a flat line."""
        held, self._count = self._held[: self._count], 0
        self.start(held)
        if self._conditioner is not None:
            return held
        self._skipped += len(held)
        return held[:0]

    def _warn_of_skipped(self) -> None:
        if self._skipped >= 0.004 * self._fs:
            self._messages.append(describe(DROPOUT, [[0, self._skipped]], self._fs))
