"""Learn the units of one site, block by block."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner, Conditioning, FaultLog, calibrate
from decomp.data import signals
from decomp.data.model import Site
from decomp.data.templates import MAX_UNITS, Templates
from decomp.data.windows import stretches
from decomp.engines.fast.settings import Settings
from decomp.learn import background, moves, rounds
from decomp.learn.block import Block, by_size, union
from decomp.learn.changes import History, find_change
from decomp.learn.objective import Unit
from decomp.learn.outcome import Found, Survey
from decomp.learn.raw import fit_raw, given_shape
from decomp.learn.refilter import refilter
from decomp.learn.shapes import best_lag
from decomp.learn.single import is_single
from decomp.learn.unit import Shape

Array = NDArray[np.float64]

BLOCK_S, _MARGIN_S = 20.0, 0.08
_LEAST_BLOCK_S = 8.0  # more channels show a unit in fewer spikes, and fill memory sooner
_SEAM_S = 0.001  # each block reaches this far over a seam, so that a spike on it cannot be lost
_CALM = 1.4  # of `Block.unrest`: with more left unexplained, fainter units could not be seen
_WELL_SEEN = 50  # spikes
_STILL = 0.02  # of its energy: a smaller change of a waveform is no reason to start from it
_ROUNDS, _LATER_ROUNDS = 9, 3


@dataclass
class _Piece:
    """What is kept of a block."""

    samples: range  # with its margins
    own: range
    trains: dict[int, tuple[Shape, Array]] = field(default_factory=dict)  # by name; times are the block's
    background: list[tuple[Shape, Array]] = field(default_factory=list)
    resolved: NDArray[np.bool_] | None = None  # its conditioned samples, if some are too dense


def _latest(shape: Shape) -> Shape:
    """A shape as it was when last seen, to start the next block from."""
    last = shape.track[-1]
    return replace(shape, mean=last, knots=np.zeros(1), track=last[None], rest=shape.rest + 0.003 * last**2)


def _has_moved(old: Shape, new: Shape) -> bool:
    """Whether the next block would start clearly better from the new shape."""
    if old is new:
        return False
    distance = best_lag(old.track[-1], new.track[-1], old.channels)[1]
    return old.count < min(_WELL_SEEN, new.count / 1.5) or distance > _STILL * old.energy


class _Start(NamedTuple):
    """What a block starts from."""

    shapes: tuple[Shape, ...]
    conditioning: Conditioning
    emphasis: float = 1.0
    first: bool = True  # no block has held a unit yet
    regularity: float = 0.0  # of the trains so far, in nats a second


class _Studied(NamedTuple):
    units: list[tuple[Unit, bool]]  # and whether each is a single one
    faults: FaultLog
    start: _Start  # with the filter that the block has chosen
    resolved: NDArray[np.bool_] | None = None


class _Learner:
    """Each block starts from the units found so far, so the cost is in proportion to the length."""

    def __init__(
        self, signal: Array, conditioning: Conditioning, given: Templates, settings: Settings
    ) -> None:
        self.signal, self.settings = signal, settings
        pairs = [
            given_shape(conditioning, *pair) for pair in zip(given.waveforms, given.anchors, strict=True)
        ]
        self.shapes, self.offsets = [shape for shape, _ in pairs], [offset for _, offset in pairs]
        self.faults, self.start = FaultLog(conditioning.fs), _Start(tuple(self.shapes), conditioning)

    @property
    def conditioning(self) -> Conditioning:
        return self.start.conditioning

    def _samples(self, piece: _Piece) -> Array:
        return signals.piece(self.signal, piece.samples.start, piece.samples.stop)

    def _block(self, piece: _Piece, start: _Start) -> tuple[Block, FaultLog]:
        conditioner = Conditioner(start.conditioning)
        conditioner.position = piece.samples.start
        rows = np.concatenate([conditioner.push(self._samples(piece)), conditioner.close()])
        return Block(rows, start.conditioning, start.emphasis), conditioner.faults

    def _study(self, piece: _Piece, start: _Start, passes: int, done: Callable[[float], None]) -> _Studied:
        """Learn one block. It changes nothing here, so blocks with one start can be studied side by side."""
        block, faults = self._block(piece, start)
        if not block.residual.any():
            return _Studied([], faults, start)
        block.place((_latest(shape), np.empty(0), name) for name, shape in enumerate(start.shapes))
        most = _ROUNDS if start.first else _LATER_ROUNDS
        block, stretch, regularity = rounds.outward(
            block, most, start.regularity, lambda share: done(0.7 * share)
        )
        if not stretch.any():
            return _Studied([], faults, start, stretch)
        if start.first and self.settings.whiten and (block.settled or block.unrest() < _CALM):
            block = refilter(block, self._samples(piece), stretch)
            start = start._replace(conditioning=block.conditioning, emphasis=block.emphasis)
        start = start._replace(first=start.first and not block.units, regularity=regularity)
        rounds.finish(block, self.settings, passes)
        singles = {unit.shape for unit in block.units if is_single(block, unit)}
        moves.trim(block)
        singles |= {unit.shape for unit in block.units if is_single(block, unit, trimmed=True)}
        return _Studied(
            [(unit, unit.shape in singles) for unit in by_size(block.units)],
            faults,
            start,
            None if stretch.all() else stretch,
        )

    def learn(self, pieces: list[_Piece], passes: int, threads: int, done: Callable[[float], None]) -> None:
        """The start is renewed only when the units have changed, and until then other threads work ahead.

        What they did from an outdated start is thrown away, so the result does not depend on their number.
        """

        def within(k: int, share: float) -> None:
            done((k + share) / len(pieces))

        ahead: dict[int, Future[_Studied]] = {}
        with ThreadPoolExecutor(max(threads - 1, 1)) as pool:
            for k, piece in enumerate(pieces):
                if k not in ahead and not self.start.first:
                    later = range(k + 1, min(k + threads, len(pieces)))
                    ahead = {
                        j: pool.submit(self._study, pieces[j], self.start, passes, lambda _: None)
                        for j in later
                    }
                if k in ahead:
                    studied = ahead.pop(k).result()
                else:
                    studied = self._study(piece, self.start, passes, partial(within, k))
                self.faults.merge(studied.faults)
                piece.resolved = studied.resolved
                for unit, single in studied.units:
                    self._keep(piece, unit, single)
                before, now = self.start.shapes, tuple(self.shapes)
                if self.start.first or len(now) > len(before) or any(map(_has_moved, before, now)):
                    self.start, ahead = studied.start._replace(shapes=now), {}

    def _keep(self, piece: _Piece, unit: Unit, single: bool) -> None:
        name = unit.name
        if not unit.fixed and len(self.shapes) < MAX_UNITS and single:
            name = len(self.shapes)
            self.shapes.append(unit.shape)
        if name < 0:
            piece.background.append((unit.shape, unit.times))
        else:
            self.shapes[name], piece.trains[name] = unit.shape, (unit.shape, unit.times)

    def look_back(self, piece: _Piece, later: _Piece) -> None:
        """Decode a block again beside the units that were only found in the next one."""
        new = {
            name: shape
            for name, (shape, times) in later.trains.items()
            if name not in piece.trains and len(times)
        }
        if not new:
            return
        block, _ = self._block(piece, self.start)
        block = block if piece.resolved is None else block.within(block.rows, piece.resolved)
        block.place(
            [
                *((*train, name) for name, train in piece.trains.items()),
                *((*train, -1) for train in piece.background),
            ]
        )
        block.measure_noise()
        block.place(
            (replace(shape, knots=np.zeros(1), track=shape.track[:1]), np.empty(0), name)
            for name, shape in new.items()
        )
        rounds.decode_last(block, self.settings)
        moves.merge(block)
        moves.trim(block)
        piece.trains = {unit.name: (unit.shape, unit.times) for unit in block.units if unit.fixed}
        piece.background = [(unit.shape, unit.times) for unit in block.units if not unit.fixed]

    def salvage(self, piece: _Piece) -> None:
        """Add the spikes that stand out even where a block is too dense to resolve."""
        if piece.resolved is not None and piece.trains:
            block, _ = self._block(piece, self.start)
            block.place((*train, name) for name, train in piece.trains.items())
            for unit, times in zip(block.units, background.salvaged(block, ~piece.resolved), strict=True):
                piece.trains[unit.name] = unit.shape, union(unit.times, times, block.fs)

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


def block_edges(n_samples: int, fs: float, channels: int) -> list[int]:
    block_s = max(BLOCK_S / channels**0.5, _LEAST_BLOCK_S)
    return np.linspace(0, n_samples, 1 + max(1, round(n_samples / (block_s * fs)))).astype(int).tolist()


def survey(
    signal: Array,
    fs: float,
    given: Templates,
    settings: Settings,
    passes: int,
    threads: int,
    done: Callable[[float], None] = lambda _: None,
) -> Survey | None:
    """Learn a signal as one site. None if it is too short or too flat to learn from."""
    templates = given.waveforms if len(given) else None
    conditioning = (
        calibrate(signal, fs, templates, whiten=settings.whiten) if len(signal) > 0.1 * fs else None
    )
    if conditioning is None:
        return None
    learner, margin = _Learner(signal, conditioning, given, settings), round(_MARGIN_S * fs)
    edges = block_edges(len(signal), fs, conditioning.channels)
    pieces = [
        _Piece(range(max(a - margin, 0), min(b + margin, len(signal))), range(a, b))
        for a, b in pairwise(edges)
    ]
    learner.learn(pieces, passes, threads, done)
    for later, piece in pairwise(reversed(pieces)):
        learner.look_back(piece, later)
    factor = conditioning.factor
    unsorted = tuple(
        times * factor + piece.samples.start for piece in pieces for _, times in piece.background
    )
    unresolved = [
        np.clip(stretches(~piece.resolved) * factor + piece.samples.start, piece.own.start, piece.own.stop)
        for piece in pieces
        if piece.resolved is not None
    ]
    histories = [learner.history(pieces, name) for name in range(len(learner.shapes))]
    for piece in pieces:
        learner.salvage(piece)
    return Survey(
        Site(0, len(signal), learner.conditioning, unsorted),
        learner.found(pieces),
        np.concatenate([np.empty((0, 2), np.int64), *unresolved]),
        [*conditioning.notes, *learner.faults.take()],
        find_change(histories, conditioning.channels),
    )
