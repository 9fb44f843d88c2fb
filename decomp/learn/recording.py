"""Learn the units of a whole recording, block by block."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner, Conditioning, FaultLog, calibrate
from decomp.data.rhythm import is_clockwork
from decomp.data.templates import MAX_UNITS, Templates
from decomp.data.windows import cut
from decomp.engines.fast.priors import rough_prior
from decomp.engines.fast.settings import Settings
from decomp.learn import moves, rounds
from decomp.learn.block import MIN_SPIKES, Block, by_size
from decomp.learn.decoding import decode
from decomp.learn.objective import Unit
from decomp.learn.outcome import Found, Learnt, collect
from decomp.learn.raw import fit_raw
from decomp.learn.single import is_single, total_rhythm
from decomp.learn.unit import Shape, envelope, known_shape

Array = NDArray[np.float64]

BLOCK_S, _MARGIN_S = 20.0, 0.08
_ROUNDS, _LATER_ROUNDS = 9, 3
_CALM = 1.95  # the residual's power at its ninth decile, over its median; noise alone gives about 1.4
_CLEARER = 1.4  # a second filter is tried if it lifts the small units' energy by this much
_MORE_RHYTHM, _MORE_SHARE = 15.0, 1.04  # the trains must then gain clearly: as by one more faint unit

_log = logging.getLogger(__name__)


@dataclass
class _Piece:
    """What is kept of a block."""

    samples: range  # with its margins
    own: range
    trains: dict[int, tuple[Shape, Array]] = field(default_factory=dict)  # by name; times are the block's
    background: list[tuple[Shape, Array]] = field(default_factory=list)


def _given_shape(conditioning: Conditioning, waveform: Array, anchor: int) -> tuple[Shape, float]:
    """A template's shape, and the input samples from its spike's time on a block to its anchor."""
    factor, delay, fs = conditioning.factor, conditioning.delay, conditioning.fs / conditioning.factor
    span = slice(delay // factor, (delay + len(waveform)) // factor + 1)
    prior = rough_prior(conditioning.waveform(waveform, rough=True), span, anchor / factor, fs)
    peak = int(np.argmax(envelope(prior.mean**2, fs)))
    return known_shape(prior.mean, -peak, prior.variance), (prior.anchor - peak) * factor


def _is_calm(block: Block) -> bool:
    """Whether the units leave so little unexplained that fainter ones could be seen."""
    powers = np.mean(block.residual[: len(block.residual) // 32 * 32].reshape(-1, 32) ** 2, axis=1)
    usual, loud = np.quantile(powers[powers > 0], [0.5, 0.9])
    _log.debug("The residual's loud stretches have %.2f times its usual power", loud / usual)
    return bool(loud < _CALM * usual)


def _clearer(block: Block, conditioning: Conditioning, signal: Array) -> tuple[Block, Conditioning]:
    """Try a filter that whitens only the noise that the units leave, and keep it if the trains improve.

    The first filter flattens the units' own spectrum. That makes waveforms short and sharp, which suits
    patients' records, but it costs faint units most of their energy. J cannot compare two filters; the
    trains' rhythm can.
    """
    units = by_size(block.units)
    if any(len(unit.times) < MIN_SPIKES for unit in units) or not units or not _is_calm(block):
        return block, conditioning
    trains = [(unit.shape, unit.times) for unit in units]
    waveforms, firsts, rest = fit_raw(signal, trains, conditioning)
    quiet = calibrate(rest, conditioning.fs, quiet=True)
    if quiet is None:
        return block, conditioning
    other = replace(conditioning, taps=quiet.taps)
    gains = [np.sum(other.waveform(row) ** 2) / np.sum(conditioning.waveform(row) ** 2) for row in waveforms]
    if np.median(gains[len(gains) // 2 :]) < _CLEARER:
        return block, conditioning
    trial = Block(Conditioner(other).push(signal), block.fs)
    for unit, waveform, first in zip(units, waveforms, firsts, strict=True):
        start = np.array([unit.shape.first - first / other.factor])
        mean = cut(other.waveform(waveform), start, len(unit.shape.mean))[0]
        trial.place([(known_shape(mean, unit.shape.first, mean**2), unit.times, unit.name)])
    moves.refit(trial)
    moves.refit(trial)
    rounds.seed(trial)
    settled = rounds.grow(trial, 2)
    _log.debug("A second filter takes the rhythm from %.0f to %.0f", total_rhythm(block), total_rhythm(trial))
    if total_rhythm(trial) < _MORE_SHARE * total_rhythm(block) + _MORE_RHYTHM:
        return block, conditioning
    rounds.grow(trial, 0 if settled else _LATER_ROUNDS)
    return trial, other


def _latest(shape: Shape) -> Shape:
    """A shape as it was when last seen, to start the next block from."""
    last = shape.track[-1]
    return replace(shape, mean=last, knots=np.zeros(1), track=last[None], rest=shape.rest + 0.003 * last**2)


class _Learner:
    """Each block starts from the units found so far, so the cost is in proportion to the length."""

    def __init__(
        self, signal: Array, conditioning: Conditioning, given: Templates, settings: Settings
    ) -> None:
        self.signal, self.conditioning, self.settings = signal, conditioning, settings
        pairs = [
            _given_shape(conditioning, *pair) for pair in zip(given.waveforms, given.anchors, strict=True)
        ]
        self.shapes, self.offsets = [shape for shape, _ in pairs], [offset for _, offset in pairs]
        self.faults, self._may_refilter = FaultLog(conditioning.fs), settings.whiten

    def _block(self, piece: _Piece) -> Block:
        conditioner = Conditioner(self.conditioning)
        conditioner.position = piece.samples.start
        rows = conditioner.push(self.signal[piece.samples.start : piece.samples.stop])
        self._faults = conditioner.faults
        return Block(
            np.concatenate([rows, conditioner.close()]), self.conditioning.fs / self.conditioning.factor
        )

    def learn(self, piece: _Piece, passes: int, done: Callable[[float], None]) -> None:
        block, first = self._block(piece), self._may_refilter
        self.faults.merge(self._faults)
        if not block.residual.any():
            return
        block.place((_latest(shape), np.empty(0), name) for name, shape in enumerate(self.shapes))
        if not self.shapes:
            rounds.seed(block)
        rounds.grow(block, _ROUNDS if first else _LATER_ROUNDS, lambda share: done(0.7 * share))
        if first and block.units:
            signal = self.signal[piece.samples.start : piece.samples.stop]
            block, self.conditioning = _clearer(block, self.conditioning, signal)
            self._may_refilter = False
        rounds.finish(block, self.settings, passes)
        singles = {unit.shape for unit in block.units if is_single(block, unit)}
        moves.trim(block)
        singles |= {unit.shape for unit in block.units if is_single(block, unit, trimmed=True)}
        self.last = block, singles
        for unit in by_size(block.units):
            self._keep(piece, unit, unit.shape in singles)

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
        block = self._block(piece)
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
        decode(block, rounds.bounded(self.settings))
        moves.merge(block)
        moves.trim(block)
        piece.trains = {unit.name: (unit.shape, unit.times) for unit in block.units if unit.fixed}
        piece.background = [(unit.shape, unit.times) for unit in block.units if not unit.fixed]

    def found(self, pieces: list[_Piece]) -> list[Found]:
        """Each unit's spikes on the input's clock, and its waveform as it was last seen well."""
        factor, seam = self.conditioning.factor, 0.001 * self.conditioning.fs
        best: dict[int, _Piece] = {}
        for piece in pieces:
            for name, (_, times) in piece.trains.items():
                if name not in best or len(times) >= min(len(best[name].trains[name][1]), 50):
                    best[name] = piece
        raw: dict[int, tuple[Array, int]] = {}
        for piece in pieces:
            if names := [name for name in best if best[name] is piece and name >= len(self.offsets)]:
                signal = self.signal[piece.samples.start : piece.samples.stop]
                waveforms, firsts, _ = fit_raw(
                    signal, [*piece.trains.values(), *piece.background], self.conditioning
                )
                raw |= {
                    name: pair
                    for name, *pair in zip(piece.trains, waveforms, firsts, strict=False)
                    if name in names
                }  # type: ignore[misc]
        units = []
        for name in range(len(self.shapes)):
            waveform, first = raw.get(name, (np.empty(0), 0))
            offset = first + int(np.abs(waveform).argmax()) if name in raw else self.offsets[name]
            parts = [np.empty(0)]
            for piece in pieces:
                times = (
                    piece.trains[name][1] * factor + piece.samples.start + offset
                    if name in piece.trains
                    else parts[0]
                )
                # Each side of a seam reaches a little over it, so that a spike on the seam cannot be lost.
                parts.append(times[(times > piece.own.start - seam) & (times < piece.own.stop + seam)])
            times = np.concatenate(parts)
            times = times[
                (np.diff(times, prepend=-np.inf) > seam) & (times > -0.5) & (times < len(self.signal) - 0.5)
            ]
            units.append(Found(waveform, times, is_clockwork(times / self.conditioning.fs)))
        return units


def learn_units(
    signal: Array,
    fs: float,
    given: Templates,
    settings: Settings,
    passes: int,
    done: Callable[[float], None],
) -> Learnt:
    """Find the units that `given` lacks, and the spikes of all. `done` is told the share of the work done."""
    templates = given.waveforms if len(given) else None
    conditioning = (
        calibrate(signal, fs, templates, whiten=settings.whiten) if len(signal) > 0.1 * fs else None
    )
    if conditioning is None:
        return Learnt(given, None, [], 0)
    learner, margin = _Learner(signal, conditioning, given, settings), round(_MARGIN_S * fs)
    edges = np.linspace(0, len(signal), 1 + max(1, round(len(signal) / (BLOCK_S * fs)))).astype(int).tolist()
    pieces = [
        _Piece(range(max(a - margin, 0), min(b + margin, len(signal))), range(a, b))
        for a, b in pairwise(edges)
    ]
    for k, piece in enumerate(pieces):
        learner.learn(piece, passes, lambda share, k=k: done((k + share) / len(pieces)))  # type: ignore[misc]
    for later, piece in pairwise(reversed(pieces)):
        learner.look_back(piece, later)
    done(1.0)
    background = sum(len(times) for piece in pieces for _, times in piece.background)
    return collect(
        signal, learner.conditioning, given, learner.found(pieces), learner.faults.take(), background
    )
