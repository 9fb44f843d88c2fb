"""A live session: read, record, decode and publish until told to stop; then save a result."""

import collections
import dataclasses
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from decomp.api import Stream
from decomp.data.signals import count_channels
from decomp.io.sources import Inlet, Outlet, Source
from decomp.io.tape import Tape
from decomp.io.templates import LabelledTemplates
from decomp.jobs.single import Done, collected_warnings, labelled
from decomp.quality import assess
from decomp.report.folder import write_folder

_BEHIND_S, _CAUGHT_UP_S, _HOPELESS_S = 0.25, 0.05, 5.0
_STAMPS_S, _RATE_S, _SHOW_S, _MOST_MESSAGES = 2.0, 2.0, 0.25, 100


class Status(NamedTuple):
    time_s: float
    lag_s: float
    counts: dict[int, int]
    rates_hz: dict[int, float]


class Session:
    def __init__(self, say: Callable[[str], None]) -> None:
        self.stop, self._say, self._messages = threading.Event(), say, list[str]()
        self._counts, self._recent = collections.Counter[int](), collections.deque[tuple[int, int]]()
        self._position, self._behind, self._skipping = 0, False, False

    def report(self, message: str) -> None:
        """Say something now, and keep it for the result."""
        self._say(message)
        self._messages += [message] * (len(self._messages) < _MOST_MESSAGES)

    def run(
        self,
        source: Source,
        given: LabelledTemplates | None,
        out: Path,
        *,
        learn: bool,
        outlet: Outlet | None,
        duration_s: float,
        show: Callable[[Status], None],
        stream: Any = None,  # one that the caller has made, with the methods of a `Stream`
    ) -> Done:
        like = source.like
        stream = stream or Stream(like.fs, given, learn=learn, channels=count_channels(like.signal))
        tape = Tape(out, like)
        self._say(f"Recording to {tape.path}. Ctrl-C ends it and saves the result.")
        try:
            self._follow(source, stream, tape, outlet, duration_s * like.fs, show)
        finally:
            tape.close()
            if isinstance(source, Inlet):
                source.close()
        if not self._position:
            tape.remove()
            raise ValueError("No sample arrived, so there is nothing to save.")
        found = stream.result()
        result = dataclasses.replace(
            labelled(found, like, given),
            signal=np.load(tape.path, mmap_mode="r"),
            doubtful=np.zeros(len(found.spikes), bool),
            warnings=self._messages,
        )
        quality = assess(result)
        kept = write_folder(out, result, quality, title="Live decomposition")
        result.signal = None  # A file that is still mapped cannot be removed everywhere.
        tape.remove()
        return Done(result, quality, kept)

    def _follow(
        self,
        source: Source,
        stream: Stream,
        tape: Tape,
        outlet: Outlet | None,
        longest: float,
        show: Callable[[Status], None],
    ) -> None:
        fs, shown, ended = source.like.fs, 0, False
        stamps = np.zeros(round(_STAMPS_S * fs))  # a ring
        with collected_warnings() as noticed:
            while not ended:
                samples, times = source.read()
                ended = self.stop.is_set() or source.ended or self._position + len(samples) >= longest
                count = int(min(len(samples), longest - self._position))
                tape.write(samples[:count])
                stamps[(self._position + np.arange(count)[-len(stamps) :]) % len(stamps)] = times[:count][
                    -len(stamps) :
                ]
                self._position += count
                self._pace(stream, source.lag_s(), self._position / fs)
                events = stream.push(samples[:count] + np.nan if self._skipping else samples[:count])
                events = np.concatenate([events, stream.close()]) if ended else events
                if len(events):
                    if outlet:
                        outlet.send(events, stamps[events[:, 1] % len(stamps)])
                    tape.note(events)
                    self._counts.update(events[:, 0].tolist())
                    self._recent.extend(events.tolist())
                while noticed:
                    self.report(noticed.pop(0))
                if self._position - shown >= _SHOW_S * fs:
                    shown = self._position
                    show(self._status(fs, source.lag_s()))

    def _pace(self, stream: Stream, lag_s: float, time_s: float) -> None:
        """Bound the effort while behind. If even that fails, record without decoding until caught up."""
        if self._behind != (behind := lag_s > (_CAUGHT_UP_S if self._behind else _BEHIND_S)):
            self._behind = behind
            stream.hurry(behind)
            if behind:
                self.report(
                    f"At {time_s:.1f} s the decoder is {lag_s:.2f} s behind; its effort is bounded "
                    f"until it catches up."
                )
        if self._skipping != (skipping := lag_s > (_BEHIND_S if self._skipping else _HOPELESS_S)):
            self._skipping = skipping
            if skipping:
                self.report(
                    f"At {time_s:.1f} s it is too far behind: {lag_s:.1f} s are recorded, but not decoded."
                )

    def _status(self, fs: float, lag_s: float) -> Status:
        while self._recent and self._recent[0][1] < self._position - _RATE_S * fs:
            self._recent.popleft()
        trains = collections.defaultdict(list)
        for unit, sample in self._recent:
            trains[unit].append(sample)
        rates = {
            unit: (len(own) - 1) * fs / (own[-1] - own[0]) for unit, own in trains.items() if own[-1] > own[0]
        }
        return Status(self._position / fs, lag_s, dict(sorted(self._counts.items())), rates)
