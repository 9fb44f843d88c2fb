"""Columns of numbers as channels: which of them are times, and what rate those give."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.io.channels import Channel
from decomp.io.clock import fit_clock, rises_evenly, roundest
from simemg.text import units


@dataclass(frozen=True)
class Axis:
    """A column of times in seconds, or of sample numbers, whose rate is then None."""

    fs: float | None = None
    error: float = 0.0
    start_s: float = 0.0
    places: NDArray[np.int64] | None = None


def trimmed(values: NDArray[Any]) -> NDArray[Any]:
    """A column without the blanks at its end."""
    if not len(values) or not np.isnan(values[-1]):
        return values
    filled = ~np.isnan(values)
    return values[: len(values) - filled[::-1].argmax() if filled.any() else 0]


def is_axis(name: str, values: NDArray[Any], leading: bool) -> bool:
    """Whether a column holds times or sample numbers. One with no telling name must lead the others."""
    if units.names_time(name) or units.names_samples(name):
        steps = np.diff(trimmed(values)[:5000].astype(np.float64))
        # "sample" and "t1" may also name a signal; "time" does not.
        return "time" in units.words(name)[:1] or (steps > 0).sum() > 20 * (steps < 0).sum()
    return leading and rises_evenly(trimmed(values))


def read_axis(name: str, values: NDArray[Any], expected_hz: float | None) -> Axis:
    """Read a column of times. If its name has no unit, `expected_hz` or else the step tells it."""
    clock = fit_clock(np.asarray(trimmed(values), np.float64))
    seconds = units.seconds_in(name)
    if seconds is None and abs(clock.rate - 1) < 1e-6:
        return Axis(places=clock.places)
    if seconds is None:
        fitting = [
            size
            for size in (1.0, 1e-3, 1e-6, 1e-9)
            if abs(clock.rate / size / (expected_hz or np.inf) - 1) < 0.01
        ]
        if not fitting and clock.rate < 1:
            return Axis(places=clock.places)
        seconds = fitting[0] if fitting else 1.0 if clock.rate >= 99.9 else 1e-3
    return Axis(roundest(clock.rate / seconds, clock.error), clock.error, clock.start * seconds, clock.places)


def _samples(values: NDArray[Any], places: NDArray[np.int64] | None) -> NDArray[Any]:
    if places is None:
        return values
    signal = np.full(places[-1] + 1, np.nan)
    signal[places] = values[: len(places)]
    return signal


def on_axis(channel: Channel, values: NDArray[Any], axis: Axis) -> Channel:
    """Give a channel its samples and clock. A stated rate is kept if the times bear it out."""
    channel = replace(channel, load=functools.partial(_samples, values, axis.places))
    if axis.fs is None:
        return channel
    mismatch = abs(channel.fs / axis.fs - 1) if channel.fs else np.inf
    if channel.fs and mismatch > max(0.01, axis.error):
        raise ValueError(f"it states a rate of {channel.fs:g} Hz, but its times give {axis.fs:g} Hz.")
    if mismatch > max(axis.error, 1e-6):
        channel = replace(channel, fs=axis.fs, fs_error=axis.error)
    return replace(channel, start_s=axis.start_s)


def column_channels(
    described: Sequence[Channel], columns: Sequence[NDArray[Any]], fs: float | None
) -> list[Channel]:
    """Pair each column that is a signal with the nearest column of times before it, or else the first one.

    `described` holds what the file says of each column.
    """
    axes: dict[int, Axis] = {}
    for k, (channel, values) in enumerate(zip(described, columns, strict=True)):
        if is_axis(channel.name, values, leading=len(axes) == k < len(columns) - 1):
            expected = described[min(k + 1, len(columns) - 1)].fs or fs
            axes[k] = read_axis(channel.name, values, expected)
    timed = [k for k in axes if axes[k].fs] or list(axes)
    channels = []
    for k, (channel, values) in enumerate(zip(described, columns, strict=True)):
        if k in axes:
            continue
        if timed:
            place = max((j for j in timed if j < k), default=timed[0])
            rows = len(trimmed(columns[place]))
            if len(trimmed(values)) > rows:
                raise ValueError(f"the time is missing in data row {rows + 1}.")
            channels.append(on_axis(channel, values[:rows], axes[place]))
        else:
            slower = len({other.fs for other in described}) > 1
            channels.append(on_axis(channel, trimmed(values) if slower else values, Axis()))
    return channels
