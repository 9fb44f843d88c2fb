"""Learn the units of one site, block by block."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner, Conditioning, FaultLog, calibrate
from decomp.data import signals
from decomp.data.conditioning import MANY_CHANNELS
from decomp.data.model import Site
from decomp.data.templates import MAX_UNITS, Templates
from decomp.data.windows import stretches
from decomp.engines.fast.settings import Settings
from decomp.learn import array, needle
from decomp.learn.changes import History, find_change
from decomp.learn.labels import reassigned
from decomp.learn.outcome import Found, Survey
from decomp.learn.raw import fit_raw
from decomp.learn.shapes import best_lag
from decomp.learn.steps import find_step
from decomp.learn.study import Start, Studied, Train
from decomp.learn.unit import Shape

Array = NDArray[np.float64]

BLOCK_S, _MARGIN_S = 20.0, 0.08
_ARRAY_BLOCK = 100_000  # working samples, or at least 10 s: a template of many values needs many spikes
_SEAM_S = 0.001  # each block reaches this far over a seam, so that a spike on it cannot be lost
_WELL_SEEN = 50  # spikes
_STILL = 0.02  # of its energy: a smaller change of a waveform is no reason to start from it


@dataclass
class _Piece:
    """What is kept of a block."""

    samples: range  # with its margins
    own: range
    trains: dict[int, tuple[Shape, Array]] = field(default_factory=dict)  # by name; times are the block's
    background: list[tuple[Shape, Array]] = field(default_factory=list)
    resolved: NDArray[np.bool_] | None = None  # its conditioned samples, if some are too dense


def _has_moved(old: Shape, new: Shape) -> bool:
    """Whether the next block would start clearly better from the new shape."""
    if old is new:
        return False
    distance = best_lag(old.track[-1], new.track[-1], old.channels)[1]
    return old.count < min(_WELL_SEEN, new.count / 1.5) or distance > _STILL * old.energy


class _Learner:
    """Each block starts from the units found so far, so the cost is in proportion to the length."""

    def __init__(self, signal: Array, given: Templates, start: Start) -> None:
        self.signal = signal
        self._method = array if signals.count_channels(signal) >= MANY_CHANNELS else needle
        self.start = start
        pairs = self._given(given)
        self.shapes, self.offsets = [shape for shape, _ in pairs], [offset for _, offset in pairs]
        self.faults, self.start = FaultLog(start.conditioning.fs), start._replace(shapes=tuple(self.shapes))

    @property
    def conditioning(self) -> Conditioning:
        return self.start.conditioning

    def _given(self, given: Templates) -> list[tuple[Shape, float]]:
        pairs = zip(given.waveforms, given.anchors, strict=True)
        return [self._method.given_shape(self.conditioning, *pair) for pair in pairs]

    def _samples(self, piece: _Piece) -> Array:
        return signals.piece(self.signal, piece.samples.start, piece.samples.stop)

    def _rows(self, piece: _Piece, start: Start) -> tuple[NDArray[np.float32], FaultLog]:
        conditioner = Conditioner(start.conditioning)
        conditioner.position = piece.samples.start
        return conditioner.whole(self._samples(piece)), conditioner.faults

    def _study(
        self, piece: _Piece, start: Start, done: Callable[[float], None], each: Any
    ) -> tuple[Studied, FaultLog]:
        """Learn one block. It changes nothing here, so blocks with one start can be studied side by side."""
        rows, faults = self._rows(piece, start)
        return self._method.study(rows, self._samples(piece), start, done, each), faults

    def learn(self, pieces: list[_Piece], threads: int, done: Callable[[float], None]) -> None:
        """The start is renewed only when the units have changed, and until then other threads work ahead.

        What they did from an outdated start is thrown away, so the result does not depend on their number.
        """

        def within(k: int, share: float) -> None:
            done((k + share) / len(pieces))

        ahead: dict[int, Future[tuple[Studied, FaultLog]]] = {}
        with ThreadPoolExecutor(max(threads - 1, 1)) as pool, ThreadPoolExecutor(threads) as parts:
            for k, piece in enumerate(pieces):
                if k not in ahead and not self.start.first:
                    later = range(k + 1, min(k + threads, len(pieces)))
                    ahead = {
                        j: pool.submit(self._study, pieces[j], self.start, lambda _: None, map) for j in later
                    }
                if k in ahead:
                    studied, faults = ahead.pop(k).result()
                else:
                    each = parts.map if threads > 1 and not ahead else map
                    studied, faults = self._study(piece, self.start, partial(within, k), each)
                self.faults.merge(faults)
                piece.resolved = studied.resolved
                self._keep(piece, studied.trains)
                before, now = self.start.shapes, tuple(self.shapes)
                if self.start.first or len(now) > len(before) or any(map(_has_moved, before, now)):
                    self.start, ahead = studied.start._replace(shapes=now), {}

    def _keep(self, piece: _Piece, trains: list[Train]) -> None:
        piece.trains, piece.background = {}, []
        for shape, times, name, single in trains:
            if name < 0 and single and len(self.shapes) < MAX_UNITS:
                name = len(self.shapes)
                self.shapes.append(shape)
            if name < 0:
                piece.background.append((shape, times))
            else:
                self.shapes[name], piece.trains[name] = shape, (shape, times)

    def look_back(self, piece: _Piece, later: _Piece) -> None:
        """Decode a block again beside the units that were only found in the next one."""
        new = {
            name: shape
            for name, (shape, times) in later.trains.items()
            if name not in piece.trains and len(times)
        }
        if new:
            trains = [Train(*train, name) for name, train in piece.trains.items()]
            studied = Studied(
                [*trains, *(Train(*train, -1) for train in piece.background)], self.start, piece.resolved
            )
            self._keep(piece, self._method.revisit(self._rows(piece, self.start)[0], studied, new))

    def relabel(self, pieces: list[_Piece], given: Templates) -> None:
        """Give each template's number to the unit that is most like it, as that was first seen."""
        shapes, offsets = zip(*self._given(given), strict=True)
        first = {name: train[0] for piece in pieces[::-1] for name, train in piece.trains.items()}
        changes = reassigned(shapes, [first.get(name, shape) for name, shape in enumerate(self.shapes)])
        names = {old: new for new, (old, _) in changes.items()}
        names |= dict(zip(sorted(set(changes) - set(names)), sorted(set(names) - set(changes)), strict=True))
        for piece in pieces:
            piece.trains = {names.get(name, name): train for name, train in piece.trains.items()}
        for name, (_, shift) in changes.items():
            self.offsets[name] = offsets[name] + shift * self.conditioning.factor

    def _waveforms(self, pieces: list[_Piece]) -> dict[int, tuple[Array, int]]:
        """Each learnt unit's waveform as it was last seen well, and where it starts from a spike's time."""
        best: dict[int, _Piece] = {}
        for piece in pieces:
            for name, (_, times) in piece.trains.items():
                if name not in best or len(times) >= min(len(best[name].trains[name][1]), _WELL_SEEN):
                    best[name] = piece
        raw: dict[int, tuple[Array, int]] = {}
        for piece in pieces:
            if names := [name for name in best if best[name] is piece and name >= len(self.offsets)]:
                trains = [*piece.trains.values(), *piece.background]
                waveforms, firsts, _ = fit_raw(self._samples(piece), trains, self.conditioning)
                raw |= {
                    name: (waveforms[k], firsts[k]) for k, name in enumerate(piece.trains) if name in names
                }
        return raw

    def _train(self, pieces: list[_Piece], name: int, offset: float) -> Array:
        """A unit's spikes on the input's clock."""
        seam, parts = _SEAM_S * self.conditioning.fs, [np.empty(0)]
        for piece in (piece for piece in pieces if name in piece.trains):
            times = piece.trains[name][1] * self.conditioning.factor + piece.samples.start + offset
            parts.append(times[(times > piece.own.start - seam) & (times < piece.own.stop + seam)])
        times = np.sort(np.concatenate(parts))
        return times[
            (np.diff(times, prepend=-np.inf) > seam) & (times > -0.5) & (times < len(self.signal) - 0.5)
        ]

    def history(self, pieces: list[_Piece], name: int) -> History:
        parts = []
        for piece in (piece for piece in pieces if name in piece.trains):
            shape, times = piece.trains[name]
            samples = times * self.conditioning.factor + piece.samples.start
            own = (samples >= piece.own.start) & (samples < piece.own.stop)
            parts.append((shape, times[own], samples[own]))
        return History(parts)

    def found(self, pieces: list[_Piece]) -> list[Found]:
        raw = self._waveforms(pieces)
        units = [
            Found(np.empty(0), self._train(pieces, name, offset)) for name, offset in enumerate(self.offsets)
        ]
        for name, (waveform, first) in sorted(raw.items()):
            units.append(
                Found(waveform, self._train(pieces, name, first + int(signals.anchors_of(waveform[None])[0])))
            )
        return units


def block_edges(n_samples: int, conditioning: Conditioning) -> list[int]:
    fs, channels = conditioning.fs, len(conditioning.used)
    block_s = (
        max(_ARRAY_BLOCK * conditioning.factor / fs, 10.0)
        if channels >= MANY_CHANNELS
        else BLOCK_S / channels**0.5
    )
    return np.linspace(0, n_samples, 1 + max(1, round(n_samples / (block_s * fs)))).astype(int).tolist()


def survey(
    signal: Array,
    fs: float,
    given: Templates,
    settings: Settings,
    passes: int,
    threads: int,
    done: Callable[[float], None] = lambda _: None,
    growing: bool = True,
) -> Survey | None:
    """Learn a signal as one site. None if it is too short or too flat to learn from."""
    templates = given.waveforms if len(given) else None
    many = signals.count_channels(signal) >= MANY_CHANNELS
    if len(signal) <= 0.1 * fs:
        return None
    if not (conditioning := calibrate(signal, fs, templates, whiten=settings.whiten, array=many)):
        return None
    learner = _Learner(signal, given, Start((), conditioning, settings, passes, growing))
    edges, margin = block_edges(len(signal), conditioning), round(_MARGIN_S * fs)
    pieces = [
        _Piece(range(max(a - margin, 0), min(b + margin, len(signal))), range(a, b))
        for a, b in pairwise(edges)
    ]
    learner.learn(pieces, threads, done)
    for later, piece in pairwise(reversed(pieces)):
        learner.look_back(piece, later)
    if not many and 0 < len(given) < len(learner.shapes):
        learner.relabel(pieces, given)
    factor = conditioning.factor
    unsorted = tuple(
        times * factor + piece.samples.start for piece in pieces for _, times in piece.background
    )
    unresolved = [
        np.clip(stretches(~piece.resolved) * factor + piece.samples.start, piece.own.start, piece.own.stop)
        for piece in pieces
        if piece.resolved is not None
    ]
    histories = [learner.history(pieces, name) for name in range(len(learner.shapes) * (not len(given)))]
    if many and histories:
        change = find_step(signal, fs, conditioning.used, [history.times for history in histories])
    else:
        change = find_change(histories, conditioning.channels)
    return Survey(
        Site(0, len(signal), learner.conditioning, unsorted),
        learner.found(pieces),
        np.concatenate([np.empty((0, 2), np.int64), *unresolved]),
        [*conditioning.notes, *learner.faults.take()],
        change,
    )
