"""The engine of a `Stream` that learns: a decoder, model updates beside it, and the changes of model."""

import functools
import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.condition import calibrate
from decomp.condition.faults import DROPOUT, describe
from decomp.data.templates import Templates
from decomp.engines.fast.settings import HURRIED_EFFORT, Settings
from decomp.engines.protocol import CALIBRATION_S, parse_options
from decomp.learn.update import Roster, Update, first_roster
from decomp.pipeline.beside import Job
from decomp.pipeline.running import NO_EVENTS, Run

Array = NDArray[np.float64]

_LOOK_WINDOW_S, _WINDOW_S, _THOROUGH_WINDOW_S = 1.5, 3.0, 8.0
_TICK_S = 0.05  # between two counts of the surprises
_LOOK_S = 0.4  # between two looks for a faint unit, which surprises no one
_THOROUGH_S = 6.0  # between two thorough updates
_RUN_IN_S = 1.0  # in which a new decoder settles, before the end of its update's window
_UNSETTLED_S = 0.04  # the newest samples, whose spikes are not all final
_CATCH_UP_S = 0.1  # a decoder that is further behind catches up beside the stream
_SAME_S = 0.001
_EFFORT, _PATHS = 1.5, 128  # unless the user sets them: while a unit is missing, no search is wide enough
_USUAL_MEMORY_S = 10.0
_RESTLESS = 1.35  # times its estimate that an update gets while units change, as more moves are then tried
_CLUTTER, _LOUD_CLUTTER = 1.0, 4.0  # times the noise
_SLIGHT = 0.1  # of a unit's peak power: so much clutter is only a smaller potential under its spike
_OFTEN, _MEMORY = 0.35, 200  # a share of a unit's spikes, and their number


@dataclass
class _Record:
    """Of one unit's events."""

    count: int = 0
    latest: float = -np.inf
    cluttered: float = 0.0  # the share that had clutter about them


@functools.cache
def load_kernels(several: bool) -> None:
    """Compile the kernels or read them from disk, so that no `push` of a live signal has to."""
    import simemg

    sim = simemg.simulate(3, 2.0, recruitment="all", channels=1 + several)
    engine = LearningEngine(sim.fs, Templates(sim.templates[:0], np.zeros(0, np.int64)), {})
    engine.push(sim.signal)
    engine.close()


class LearningEngine:
    def __init__(self, fs: float, given: Templates, options: dict[str, Any]) -> None:
        settings = parse_options(Settings, options)
        self._fs, self._given = fs, given
        self._settings = replace(
            settings, max_effort=settings.max_effort or _EFFORT, paths=options.get("paths") or _PATHS
        )
        self._shorter = max(given.channels**-0.25, 0.5)  # more channels show a unit in fewer spikes
        self._kept = round(_THOROUGH_WINDOW_S * self._shorter * fs)
        self._buffer = np.empty((2 * self._kept, *given.waveforms.shape[2:]))
        self._position = self._filled = self._flat_until = 0
        self._next = round(CALIBRATION_S * fs)  # the sample at which something is to be decided
        self._run: Run | None = None
        self._job: Job[tuple[Run | None, bool]] | None = None
        self._hurried = False
        self._updated = self._calibrated = self._thorough = self._changed = 0  # when each last happened
        self._surprises = self._usual_hz = 0.0
        self._records: dict[int, _Record] = {}
        self._newest = -np.inf
        self._waveforms = dict(enumerate(zip(given.waveforms, given.anchors.tolist(), strict=True)))
        self._messages: list[str] = []

    def push(self, chunk: Array) -> NDArray[np.int64]:
        found = []
        while len(chunk):
            count = min(self._next - self._position, self._kept)
            part, chunk = chunk[:count], chunk[count:]
            self._store(part)
            if self._run:
                found.append(self._fresh(self._run.push(part)))
            if self._position == self._next:
                found.append(self._decide())
        events = found[0] if len(found) == 1 else np.concatenate([NO_EVENTS, *found])
        return np.rint(events[:, :2]).astype(np.int64)

    def close(self) -> NDArray[np.int64]:
        if self._job:
            self._job.cancel()
        held = NO_EVENTS if self._run else self._begin()
        if not self._run:
            self._messages += [describe(DROPOUT, [[0, self._position]], self._fs)] * bool(self._position)
            return np.empty((0, 2), np.int64)
        events = np.rint(np.concatenate([held, self._fresh(self._run.close())])).astype(np.int64)
        self._messages += self._run.conditioner.faults.take()
        return events[events[:, 1] < self._position, :2]

    def take_warnings(self) -> list[str]:
        messages, self._messages = self._messages, []
        return messages + (self._run.conditioner.faults.take(self._position) if self._run else [])

    def hurry(self, behind: bool) -> None:
        self._hurried = behind
        if self._run and self._run.decoder:
            self._run.decoder.bound_effort(HURRIED_EFFORT if behind else self._settings.max_effort)

    def templates(self) -> Templates:
        """Every unit that has had a number, as it was last seen well."""
        pairs = [self._waveforms[name] for name in range(len(self._waveforms))]
        length = max((len(row) for row, _ in pairs), default=0)
        rows = [np.pad(row, [(0, length - len(row)), (0, 0)][: row.ndim], mode="edge") for row, _ in pairs]
        waveforms = np.reshape(rows, (len(rows), length, *self._buffer.shape[1:]))
        return Templates(waveforms, np.array([anchor for _, anchor in pairs], np.int64))

    def _store(self, part: Array) -> None:
        if self._filled + len(part) > len(self._buffer):
            self._buffer[: self._kept] = self._buffer[self._filled - self._kept : self._filled]
            self._filled = self._kept
        self._buffer[self._filled : self._filled + len(part)] = part
        self._filled, self._position = self._filled + len(part), self._position + len(part)

    def _since(self, start: int) -> Array:
        """A copy of the signal from a sample on. What is no longer kept comes as a dropout."""
        kept = self._buffer[self._filled - min(self._position - start, self._kept) : self._filled]
        return np.concatenate([np.full((self._position - start - len(kept), *kept.shape[1:]), np.nan), kept])

    def _fresh(self, events: Array) -> Array:
        """Leave out the spikes that an earlier decoder has reported, and those that stand in for a new unit.

        A unit that is yet to be learnt is partly built out of the others, and those spikes have loud clutter
        about them. A unit whose spikes often have clutter is just hard to model, and keeps them.
        """
        if not len(events):
            return events
        kept = []
        for number, time, clutter, peak in events.tolist():
            record = self._records.setdefault(int(number), _Record())
            new = time > max(record.latest + _SAME_S * self._fs, -0.5)
            loud = clutter > _LOUD_CLUTTER + _SLIGHT * peak
            kept.append(new and (not loud or record.cluttered >= _OFTEN))
            if new:
                record.latest, record.count, self._newest = time, record.count + 1, max(time, self._newest)
                record.cluttered += ((clutter > _CLUTTER) - record.cluttered) / min(record.count, _MEMORY)
        return events[kept]

    def _decide(self) -> Array:
        """Do what is due at this sample, and set the next one."""
        events, tick = NO_EVENTS, round(_TICK_S * self._fs)
        if not self._run:
            events = self._begin()
            tick = tick if self._run else round(CALIBRATION_S * self._fs)
        while self._run and (self._job or self._start_update()):
            assert self._job
            if not self._job.is_due(self._position, wait=not self._hurried):
                tick = self._job.due - self._position if self._job.due > self._position else tick
                break
            (successor, changed), self._job = self._job.result(), None
            self._changed = self._position if changed else self._changed
            if successor and self._position - successor.position > _CATCH_UP_S * self._fs:
                self._job = Job(
                    self._catch_up(successor, self._since(successor.position)), self._position, self._fs
                )
            elif successor:
                events = np.concatenate([events, self._take_over(successor)])
        self._next = self._position + tick
        return events

    def _begin(self) -> Array:
        """Calibrate on what has come since the last flat stretch, and decode it with the given templates."""
        signal = self._since(self._flat_until)
        enough = len(signal) > max(0.02 * self._fs, self._given.waveforms.shape[1])
        waveforms = self._given.waveforms if len(self._given) else None
        conditioning = (
            calibrate(signal, self._fs, waveforms, whiten=self._settings.whiten) if enough else None
        )
        if conditioning is None:
            self._flat_until = self._position
            return NO_EVENTS
        self._messages += [describe(DROPOUT, [[0, self._flat_until]], self._fs)] * bool(self._flat_until)
        self._messages += conditioning.notes
        self._run = Run(first_roster(conditioning, self._given), self._flat_until, -np.inf, self._settings)
        self._updated = self._thorough = self._changed = self._flat_until
        self._calibrated = self._position
        return self._fresh(self._run.push(signal))

    def _start_update(self) -> bool:
        """Start one if the last changed something, if more is unexplained than usual, or after a rest."""
        assert self._run
        now, fs, age = self._position, self._fs, self._position - self._flat_until
        rest_s = (now - self._updated) / fs
        self._surprises += self._run.take_surprises(min(rest_s, _TICK_S))
        expected = self._usual_hz * rest_s
        called = self._changed > self._updated or self._surprises > 2.5 + expected + 2.0 * math.sqrt(expected)
        if rest_s < (2 * _TICK_S if called else _LOOK_S):
            return False
        self._usual_hz += min(rest_s / _USUAL_MEMORY_S, 1.0) * (self._surprises / rest_s - self._usual_hz)
        thorough = now - self._thorough >= _THOROUGH_S * (2 if called else 1) * fs
        recalibrate = thorough or now - self._calibrated >= age / 3 or not self._run.roster.members
        look = not (called or recalibrate)
        window_s = _THOROUGH_WINDOW_S if thorough else _LOOK_WINDOW_S if look else _WINDOW_S
        origin = now - min(round(window_s * self._shorter * fs), age)
        signal = self._since(origin)
        settled = signal[: -round(_UNSETTLED_S * fs)]
        update = Update(self._present_roster(self._run), settled, origin, self._settings.whiten)
        steps = update.run(look=look, recalibrate=recalibrate, thorough=thorough)
        slack = _RESTLESS if self._changed > self._updated or not self._run.roster.members else 1.0
        self._job = Job(self._prepare(update, steps, signal, origin), now, slack * fs)
        self._updated, self._surprises = now, 0.0
        self._thorough = now if thorough else self._thorough
        self._calibrated = now if recalibrate else self._calibrated
        return True

    def _present_roster(self, run: Run) -> Roster:
        """The roster with its members' recent spikes. Older ones are forgotten."""
        members = []
        for member, times in zip(run.roster.members, run.times, strict=True):
            times[:] = [time for time in times if time > self._position - self._kept]
            record = self._records.get(member.name, _Record())
            members.append(replace(member, times=np.array(times), count=record.count, last=record.latest))
        return replace(run.roster, members=members)

    def _prepare(
        self, update: Update, steps: Generator[float, None, Roster | None], signal: Array, origin: int
    ) -> Generator[float, None, tuple[Run | None, bool]]:
        roster = yield from steps
        if roster is None:
            return None, update.changed
        skipped = max(len(signal) - round(_RUN_IN_S * self._fs), 0)
        yield self._catch_up_s(roster, len(signal) - skipped)
        run = Run(
            roster, origin + skipped, origin + len(signal) - 2 * _UNSETTLED_S * self._fs, self._settings
        )
        run.push(signal[skipped:])
        return run, update.changed

    def _catch_up_s(self, roster: Roster, samples: int) -> float:
        share = 0.03 + 0.007 * len(roster.members) * roster.conditioning.channels**0.7
        return min(0.02 + share * samples / self._fs, 0.5 * samples / self._fs)

    def _catch_up(self, run: Run, signal: Array) -> Generator[float, None, tuple[Run | None, bool]]:
        yield self._catch_up_s(run.roster, len(signal))
        run.push(signal)
        return run, False

    def _take_over(self, run: Run) -> Array:
        """Go on with a new decoder. Of its past, report only what the old one had not yet settled."""
        assert self._run
        events = run.push(self._since(run.position))
        delay_s = min(_UNSETTLED_S, 1e-3 * (self._settings.max_delay_ms or np.inf))
        settled = max(self._position - delay_s * self._fs, self._newest)
        run.conditioner.faults = self._run.conditioner.faults
        self._messages += [
            note
            for note in run.roster.conditioning.notes
            if note[:16] not in [old[:16] for old in self._run.roster.conditioning.notes]
        ]
        for member in run.roster.members:
            if member.name >= 0:
                anchor = int(np.clip(round(member.offset - member.start), 0, len(member.waveform) - 1))
                self._waveforms[member.name] = member.waveform, anchor
        self._run = run
        run.take_surprises(0.0)
        self.hurry(self._hurried)
        return self._fresh(events[events[:, 1] > settled])
