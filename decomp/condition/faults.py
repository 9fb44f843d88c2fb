"""Stretches of a recording that cannot be taken at face value, and the warnings about them."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

GOOD, DROPOUT, CLIPPED, ARTEFACT = range(4)
_WORDING = {
    DROPOUT: "No signal (NaN or a flat line) at {}; no spikes are reported there.",
    CLIPPED: "Clipped samples at {}; spikes there are less certain.",
    ARTEFACT: "An artefact far larger than any waveform at {}; no spikes are reported there.",
}
_ON_ONE = {DROPOUT: "has no signal", CLIPPED: "is clipped", ARTEFACT: "has an artefact"}
_LISTED, _ALL = 8, -1


def listed(stretches: list[list[int]], fs: float) -> str:
    """The times of some stretches, each a first sample and one past the last."""
    times = ", ".join(f"{start / fs:.3f}-{end / fs:.3f} s" for start, end in stretches[:_LISTED])
    if len(stretches) > _LISTED:
        times += f" and {len(stretches) - _LISTED} more places, to {stretches[-1][1] / fs:.3f} s"
    return times


def describe(kind: int, stretches: list[list[int]], fs: float, channel: int = _ALL) -> str:
    """Word a warning about some stretches."""
    times = listed(stretches, fs)
    if channel != _ALL:
        return f"Channel {channel} {_ON_ONE[kind]} at {times}; the other channels count for more there."
    return _WORDING[kind].format(times)


class FaultLog:
    """Joins flagged samples into stretches."""

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._gap = round(0.005 * fs)
        self._stretches: dict[tuple[int, int], list[list[int]]] = {}

    def add(self, start: int, flags: NDArray[np.uint8], channels: Sequence[int] = (0,)) -> None:
        """Note the flags of the samples from ``start`` on. They have a row for each of the `channels`."""
        flags = flags.reshape(len(channels), -1)
        everywhere = (flags != GOOD).all(axis=0)
        rows = [(_ALL, flags.max(axis=0) * everywhere), *zip(channels, flags * ~everywhere, strict=True)]
        for (channel, row), kind in itertools.product((pair for pair in rows if pair[1].any()), _WORDING):
            samples = np.flatnonzero(row == kind) + start
            if len(samples):
                for run in np.split(samples, np.flatnonzero(np.diff(samples) > self._gap) + 1):
                    self._extend((kind, channel), int(run[0]), int(run[-1]) + 1)

    def merge(self, later: "FaultLog") -> None:
        """Take in the log of the next part of the signal, which may overlap this one."""
        for kind, stretches in later._stretches.items():
            for start, end in stretches:
                self._extend(kind, start, end)

    def take(self, now: float = np.inf) -> list[str]:
        """Return a message for each kind of fault that had ended by sample ``now``, and forget those."""
        messages = []
        for kind in list(self._stretches):
            stretches = self._stretches.pop(kind)
            if stretches[-1][1] + self._gap > now:
                self._stretches[kind] = [stretches.pop()]
            if stretches:
                messages.append(describe(kind[0], stretches, self._fs, kind[1]))
        return messages

    def _extend(self, kind: tuple[int, int], start: int, end: int) -> None:
        stretches = self._stretches.setdefault(kind, [])
        if stretches and start - stretches[-1][1] < self._gap:
            stretches[-1][1] = max(stretches[-1][1], end)
        else:
            stretches.append([start, end])
