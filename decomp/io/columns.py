"""Columns of numbers as channels: which of them are times, and what rate those give."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.io.channels import OTHER, Channel, failing
from decomp.io.clock import fit_clock, rises_evenly, roundest

_SECONDS = (1.0, 1e-3, 1e-6, 1e-9, 60.0, 3600.0, 1e-7)  # in the units that times come in


@dataclass(frozen=True)
class Axis:
    """A column of times in seconds, or of sample numbers, whose rate is then None."""

    fs: float | None = None
    error: float = 0.0
    start_s: float = 0.0
    places: NDArray[np.int64] | None = None
    guess: str = ""  # what the rate rests on, if the file does not state it


def trimmed(values: NDArray[Any]) -> NDArray[Any]:
    """A column without the blanks at its end."""
    if not len(values) or not np.isnan(values[-1]):
        return values
    filled = ~np.isnan(values)
    return values[: len(values) - filled[::-1].argmax() if filled.any() else 0]


def is_time(name: str, values: NDArray[Any]) -> bool:
    """Whether a column's name says that it holds times. "t1" may also name a signal; "time" does not."""
    steps = np.diff(trimmed(values)[:5000].astype(np.float64))
    rises = (steps > 0).sum() > 20 * (steps < 0).sum()
    return units.names_time(name) and ("time" in units.words(name)[:1] or bool(rises))


def _counts(name: str, values: NDArray[Any]) -> bool:
    """Whether a column numbers samples, frames or packets. It may stand still for a while, or start again."""
    start = trimmed(values)[:5000].astype(np.float64)
    steps = np.diff(start)
    if len(steps) < 2 or (start % 1).any():
        return False
    if not units.names_counter(name):
        return units.says_nothing(name) and bool(np.mean(steps == 1) > 0.9)
    return bool((steps > 0).sum() > 20 * (steps < 0).sum() or (steps.max() <= 1 and len(set(steps)) <= 3))


def _numbered(values: NDArray[Any]) -> Axis:
    """Only a counter that steps with each row can show that rows are missing."""
    try:
        clock = fit_clock(np.asarray(trimmed(values), np.float64))
    except ValueError:
        return Axis()
    return Axis(places=clock.places if clock.rate < 1.001 else None)


def read_axis(name: str, values: NDArray[Any], expected_hz: float | None) -> Axis:
    """Read a column of times. If its name has no unit, `expected_hz` or else the step tells it."""
    clock = fit_clock(np.asarray(trimmed(values), np.float64))
    seconds, guess = units.seconds_in(name), ""
    if seconds is None and abs(clock.rate - 1) < 1e-6:
        return Axis(places=clock.places)
    if seconds is None:
        fitting = [size for size in _SECONDS if abs(clock.rate / size / (expected_hz or np.inf) - 1) < 0.01]
        if not fitting and clock.rate < 1:
            return Axis(places=clock.places)
        seconds = fitting[0] if fitting else 1.0 if clock.rate >= 99.9 else 1e-3
        if not fitting and (seconds != 1.0 or not units.names_time(name) or clock.rate > 1e5):
            column = f"the column {name}" if units.names_time(name) else "the first column"
            guess = f"{column} was taken for the time in {'seconds' if seconds == 1.0 else 'milliseconds'}"
    fs = roundest(clock.rate / seconds, clock.error)
    return Axis(fs, clock.error, clock.start * seconds, clock.places, guess)


def _unnamed_axis(name: str, values: NDArray[Any], expected_hz: float | None) -> Axis | None:
    """A rising first column is the time if it bears out the known rate, or if nothing says otherwise."""
    if re.search(r"[(\[].*[)\]]", name) and units.seconds_in(name) is None and not units.says_nothing(name):
        return None  # It has a unit of another kind.
    try:
        axis = read_axis(name, values, expected_hz)
    except ValueError:
        return None
    if units.seconds_in(name) is not None:
        return axis
    if expected_hz and axis.fs:
        return None if axis.guess else axis
    return axis if units.says_nothing(name) else None


def _samples(values: NDArray[Any], places: NDArray[np.int64] | None) -> NDArray[Any]:
    if places is None:
        return values
    signal = np.full(places[-1] + 1, np.nan)
    signal[places[: len(values)]] = values[: len(places)]
    return signal


def _is_train(values: NDArray[Any]) -> bool:
    """Whether a column holds zeros and ones alone, as a trigger or an earlier decomposition does."""
    binary = all(np.isin(part, (0, 1)).all() for part in (values[:64], values))
    return binary and bool(values.any()) and not values.all()


def on_axis(channel: Channel, values: NDArray[Any], axis: Axis) -> Channel:
    """Give a channel its samples and clock. A stated rate is kept if the times bear it out."""
    channel = replace(channel, load=functools.partial(_samples, values, axis.places), length=len(values))
    channel.role = channel.role or OTHER * _is_train(values)
    if axis.places is not None:
        channel.length, channel.matrix = int(axis.places[-1]) + 1, None
    if axis.fs is None:
        return channel
    mismatch = abs(channel.fs / axis.fs - 1) if channel.fs else np.inf
    if channel.fs and mismatch > max(0.01, axis.error, channel.fs_error):
        raise ValueError(f"it states a rate of {channel.fs:g} Hz, but its times give {axis.fs:g} Hz.")
    if mismatch > max(axis.error, 1e-6):
        channel = replace(
            channel, fs=axis.fs, fs_error=np.inf if axis.guess else axis.error, guess=axis.guess
        )
    return replace(channel, start_s=axis.start_s)


def _stride(values: NDArray[Any]) -> slice | None:
    """The rows that a slower channel fills, if it leaves the others blank."""
    if values.dtype.kind != "f" or not np.isnan(values[:2]).any():
        return None
    filled = np.flatnonzero(~np.isnan(values))
    steps = np.unique(np.diff(filled))
    regular = len(filled) > 8 and len(steps) == 1 and filled[0] < steps[0] and steps[0] > 1
    return slice(int(filled[0]), None, int(steps[0])) if regular else None


def _timed(channel: Channel, values: NDArray[Any], axis: Axis, rows: int, fs: float | None) -> Channel:
    """A channel on the axis of its table, which has this many rows, or on a slower clock of its own."""
    if len(trimmed(values)) > rows:
        raise ValueError(f"the time is missing in data row {rows + 1}.")
    stride, fastest = _stride(values), axis.fs or channel.fs or fs
    if stride and fastest and axis.places is None:
        rate = fastest / stride.step
        slower = replace(channel, fs=rate, start_s=axis.start_s + stride.start / fastest, matrix=None)
        return on_axis(slower, values[stride], Axis())
    if (
        channel.fs
        and axis.fs
        and abs(len(trimmed(values)) / channel.fs * axis.fs / rows - 1) < 0.02 < 1 - channel.fs / axis.fs
    ):
        return on_axis(replace(channel, start_s=axis.start_s), trimmed(values), Axis())
    return on_axis(channel, values[:rows], axis)


def _axes(described: Sequence[Channel], columns: Sequence[NDArray[Any]], fs: float | None) -> dict[int, Axis]:
    axes: dict[int, Axis] = {}
    stated = any(is_time(each.name, values) for each, values in zip(described, columns, strict=True))
    for k, (channel, values) in enumerate(zip(described, columns, strict=True)):
        expected = described[min(k + 1, len(columns) - 1)].fs or fs
        leads = len(axes) == k < len(columns) - 1
        if is_time(channel.name, values):
            axes[k] = read_axis(channel.name, values, expected)
        elif (leads or units.names_counter(channel.name)) and _counts(channel.name, values):
            axes[k] = _numbered(values)
        elif leads and not stated and rises_evenly(trimmed(values)):
            if axis := _unnamed_axis(channel.name, values, expected):
                axes[k] = axis
            else:
                channel.aside = units.says_nothing(channel.name)
    return axes


def column_channels(
    described: Sequence[Channel], columns: Sequence[NDArray[Any]], fs: float | None
) -> list[Channel]:
    """Pair each column that is a signal with the nearest column of times before it, or else the first one.

    `described` holds what the file says of each column.
    """
    axes = _axes(described, columns, fs)
    timed = [k for k in axes if axes[k].fs] or list(axes)[:1]
    highest = max((channel.fs or 0 for channel in described), default=0)
    channels, faults = [], []
    for k, (channel, values) in enumerate(zip(described, columns, strict=True)):
        if k in axes:
            continue
        place = max((j for j in timed if j < k), default=timed[0]) if timed else None
        axis, rows = (Axis(), len(values)) if place is None else (axes[place], len(trimmed(columns[place])))
        if not axis.fs and len({other.fs for other in described if other.fs}) > 1:
            axis, values = Axis(), trimmed(values)
            if (stride := _stride(values)) and channel.fs and channel.fs < highest:
                values = values[stride]
        try:
            channels.append(_timed(channel, values, axis, rows, fs))
        except ValueError as error:
            faults.append(error)
            channels.append(replace(channel, load=failing(f"The channel {channel.name or k}: {error}")))
    if faults and len(faults) == len(channels):
        raise faults[0]
    return channels
