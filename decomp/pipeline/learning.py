"""The engine of a `Stream` that learns: a decoder, lessons beside it, and the changes of model."""

import functools
import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.condition.faults import DROPOUT, describe
from decomp.data.templates import Templates
from decomp.engines.fast.settings import HURRIED_EFFORT, Settings
from decomp.engines.protocol import CALIBRATION_S, parse_options
from decomp.learn.lesson import Depth, Lesson, Model, first_model
from decomp.pipeline.beside import Job
from decomp.pipeline.running import NO_EVENTS, Run

Array = NDArray[np.float64]

_WINDOWS_S = {Depth.LOOK: 1.5, Depth.USUAL: 3.0, Depth.THOROUGH: 8.0}
_TICK_S = 0.05  # between two counts of the surprises
_LOOK_S, _THOROUGH_S = (
    0.4,
    6.0,
)  # between two looks for a faint unit, which surprises no one; and two long lessons
_RUN_IN_S = 1.0  # in which a new decoder settles, before the end of its lesson's window
_UNSETTLED_S = 0.04  # the newest samples, whose spikes are not all final
_CATCH_UP_S = 0.1  # a decoder that is further behind catches up beside the stream
_SAME_S = 0.001
_EFFORT, _PATHS = 1.5, 128  # unless the user sets them: while a unit is missing, no search is wide enough
_USUAL_MEMORY_S = 10.0
_RESTLESS = 1.35  # times its estimate that a lesson gets while units change, as more moves are then tried
_CLUTTER, _LOUD_CLUTTER = 1.0, 4.0  # times the noise
_OFTEN, _ODD_MEMORY = 0.35, 200  # a share of a unit's spikes, and their number
_ALARM_S, _ALARMED = 0.5, 2.0  # odd spikes are counted for so long; a lone doublet stays under this count


@dataclass
class _Record:
    """Of one unit's events."""

    count: int = 0
    latest: float = -np.inf
    reported: float = -np.inf  # the latest that was not withheld
    odd: float = 0.0  # the share that came early or in clutter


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
        self._kept = round(_WINDOWS_S[Depth.THOROUGH] * self._shorter * fs)
        self._buffer = np.empty((2 * self._kept, *given.waveforms.shape[2:]))
        self._position = self._filled = self._flat_until = 0
        self._next = round(CALIBRATION_S * fs)  # the sample at which something is to be decided
        self._run: Run | None = None
        self._job: Job[tuple[Run | None, bool]] | None = None
        self._hurried = False
        self._taught = self._calibrated = self._thorough = self._changed = 0  # when each last happened
        self._surprises = self._usual_hz = 0.0
        self._records: dict[int, _Record] = {}
        self._alarm, self._newest = 0.0, -np.inf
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
        return np.rint(found[0] if len(found) == 1 else np.concatenate([NO_EVENTS, *found])).astype(np.int64)[
            :, :2
        ]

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
            self._buffer[: self._kept], self._filled = (
                self._buffer[self._filled - self._kept : self._filled],
                self._kept,
            )
        self._buffer[self._filled : self._filled + len(part)] = part
        self._filled, self._position = self._filled + len(part), self._position + len(part)

    def _since(self, start: int) -> Array:
        """A copy of the signal from a sample on. What is no longer kept comes as a dropout."""
        kept = self._buffer[self._filled - min(self._position - start, self._kept) : self._filled]
        return np.concatenate([np.full((self._position - start - len(kept), *kept.shape[1:]), np.nan), kept])

    def _fresh(self, events: Array) -> Array:
        """Leave out the spikes that an earlier decoder has reported, and those that stand in for a new unit.

        A unit that is yet to be learnt is partly built out of the others. Those spikes have clutter about
        them, or come too early, and several such come close together. A unit whose spikes are often like
        that is just hard to model, and keeps them.
        """
        if not len(events):
            return events
        kept = []
        for number, time, clutter, early_s in events.tolist():
            name, cluttered = int(number), clutter > _CLUTTER
            record = self._records.setdefault(name, _Record())
            new, early = (
                time > max(record.latest + _SAME_S * self._fs, -0.5),
                time - record.reported < early_s * self._fs,
            )
            if new:
                self._alarm *= math.exp(-max(time - self._newest, 0.0) / (_ALARM_S * self._fs))
                self._alarm, self._newest = self._alarm + (cluttered or early), max(time, self._newest)
                suspect = clutter > _LOUD_CLUTTER or ((cluttered or early) and self._alarm > _ALARMED)
                withheld = suspect and record.odd < _OFTEN
                record.latest, record.count = time, record.count + 1
                record.odd += ((cluttered or early) - record.odd) / min(record.count, _ODD_MEMORY)
                record.reported = record.reported if withheld else time
            kept.append(new and not withheld)
        return events[kept]

    def _decide(self) -> Array:
        """Do what is due at this sample, and set the next one."""
        events, tick = NO_EVENTS, round(_TICK_S * self._fs)
        if not self._run:
            events = self._begin()
            tick = tick if self._run else round(CALIBRATION_S * self._fs)
        while self._run and (self._job or self._start_lesson()):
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
        model = first_model(signal, self._fs, self._given, self._settings.whiten) if enough else None
        if model is None:
            self._flat_until = self._position
            return NO_EVENTS
        self._messages += [describe(DROPOUT, [[0, self._flat_until]], self._fs)] * bool(self._flat_until)
        self._messages += model.conditioning.notes
        self._run = Run(model, self._flat_until, -np.inf, self._settings)
        self._taught = self._thorough = self._changed = self._flat_until
        self._calibrated = self._position
        return self._fresh(self._run.push(signal))

    def _start_lesson(self) -> bool:
        """Start one if the last changed something, if more is unexplained than usual, or after a rest."""
        assert self._run
        now, fs, age = self._position, self._fs, self._position - self._flat_until
        rest_s = (now - self._taught) / fs
        self._surprises += self._run.take_surprises(min(rest_s, _TICK_S))
        expected = self._usual_hz * rest_s
        called = self._changed > self._taught or self._surprises > 2.5 + expected + 2.0 * math.sqrt(expected)
        if rest_s < (2 * _TICK_S if called else _LOOK_S):
            return False
        self._usual_hz += min(rest_s / _USUAL_MEMORY_S, 1.0) * (self._surprises / rest_s - self._usual_hz)
        thorough = now - self._thorough >= _THOROUGH_S * (2 if called else 1) * fs
        recalibrate = thorough or now - self._calibrated >= age / 3 or not self._run.model.members
        depth = Depth.THOROUGH if thorough else Depth.USUAL if called or recalibrate else Depth.LOOK
        origin = now - min(round(_WINDOWS_S[depth] * self._shorter * fs), age)
        signal = self._since(origin)
        settled = signal[: -round(_UNSETTLED_S * fs)]
        lesson = Lesson(self._present_model(self._run), settled, origin, self._given, self._settings.whiten)
        slack = _RESTLESS if self._changed > self._taught or not self._run.model.members else 1.0
        self._job = Job(self._teach(lesson, signal, origin, depth, recalibrate), now, slack * fs)
        self._taught, self._surprises = now, 0.0
        self._thorough = now if thorough else self._thorough
        self._calibrated = now if recalibrate else self._calibrated
        return True

    def _present_model(self, run: Run) -> Model:
        """The model with its members' recent spikes. Older ones are forgotten."""
        members = []
        for member, times in zip(run.model.members, run.times, strict=True):
            times[:] = [time for time in times if time > self._position - self._kept]
            record = self._records.get(member.name, _Record())
            members.append(replace(member, times=np.array(times), count=record.count, last=record.latest))
        return replace(run.model, members=members)

    def _teach(
        self, lesson: Lesson, signal: Array, origin: int, depth: Depth, recalibrate: bool
    ) -> Generator[float, None, tuple[Run | None, bool]]:
        model = yield from lesson.run(depth, recalibrate=recalibrate)
        if model is None:
            return None, lesson.changed
        skipped = max(len(signal) - round(_RUN_IN_S * self._fs), 0)
        yield self._catch_up_s(model, len(signal) - skipped)
        run = Run(model, origin + skipped, origin + len(signal) - 2 * _UNSETTLED_S * self._fs, self._settings)
        run.push(signal[skipped:])
        return run, lesson.changed

    def _catch_up_s(self, model: Model, samples: int) -> float:
        share = 0.03 + 0.007 * len(model.members) * model.conditioning.channels**0.7
        return min(0.02 + share * samples / self._fs, 0.5 * samples / self._fs)

    def _catch_up(self, run: Run, signal: Array) -> Generator[float, None, tuple[Run | None, bool]]:
        yield self._catch_up_s(run.model, len(signal))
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
            for note in run.model.conditioning.notes
            if note[:16] not in [old[:16] for old in self._run.model.conditioning.notes]
        ]
        for member in run.model.members:
            if member.name >= 0:
                anchor = int(np.clip(round(member.offset - member.start), 0, len(member.waveform) - 1))
                self._waveforms[member.name] = member.waveform, anchor
        self._run = run
        run.take_surprises(0.0)
        self.hurry(self._hurried)
        return self._fresh(events[events[:, 1] > settled])
