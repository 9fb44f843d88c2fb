"""The edits themselves. `decomp.edit` describes them, and adds the verdicts."""

import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.data.checks import as_floats, check_number
from decomp.data.history import Entry, R, edited, entries, new_name
from decomp.data.result import ACCEPTED, REJECTED, Decisions, Decomposition
from decomp.data.templates import MAX_UNITS
from decomp.data.trains import near
from decomp.quality.muaps import AFTER_S, BEFORE_S

Samples = NDArray[np.int64]

SAME_S = 0.001  # two times this close are one spike's
_STAND_IN_S = 0.002  # a spike this close to a marked potential was standing in for it


def check_unit(result: Decomposition, unit: Any) -> int:
    count = len(result.spikes)
    if isinstance(unit, bool) or not isinstance(unit, numbers.Integral) or not 0 <= int(unit) < count:
        raise ValueError(
            f"There is no unit {unit!r}: "
            + (f"the units are 0 to {count - 1}." if count else "the result has none.")
        )
    return int(unit)


def _units(result: Decomposition, units: Any) -> list[int]:
    return sorted({check_unit(result, unit) for unit in (units if hasattr(units, "__iter__") else [units])})


def _samples(result: Decomposition, samples: ArrayLike) -> Samples:
    values = as_floats("samples", samples).ravel()
    if (bad := ~((values >= 0) & (values < result.n_samples)) | (values != np.rint(values))).any():
        raise ValueError(
            f"Spikes are whole samples from 0 to {result.n_samples - 1}, got {values[bad][0]:g}. "
            "For a time in seconds, give round((time - result.start_s) * result.fs)."
        )
    return np.unique(values.astype(np.int64))


def _only(unit: Entry, kept: NDArray[np.bool_]) -> Entry:
    added = tuple(np.intersect1d(unit.decided.added, unit.spikes[kept]).astype(int).tolist())
    return unit._replace(
        spikes=unit.spikes[kept], fine=unit.fine[kept], decided=replace(unit.decided, added=added)
    )


def _joined(unit: Entry, spikes: Samples, fine: ArrayLike, added: ArrayLike, reach: float) -> Entry:
    """With further spikes, which replace its own within reach. The `added` ones are the user's."""
    unit = _only(unit, ~near(unit.spikes, spikes, reach))
    removed, order = (
        np.array(unit.decided.removed, np.int64),
        np.argsort(np.r_[unit.spikes, spikes], kind="stable"),
    )
    decided = replace(
        unit.decided,
        added=tuple(np.union1d(unit.decided.added, added).astype(int).tolist()),
        removed=tuple(removed[~near(removed, spikes, reach)].tolist()),
    )
    return unit._replace(
        spikes=np.r_[unit.spikes, spikes][order], fine=np.r_[unit.fine, fine][order], decided=decided
    )


def _without(result: Decomposition, unit: Entry, samples: Samples) -> tuple[Entry, Samples]:
    """The unit without its spike nearest to each sample, and those spikes."""
    if not (found := near(samples, unit.spikes, SAME_S * result.fs)).all():
        raise ValueError(f"Unit {unit.name} has no spike within 1 ms of sample {samples[~found][0]}.")
    gone = np.isin(
        np.arange(len(unit.spikes)), np.searchsorted((unit.spikes[1:] + unit.spikes[:-1]) / 2, samples)
    )
    rest, removed = _only(unit, ~gone), np.union1d(unit.decided.removed, unit.spikes[gone]).astype(int)
    return rest._replace(decided=replace(rest.decided, removed=tuple(removed.tolist()))), unit.spikes[gone]


def add(result: R, unit: int, samples: ArrayLike) -> R:
    units, unit, new = entries(result), check_unit(result, unit), _samples(result, samples)
    units[unit] = _joined(units[unit], new, new, new, SAME_S * result.fs)
    return edited(result, units, f"add to unit {units[unit].name}")


def remove(result: R, unit: int, samples: ArrayLike) -> R:
    units, unit = entries(result), check_unit(result, unit)
    units[unit], _ = _without(result, units[unit], _samples(result, samples))
    return edited(result, units, f"remove from unit {units[unit].name}")


def move(result: R, unit: int, samples: ArrayLike, to: int, at: ArrayLike | None = None) -> R:
    """The spikes keep their samples, unless `at` gives others."""
    units, unit, to = entries(result), check_unit(result, unit), check_unit(result, to)
    units[unit], moved = _without(result, units[unit], _samples(result, samples))
    moved = moved if at is None else _samples(result, at)
    units[to] = _joined(units[to], moved, moved, moved, SAME_S * result.fs)
    return edited(result, units, f"move from unit {units[unit].name} to {units[to].name}")


def merge(result: R, numbers: Sequence[int]) -> R:
    from decomp.edit.waveforms import aligned

    units, chosen = entries(result), _units(result, numbers)
    if len(chosen) < 2:
        raise ValueError(f"A merge needs at least two different units, got {len(chosen)}.")
    whole, reach = units[chosen[0]], SAME_S * result.fs
    for other in (units[k] for k in chosen[1:]):
        template, lag = aligned(other, whole, result.fs)
        share, moved = (
            (len(other.spikes) + 1) / (len(other.spikes) + len(whole.spikes) + 2),
            other.spikes + lag,
        )
        added = np.array(other.decided.added, np.int64) + lag
        kept = (
            (moved >= 0)
            & (moved < result.n_samples)
            & (~near(moved, whole.spikes, reach) | np.isin(moved, added))
        )
        whole = _joined(whole, moved[kept], other.fine[kept] + lag, np.intersect1d(added, moved[kept]), reach)
        removed = np.union1d(whole.decided.removed, np.add(other.decided.removed, lag)).astype(np.int64)
        decided = Decisions(
            whole.decided.added, tuple(removed[~near(removed, whole.spikes, reach)].tolist()), merged=True
        )
        whole = whole._replace(template=whole.template + share * (template - whole.template), decided=decided)
    units[chosen[0]] = whole
    rest = [unit for k, unit in enumerate(units) if k not in chosen[1:]]
    return edited(result, rest, f"merge {_listed(units, chosen)}")


def _listed(units: Sequence[Entry], chosen: Sequence[int]) -> str:
    names = [str(units[k].name) for k in chosen]
    return f"units {', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else f"unit {''.join(names)}"


def _check_room(result: Decomposition, action: str, *, adds: bool = True) -> None:
    if result.signal is None:
        raise ValueError(f"To {action}, the result must hold its signal, and this one does not.")
    if adds and len(result.spikes) >= MAX_UNITS:
        raise ValueError(f"The result already has the limit of {MAX_UNITS} units.")


def split(result: R, unit: int) -> R:
    from decomp.edit.waveforms import halves

    units, unit = entries(result), check_unit(result, unit)
    _check_room(result, "split a unit")
    if len(units[unit].spikes) < 4:
        raise ValueError(f"Unit {units[unit].name} has too few spikes to split.")
    side, templates = halves(result, unit)
    parts = [
        _only(units[unit], own)._replace(template=template)
        for own, template in zip((~side, side), templates, strict=True)
    ]
    units[unit], new = (
        part._replace(decided=Decisions(part.decided.added, part.decided.removed)) for part in parts
    )
    new = new._replace(label="", learnt=True, name=new_name(result))
    return edited(result, [*units, new], f"split unit {units[unit].name}")


def drop(result: R, numbers: int | Sequence[int]) -> R:
    units, chosen = entries(result), _units(result, numbers)
    return edited(
        result, [unit for k, unit in enumerate(units) if k not in chosen], f"drop {_listed(units, chosen)}"
    )


def start(result: R, sample: int) -> R:
    from decomp.edit.waveforms import potential

    units, spike = entries(result), _samples(result, sample)
    _check_room(result, "start a unit")
    if len(spike) != 1:
        raise ValueError(f"A unit starts from one potential, got {len(spike)} samples.")
    for k, unit in enumerate(units):
        firm = np.isin(unit.spikes, unit.decided.added) | (unit.decided.mark == ACCEPTED)
        units[k] = _only(unit, firm | ~near(unit.spikes, spike, _STAND_IN_S * result.fs))
    template, anchor = potential(replace(result, fine_spikes=[unit.fine for unit in units]), int(spike[0]))
    new = Entry(
        spike,
        spike.astype(np.float64),
        template,
        anchor,
        True,
        "",
        Decisions((int(spike[0]),)),
        new_name(result),
    )
    return edited(result, [*units, new], "start a unit")


def mark(result: R, unit: int, word: str | None) -> R:
    units, unit = entries(result), check_unit(result, unit)
    if word not in (ACCEPTED, REJECTED, None, ""):
        raise ValueError(f"A mark is {ACCEPTED!r}, {REJECTED!r} or None, got {word!r}.")
    units[unit] = units[unit]._replace(decided=replace(units[unit].decided, mark=word or ""))
    return edited(result, units, f"mark unit {units[unit].name} as {word or 'open'}")


def markers(result: R, unit: int, onset_ms: float | None = None, end_ms: float | None = None) -> R:
    units, unit = entries(result), check_unit(result, unit)
    for name, value in (("onset_ms", onset_ms), ("end_ms", end_ms)):
        check_number(name, 0 if value is None else value, -1000 * BEFORE_S, 1000 * AFTER_S)
    onset, end = (None if value is None else float(value) for value in (onset_ms, end_ms))
    # An automatic marker lies beyond the spike, so one that is placed alone stays on its own side of it.
    if (onset, end) != (None, None) and (onset or 0.0) >= (end or 0.0):
        raise ValueError(
            f"The onset must come before the end, got {onset} and {end} ms. They count from the spike's "
            "time, so give both to put one beyond it."
        )
    units[unit] = units[unit]._replace(decided=replace(units[unit].decided, onset_ms=onset, end_ms=end))
    verb = "reset" if (onset, end) == (None, None) else "move"
    return edited(result, units, f"{verb} the markers of unit {units[unit].name}")


def exclude(result: R, unit: int, excluded: bool = True) -> R:
    units, unit = entries(result), check_unit(result, unit)
    units[unit] = units[unit]._replace(decided=replace(units[unit].decided, excluded=bool(excluded)))
    return edited(
        result, units, f"{'exclude' if excluded else 'include'} the MUAP of unit {units[unit].name}"
    )


def refine(result: R, start: int = 0, end: int | None = None) -> R:
    from decomp.edit.refining import refined

    units = entries(result)
    _check_room(result, "refine", adds=False)
    check_number("start", start, 0, result.n_samples - 1, whole=True)
    check_number(
        "end", end := result.n_samples if end is None else end, start + 1, result.n_samples, whole=True
    )
    whole = end - start == result.n_samples
    return edited(
        result, refined(result, units, range(start, end)), "refine" if whole else "resolve a stretch"
    )
