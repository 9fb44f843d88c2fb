"""Where stored samples lie in time. A reader says what its file states, and this module alone acts on it.

Lost samples and pauses of a known length become NaN. Any other seam is closed up, and announced.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.data import units
from decomp.io.channels import Channel, announce, failing

LONGEST_PAUSE_S = 1800.0
_MOST_BLANKS = 1 << 28
_PIECE = 1 << 22


class Break(NamedTuple):
    """A seam between stored samples. Both fields are seconds, so that it holds for channels of any rate."""

    at_s: float  # how much was stored before it
    pause_s: float = np.nan  # NaN if it is not known, and negative if the clock went back


def between(starts_s: ArrayLike, lengths: ArrayLike, fs: float, slack: float = 0.5) -> list[Break]:
    """The breaks between records that each have a start and a length. `slack` samples are rounding."""
    starts = np.asarray(starts_s, np.float64)
    sizes = np.broadcast_to(lengths, starts.shape).astype(np.int64)
    pauses, ends = np.diff(starts) - sizes[:-1] / fs, np.cumsum(sizes)
    return [Break(ends[k] / fs, pauses[k]) for k in np.flatnonzero(~(np.abs(pauses) * fs <= slack))]


def counted(numbers: NDArray[Any], fs: float, modulus: int = 0) -> list[Break]:
    """The breaks that a counter of samples shows, which may wrap around. Any other series shows none."""
    found = []
    for at in range(0, len(numbers) - 1, _PIECE):
        lost: NDArray[Any] = np.diff(np.asarray(numbers[at : at + _PIECE + 1]).astype(np.int64)) - 1
        if modulus:  # A small step back is a repeated sample, and no loss of nearly a whole turn.
            lost = (lost + modulus // 16) % modulus - modulus // 16
        if not at and np.count_nonzero(lost) > len(lost) / 4:
            return []
        found += [Break((at + k + 1) / fs, lost[k] / fs) for k in np.flatnonzero(lost)]
    return found


def placed(path: Path, channel: Channel, breaks: Sequence[Break], what: str = "segments") -> Channel:
    """A channel that loads its samples end to end, as one that has each of them at its time."""
    if not breaks or not channel.fs:
        return channel
    cuts, blanks, seams, total = [], [], [], 0
    for at_s, pause_s in breaks:
        cut = round(at_s * channel.fs)
        if cut <= 0 or 0 < channel.length <= cut:
            continue
        if -2.5 / channel.fs <= pause_s <= LONGEST_PAUSE_S:
            cuts.append(cut)
            blanks.append(max(round(pause_s * channel.fs), 0))
            total += blanks[-1]
        else:
            seams.append(cut + total)
    if total > _MOST_BLANKS:
        cause = f"its pauses last {total:,} samples, and the limit is {_MOST_BLANKS:,}"
        return replace(channel, load=failing(f"{path}: {cause}. Export one stretch."), matrix=None)
    note = seam_note(path, seams, what) if seams else ""
    load = functools.partial(_spread, channel.load, cuts, blanks, note)
    return replace(channel, load=load, length=channel.length and channel.length + total, matrix=None)


def seam_note(path: Path, seams: Sequence[int], what: str) -> str:
    where = ", ".join(map(str, seams[:8])) + ", ..." * (len(seams) > 8)
    return (
        f"The {len(seams) + 1} {what} of {path.name} were joined end to end, at samples {where}. "
        "Intervals across a seam are not real."
    )


def _spread(load: Callable[[], ArrayLike], cuts: list[int], blanks: list[int], note: str) -> NDArray[Any]:
    stored = np.asanyarray(load())
    if note:
        announce(note)
    if not any(blanks):
        return stored
    signal, at = np.full(len(stored) + sum(blanks), np.nan), 0
    for part, blank in zip(np.split(stored, cuts), [*blanks, 0], strict=True):
        signal[at : at + len(part)] = part
        at += len(part) + blank
    return signal


def chained(path: Path, parts: Sequence[Channel], what: str = "parts", slack: float = 0.5) -> Channel:
    """One channel from its parts, which state their lengths. A later one that starts at NaN has no time."""
    first = parts[0]
    if len(parts) == 1:
        return first
    if not first.fs or any(
        abs((each.fs or 0) / first.fs - 1) > 1e-4 or not units.are_alike(each.unit, first.unit)
        for each in parts
    ):
        message = f"{path}: the {what} of {first.name} differ in rate or unit. Give one of them."
        return replace(first, load=failing(message), matrix=None)

    def load() -> NDArray[np.float64]:
        return np.concatenate(
            [each.scaled(each.load()) * units.conversion(each.unit, first.unit) for each in parts]
        )

    lengths = [each.length for each in parts]
    whole = replace(first, load=load, length=sum(lengths), gain=0.0, baseline=0.0, matrix=None)
    return placed(path, whole, between([each.start_s for each in parts], lengths, first.fs, slack), what)
