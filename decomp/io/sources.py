"""Where a live signal comes from, and where its spikes go: Lab Streaming Layer, or a replayed file."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from decomp.data.checks import MAX_FS, MIN_FS
from decomp.data.recording import Recording
from decomp.data.signals import piece
from decomp.io.channels import Channel
from decomp.io.recordings import choose
from simemg.text import units

Array = NDArray[np.float64]

_LONGEST_READ_S, _POLL_S = 0.25, 0.001
_SILENT_S = 1.0
_JITTERY_GAP_S = 0.1  # the least gap that counts, if a source stamps its chunks as it sends them
_LONGEST_GAP_S = 60.0  # that is filled with NaN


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
        if self.lag_s() < _POLL_S:
            time.sleep(_POLL_S)
        start, self._read = self._read, min(self._due(), self._read + round(_LONGEST_READ_S * self.like.fs))
        self.ended = self._read == len(self._signal)
        return piece(self._signal, start, self._read), self._began + np.arange(
            start + 1, self._read + 1
        ) / self.like.fs

    def lag_s(self) -> float:
        return (self._due() - self._read) / self.like.fs


class Gaps:
    """Finds lost samples by their timestamps, and puts NaN in their place."""

    def __init__(self, fs: float, say: Callable[[str], None]) -> None:
        self._fs, self._say, self._last, self._count, self._jitter = fs, say, np.nan, 0, 0.0

    def fill(self, samples: Array, stamps: Array) -> tuple[Array, Array]:
        excess = np.nan_to_num(np.diff(stamps, prepend=self._last) * self._fs - 1.0)
        # Jitter goes both ways, and a loss only one way. So the early stamps tell how late one may be.
        self._jitter, self._last = (
            max(self._jitter, min(-excess.min(), _JITTERY_GAP_S * self._fs)),
            stamps[-1],
        )
        exact = self._jitter < 0.25 and self._count > 0.3 * self._fs
        gaps = np.flatnonzero(excess > (0.5 if exact else max(_JITTERY_GAP_S * self._fs, 4.0 * self._jitter)))
        counts = np.rint(np.minimum(excess[gaps], _LONGEST_GAP_S * self._fs)).astype(np.intp)
        if len(gaps):
            at_s = (self._count + gaps[0]) / self._fs
            self._say(f"The source lost {np.rint(excess[gaps]).sum():.0f} samples at {at_s:.3f} s.")
            places = np.repeat(gaps, counts)
            samples, stamps = (
                np.insert(samples, places, np.nan, axis=0),
                np.insert(stamps, places, stamps[places]),
            )
        self._count += len(samples)
        return samples, stamps


class Inlet:
    """The LSL stream of a name. If it goes away, the next one of that name takes its place."""

    def __init__(self, name: str, channel: str | None, wait_s: float, say: Callable[[str], None]) -> None:
        self._lsl, self._name, self._say, self.ended = _pylsl(), name, say, False
        self._inlet = self._connect(wait_s)
        if self._inlet is None:
            raise ValueError(f"No LSL stream called {name!r} was found within {wait_s:g} s.")
        info = self._inlet.info(5.0)
        self._layout, fs = _layout(info), info.nominal_srate()
        if info.channel_format() == self._lsl.cf_string or not MIN_FS <= fs <= MAX_FS:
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
        dtype = (
            np.float32 if info.channel_format() in (self._lsl.cf_float32, self._lsl.cf_int16) else np.float64
        )
        empty, first = np.empty((0, len(names))[: 1 + (len(names) > 1)], dtype), self._places[0]
        self.like = Recording(
            empty, fs, offered[first].unit, ", ".join(names), 0.0, first, tuple(self._places), names
        )
        self._gaps, self._heard, self._silent = Gaps(fs, say), np.nan, False

    def _connect(self, wait_s: float) -> Any:
        found = self._lsl.resolve_byprop("name", self._name, 1, wait_s)
        # Timestamps are brought to this machine's clock, which is that of the spikes' stream.
        return (
            self._lsl.StreamInlet(found[0], recover=False, processing_flags=self._lsl.proc_clocksync)
            if found
            else None
        )

    def _pull(self) -> tuple[Any, Any]:
        try:
            if self._inlet is None and (inlet := self._connect(0.3)):
                if _layout(inlet.info(5.0)) != self._layout:
                    self._say(
                        "The source came back with another rate or other channels, which ends this recording."
                    )
                    self.ended = True
                    return [], []
                self._inlet = inlet
            return (
                self._inlet.pull_chunk(0.0, round(_LONGEST_READ_S * self.like.fs))
                if self._inlet
                else ([], [])
            )
        except (self._lsl.util.LostError, self._lsl.util.TimeoutError):
            self._inlet = None
            return [], []

    def read(self) -> tuple[Array, Array]:
        samples, stamps = self._pull()
        now = time.monotonic()
        if not len(stamps):
            self._heard = now if np.isnan(self._heard) else self._heard
            if not self._silent and now - self._heard > _SILENT_S:
                self._silent = True
                self._say("The source has stalled or gone. Waiting for it.")
            time.sleep(_POLL_S)
            return self.like.signal.astype(np.float64), np.empty(0)
        if self._silent:
            self._say(f"The source is back after {now - self._heard:.1f} s.")
        self._heard, self._silent = now, False
        chosen = np.array(samples, np.float64)[:, self._places if len(self._places) > 1 else self._places[0]]
        return self._gaps.fill(chosen, np.array(stamps))

    def lag_s(self) -> float:
        with contextlib.suppress(self._lsl.util.LostError):
            return self._inlet.samples_available() / self.like.fs if self._inlet else 0.0
        return 0.0


def _layout(info: Any) -> tuple[float, int]:
    return info.nominal_srate(), info.channel_count()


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
