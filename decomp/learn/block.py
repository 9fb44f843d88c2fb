"""A set of units on one block of conditioned signal, and changes to that set."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.condition import MISSING, Conditioning
from decomp.condition.calibrate import NARROW
from decomp.data.jit import entry
from decomp.data.order import median, quantile, quantiles
from decomp.data.trains import REACH_S, near
from decomp.data.windows import cut, paste
from decomp.learn.levels import gap_levels, residual_levels
from decomp.learn.objective import SPIKE_NATS, TEMPER, Unit, background_nats, explain
from decomp.learn.residual import STRIDE, Residual
from decomp.learn.shapes import robust_mean
from decomp.learn.unit import Shape, envelope, extent, fit_shape

Array = NDArray[np.float64]

STEADY_NATS = 0.55  # of rhythm, for each spike; a mixture of two units has far less
CALM = 1.2  # of `Block.unrest`: the units leave only noise
MIN_SPIKES = 4  # that a shape can be fitted to
SAME_S = 0.0025  # two spikes of one unit cannot be closer
MAIN_S = 0.003  # on either side of its peak, that any waveform may fill
_LEAST_NOISE = 1.1  # of the calibrated level, which is that of the calmest windows
_CALM_SHARE = 0.3  # of the windows
_AMID_S = 0.1  # about one interval
_UNEVEN = 1.2  # times its calm level, which it reaches by chance
_NOTHING = np.array([0, MISSING], np.float32)
_SURVEYED = 120  # spikes are plenty to tell how far a waveform reaches


@entry
def _slices(variance: Array, starts: NDArray[np.int64], size: int) -> Array:
    rows = np.empty((len(starts), size))
    for row, start in enumerate(starts):
        for k in range(size):
            rows[row, k] = max(variance[start + k], 0.0) if 0 <= start + k < len(variance) else 1e-4 * MISSING
    return rows


class Block:
    """`residual` is the signal less the units' spikes, and `variance` what those add to the noise's.

    Their channels are interleaved.
    """

    def __init__(
        self,
        rows: NDArray[np.float32],
        conditioning: Conditioning,
        stretch: NDArray[np.bool_] | None = None,
        each: Any = map,
    ) -> None:
        """`each` is a `map` that may use threads."""
        self.all_rows, self.each = rows, each
        if stretch is not None:  # The samples outside it count as missing.
            rows = np.where(np.repeat(stretch, conditioning.channels)[: len(rows), None], rows, _NOTHING)
        self.conditioning = conditioning
        self.fs, self.rows, self.noise = conditioning.fs / conditioning.factor, rows, 1.2
        self._band = NARROW if conditioning.factor > 1 else 1.0  # the share of the band that holds noise
        self.channels, self.length = conditioning.channels, len(rows) // conditioning.channels
        self.valid, self._left = rows[:, 1] < 1e-6 * MISSING, Residual(len(rows), self.channels)
        self._whole = np.where(self.valid, rows[:, 0], 0.0), np.minimum(rows[:, 1], 1e-4 * MISSING)
        self.residual, self.variance = self._left.values, self._left.variance
        self.effort = np.zeros(len(rows))  # the variance that the background has beyond its calm level
        self.units: list[Unit] = []
        self.refractory = True  # unless its units are seen to fire at random
        self.settled = False  # whether the last round of moves changed nothing
        self.clear()

    def within(self, stretch: NDArray[np.bool_]) -> "Block":
        """The same units and spikes, on another stretch of the signal."""
        block = Block(self.all_rows, self.conditioning, stretch, self.each)
        block.noise = self.noise
        block.place((unit.shape, unit.times, unit.name) for unit in self.units)
        return block

    @cached_property
    def gaps(self) -> Array:
        """For each sample, the signal's power between the potentials."""
        return gap_levels(np.where(self.valid, self.rows[:, 0], np.nan).reshape(-1, self.channels), self.fs)

    def clear(self) -> None:
        self.units = []
        self._left.reset(self._whole[0], self._whole[1] + self.effort)

    def misfit(self) -> Array:
        """What the residual costs up to each stride."""
        return self._left.totals(self.noise)

    def objective(self) -> float:
        """J of `decomp.learn.objective`."""
        return sum(unit.worth for unit in self.units) - TEMPER * float(self._left.nats(self.noise).sum())

    def cut(self, values: Array, starts: Array, length: int) -> Array:
        return cut(values, starts, length, self.channels)

    def paste(self, values: Array, starts: Array, windows: Array, gain: float) -> None:
        paste(values, starts, windows, gain, self.channels)

    def attempt(self, change: Callable[[], object], loan: float = 0.0) -> bool:
        """Make a change, and keep it only if it raises J, with the help of a `loan`."""
        before, units = self.objective(), list(self.units)
        self._left.mark(self.noise)
        change()
        if not (kept := self.objective() + loan > before):
            self._left.undo()
            self.units = units
        self._left.keep()
        return kept

    def put(self, unit: Unit) -> Unit:
        self._apply(unit, unit.times, unit.waves, 1.0)
        self.units.append(unit)
        return unit

    def lift(self, *units: Unit) -> None:
        """Take units away, and so put their spikes back into the residual."""
        for unit in units:
            self._apply(unit, unit.times, unit.waves, -1.0)
            self.units.remove(unit)

    def thin(self, unit: Unit, gone: NDArray[np.bool_]) -> Unit:
        """Take some of a unit's spikes away."""
        if not gone.any():
            return unit
        self._apply(unit, unit.times[gone], unit.waves[gone], -1.0)
        rest = replace(unit, times=unit.times[~gone], waves=unit.waves[~gone], costs=unit.costs[~gone])
        self.units[self.units.index(unit)] = rest
        return rest

    def place(self, trains: Iterable[tuple[Shape, Array, int]]) -> list[Unit]:
        """Add units of known shapes, each with its times and its name."""
        rough = [
            self.put(Unit(shape, times, shape.mean_at(times), np.zeros(len(times)), self.fs, name))
            for shape, times, name in trains
        ]
        placed = []
        for unit in rough:
            self.lift(unit)
            placed.append(self._settle(unit.shape, unit.times, unit.waves, unit.name))
        return placed

    def extend(self, additions: Iterable[tuple[Unit, Array]]) -> None:
        """Give units further spikes."""
        pairs = [(unit, times[~near(times, unit.times, 0.001 * self.fs)]) for unit, times in additions]
        pairs = [(unit, times) for unit, times in pairs if len(times)]
        for (unit, _), new in zip(pairs, self.place((u.shape, t, u.name) for u, t in pairs), strict=True):
            self._join(unit, new)

    def _join(self, unit: Unit, new: Unit) -> None:
        order = np.argsort(np.concatenate([unit.times, new.times]))
        times, waves, costs = (
            np.concatenate(pair)[order]
            for pair in ((unit.times, new.times), (unit.waves, new.waves), (unit.costs, new.costs))
        )
        self.units.remove(new)
        self.units[self.units.index(unit)] = replace(unit, times=times, waves=waves, costs=costs)

    def fit(
        self,
        times: Array,
        name: int = -1,
        known: range = range(0),
        *,
        survey: bool = True,
        close: bool = False,
    ) -> Unit:
        """Add a unit that is fitted to the residual at these times.

        Its samples are the `known` ones, counted from a spike's time, or those that a `survey` shows.
        One that stays `close` to them looks for no satellite.
        """
        span = self._extent(times, known, close) if survey else known
        windows = self._windows(times, span)
        power = envelope(median(windows[:: 1 + len(times) // 30]) ** 2, self.fs, self.channels) + 1e-9
        others = self._variances(times + span.start, len(span)) @ power / power.sum()
        trust = 1.0 / (1.0 + others / (3.0 * self.noise + 0.01 * power @ power / power.sum())) + 1e-6
        effort = self.effort.take(times.astype(np.intp) * self.channels, mode="clip")
        noise = self.noise + float(median(effort))
        shape, means = fit_shape(times, windows, trust, span.start, noise, self.fs, self.channels)
        return self._settle(shape, times, means, name)

    def peeled(self, unit: Unit) -> Array:
        """A unit's spikes with all others taken away."""
        return unit.waves + self.cut(self.residual, unit.times + unit.shape.first, len(unit.shape.span))

    def leftovers(self, unit: Unit) -> Array:
        """By how many SDs the residual's power under each of a unit's spikes exceeds that of noise."""
        starts, length = unit.times + unit.shape.first, len(unit.shape.span)
        weights = np.sqrt(envelope(unit.shape.mean**2, self.fs, self.channels)) + 1e-9
        squares = self.cut(self.residual, starts, length) ** 2 / (
            self._variances(starts, length) + self.noise
        )
        return (squares - 1.0) @ weights / np.sqrt(2.0 * weights @ weights / self._band)

    def spike_worth(self, unit: Unit) -> Array:
        """What each of a unit's spikes adds to J, but for its train's rhythm."""
        before = self.misfit()
        self._left.mark(self.noise)
        self._apply(unit, unit.times, unit.waves, -1.0)
        gains = self.misfit() - before
        self._left.undo()
        middles = unit.times + unit.shape.first + len(unit.shape.span) / 2
        edges = np.r_[0, (middles[1:] + middles[:-1]) // (2 * STRIDE), len(gains) - 1].astype(np.intp)
        fits = np.diff(gains[edges.clip(0, len(gains) - 1)])[: len(middles)]
        return TEMPER * (fits - unit.costs - SPIKE_NATS - background_nats(self.fs))

    def active(self) -> NDArray[np.bool_]:
        """Mark the samples amid the spikes, or all if there is none. Rest does not show their background."""
        times, size = (
            np.sort(np.concatenate([[], *(unit.times for unit in self.units)])),
            round(_AMID_S * self.fs),
        )
        amid = near(np.arange(size // 2, self.length + size, size), times, size) | (not len(times))
        return np.repeat(amid, size)[: self.length]

    def unrest(self) -> float:
        """How unevenly the residual's power is spread over time. Gaussian noise alone gives about 1."""
        windows = self.residual[: self.length // 32 * 32 * self.channels].reshape(-1, 32, self.channels)
        powers = np.einsum("wkc,wkc->wc", windows, windows)[self.active()[::32][: len(windows)]]
        if not powers.any():
            return 1.0
        usual, loud = quantiles(powers[powers > 0], 0.5, 0.9)
        return float(loud / usual / 1.4)  # that ratio, for a χ² of about 30

    def measure_noise(self) -> None:
        """Measure the background on what the units leave: its calm level, and what effort adds to that.

        Many units and their modes can fit a part of the background itself. So its level is never taken to
        be lower than the gaps between the potentials show.
        """
        own = self.variance - self.effort
        left = np.where(self.valid & (own < self.noise + self.effort), self.residual, np.nan)
        middles, levels = residual_levels(left.reshape(-1, self.channels), self.fs)
        if (amid := self.active()[middles]).any():
            gaps = self.gaps[middles]
            least = _LEAST_NOISE * gaps / (quantile(gaps[amid], _CALM_SHARE) + 1e-12)
            self.noise = max(_LEAST_NOISE, float(quantile(levels[amid], _CALM_SHARE)) / self._band)
            excess = np.maximum(np.maximum(levels / self._band, least) - _UNEVEN * self.noise, 0.0)
            self.effort = np.interp(np.arange(len(own)) / self.channels, middles, excess)
            self._left.reset(self.residual, own + self.effort)

    def measure_firing(self) -> None:
        """Short intervals betray a mixture of units. But if the units leave only noise, and yet none of them
        has a rhythm, they do fire at random."""
        regular = any(unit.rhythm.nats > STEADY_NATS / 2 * len(unit.times) for unit in self.units)
        refractory = regular or self.unrest() > CALM
        if refractory != self.refractory:
            self.refractory, self.units = (
                refractory,
                [replace(unit, refractory=refractory) for unit in self.units],
            )

    def _windows(self, times: Array, span: range, step: int = 1) -> Array:
        """The residual about each `step`th time, less the train's other spikes that come so close."""
        starts, intervals = times[::step] + span.start, np.diff(times)
        if np.count_nonzero(intervals < len(span)) < 0.1 * len(times):
            return self.cut(self.residual, starts, len(span))
        half = max(round(0.5 * float(quantile(intervals, 0.1))), round(MAIN_S * self.fs))
        main, rest = range(max(span.start, -half), min(span.stop, half)), self.residual.copy()
        if not main:
            return self.cut(self.residual, starts, len(span))
        mean = robust_mean(self.cut(self.residual, times[::step] + main.start, len(main)))[0]
        self.paste(rest, times + main.start, np.tile(mean, (len(times), 1)), -1.0)
        windows = self.cut(rest, starts, len(span))
        windows[:, (main.start - span.start) * self.channels :][:, : len(mean)] += mean
        return windows

    def _extent(self, times: Array, known: range, close: bool) -> range:
        before, after, main = (round(length_s * self.fs) for length_s in (REACH_S, REACH_S, MAIN_S))
        if close:
            margin = len(known) // 2 + 2 * main  # enough that most of a window is quiet
            before, after = min(margin - known.start, before), min(margin + known.stop, after)
        windows = self._windows(times, range(-before, after), 1 + len(times) // _SURVEYED)
        known = range(
            before + min(known.start - main // 3, -main), before + max(known.stop + main // 3, main)
        )
        span = extent(windows, before, known, self.noise, self.fs, self.channels)
        return range(span.start - before, span.stop - before)

    def _variances(self, starts: Array, length: int) -> Array:
        return _slices(
            self.variance, np.rint(starts).astype(np.int64) * self.channels, length * self.channels
        )

    def _settle(self, shape: Shape, times: Array, means: Array, name: int) -> Unit:
        starts, length = times + shape.first, len(shape.span)
        variances = self._variances(starts, length) + shape.rest + self.noise
        deviations = self.cut(self.residual, starts, length) - means
        varied, costs = explain(shape.basis, deviations, variances, self.channels)
        return self.put(Unit(shape, times, means + varied, costs, self.fs, name, self.refractory))

    def _apply(self, unit: Unit, times: Array, waves: Array, sign: float) -> None:
        self._left.add(times + unit.shape.first, waves, unit.shape.rest, sign)


def union(a: Array, b: Array, fs: float) -> Array:
    """A sorted train, with those of some other times that it does not hold yet."""
    return np.sort(np.concatenate([a, b[~near(b, a, SAME_S * fs)]]))


def by_size(units: Sequence[Unit]) -> list[Unit]:
    return sorted(units, key=lambda unit: -unit.shape.energy)
