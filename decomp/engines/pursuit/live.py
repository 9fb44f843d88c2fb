"""Matching pursuit on a signal as it arrives."""

import collections
import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.condition import MISSING, Conditioner, calibrate
from decomp.data.rhythm import firing_laws, rhythm
from decomp.data.signals import piece
from decomp.data.templates import Templates
from decomp.data.waveforms import PHASES, as_events, shifted
from decomp.engines.opening import HeldBack
from decomp.engines.pursuit.background import filtered
from decomp.engines.pursuit.bank import Bank, bin_size
from decomp.engines.pursuit.matched import TICKS
from decomp.engines.pursuit.mixture import MOST_DOUBT, Mixture, given_source, whitened
from decomp.engines.pursuit.search import WINDOW

Array = NDArray[np.float64]
Floats = NDArray[np.float32]

_HOP_S = 0.012  # from one search to the next
_LAG = 7  # bins of later signal that a spike waits for
_HISTORY_S, _UPDATE_S = 8.0, 3.0  # to which the templates and the background are fitted; and how often
_LAW_HOPS = 24  # searches between two fits of the firing laws
_UNITS_A_STEP = 16  # templates that are fitted between two searches
_VARIANCE_HOPS = 12  # searches over which the background's level is followed
# Shares of the units' own covariance that are whitened with the background, in two searches. With much, the
# templates are unlike, so the first guesses are right. With little, the faint units then stand out.
_VARYING = (0.7, 0.1)
_MEMORY = 60.0  # spikes that an old template counts for
_SETTLING = 3  # decodings of a calibration whose spikes are not known


def longest_delay_ms(fs: float, templates: Templates) -> float:
    """A bound on the signal time from a spike to its event, whatever the working rate will be."""
    rate, after = min(fs, 2000.0), templates.waveforms.shape[1] - templates.anchors.min()
    return float(1000.0 * (_HOP_S + (_LAG + WINDOW) * bin_size(rate) / rate + after / fs))


@functools.cache
def load_kernels() -> None:
    """Compile the kernels or read them from disk, so that no `push` of a live signal has to."""
    noise = np.random.default_rng(0).normal(size=(3000, 2))
    LiveEngine(2000.0, Templates(10.0 * noise[None, :16], np.zeros(1, np.int64))).push(noise)


class LiveEngine(HeldBack):
    """Positions count working samples. The calibration lies before 0, as the first history to learn from."""

    def __init__(self, fs: float, templates: Templates) -> None:
        super().__init__(fs, templates.channels)
        self._given, self._known = templates, list[Array]()

    def __getstate__(self) -> dict[str, Any]:
        """A copy does without the update that is under way."""
        return vars(self) | {"_update": iter(())}

    def start_from(self, signal: Array, trains: Sequence[Array]) -> None:
        """Calibrate on the end of an earlier recording and its spikes, and so hold nothing back."""
        first = max(len(signal) - round(_HISTORY_S * self._fs), 0)
        self._known = [train - first for train in trains]
        self.start(piece(signal, first, len(signal)))
        self._known = []

    def _calibrate(self, signal: Array) -> Conditioner | None:
        conditioning = calibrate(signal, self._fs, self._given.waveforms, array=True)
        if conditioning is None:
            return None
        self._messages += conditioning.notes
        rows, factor, channels = (
            Conditioner(conditioning).push(signal),
            conditioning.factor,
            conditioning.channels,
        )
        mixture, self._offsets = Mixture(rows, conditioning), np.zeros(len(self._given))
        for unit, pair in enumerate(zip(self._given.waveforms, self._given.anchors, strict=True)):
            source, self._offsets[unit] = given_source(conditioning, *pair)
            if self._known:
                source.times = (self._known[unit][self._known[unit] > 0] - self._offsets[unit]) / factor
            source.weight = _MEMORY if self._known else 1.0
            mixture.put(source)
        for _ in range(0 if self._known else _SETTLING):
            mixture.decode()
        self._conditioning, self._rate, self._bin = conditioning, mixture.fs, bin_size(mixture.fs)
        self._hop = max(round(_HOP_S * self._rate / self._bin), WINDOW) * self._bin
        self._rows = np.empty((2 * round(_HISTORY_S * self._rate), channels, 2), np.float32)
        self._origin = -len(mixture.residual)  # of the first row
        self._rows[: -self._origin] = rows.reshape(-1, channels, 2)
        self._events = as_events([source.times + self._origin for source in mixture.sources])
        self._events = self._events[self._events[:, 1] < 0]
        self._variance = 1.0  # of the background, over what the whitening filter expects
        self._filled = self._now = self._final = self._updated = 0
        self._update: Iterator[None] = self._adopt(mixture)
        collections.deque(self._update, 0)
        self._fit_laws()
        return Conditioner(conditioning)

    def _trains(self) -> list[Array]:
        return [np.sort(self._events[self._events[:, 0] == unit, 1]) for unit in range(len(self._given))]

    def _fit_laws(self) -> None:
        self._events = self._events[self._events[:, 1] > self._now - _HISTORY_S * self._rate]
        trains_s, now_s = (train / self._rate for train in self._trains()), np.array([self._now / self._rate])
        self._laws = np.array([firing_laws(train, rhythm(train), now_s)[0] for train in trains_s])

    def _learn(self) -> Iterator[None]:
        """Fit the templates and the background to the history, a step between each two searches."""
        start = max(self._final - round(_HISTORY_S * self._rate), self._origin)
        trains, rows = self._trains(), self._rows[start - self._origin : self._final - self._origin]
        mixture = Mixture(rows.reshape(-1, 2), self._conditioning)
        for k, (source, train) in enumerate(zip(self._sources, trains, strict=True)):
            mixture.put(replace(source, times=train - start))
            yield from [None] * (k % _UNITS_A_STEP == 0)
        for k, source in enumerate(mixture.sources):
            mixture.refit(source)
            source.weight = min(source.weight + len(source.times), _MEMORY)
            yield from [None] * (k % _UNITS_A_STEP == 0)
        yield from self._adopt(mixture)

    def _adopt(self, mixture: Mixture) -> Iterator[None]:
        stages = []
        for share in _VARYING:
            taps = mixture.whitener(share)
            yield
            templates, centre = whitened(mixture.sources, taps, self._rate)
            yield
            stages.append((taps, Bank(templates, centre, self._rate)))
        self._sources, self._stages = mixture.sources, stages
        self._tables = [shifted(source.template)[:: PHASES // TICKS].copy() for source in mixture.sources]

    def _search(self, taps: Floats, bank: Bank) -> float:
        """Search all that is not final. Returns the variance that is left."""
        start = self._final - (bank.margin + 1) * self._bin
        rows = self._rows[max(start - self._origin, 0) : self._now - self._origin]
        start, usable = self._now - len(rows), rows[:, :, 1] <= MOST_DOUBT
        residual, reach = rows[:, :, 0].copy(), max(table.shape[1] for table in self._tables)
        for unit, time in self._events[self._events[:, 1] > start - reach].tolist():
            first, phase = divmod(round((time - start) * TICKS) + TICKS // 2, TICKS)
            first -= self._sources[int(unit)].centre
            waveform = self._tables[int(unit)][phase, max(-first, 0) : max(len(rows) - first, 0)]
            residual[max(first, 0) :][: len(waveform)] -= waveform
        white, skipped = filtered(residual * usable, taps) * usable, self._final - start
        # On the search's clock, the final samples end at a bin's edge.
        pad = -skipped % self._bin
        white, seen = np.pad(white, ((pad, 0), (0, 0))), np.pad(usable.mean(axis=1), (pad, 0))
        bins = range((skipped + pad) // self._bin, len(white) // self._bin)
        units, times, _, variance = bank.search(
            white, seen, self._events - [0, start - pad], self._laws, bins, True, max(self._variance, 1.0)
        )
        settled = np.rint(self._events[:, 1] * TICKS) < self._final * TICKS
        self._events = np.concatenate([self._events[settled], np.column_stack([units, times + start - pad])])
        return variance

    def _advance(self) -> Array:
        """Take in one more hop, and return the events that are now old enough to be final."""
        variances = [self._search(*stage) for stage in self._stages]
        self._variance += (variances[-1] - self._variance) / _VARIANCE_HOPS
        first, self._final = self._final, max(self._now - _LAG * self._bin, self._final)
        ticks = np.rint(self._events[:, 1] * TICKS)
        return self._events[(ticks >= first * TICKS) & (ticks < self._final * TICKS)]

    def _take(self, rows: Floats) -> list[Array]:
        rows, hop, found = rows.reshape(-1, *self._rows.shape[1:]), self._hop, [np.empty((0, 2))]
        while len(rows):
            if self._filled + hop - self._origin > len(self._rows):
                kept = self._rows[: self._filled - self._origin][-len(self._rows) * 3 // 5 :]
                self._rows[: len(kept)], self._origin = kept.copy(), self._filled - len(kept)
            part, rows = np.split(rows, [self._now + hop - self._filled])
            self._rows[self._filled - self._origin :][: len(part)] = part
            self._filled += len(part)
            if self._filled == self._now + hop:
                self._now = self._filled
                found.append(self._advance())
                if self._now // hop % _LAW_HOPS == 0:
                    self._fit_laws()
                # A short history is soon outdated.
                due = self._updated + min((self._updated - self._origin) / 2, _UPDATE_S * self._rate)
                if next(self._update, True) and self._now > due:
                    self._update, self._updated = self._learn(), self._now
        return found

    def _whole(self, found: list[Array]) -> NDArray[np.int64]:
        events = np.concatenate(found)
        events[:, 1] = events[:, 1] * self._conditioning.factor + self._offsets[events[:, 0].astype(np.intp)]
        return np.rint(events[events[:, 1] > -0.5]).astype(np.int64) + np.array([0, self._skipped])

    def _decode(self, chunk: Array) -> NDArray[np.int64]:
        assert self._conditioner
        return self._whole(self._take(self._conditioner.push(chunk)))

    def _finish(self) -> NDArray[np.int64]:
        assert self._conditioner
        count = (self._hop + (_LAG + 1) * self._bin) * self._rows.shape[1]
        beyond = np.tile([0.0, MISSING], (count, 1))
        return self._whole(self._take(np.concatenate([self._conditioner.close(), beyond], dtype=np.float32)))
