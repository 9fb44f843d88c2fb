"""The thread that empties an LSL inlet. liblsl drops what still waits in one when its source closes."""

import atexit
import collections
import contextlib
import threading
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

POLL_S, SILENT_S, LONGEST_READ_S = 0.001, 1.0, 0.25
_SAME_CLOCK_S = 0.05


class Chunk(NamedTuple):
    samples: Array
    stamps: Array  # on the source's own clock, which no correction makes step


def connect(lsl: Any, info: Any) -> Any:
    """Only a stream that has a source id can be recovered."""
    return lsl.StreamInlet(info, recover=bool(info.source_id()))


def _identity(info: Any) -> tuple[Any, ...]:
    return info.source_id() or info.uid(), info.nominal_srate(), info.channel_count(), info.channel_format()


class Receiver:
    """If the stream goes away, the next one of its name takes its place.

    Attributes
    ----------
    offset_s : float
        What brings the stamps to this machine's clock.
    changed : bool
        The source came back with another rate or other channels, and nothing more will come.
    """

    def __init__(self, lsl: Any, inlet: Any, info: Any, columns: int | list[int]) -> None:
        self._lsl, self._inlet, self._name, self._columns = lsl, inlet, info.name(), columns
        self._identity, self._size = _identity(info), round(LONGEST_READ_S * info.nominal_srate())
        self.chunks, self.offset_s, self.changed = collections.deque[Chunk](), 0.0, False
        self.received, self._shift_s = 0, 0.0
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        if self._thread.ident is None:
            atexit.register(self.close)
            self._thread.start()

    def close(self) -> None:
        atexit.unregister(self.close)
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()

    def _correction(self, wait_s: float) -> float | None:
        with contextlib.suppress(self._lsl.util.TimeoutError):
            return float(self._inlet.time_correction(wait_s))
        return None

    def _run(self) -> None:
        with contextlib.suppress(self._lsl.util.LostError):
            self.offset_s = self._correction(5.0) or 0.0
        heard = corrected = time.monotonic()
        while not self._stop.is_set() and not self.changed:
            try:
                if self._inlet and self._pull():
                    heard = time.monotonic()
                    if heard - corrected > SILENT_S and (offset_s := self._correction(0.0)) is not None:
                        self.offset_s, corrected = offset_s - self._shift_s, heard
                elif self._inlet is None or time.monotonic() - heard > SILENT_S:
                    self._look_for_another()
                    heard = time.monotonic()
            except (self._lsl.util.LostError, self._lsl.util.TimeoutError):
                self._inlet = None
            self._stop.wait(POLL_S)

    def _pull(self) -> bool:
        before = self.received
        while not self._stop.is_set():
            samples, stamps = self._inlet.pull_chunk(0.0, self._size)
            if len(stamps):
                chosen = np.array(samples, np.float64)[:, self._columns]
                self.chunks.append(Chunk(chosen, np.array(stamps) + self._shift_s))
                self.received += len(stamps)
            if len(stamps) < self._size:
                break
        return self.received > before

    def _look_for_another(self) -> None:
        found = self._lsl.resolve_byprop("name", self._name, 2 if self._inlet else 1, 0.3)
        if not found or (self._inlet and self._identity in map(_identity, found)):
            return
        self.changed = _identity(found[0])[1:3] != self._identity[1:3]
        if not self.changed:
            self._inlet, self._identity = connect(self._lsl, found[0]), _identity(found[0])
            if (offset_s := self._correction(5.0)) is not None:
                shift_s = offset_s - self.offset_s  # Another machine has another clock.
                self._shift_s = shift_s if abs(shift_s - self._shift_s) > _SAME_CLOCK_S else self._shift_s
