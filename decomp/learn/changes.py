"""A change of the recording that befalls all its units at once: a step of the gain, or a move to other units.

Recruitment adds units and leaves the others as they were. After a change, hardly any train goes on as before.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.order import median
from decomp.learn.shapes import best_lag
from decomp.learn.unit import Shape

Array = NDArray[np.float64]

_SIDE = 8  # spikes on either side of a moment, that show whether a train goes on
_SPARSER = 4.0  # times fewer spikes a second, over all of one side, are another unit's strays
_JUMP = 0.05  # of its energy: a MUAP that changes more at once has not just drifted
_ALIKE = 0.95  # the correlation of one MUAP's two estimates
_SAME_GAIN = 0.15  # in the logarithm; a unit's track follows a smaller step
_ON_TIME = 0.25  # of the usual interval; two neurons seldom take turns so exactly, and at one rate
_MOST = 0.5  # of the units: what all of them should show, some miss through errors
_BY_CHANCE = 0.35  # of the units: as many may find a like one at another site


class Change(NamedTuple):
    sample: int
    gain: float | None  # None if the electrode has moved to other units


class History:
    """One unit through the blocks of a recording."""

    def __init__(self, parts: Sequence[tuple[Shape, Array, Array]]) -> None:
        """Each part has the unit's shape, and its spikes on the block's clock and on the input's."""
        self._spikes = [(shape, time) for shape, times, _ in parts for time in times]
        self.times, half = np.concatenate([np.empty(0), *(part[2] for part in parts)]), _SIDE // 2
        count, first = len(self.times), 0
        # An element for each gap of the train, from the one before its first spike to the one after its last.
        self._jumps, self.steps = np.zeros((2, count + 1))
        for shape, times, _ in parts:
            if len(shape.knots) > 1 and len(times) > _SIDE:
                means = shape.mean_at(times)
                self._jumps[first + half :][: len(times) - _SIDE + 1] = _unlike(
                    means[_SIDE - 1 :], means[: 1 - _SIDE]
                )
                self.steps[first + 1 :][: len(times) - 1] = _unlike(means[1:], means[:-1])
            if first and len(times):
                a, b = self.muap(first - 1), self.muap(first)
                self.steps[first] = best_lag(a, b, shape.channels)[1] / (a @ a + b @ b + 1e-9)
                self._jumps[max(first - half, 0) : first + half] = self.steps[first]
            first += len(times)

    def muap(self, spike: int) -> Array:
        shape, time = self._spikes[min(max(spike, 0), len(self._spikes) - 1)]
        return shape.mean_at(np.array([time]))[0]

    def at(
        self, moments: Array
    ) -> tuple[NDArray[np.bool_], NDArray[np.bool_], NDArray[np.bool_], NDArray[np.bool_]]:
        """Whether it fires before each moment, and after; whether it goes on as it was; and whether it
        pauses or jumps just there."""
        gap = np.searchsorted(self.times, moments)
        counts = np.array([gap, len(self.times) - gap])
        rates = counts / np.array([moments - moments[0] + 1.0, moments[-1] - moments + 1.0])
        earlier, later = (counts >= _SIDE) & (_SPARSER * rates > rates[::-1])
        lengths = np.diff(self.times, prepend=-np.inf, append=np.inf)[gap]
        breaks = (lengths > 2 * median(np.diff(self.times))) | (self.steps[gap] > _JUMP / 2)
        return earlier, later, earlier & later & (self._jumps[gap] < _JUMP), breaks


def _unlike(a: Array, b: Array) -> Array:
    return np.sum((a - b) ** 2, axis=1) / np.sum(a**2 + b**2 + 1e-12, axis=1)


class _Pair(NamedTuple):
    correlation: float
    log_gain: float
    on_time: bool

    @property
    def is_slip(self) -> bool:
        """Whether it is one neuron: its MUAP is much the same, or is like it and keeps its time."""
        return 1.0 - self.correlation + self.log_gain**2 / 2 < (1.0 - _ALIKE) * (3 if self.on_time else 1.3)


def _pair(old: History, new: History, moment: float, channels: int) -> _Pair:
    i, j = (int(np.searchsorted(unit.times, moment)) for unit in (old, new))
    a, b = old.muap(i - _SIDE // 2), new.muap(j + _SIDE // 2)
    product = (a @ a + b @ b - best_lag(a, b, channels)[1]) / 2
    usual, later = median(np.diff(old.times[i - _SIDE : i])), median(np.diff(new.times[j : j + _SIDE]))
    across = (new.times[j] - old.times[i - 1]) / usual
    on_time = (
        abs(later / usual - 1) < _ON_TIME / 2 and abs(across - min(max(round(across), 1), 2)) < _ON_TIME * 1.2
    )
    return _Pair(
        float(product / np.sqrt((a @ a) * (b @ b) + 1e-9)),
        float(0.5 * np.log((b @ b + 1e-9) / (a @ a + 1e-9))),
        bool(on_time),
    )


def find_change(units: Sequence[History], channels: int) -> Change | None:
    """The clearest change, if there is any."""
    units = [unit for unit in units if len(unit.times) >= 2 * _SIDE]
    if len(units) < 2:
        return None
    every = np.sort(np.concatenate([unit.times for unit in units]))
    moments = ((every[1:] + every[:-1]) / 2)[:: 1 + len(every) // 50_000]
    earlier, later, steady, breaks = np.array([unit.at(moments) for unit in units]).swapaxes(0, 1)
    fewer = np.minimum(earlier.sum(axis=0), later.sum(axis=0))
    clarity = np.where(fewer >= 2, _MOST * fewer - steady.sum(axis=0), 0.0)
    if clarity.max() <= 0:
        return None
    close = (np.abs(moments - moments[clarity.argmax()]) < _SIDE * np.median(np.diff(units[0].times))) & (
        clarity > 0
    )
    best = int(np.argmax(np.where(close, (breaks & ~steady).sum(axis=0), -1)))
    olds, news = (
        [unit for unit, on in zip(units, side[:, best], strict=True) if on] for side in (earlier, later)
    )
    table = [[_pair(old, new, moments[best], channels) for new in news] for old in olds]
    pairs = [max(row) for row in (table if len(olds) <= len(news) else zip(*table, strict=True))]
    gain = float(np.median([pair.log_gain for pair in pairs]))
    if (
        np.mean([pair.correlation > _ALIKE and abs(pair.log_gain - gain) < _SAME_GAIN for pair in pairs])
        > _MOST
    ):
        return Change(round(moments[best]), float(np.exp(gain))) if abs(gain) > _SAME_GAIN else None
    return (
        None if np.mean([pair.is_slip for pair in pairs]) > _BY_CHANCE else Change(round(moments[best]), None)
    )
