"""The first half second of a stream, held back to calibrate on."""

import numpy as np
from numpy.typing import NDArray

from decomp.condition.faults import DROPOUT, describe
from decomp.engines import CALIBRATION_S

Array = NDArray[np.float64]


class Opening:
    """Collects samples up to a fixed count, however they are cut into chunks."""

    def __init__(self, fs: float) -> None:
        self.skipped = 0  # samples before the first that is held
        self._fs, self._held, self._count = fs, np.empty(round(CALIBRATION_S * fs)), 0

    @property
    def full(self) -> bool:
        return self._count == len(self._held)

    def hold(self, chunk: Array) -> Array:
        """Keep what is still needed, and return the rest."""
        if not self._count:  # a dropout at the very start says nothing about the noise
            live = np.isfinite(chunk) & (chunk != 0)
            dead = int(np.argmax(live)) if live.any() else len(chunk)
            self.skipped, chunk = self.skipped + dead, chunk[dead:]
        count = min(len(chunk), len(self._held) - self._count)
        self._held[self._count : self._count + count] = chunk[:count]
        self._count += count
        return chunk[count:]

    def release(self) -> Array:
        """Return the samples, which stay valid until the next `hold`."""
        held, self._count = self._held[: self._count], 0
        return held

    def warnings(self) -> list[str]:
        lost = self.skipped >= 0.004 * self._fs
        return [describe(DROPOUT, [[0, self.skipped]], self._fs)] if lost else []
