"""Correct a result. Each function returns a new `Result`, with fresh verdicts, and leaves its argument alone.

A unit is given by its position in the result, from 0, and spikes as samples. Messages know it by its name in
``result.unit_names()``, which no edit changes. The decisions are stored with the result, so `refine`
keeps them and `undo` works after reopening.
"""

from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from decomp.data import history
from decomp.data.history import R
from decomp.edit import operations
from decomp.edit.problems import Problem, find_problems
from decomp.quality.judge import judge

__all__ = [
    "Problem",
    "add",
    "drop",
    "exclude",
    "mark",
    "markers",
    "merge",
    "move",
    "problems",
    "refine",
    "remove",
    "revert",
    "split",
    "start",
    "undo",
]


def _judged(result: R) -> R:
    return replace(result, doubtful=judge(result).doubtful)


def add(result: R, unit: int, samples: ArrayLike) -> R:
    """Give a unit these spikes. One that it already has within 1 ms becomes the user's."""
    return _judged(operations.add(result, unit, samples))


def remove(result: R, unit: int, samples: ArrayLike) -> R:
    """Take away the unit's spikes that lie within 1 ms of these samples."""
    return _judged(operations.remove(result, unit, samples))


def move(result: R, unit: int, samples: ArrayLike, to: int) -> R:
    """Give some of a unit's spikes to another."""
    return _judged(operations.move(result, unit, samples, to))


def merge(result: R, units: Sequence[int]) -> R:
    """Make one unit of several. It keeps the place and the name of the first, and later ones move up."""
    return _judged(operations.merge(result, units))


def split(result: R, unit: int) -> R:
    """Part a unit's spikes in two by their shapes. The smaller part becomes the last unit."""
    return _judged(operations.split(result, unit))


def drop(result: R, units: int | Sequence[int]) -> R:
    """Take units away. Later units move up."""
    return _judged(operations.drop(result, units))


def start(result: R, sample: int) -> R:
    """Append a unit that has the potential at this sample. `refine` finds its other spikes."""
    return _judged(operations.start(result, sample))


def mark(result: R, unit: int, mark: str | None) -> R:
    """Call a unit "accepted" or "rejected", which overrules its verdict; or neither, with None.

    `refine` leaves an accepted unit's train as it is. Exports leave a rejected unit out.
    """
    return _judged(operations.mark(result, unit, mark))


def markers(result: R, unit: int, onset_ms: float | None = None, end_ms: float | None = None) -> R:
    """Place the onset and the end of a unit's MUAP, in ms from its spike. None leaves one automatic."""
    return _judged(operations.markers(result, unit, onset_ms, end_ms))


def exclude(result: R, unit: int, excluded: bool = True) -> R:
    """Keep a unit's MUAP out of the clinical measures, or let it in again. Its train still counts."""
    return _judged(operations.exclude(result, unit, excluded))


def refine(result: R, start: int = 0, end: int | None = None) -> R:
    """Refit the templates and decode again, or only the samples from `start` to `end`.

    An added spike stays, a removed one does not return, and the units keep their numbers.
    """
    return _judged(operations.refine(result, start, end))


def undo(result: R) -> R:
    """Take the last edit back."""
    return _judged(history.undo(result))


def revert(result: R) -> R:
    """The automatic result, before any edit."""
    return _judged(history.revert(result))


def problems(result: R) -> list[Problem]:
    """The likeliest errors, the weightiest first."""
    result = replace(result, fine_spikes=[unit.fine for unit in history.entries(result)])
    return find_problems(result, judge(result))
