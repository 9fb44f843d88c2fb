"""What a block's units leave of its signal, and what that costs to state.

The cost is -log p on the best path through the levels that clutter may have on each channel. It is kept tile
by tile, so that a change is paid for only where it was made, and can be taken back as cheaply.
"""

import math

import numpy as np
from numpy.typing import NDArray

from decomp.data.jit import entry, fastmath_entry, kernel
from decomp.data.windows import paste

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

STRIDE, _LEVELS, _RATIO = 4, 11, 4.0  # clutter's variance is a power of this ratio, for so many samples
_ONSET_NATS, _STEP_NATS = 7.0, 1.5  # to enter clutter, and for each step between its levels
_TILE = 8  # strides
_REACH = 8  # samples by which interpolation widens a waveform


@kernel
def _in_clutter(costs: Array, squares: float, extra: float) -> float:
    """One step of the Viterbi algorithm. The levels' costs stay relative to the best, which is returned."""
    calm = costs[0]
    for level in range(2, _LEVELS):
        costs[level] = min(costs[level], costs[level - 1] + _STEP_NATS)
    for level in range(_LEVELS - 2, -1, -1):
        costs[level] = min(costs[level], costs[level + 1] + _STEP_NATS)
    best = costs[0] = costs[0] + 0.5 * squares
    spread = math.log(extra * _RATIO**2)
    for level in range(1, _LEVELS):
        extra *= _RATIO
        # From the third level on, log(1 + extra) is all but linear.
        size = (
            spread + (level - 2) * math.log(_RATIO) + 1.0 / extra if extra > 10.0 else math.log(1.0 + extra)
        )
        costs[level] = min(costs[level], calm + _ONSET_NATS + 0.5 * level) + 0.5 * (
            squares / (1.0 + extra) + STRIDE * size
        )
        best = min(best, costs[level])
    for level in range(_LEVELS):
        costs[level] -= best
    return best


@fastmath_entry
def _score(
    values: Array, variance: Array, noise: float, channels: int, stale: Mask, calm: Mask, nats: Array
) -> None:
    """Score the stale tiles again, and those next to them that clutter runs into or comes from."""
    costs = np.empty(_LEVELS)
    for channel in range(channels):
        tile = 0
        while tile < len(stale):
            if not stale[tile]:
                tile += 1
                continue
            while not calm[tile, channel]:
                tile -= 1
            quiet = True
            while True:
                for stride in range(tile * _TILE, (tile + 1) * _TILE):
                    squares, weights, product = 0.0, 0.0, 1.0
                    for k in range(STRIDE):
                        at = np.uintp((stride * STRIDE + k) * channels + channel)
                        own = noise + max(variance[at], 0.0)
                        squares, weights, product = (
                            squares + values[at] ** 2 / own,
                            weights + 1.0 / own,
                            product * own,
                        )
                    if quiet and squares < 3.0 * STRIDE:  # as most of a recording is
                        cost = 0.5 * squares
                    else:
                        if quiet:
                            costs[:], costs[0] = 2.0 * _ONSET_NATS, 0.0
                        cost = _in_clutter(costs, squares, noise * weights / STRIDE + 1e-9)
                        quiet = costs[0] == 0.0 and min(costs[1], costs[2]) > _ONSET_NATS - 1.0
                    nats[channel, stride] = cost + 0.5 * math.log(product)
                tile += 1
                if tile == len(stale):
                    break
                was, calm[tile, channel] = calm[tile, channel], quiet
                if quiet and was and not stale[tile]:
                    break


@entry
def spread(variance: Array, starts: Array, rest: Array, gain: float, channels: int) -> None:
    for start in starts:
        first = round(start) * channels
        for k in range(max(0, -first), min(len(rest), len(variance) - first)):
            variance[np.uintp(first + k)] += gain * rest[np.uintp(k)]


@entry
def _touch(starts: Array, length: int, stale: Mask, saved: Mask, now: Array, then: Array) -> None:
    """Mark the tiles under some waveforms as stale, and save those that have not been yet."""
    size = now.shape[1] // len(stale)
    for start in starts:
        first, last = (
            (int(start) - _REACH) // (_TILE * STRIDE),
            (int(start) + length + _REACH) // (_TILE * STRIDE),
        )
        for tile in range(max(first, 0), min(last + 1, len(stale))):
            stale[tile] = True
            if not saved[tile]:
                saved[tile] = True
                _copy(now, then, tile * size, size)


@kernel
def _copy(source: Array, target: Array, start: int, size: int) -> None:
    for row in range(2):
        for k in range(np.uintp(start), np.uintp(start + size)):
            target[row, k] = source[row, k]


@entry
def _restore(saved: Mask, now: Array, then: Array) -> None:
    size = now.shape[1] // len(saved)
    for tile in range(len(saved)):
        if saved[tile]:
            _copy(then, now, tile * size, size)


class Residual:
    """`values` is the signal less the units' spikes, and `variance` what those add to the noise's."""

    def __init__(self, size: int, channels: int) -> None:
        tiles = size // (_TILE * STRIDE * channels) + 1
        self._channels, self._noise = channels, 0.0
        self._now, self._then = (np.zeros((2, tiles * _TILE * STRIDE * channels)) for _ in range(2))
        self.values, self.variance = self._now[:, :size]
        self._stale, self._saved = np.ones(tiles, bool), np.ones(tiles, bool)
        self._calm, self._nats = np.ones((tiles, channels), bool), np.zeros((channels, tiles * _TILE))

    def reset(self, values: NDArray[np.floating], variance: NDArray[np.floating]) -> None:
        self._now[:, len(values) :] = 0.0
        self.values[:], self.variance[:], self._stale[:] = values, variance, True

    def add(self, starts: Array, waves: Array, rest: Array, sign: float) -> None:
        """Explain some spikes, or (`sign` -1) take that back."""
        _touch(starts, len(rest) // self._channels, self._stale, self._saved, self._now, self._then)
        paste(self.values, starts, waves, -sign, self._channels)
        spread(self.variance, starts, rest, sign, self._channels)

    def nats(self, noise: float) -> Array:
        """The cost of each stride on each channel."""
        if noise != self._noise:
            self._noise, self._stale[:] = noise, True
        if self._stale.any():
            _score(self._now[0], self._now[1], noise, self._channels, self._stale, self._calm, self._nats)
            self._stale[:] = False
        return self._nats

    def totals(self, noise: float) -> Array:
        """The cost up to each stride."""
        return np.concatenate([[0.0], np.cumsum(self.nats(noise).sum(axis=0))])

    def mark(self, noise: float) -> None:
        """Remember the present state, for `undo`."""
        self._marked = self.nats(noise).copy(), self._calm.copy()
        self._saved[:] = False

    def undo(self) -> None:
        _restore(self._saved, self._now, self._then)
        (self._nats, self._calm), self._stale[:] = self._marked, False
        self.keep()

    def keep(self) -> None:
        self._saved[:] = True
