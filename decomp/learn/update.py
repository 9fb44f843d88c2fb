"""A model update: one round of the learner on the last seconds of a stream, from the units that are known.

An update is a generator. Before each step it yields the seconds that the step should take on a modest core.
The stream lets that much signal pass, so the signal alone decides when an update takes effect.
"""

from collections.abc import Generator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner, Conditioning, calibrate
from decomp.data.firing import Firing
from decomp.data.rhythm import firing_laws, is_clockwork, locked
from decomp.data.signals import anchors_of
from decomp.data.templates import Templates
from decomp.learn import moves, rounds
from decomp.learn.block import MIN_SPIKES, Block, by_size
from decomp.learn.objective import Unit
from decomp.learn.raw import fit_raw, given_shape
from decomp.learn.refilter import background_filter, carry_over
from decomp.learn.single import is_single
from decomp.learn.unit import Shape

Array = NDArray[np.float64]

_TO_NAME = 7  # spikes; fewer can be alike by chance
_TO_JUDGE = 12  # a unit with fewer in the window is taken on trust: it keeps its shape, and cannot be dropped
_ESTABLISHED = 25  # spikes; a unit that falls silent after fewer was a mistake
_MOST_RESTING = 24  # silent units that are kept in case they return
_INHERITS = 0.3  # a unit must hold this share of a member's spikes to take its number
# A round of moves takes so long for each unit, and for each sample of each; the signal counts as five units.
_UNIT_S, _SAMPLE_S, _SIGNAL_UNITS = 0.005, 2e-7, 5
_SLOWEST_HZ = 9000.0  # a lower rate saves nothing, as it leaves units harder to tell apart
_DIFFERENT = 0.25  # the RMS log ratio of two filters' gains, over their band, at which the new one is taken


@dataclass(frozen=True)
class Member:
    """A shape that a stream decodes with. Times are samples of the input."""

    shape: Shape  # its knots count from the roster's origin
    times: Array
    name: int  # the unit's number, or -1 for a shape that is not reported
    offset: float  # from a time to the spike that is reported
    waveform: Array  # on the signal's scale
    start: float  # of that waveform, from a time
    law: Firing = field(default_factory=Firing)
    count: int = 0  # of its reported spikes, ever
    last: float = 0.0  # the latest of them


@dataclass(frozen=True)
class Roster:
    """The shapes that a stream knows at one time, and the filters behind which they hold."""

    conditioning: Conditioning
    members: list[Member]
    given: int  # the first numbers, which are the user's templates
    names: int  # the numbers that have been given out
    origin: int = 0
    noise: float = 1.0


def first_roster(conditioning: Conditioning, given: Templates) -> Roster:
    members = []
    for name, (waveform, anchor) in enumerate(zip(given.waveforms, given.anchors, strict=True)):
        shape, offset = given_shape(conditioning, waveform, anchor)
        members.append(Member(shape, np.empty(0), name, offset, waveform, offset - anchor))
    return Roster(conditioning, members, len(given), len(given))


def _differ(old: Conditioning, new: Conditioning) -> bool:
    if (old.used, old.factor) != (new.used, new.factor) or np.any(new.limit > 3.0 * np.asarray(old.limit)):
        return True
    band = slice(round(1024 * 200 / old.fs) + 1, round(1024 * 0.35 / old.factor))
    ratios = np.log(np.abs(np.fft.rfft(new.taps, 1024)[band]) / np.abs(np.fft.rfft(old.taps, 1024)[band]))
    if old.mix is not None and new.mix is not None:
        ratios = ratios[:, None] + np.log(np.linalg.norm(new.mix, axis=1) / np.linalg.norm(old.mix, axis=1))
    return bool(np.sqrt(np.mean(ratios**2)) > _DIFFERENT)


class Update:
    """`signal` starts at the sample `origin`. The roster's members come with their spikes in it."""

    def __init__(self, roster: Roster, signal: Array, origin: int, whiten: bool) -> None:
        self._roster, self._signal, self._origin, self._whiten = roster, signal, origin, whiten
        self._named = {member.name: member for member in roster.members if member.name >= 0}
        self.changed = False

    def run(self, *, look: bool, recalibrate: bool, thorough: bool) -> Generator[float, None, Roster | None]:
        """Return the next roster, or None if the present one will do.

        A `look` goes on only if a new waveform recurs. A `thorough` update decodes the signal afresh.
        """
        yield self._seconds(0.5 if look else 0.3, len(self._roster.members))
        block = self._open()
        recalibrate |= bool(block.valid.mean() < 0.98)
        if look and not recalibrate:
            if not moves.add(block):
                return None
            block = self._open()
        if recalibrate:
            yield self._seconds(1.0, len(block.units))
            if refiltered := self._recalibrate(block):
                block, thorough = refiltered, True
        yield self._seconds(1.0 + thorough, len(block.units))
        if thorough and block.units:
            rounds.draft(block)
        self.changed = rounds.revise(block, growing=True) > 0
        if self.changed:
            yield self._seconds(1.5, len(block.units))
            rounds.draft(block)
            rounds.revise(block, growing=False)
        names = self._match(block)
        self.changed |= set(names.values()) != set(self._named)
        return self._next_roster(block, names) if thorough or self.changed else None

    def _seconds(self, n_rounds: float, n_units: int) -> float:
        filters = self._roster.conditioning
        samples = len(self._signal) * max(1 / filters.factor, _SLOWEST_HZ / filters.fs)
        # Channels are worked on side by side, so eight take about four times as long as one.
        return n_rounds * (n_units + _SIGNAL_UNITS) * (_UNIT_S + _SAMPLE_S * samples) * filters.channels**0.65

    def _open(self) -> Block:
        roster, factor, trains = self._roster, self._roster.conditioning.factor, []
        block = Block(Conditioner(roster.conditioning).push(self._signal), roster.conditioning)
        block.noise = roster.noise
        for member in roster.members:
            times = (member.times - self._origin) / factor
            times = times[(times > 0) & (times < block.length)]
            shape = replace(member.shape, knots=member.shape.knots + (roster.origin - self._origin) / factor)
            trusted = member.name < roster.given or len(times) < _TO_JUDGE
            trains.append((shape, times, member.name if trusted else -1))
        block.place(trains)
        return block

    def _recalibrate(self, block: Block) -> Block | None:
        """Fit the filter again. If it has changed, carry the units over by their unfiltered waveforms."""
        moves.refit(block)
        units = [unit for unit in by_size(block.units) if len(unit.times) >= _TO_NAME or unit.fixed]
        old, trains = block.conditioning, [(unit.shape, unit.times) for unit in units]
        waveforms, firsts, rest = fit_raw(self._signal, trains, old)
        new = calibrate(self._signal, old.fs, whiten=self._whiten)
        if new and self._whiten and units:
            new = background_filter(block, self._signal, rest, new)
        if new is None or not _differ(old, new):
            return None
        carried = [
            (unit, self._named[unit.name].waveform, self._named[unit.name].start)
            if unit.fixed and len(unit.times) < _TO_JUDGE
            else (unit, waveform, first)
            for unit, waveform, first in zip(units, waveforms, firsts, strict=True)
        ]
        refiltered = Block(Conditioner(new).push(self._signal), new)
        for unit in carry_over(refiltered, block, carried):
            if unit.fixed:
                self._named[unit.name] = replace(self._named[unit.name], shape=unit.shape)
        return refiltered

    def _lags(self, block: Block, unit: Unit, member: Member) -> Array:
        """From a unit's spikes to those of a member that it holds, in samples of the input."""
        fs, times = block.conditioning.fs, unit.times * block.conditioning.factor + self._origin
        _, mine, theirs = locked(times / fs, member.times / fs)
        return member.times[theirs] - times[mine]

    def _match(self, block: Block) -> dict[Unit, int]:
        """A number goes to the unit that has most of its spikes; and a new one to any other single unit."""
        names = {unit: unit.name for unit in block.units if unit.fixed and self._stays(unit)}
        free, claims = (
            [unit for unit in block.units if not unit.fixed and not is_clockwork(unit.times / block.fs)],
            [],
        )
        for name, member in self._named.items():
            for k, unit in enumerate(free):
                shared = len(self._lags(block, unit, member))
                if shared > _INHERITS * np.sum(member.times > self._origin):
                    claims.append((shared * (1 + (member.count >= _ESTABLISHED)), -name, k))
        for _, name, k in sorted(claims, reverse=True):
            if free[k] not in names and -name not in names.values():
                names[free[k]] = -name
        fresh = [unit for unit in by_size(free)[::-1] if unit not in names and len(unit.times) >= _TO_NAME]
        singles = [unit for unit in fresh if is_single(block, unit)]
        return names | {unit: self._roster.names + k for k, unit in enumerate(singles)}

    def _stays(self, unit: Unit) -> bool:
        """Whether a unit that was taken on trust keeps its number."""
        member = self._named[unit.name]
        later = sum(other.last > member.last and not len(other.times) for other in self._named.values())
        is_resting = member.count >= _ESTABLISHED and later < _MOST_RESTING
        return unit.name < self._roster.given or len(unit.times) >= MIN_SPIKES or is_resting

    def _next_roster(self, block: Block, names: dict[Unit, int]) -> Roster:
        units = [unit for unit in by_size(block.units) if unit in names or not unit.fixed]
        filters, members = block.conditioning, []
        waveforms, firsts, _ = fit_raw(self._signal, [(unit.shape, unit.times) for unit in units], filters)
        for unit, waveform, first in zip(units, waveforms, firsts, strict=True):
            name, times = names.get(unit, -1), unit.times * filters.factor + self._origin
            law = firing_laws(unit.times / block.fs, unit.rhythm, np.array([np.inf]), unit.refractory)[0]
            old, offset = self._named.get(name), first + float(anchors_of(waveform[None])[0])
            if old:
                offset = old.offset + (0.0 if unit.fixed else float(np.median(self._lags(block, unit, old))))
            if old and unit.fixed and len(times) < min(_TO_JUDGE, old.shape.count or _TO_JUDGE):
                still = replace(old.shape, knots=np.zeros(1), track=old.shape.track[-1:])
                members.append(replace(old, shape=still, times=times, law=Firing()))
            else:
                members.append(Member(unit.shape, times, name, offset, waveform, first, law))
        count = max([self._roster.names, *(name + 1 for name in names.values())])
        return Roster(filters, members, self._roster.given, count, self._origin, block.noise)
