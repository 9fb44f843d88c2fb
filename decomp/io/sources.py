"""Where a live signal comes from, and where its spikes go: Lab Streaming Layer, or a replayed file."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.data.checks import MAX_FS, MIN_FS
from decomp.data.recording import Recording
from decomp.data.signals import piece
from decomp.io.channels import Channel
from decomp.io.gaps import Gaps
from decomp.io.receiver import LONGEST_READ_S, POLL_S, SILENT_S, Chunk, Receiver, connect
from decomp.io.recordings import choose

Array = NDArray[np.float64]


class Source(Protocol):
    like: Recording  # with no samples
    ended: bool

    def read(self) -> tuple[Array, Array]:
        """The samples that have come, with NaN for lost ones, and their timestamps. It waits only briefly."""

    def lag_s(self) -> float:
        """How much signal waits to be read."""


def _pylsl() -> Any:
    try:
        import pylsl
    except (ImportError, RuntimeError):
        raise ValueError(
            "Lab Streaming Layer needs the extra 'live': pip install \".[live]\" in a checkout."
        ) from None
    return pylsl


class Replay:
    def __init__(self, recording: Recording, clock: Callable[[], float] = time.perf_counter) -> None:
        self._signal, self._clock, self._read, self.ended = recording.signal, clock, 0, False
        self.like, self._began = replace(recording, signal=piece(recording.signal, 0, 0)), np.nan

    def _due(self) -> int:
        self._began = self._clock() if np.isnan(self._began) else self._began
        return min(int((self._clock() - self._began) * self.like.fs), len(self._signal))

    def read(self) -> tuple[Array, Array]:
        if self.lag_s() < POLL_S:
            time.sleep(POLL_S)
        start, self._read = self._read, min(self._due(), self._read + round(LONGEST_READ_S * self.like.fs))
        self.ended = self._read == len(self._signal)
        return piece(self._signal, start, self._read), self._began + np.arange(
            start + 1, self._read + 1
        ) / self.like.fs

    def lag_s(self) -> float:
        return (self._due() - self._read) / self.like.fs


class Inlet:
    """The LSL stream of a name. If it goes away, the next one of that name takes its place."""

    def __init__(self, name: str, channel: str | None, wait_s: float, say: Callable[[str], None]) -> None:
        lsl, self._say, self.ended = _pylsl(), say, False
        if not (found := lsl.resolve_byprop("name", name, 1, wait_s)):
            raise ValueError(f"No LSL stream called {name!r} was found within {wait_s:g} s.")
        inlet = connect(lsl, found[0])
        try:
            info = inlet.info(5.0)
        except (lsl.util.LostError, lsl.util.TimeoutError):
            raise ValueError(f"The LSL stream {name!r} was found, but does not answer.") from None
        fs = info.nominal_srate()
        if info.channel_format() == lsl.cf_string or not MIN_FS <= fs <= MAX_FS:
            raise ValueError(
                f"The LSL stream {name!r} must hold numbers at {MIN_FS:g} Hz or more; its rate is {fs:g} Hz."
            )
        offered, entry = [], info.desc().child("channels").child("channel")
        for _ in range(info.channel_count()):
            offered.append(
                Channel(entry.child_value("label"), list, fs, units.amplitude_unit(entry.child_value("unit")))
            )
            entry = entry.next_sibling()
        self._places = choose(Path(name), offered, channel, list(range(len(offered))))
        names = tuple(offered[k].name or str(k) for k in self._places)
        dtype = np.float32 if info.channel_format() in (lsl.cf_float32, lsl.cf_int16) else np.float64
        empty, first = np.empty((0, len(names))[: 1 + (len(names) > 1)], dtype), self._places[0]
        self.like = Recording(
            empty, fs, offered[first].unit, ", ".join(names), 0.0, first, tuple(self._places), names
        )
        self._receiver = Receiver(lsl, inlet, info, self._places if len(self._places) > 1 else first)
        self._gaps, self._heard, self._silent, self._taken = Gaps(fs, say), np.nan, False, 0

    def _take(self) -> list[Chunk]:
        chunks, most = [], self._taken + LONGEST_READ_S * self.like.fs
        while self._receiver.chunks and self._taken < most:
            chunks.append(self._receiver.chunks.popleft())
            self._taken += len(chunks[-1].stamps)
        return chunks

    def read(self) -> tuple[Array, Array]:
        self._receiver.start()
        changed, chunks, now = self._receiver.changed, self._take(), time.monotonic()
        settled = None
        if chunks:
            if self._silent:
                self._say(f"The source is back after {now - self._heard:.1f} s.")
            self._heard, self._silent = now, False
            settled = self._gaps.push(*map(np.concatenate, zip(*chunks, strict=True)))
        elif changed:
            self._say("The source came back with another rate or other channels, which ends this recording.")
            self.ended, settled = True, self._gaps.flush()
        else:
            self._heard = now if np.isnan(self._heard) else self._heard
            if not self._silent and now - self._heard > SILENT_S:
                self._silent, settled = True, self._gaps.flush()
                self._say("The source has stalled or gone. Waiting for it.")
            time.sleep(POLL_S)
        samples, stamps = settled or (self.like.signal.astype(np.float64), np.empty(0))
        return samples, stamps + self._receiver.offset_s  # The spikes' stream is on this machine's clock.

    def lag_s(self) -> float:
        return max(self._receiver.received - self._taken, 0) / self.like.fs

    def close(self) -> None:
        self._receiver.close()


class Outlet:
    """The spikes as an irregular LSL stream, with a channel for the unit and one for the sample."""

    def __init__(self, name: str) -> None:
        lsl = _pylsl()
        info = lsl.StreamInfo(name, "Markers", 2, lsl.IRREGULAR_RATE, lsl.cf_double64, f"simemg {name}")
        info.set_channel_labels(["unit", "sample"])
        self._outlet, self.clock = lsl.StreamOutlet(info), lsl.local_clock

    def send(self, events: NDArray[np.int64], stamps: Array) -> None:
        for event, stamp in zip(events.tolist(), stamps.tolist(), strict=True):
            self._outlet.push_sample(event, stamp)
