"""Spikes and their odds, from a whitened residual, one segment at a time."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.firing import Firing, density
from decomp.data.jit import entry
from decomp.data.order import median
from decomp.data.rhythm import firing_laws, rhythm
from decomp.data.waveforms import as_events
from decomp.data.windows import smooth
from decomp.engines.pursuit import matched
from decomp.engines.pursuit.matched import AFTER, BEFORE, TICKS
from decomp.engines.pursuit.search import HOPELESS, NONE, WINDOW, Problem, Work, sweep

Array = NDArray[np.float64]
Floats = NDArray[np.float32]

_BIN_S, _LEAST_BIN = 0.002, 8  # a dead time; and samples, which hold the peak of a whitened MUAP
_LONGEST_S, _RECRUITMENT_HZ = 0.5, 0.05  # after so long a silence, a unit fires at this rate
_SEGMENT = 4096  # samples, whose outputs stay in the cache
_LANES = 16  # units that one instruction handles
_SWEEPS = 3  # The later ones visit only the windows near a change.
_LEAST_VARIANCE = 0.05  # of a whitened background, which only a signal with no noise stays under


class Searched(NamedTuple):
    units: NDArray[np.int64]
    times: Array  # of the templates' centres, in samples
    odds: Floats  # [bin, unit]: the gain of the best explanation that differs there, in nats
    variance: float  # that is left in the first bins


def bin_size(fs: float) -> int:
    return max(round(_BIN_S * fs), _LEAST_BIN)


@entry
def _tabulate(laws: Array, step_s: float, fs: float, table: Floats) -> None:
    for unit in range(len(laws)):
        a = laws[unit]
        law = Firing(a[0], a[1], a[2], a[3], a[4], a[5], a[6])
        for k in range(2, table.shape[1]):
            table[unit, k] = math.log((density(k * step_s, law) + _RECRUITMENT_HZ) / fs)
        table[unit, 0] = table[unit, 1] = -1e4


def _excerpt(samples: NDArray[np.floating], start: int, end: int) -> Floats:
    """Zeros lie beyond the ends."""
    part, inside = (
        np.zeros((end - start, *samples.shape[1:]), np.float32),
        samples[max(start, 0) : max(end, 0)],
    )
    part[max(-start, 0) :][: len(inside)] = inside
    return part


class Bank:
    """Whitened templates (units, samples, channels), ready for the search."""

    def __init__(self, templates: Floats, centre: int, fs: float) -> None:
        self.count, self.length, _ = templates.shape
        self.centre, self.fs, self.bin = centre, fs, bin_size(fs)
        padded = np.pad(templates, ((0, -self.count % _LANES), (0, 0), (0, 0)))
        self._size = matched.frame_size(self.length)
        self._filters = matched.filters(padded, self._size)
        self._products = matched.cross_products(
            self._filters, self.length, max(self.length, WINDOW * self.bin)
        )
        self.energies = np.einsum("ukc,ukc->u", templates, templates) + np.float32(1e-6)
        beside = self._products[:, self._products.shape[1] // 2 + 1].diagonal()[: self.count]
        self._curvatures = 4.0 * np.maximum(self.energies - beside, 1e-6)
        self.margin = -(-self.length // self.bin) + WINDOW  # bins

    def likeness(self) -> tuple[Floats, Array]:
        """Each pair's highest correlation, and the samples by which the second template is then later."""
        products = self._products[: self.count, :, : self.count]
        lags = (products.argmax(axis=1) - products.shape[1] // 2) / TICKS
        return products.max(axis=1) / np.sqrt(np.outer(self.energies, self.energies)), lags

    def outputs(self, residual: Floats, start: int, end: int) -> Floats:
        """At each tick of some samples, the residual's product with each template that is centred there."""
        first = start - self.centre - BEFORE
        part = _excerpt(residual, first, first + end - start + self.length + BEFORE + AFTER)
        rows = matched.outputs(matched.frames(part, self.length, self._size), self._filters, self.length)
        out = np.empty((TICKS * (end - start), rows.shape[1]), np.float32)
        matched.interpolate(np.ascontiguousarray(rows), out)
        return out

    def search(
        self,
        residual: Floats,
        seen: Array,
        events: Array,
        laws: Array,
        bins: range,
        free: bool,
        variance: float | None = None,
    ) -> Searched:
        """Search some bins, starting from the rows of unit and time that the residual lacks.

        Only if the search is `free` may those change. `laws` has a row of `Firing` for each unit.
        """
        size, context = TICKS * self.bin, round(_LONGEST_S * self.fs / self.bin)
        table = np.zeros((self.count, context), np.float32)
        _tabulate(np.ascontiguousarray(laws), self.bin / self.fs, self.fs, table)
        outputs = self.outputs(residual, bins.start * self.bin, bins.stop * self.bin)
        slots = np.full((len(bins) + 2 * context, self.count), NONE, np.int32)
        exact = (events[:, 1] - (bins.start - context) * self.bin) * TICKS
        rows, ticks = np.divmod(np.rint(exact).astype(np.int64), size)
        near, fractions = (rows >= 0) & (rows < len(slots)), np.zeros(slots.shape)
        places = rows[near], events[near, 0].astype(np.intp)
        slots[places], fractions[places] = ticks[near], (exact - np.rint(exact))[near]
        odds, weights = np.full(slots.shape, HOPELESS, np.float32), np.ones(len(slots), np.float32)
        weights[context:-context] = self._weights(
            outputs, _excerpt(seen, bins.start * self.bin, bins.stop * self.bin), variance
        )
        problem = Problem(outputs, self._products, self.energies, weights, table, slots, odds, context, size)
        work = Work.of(size, self.count, outputs.shape[1])
        for thorough in (False, True) if free else (True,):
            stale = np.ones(len(slots), bool)
            for _ in range(_SWEEPS):
                sweep(problem, work, stale, thorough, free)
        rows, units = np.nonzero(slots[context:-context] != NONE)
        ticks = rows * size + slots[rows + context, units]
        # One Newton step finds the time between the ticks.
        slopes = (
            outputs[np.minimum(ticks + 1, len(outputs) - 1), units] - outputs[np.maximum(ticks - 1, 0), units]
        )
        steps = np.clip(fractions[rows + context, units] + slopes / self._curvatures[units], -0.5, 0.5)
        times = (ticks + steps * 0.999) / TICKS + bins.start * self.bin
        return Searched(
            units, times, odds[context:-context], self._variances(outputs[: WINDOW * size]).mean()
        )

    def _variances(self, outputs: Floats) -> Array:
        """The background's in each bin, as the matched filters see it."""
        squares = outputs[::TICKS, : self.count] ** 2 @ (1.0 / self.energies / self.count)
        return squares.reshape(-1, self.bin).mean(axis=1, dtype=np.float64)

    def _weights(self, outputs: Floats, seen: Floats, variance: float | None) -> Array:
        """One over the variance. Unless that is given, it rises where the spikes fit badly."""
        share = smooth(seen.reshape(-1, self.bin).mean(axis=1, dtype=np.float64), WINDOW)
        # Where samples are missing the residual is zero, which must not pass for a perfect fit.
        trust = np.maximum(share, 0.03) ** 2
        if variance:
            return trust / variance
        local = smooth(self._variances(outputs), WINDOW)
        usual = max(float(median(local[share >= 0.9 * share.max()])), _LEAST_VARIANCE)
        return trust / np.maximum(usual, (usual + local) / 2)


def _in_segments(
    bank: Bank, residual: Floats, trains: Sequence[Array], seen: Array, each: Any, free: bool
) -> list[tuple[range, Searched]]:
    """Each segment's own bins, and the search of those with a margin."""
    edges = (
        np.linspace(0, -(-len(residual) // bank.bin), 1 - (-len(residual) // _SEGMENT)).astype(int).tolist()
    )
    middles_s, events = np.convolve(edges, [0.5, 0.5], "valid") * bank.bin / bank.fs, as_events(trains)
    laws = np.array([firing_laws(train / bank.fs, rhythm(train / bank.fs), middles_s) for train in trains])

    def search(k: int) -> tuple[range, Searched]:
        bins = range(edges[k] - bank.margin, edges[k + 1] + bank.margin)
        return range(edges[k], edges[k + 1]), bank.search(residual, seen, events, laws[:, k], bins, free)

    return list(each(search, range(len(middles_s))))


def resolve(
    bank: Bank, residual: Floats, trains: Sequence[Array], seen: Array, each: Any = map
) -> list[Array]:
    """Each unit's spikes in a whole signal, starting from the trains that its residual lacks."""
    parts = []
    for bins, (units, times, *_) in _in_segments(bank, residual, trains, seen, each, True):
        # Each side reaches a little over a seam, so that a spike on it cannot be lost.
        own = (times >= max(bins.start * bank.bin - 2, 0)) & (
            times < min(bins.stop * bank.bin + 2, len(residual))
        )
        parts.append((units[own], times[own]))
    units, times = map(np.concatenate, zip(*parts, strict=True))
    found = [np.sort(times[units == unit]) for unit in range(bank.count)]
    return [train[np.diff(train, prepend=-np.inf) > bank.bin] for train in found]


def weigh(
    bank: Bank, residual: Floats, trains: Sequence[Array], seen: Array, each: Any = map
) -> list[tuple[Array, Array]]:
    """For each unit, the log odds of each spike, and of one more spike in each of the gaps about them."""
    parts = _in_segments(bank, residual, trains, seen, each, False)
    table, weights = np.concatenate([part.odds[bank.margin : -bank.margin] for _, part in parts]), []
    for odds, train in zip(table.T.astype(np.float64).clip(HOPELESS, -HOPELESS), trains, strict=True):
        rows = np.clip(np.rint(train * TICKS).astype(np.intp) // (TICKS * bank.bin), 0, len(odds) - 1)
        own, odds[rows] = -odds[rows], HOPELESS
        weights.append((own, np.maximum.reduceat(odds, np.r_[0, rows])))
    return weights
