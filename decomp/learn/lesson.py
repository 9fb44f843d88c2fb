"""The learner on the last seconds of a stream: one round of its moves, from the units that are known.

A lesson is a generator. Before each step it yields the seconds that the step should take on a modest core, as
its size tells. The stream lets that much signal pass, so the signal alone decides when a lesson takes effect.
"""

import enum
from collections.abc import Generator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner, Conditioning, calibrate
from decomp.data.firing import Firing
from decomp.data.rhythm import firing_laws, is_clockwork
from decomp.data.signals import anchors_of
from decomp.data.templates import Templates
from decomp.learn import moves, rounds
from decomp.learn.block import MIN_SPIKES, Block, by_size
from decomp.learn.objective import Unit
from decomp.learn.raw import fit_raw, given_shape
from decomp.learn.single import is_single, leaves_only_noise
from decomp.learn.unit import Shape, known_shape

Array = NDArray[np.float64]

_TO_NAME = 7  # spikes; fewer can be alike by chance
_TO_JUDGE = 12  # a unit with fewer in the window is taken on trust: it keeps its shape, and cannot be dropped
_ESTABLISHED = 25  # spikes; a unit that falls silent after fewer was a mistake
_MOST_RESTING = 24  # silent units that are kept in case they return
_SAME_S = 0.003  # between two times of one spike, whose unit's main peak may have changed
_DIFFERENT = 0.25  # the RMS log ratio of two filters' gains, over their band, at which the new one is taken
# Seconds for a million values: to filter them, and for each unit to decode them and to revise it.
_FILTER_S, _DECODE_S, _REVISE_S, _UNIT_S = 1.2, 0.4, 0.15, 0.006
_SLOWEST_HZ = 9000.0  # a lower rate saves nothing, as it leaves units harder to tell apart


class Depth(enum.Enum):
    LOOK = enum.auto()  # goes on only if a new waveform recurs
    USUAL = enum.auto()
    THOROUGH = enum.auto()  # decodes afresh, and always gives a new model


@dataclass(frozen=True)
class Member:
    """A shape in the stream's model. Times are samples of the input."""

    shape: Shape  # its knots count from the model's origin
    times: Array
    name: int = -1  # the unit's number, or none for a shape that is not reported
    offset: float = 0.0  # from a time to the spike that is reported
    waveform: Array = field(default_factory=lambda: np.empty(0))  # on the signal's scale
    start: float = 0.0  # of that waveform, from a time
    law: Firing = field(default_factory=Firing)
    count: int = 0  # of its reported spikes, ever
    last: float = 0.0  # the latest of them


@dataclass(frozen=True)
class Model:
    conditioning: Conditioning
    members: list[Member]
    origin: int = 0
    noise: float = 1.0
    emphasis: float = 1.0
    names: int = 0  # the numbers that have been given out


def first_model(signal: Array, fs: float, given: Templates, whiten: bool) -> Model | None:
    """The given units alone; None if the signal is flat."""
    conditioning = calibrate(signal, fs, given.waveforms if len(given) else None, whiten=whiten)
    if conditioning is None:
        return None
    members = []
    for name, (waveform, anchor) in enumerate(zip(given.waveforms, given.anchors, strict=True)):
        shape, offset = given_shape(conditioning, waveform, anchor)
        members.append(Member(shape, np.empty(0), name, offset, waveform, offset - anchor))
    return Model(conditioning, members, names=len(given))


def _differ(old: Conditioning, new: Conditioning) -> bool:
    if (old.used, old.factor) != (new.used, new.factor) or np.any(new.limit > 3.0 * np.asarray(old.limit)):
        return True
    band = slice(round(1024 * 200 / old.fs) + 1, round(1024 * 0.35 / old.factor))
    ratios = np.log(np.abs(np.fft.rfft(new.taps, 1024)[band]) / np.abs(np.fft.rfft(old.taps, 1024)[band]))
    if old.mix is not None and new.mix is not None:
        ratios = ratios[:, None] + np.log(np.linalg.norm(new.mix, axis=1) / np.linalg.norm(old.mix, axis=1))
    return bool(np.sqrt(np.mean(ratios**2)) > _DIFFERENT)


class Lesson:
    """`signal` starts at the sample `origin`. The model's members come with their spikes in it."""

    def __init__(self, model: Model, signal: Array, origin: int, given: Templates, whiten: bool) -> None:
        self._model, self._signal, self._origin, self._given, self._whiten = (
            model,
            signal,
            origin,
            given,
            whiten,
        )
        self._conditioning = model.conditioning
        self._named = {member.name: member for member in model.members if member.name >= 0}
        self._shapes = {name: member.shape for name, member in self._named.items()}  # of those taken on trust
        self.changed = False

    def run(self, depth: Depth, *, recalibrate: bool) -> Generator[float, None, Model | None]:
        """Return the next model, or None if the present one will do."""
        yield self._seconds(0.3 * _FILTER_S, 0.3 * _REVISE_S, 0.3 * _UNIT_S)
        self._open()
        thorough, recalibrate = depth == Depth.THOROUGH, recalibrate or self._block.valid.mean() < 0.98
        if depth == Depth.LOOK and not recalibrate:
            yield self._seconds(0.5 * _FILTER_S, 0.0, 0.3 * _UNIT_S)
            if not moves.add(self._block):
                return None
            self._open()
        if recalibrate:
            yield 4 * _UNIT_S + self._seconds(_FILTER_S, _REVISE_S, _UNIT_S)
            thorough |= self._recalibrate()
        if thorough and self._block.units:
            yield self._seconds(0.0, _DECODE_S, 0.3 * _UNIT_S)
            rounds.draft(self._block)
        yield 4 * _UNIT_S + self._seconds(_FILTER_S, _REVISE_S, _UNIT_S)
        self.changed = rounds.revise(self._block, growing=True) > 0
        if self.changed:
            yield self._seconds(0.0, _DECODE_S + _REVISE_S, 1.5 * _UNIT_S)
            rounds.draft(self._block)
            rounds.revise(self._block, growing=False)
        yield self._seconds(0.0, 0.0, 0.3 * _UNIT_S)
        names = self._match()
        self.changed |= set(names.values()) != set(self._named)
        if not (thorough or self.changed):
            return None
        yield self._seconds(0.0, 0.2 * _REVISE_S, 0.1 * _UNIT_S)
        return self._next_model(names)

    def _seconds(self, for_signal: float, for_each_unit: float, fixed: float) -> float:
        units = len(self._block.units if hasattr(self, "_block") else self._model.members)
        values = (
            1e-6
            * len(self._signal)
            * max(1 / self._conditioning.factor, _SLOWEST_HZ / self._conditioning.fs)
            * self._conditioning.channels**0.7
        )
        return (
            values * (for_signal + units * for_each_unit) + units * fixed * self._conditioning.channels**0.5
        )

    def _empty_block(self, conditioning: Conditioning, emphasis: float) -> Block:
        return Block(Conditioner(conditioning).push(self._signal), conditioning, emphasis)

    def _open(self) -> None:
        factor, self._block = (
            self._conditioning.factor,
            self._empty_block(self._conditioning, self._model.emphasis),
        )
        self._block.noise, trains = self._model.noise, []
        for member in self._model.members:
            times = (member.times - self._origin) / factor
            times = times[(times > 0) & (times < self._block.length)]
            shape = replace(
                member.shape, knots=member.shape.knots + (self._model.origin - self._origin) / factor
            )
            trusted = member.name < len(self._given) or len(times) < _TO_JUDGE
            trains.append((shape, times, member.name if trusted else -1))
        self._block.place(trains)

    def _recalibrate(self) -> bool:
        """Fit the filter again. If it has changed, carry the units over by their unfiltered waveforms."""
        old, block = self._conditioning, self._block
        moves.refit(block)
        units = [unit for unit in by_size(block.units) if len(unit.times) >= _TO_NAME or unit.fixed]
        waveforms, firsts, rest = fit_raw(self._signal, [(unit.shape, unit.times) for unit in units], old)
        new, emphasis = calibrate(self._signal, old.fs, whiten=self._whiten), 1.0
        seen = [row for row, unit in zip(waveforms, units, strict=True) if len(unit.times) >= _TO_NAME]
        calm = self._whiten and seen and leaves_only_noise(block)
        if new and calm and (quiet := calibrate(rest, old.fs, quiet=True, like=new)):
            flattening, new = new, replace(new, taps=quiet.taps, mix=quiet.mix)
            gains = [np.sum(new.waveform(row) ** 2) / np.sum(flattening.waveform(row) ** 2) for row in seen]
            emphasis = float(np.median(gains[len(gains) // 2 :]))
        if new is None or not _differ(old, new):
            return False
        self._conditioning, self._block = new, self._empty_block(new, emphasis)
        for unit, waveform, first in zip(units, waveforms, firsts, strict=True):
            if unit.fixed and len(unit.times) < _TO_JUDGE:
                waveform, first = self._named[unit.name].waveform, self._named[unit.name].start  # type: ignore[assignment]
            scale = old.factor / new.factor
            start, length = round(unit.shape.first * scale), -(-round(len(unit.shape.span) * scale) // 8) * 8
            mean = self._block.cut(new.waveform(waveform), np.array([start - first / new.factor]), length)[0]
            shape = known_shape(mean, start, 0.03 * mean**2, new.channels)
            self._shapes[unit.name] = shape
            self._block.place([(shape, unit.times * scale, unit.name)])
        moves.refit(self._block)
        return True

    def _on_input_clock(self, unit: Unit) -> Array:
        return unit.times * self._conditioning.factor + self._origin

    def _shared(self, unit: Unit, member: Member) -> tuple[int, float]:
        """How many of a member's spikes a unit holds at one lag, and that lag."""
        lags = (member.times[:, None] - self._on_input_clock(unit)).ravel()
        lags = np.sort(lags[np.abs(lags) < 10 * _SAME_S * self._conditioning.fs])
        if not len(lags):
            return 0, 0.0
        ends = np.searchsorted(lags, lags + 0.2 * _SAME_S * self._conditioning.fs)
        first = int(np.argmax(ends - np.arange(len(lags))))
        return int(ends[first] - first), float(np.median(lags[first : ends[first]]))

    def _match(self) -> dict[Unit, int]:
        """A number goes to the unit that has most of its spikes; and a new one to any other single unit."""
        block = self._block
        names = {unit: unit.name for unit in block.units if unit.fixed and self._stays(unit)}
        claims = [
            (shared * (2 if member.count >= _ESTABLISHED else 1), -name, k)
            for k, unit in enumerate(block.units)
            for name, member in self._named.items()
            if not unit.fixed
            and (shared := self._shared(unit, member)[0]) >= max(4, 0.3 * np.sum(member.times > self._origin))
        ]
        for _, name, k in sorted(claims, reverse=True):
            if block.units[k] not in names and -name not in names.values():
                names[block.units[k]] = -name
        number = self._model.names
        for unit in sorted(block.units, key=lambda unit: unit.shape.energy):
            fresh = unit not in names and not unit.fixed and len(unit.times) >= _TO_NAME
            if fresh and is_single(block, unit) and not is_clockwork(unit.times / block.fs):
                names[unit], number = number, number + 1
        return {
            unit: name
            for unit, name in names.items()
            if name < len(self._given) or not is_clockwork(unit.times / block.fs)
        }

    def _stays(self, unit: Unit) -> bool:
        member = self._named[unit.name]
        later = sum(other.last > member.last and not len(other.times) for other in self._named.values())
        young = len(unit.times) >= MIN_SPIKES
        return (
            unit.name < len(self._given) or young or (member.count >= _ESTABLISHED and later < _MOST_RESTING)
        )

    def _next_model(self, names: dict[Unit, int]) -> Model:
        block, members = self._block, []
        units = [unit for unit in by_size(block.units) if unit in names or not unit.fixed]
        waveforms, firsts, _ = fit_raw(
            self._signal, [(unit.shape, unit.times) for unit in units], self._conditioning
        )
        for unit, waveform, first in zip(units, waveforms, firsts, strict=True):
            name, times = names.get(unit, -1), self._on_input_clock(unit)
            law = firing_laws(unit.times / block.fs, unit.rhythm, np.array([np.inf]), unit.refractory)[0]
            offset = first + int(anchors_of(waveform[None])[0])
            member = Member(unit.shape, times, name, offset, waveform, first, law)
            if old := self._named.get(name):
                lag = 0.0 if unit.fixed else self._shared(unit, old)[1]
                member = replace(member, offset=old.offset + lag, count=old.count, last=old.last)
                if unit.fixed and len(times) < min(_TO_JUDGE, old.shape.count or _TO_JUDGE):
                    shape = self._shapes[name]
                    still = replace(shape, knots=np.zeros(1), track=shape.track[-1:])
                    member = replace(
                        member, shape=still, waveform=old.waveform, start=old.start, law=Firing()
                    )
            members.append(member)
        count = max([self._model.names, *(name + 1 for name in names.values())])
        return Model(self._conditioning, members, self._origin, block.noise, block.emphasis, count)
