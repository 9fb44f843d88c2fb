"""The samples that a live source has lost, found by their timestamps as they arrive."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from decomp.io.stamps import losses, tolerance

Array = NDArray[np.float64]

_MEMORY_S = 2.0  # of stamps, which show the jitter
_LEAST_S = 0.00025  # A source's clock may be corrected by this much.
_UNSURE_S, _LEARNING_S = 0.1, 0.3  # the least loss that counts while the jitter is still unknown
_LONGEST_HOLD_S = 30.0
_LONGEST_GAP_S = 60.0  # that is filled with NaN


class Gaps:
    """Puts NaN in the place of lost samples.

    A late stamp may mean a loss, or a stall whose backlog is still to come. So `push` holds back the samples
    from such a stamp on, until those that follow have shown which.
    """

    def __init__(self, fs: float, say: Callable[[str], None]) -> None:
        self._fs, self._say, self._count = fs, say, 0
        self._past = np.empty(0)  # the lags of the latest samples, less the losses so far
        self._placed = 0  # the samples and losses so far, even where a gap is too long to fill
        self._held: tuple[Array, Array] | None = None
        self._least, self._measured = _UNSURE_S * fs, 0

    def _lags(self, stamps: Array) -> Array:
        return np.concatenate([self._past, stamps * self._fs - self._placed - np.arange(len(stamps))])

    def _losses(self, stamps: Array) -> list[tuple[int, int, bool]]:
        known = len(self._past)
        if self._count - self._measured > _LEARNING_S * self._fs:
            self._measured = self._count
            self._least = max(tolerance(self._past, self._fs), _LEAST_S * self._fs)
        found = losses(self._lags(stamps), self._fs, self._least, known)
        return [(at - known, count, open_) for at, count, open_ in found]

    def push(self, samples: Array, stamps: Array) -> tuple[Array, Array]:
        """The samples whose place is settled, and their stamps."""
        if self._held:
            samples, stamps = (
                np.concatenate([self._held[0], samples]),
                np.concatenate([self._held[1], stamps]),
            )
        found = self._losses(stamps)
        cut = next((at for at, _, open_ in found if open_), len(stamps))
        cut = cut if len(stamps) - cut < _LONGEST_HOLD_S * self._fs else len(stamps)
        self._held = (samples[cut:], stamps[cut:]) if cut < len(stamps) else None
        return self._filled(samples[:cut], stamps[:cut], [each for each in found if each[0] < cut])

    def flush(self) -> tuple[Array, Array] | None:
        """What is held back, if anything, judged by what has come so far."""
        held, self._held = self._held, None
        return held and self.fill(*held)

    def fill(self, samples: Array, stamps: Array) -> tuple[Array, Array]:
        """Judge these samples at once."""
        return self._filled(samples, stamps, self._losses(stamps))

    def _filled(
        self, samples: Array, stamps: Array, found: list[tuple[int, int, bool]]
    ) -> tuple[Array, Array]:
        lags, known, places = self._lags(stamps), len(self._past), list[int]()
        for at, count, _ in found:
            self._say(
                f"The source lost {count} samples at {(self._count + len(places) + at) / self._fs:.3f} s."
            )
            lags[known + at :] -= count
            self._placed += count
            places += [at] * min(count, round(_LONGEST_GAP_S * self._fs))
        self._past, self._placed = lags[-round(_MEMORY_S * self._fs) :], self._placed + len(stamps)
        if places:
            samples = np.insert(samples, places, np.nan, axis=0)
            stamps = np.insert(stamps, places, stamps[places])
        self._count += len(samples)
        return samples, stamps
