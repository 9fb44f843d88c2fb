"""A set of units on one block of conditioned signal, and changes to that set."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numba import njit
from numpy.typing import NDArray

from decomp.condition import MISSING, Conditioning
from decomp.condition.calibrate import NARROW
from decomp.data.trains import REACH_S
from decomp.data.windows import cut, paste
from decomp.learn.objective import (
    LOOK_NATS,
    SPIKE_NATS,
    STRIDE,
    TEMPER,
    Unit,
    background_nats,
    explain,
    make_unit,
    misfit,
)
from decomp.learn.shapes import robust_mean
from decomp.learn.unit import Shape, envelope, extent, fit_shape

Array = NDArray[np.float64]

MIN_SPIKES = 4  # that a shape can be fitted to
_MAIN_S = 0.003  # on either side of its peak, that any waveform may fill
_LEAST_NOISE = 0.5  # in a crowded signal, calibration takes some potentials for noise
_SURVEYED = 120  # spikes are plenty to tell how far a waveform reaches


@njit(cache=True, nogil=True)
def _spread(variance: Array, starts: Array, rest: Array, gain: float) -> None:
    for start in starts:
        first = round(start)
        for k in range(max(0, -first), min(len(rest), len(variance) - first)):
            variance[first + k] += gain * rest[k]


class Block:
    """`residual` is the signal less the units' spikes, and `variance` what those add to the noise's."""

    def __init__(self, rows: NDArray[np.float32], conditioning: Conditioning, emphasis: float = 1.0) -> None:
        self.emphasis = emphasis  # small units' energy, over that behind a filter that flattens them
        self.fs, self.rows, self.noise = conditioning.fs / conditioning.factor, rows, 1.2
        self._band = NARROW if conditioning.factor > 1 else 1.0  # the share of the band that holds noise
        self.valid = rows[:, 1] < 1e-6 * MISSING
        self.units: list[Unit] = []
        self.origins: dict[int, Array] = {}  # the waveform with which each named unit enters the block
        self.failed: list[Shape] = []  # shapes that were dropped, and are not tried again
        self.clear()

    def clear(self) -> None:
        self._misfit: float | None = None
        self.units, self.residual = [], np.where(self.valid, self.rows[:, 0], 0.0).astype(np.float64)
        self.variance = np.minimum(self.rows[:, 1], 1e-4 * MISSING).astype(np.float64)

    def objective(self) -> float:
        """J of `decomp.learn.objective`."""
        if self._misfit is None:
            self._misfit = float(misfit(self.residual, self.variance, self.noise)[-1])
        return sum(unit.worth for unit in self.units) - TEMPER * self._misfit

    def attempt(self, change: Callable[[], object], bonus: float = 0.0) -> float:
        """Make a change, and keep it only if it raises J. Return the gain.

        The `bonus` is for the prices that no single unit's worth holds, such as that of locked spikes.
        """
        before, saved = (
            self.objective(),
            (self.residual.copy(), self.variance.copy(), list(self.units), self._misfit),
        )
        change()
        gain = self.objective() + bonus - before
        if gain <= 0:
            self.residual, self.variance, self.units, self._misfit = saved
        return gain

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
        rest = make_unit(
            unit.shape, unit.times[~gone], unit.waves[~gone], unit.costs[~gone], self.fs, unit.name
        )
        self.units[self.units.index(unit)] = rest
        return rest

    def place(self, trains: Iterable[tuple[Shape, Array, int]]) -> list[Unit]:
        """Add units of known shapes, each with its times and its name."""
        rough = [
            self.put(make_unit(shape, times, shape.mean_at(times), np.zeros(len(times)), self.fs, name))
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

    def adopt(self, owner: Unit, unit: Unit, chosen: NDArray[np.bool_], lag: float) -> None:
        """Give an owner some spikes of a unit that has been lifted, each with the waveform that it had."""
        times, length = unit.times[chosen] + lag, len(owner.shape.mean)
        start = np.array([owner.shape.first + lag - unit.shape.first])
        waves = np.concatenate([cut(wave, start, length) for wave in unit.waves[chosen]])
        costs = unit.costs[chosen] + unit.shape.price / len(unit.times) + LOOK_NATS / TEMPER
        self._join(owner, self.put(make_unit(owner.shape, times, waves, costs, self.fs, owner.name)))

    def _join(self, unit: Unit, new: Unit) -> None:
        order = np.argsort(np.concatenate([unit.times, new.times]))
        times, waves, costs = (
            np.concatenate(pair)[order]
            for pair in ((unit.times, new.times), (unit.waves, new.waves), (unit.costs, new.costs))
        )
        self.units.remove(new)
        self.units[self.units.index(unit)] = make_unit(unit.shape, times, waves, costs, self.fs, unit.name)

    def fit(self, times: Array, name: int = -1, known: range = range(0), *, survey: bool = True) -> Unit:
        """Add a unit that is fitted to the residual at these times.

        Its samples are the `known` ones, counted from a spike's time, or those that a `survey` shows.
        """
        span = self._extent(times, known) if survey else known
        windows = self._windows(times, span)
        power = envelope(np.median(windows, axis=0) ** 2, self.fs) + 1e-9
        others = self._variances(times + span.start, len(span)) @ power / power.sum()
        trust = 1.0 / (1.0 + others / (3.0 * self.noise + 0.01 * power @ power / power.sum())) + 1e-6
        shape, means = fit_shape(times, windows, trust, span.start, self.noise, self.fs)
        return self._settle(shape, times, means, name)

    def peeled(self, unit: Unit) -> Array:
        """A unit's spikes with all others taken away."""
        return unit.waves + cut(self.residual, unit.times + unit.shape.first, len(unit.shape.mean))

    def spike_worth(self, unit: Unit) -> Array:
        """What each of a unit's spikes adds to J, but for its train's rhythm."""
        residual, variance = self.residual.copy(), self.variance.copy()
        paste(residual, unit.times + unit.shape.first, unit.waves, 1.0)
        _spread(variance, unit.times + unit.shape.first, unit.shape.rest, -1.0)
        gains = misfit(residual, variance, self.noise) - misfit(self.residual, self.variance, self.noise)
        edges = np.r_[0, (unit.times[1:] + unit.times[:-1]) // (2 * STRIDE), len(gains) - 1].astype(np.intp)
        return TEMPER * (
            np.diff(gains[edges.clip(0, len(gains) - 1)]) - unit.costs - SPIKE_NATS - background_nats(self.fs)
        )

    def unrest(self) -> float:
        """How unevenly the residual's power is spread over time. Gaussian noise alone gives about 1."""
        powers = np.mean(self.residual[: len(self.residual) // 32 * 32].reshape(-1, 32) ** 2, axis=1)
        if not powers.any():
            return 1.0
        usual, loud = np.quantile(powers[powers > 0], [0.5, 0.9])
        return float(loud / usual / 1.4)  # that ratio, for a χ² of about 30

    def measure_noise(self) -> None:
        self._misfit = None
        calm = self.residual[self.valid & (self.variance < self.noise)]
        if len(calm) > 0.05 * len(self.residual):
            self.noise = max(_LEAST_NOISE, float(np.median(calm**2)) / 0.455 / self._band)

    def _windows(self, times: Array, span: range) -> Array:
        """The residual about each time, less the train's other spikes where those come that close."""
        windows, intervals = cut(self.residual, times + span.start, len(span)), np.diff(times)
        if np.count_nonzero(intervals < len(span)) < 0.1 * len(times):
            return windows
        half = max(round(0.5 * float(np.quantile(intervals, 0.1))), round(_MAIN_S * self.fs))
        main, rest = range(max(span.start, -half), min(span.stop, half)), self.residual.copy()
        if not main:
            return windows
        inside = slice(main.start - span.start, main.stop - span.start)
        mean = robust_mean(windows[:, inside])[0]
        paste(rest, times + main.start, np.tile(mean, (len(times), 1)), -1.0)
        windows = cut(rest, times + span.start, len(span))
        windows[:, inside] += mean
        return windows

    def _extent(self, times: Array, known: range) -> range:
        before, after, main = (round(length_s * self.fs) for length_s in (REACH_S, REACH_S, _MAIN_S))
        windows = self._windows(times, range(-before, after))[:: 1 + len(times) // _SURVEYED]
        known = range(
            before + min(known.start - main // 3, -main), before + max(known.stop + main // 3, main)
        )
        span = extent(windows, before, known, self.noise, self.fs)
        return range(span.start - before, span.stop - before)

    def _variances(self, starts: Array, length: int) -> Array:
        places = np.rint(starts).astype(np.intp)[:, None] + np.arange(length)
        outside = (places < 0) | (places >= len(self.variance))
        return np.where(outside, 1e-4 * MISSING, np.maximum(self.variance.take(places, mode="clip"), 0.0))

    def _settle(self, shape: Shape, times: Array, means: Array, name: int) -> Unit:
        starts, length = times + shape.first, len(shape.mean)
        variances = self._variances(starts, length) + shape.rest + self.noise
        varied, costs = explain(shape, cut(self.residual, starts, length) - means, variances)
        return self.put(make_unit(shape, times, means + varied, costs, self.fs, name))

    def _apply(self, unit: Unit, times: Array, waves: Array, sign: float) -> None:
        self._misfit = None
        paste(self.residual, times + unit.shape.first, waves, -sign)
        _spread(self.variance, times + unit.shape.first, unit.shape.rest, sign)


def joined(*spans: range) -> range:
    return range(min(span.start for span in spans), max(span.stop for span in spans))


def near(times: Array, others: Array, reach: float) -> NDArray[np.bool_]:
    """Mark the times that have one of some sorted others within reach."""
    return np.searchsorted(others, times + reach, "right") > np.searchsorted(others, times - reach)


def by_size(units: Sequence[Unit]) -> list[Unit]:
    return sorted(units, key=lambda unit: -unit.shape.energy)
