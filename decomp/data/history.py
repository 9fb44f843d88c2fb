"""A result as a list of units; and the difference between two such lists, in values that JSON holds."""

import hashlib
import itertools
import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from decomp.data.result import Decisions, Decomposition

R = TypeVar("R", bound=Decomposition)
Patch = dict[str, Any]


class Entry(NamedTuple):
    """All that a result holds of one unit, but for its verdict."""

    spikes: NDArray[np.int64]
    fine: NDArray[np.float64]
    template: NDArray[np.float64]
    anchor: int
    learnt: bool
    label: str
    decided: Decisions
    name: int


def entries(result: Decomposition) -> list[Entry]:
    if not isinstance(result, Decomposition):
        raise ValueError(f"An edit takes the Result of decomp.decompose, got {type(result).__name__}.")
    spikes = [np.asarray(train, np.int64) for train in result.spikes]
    columns = spikes, result.fitted_spikes(), result.templates, np.asarray(result.anchors).tolist()
    rest = np.asarray(result.learnt).tolist(), result.unit_labels(), result.unit_decisions()
    return [Entry(*values) for values in zip(*columns, *rest, result.unit_names(), strict=True)]


def new_name(result: Decomposition) -> int:
    """A name that no unit has, or has had before an edit."""
    earlier = (edit.get("highest", -1) for edit in result.edits)
    return max([-1, *result.unit_names(), *earlier]) + 1


def with_entries(result: R, units: Sequence[Entry]) -> R:
    """The result with other units, none of which is judged yet."""
    templates = np.array([unit.template for unit in units]) if units else result.templates[:0].copy()
    labels, decisions = [unit.label for unit in units], [unit.decided for unit in units]
    for values, empty in ((labels, ""), (decisions, Decisions())):
        while values and values[-1] == empty:
            values.pop()
    names = [unit.name for unit in units]
    return replace(
        result,
        spikes=[unit.spikes.copy() for unit in units],
        fine_spikes=[unit.fine.copy() for unit in units],
        templates=templates,
        anchors=np.array([unit.anchor for unit in units], np.int64),
        learnt=np.array([unit.learnt for unit in units], bool),
        doubtful=np.zeros(len(units), bool),
        labels=labels,
        decisions=decisions,
        names=[] if names == list(range(len(names))) else names,
        warnings=list(result.warnings),
        settings=dict(result.settings),
    )


def _step(sources: Sequence[Entry], target: Entry) -> int | Patch:
    """One unit: the number of a source that equals it, or what to change in the most alike."""
    same = [k for k, source in enumerate(sources) if np.array_equal(source.fine, target.fine)]
    shared = (np.isin(target.fine, source.fine).sum() for source in sources)
    k = same[0] if same else int(np.argmax(list(shared))) if sources else None
    step: Patch = {"from": k}
    source = None if k is None else sources[k]
    old = source.fine if source else np.empty(0)
    if not same:
        new = ~np.isin(target.fine, old)
        step |= {"drop": np.flatnonzero(~np.isin(old, target.fine)).tolist()}
        step |= {"spikes": target.spikes[new].tolist(), "fine": target.fine[new].tolist()}
    if not source or not np.array_equal(source.template, target.template):
        step["template"] = target.template.tolist()
    for name in ("anchor", "learnt", "label", "decided", "name"):
        if not source or getattr(source, name) != getattr(target, name):
            step[name] = json.loads(json.dumps(getattr(target, name), default=vars))
    return step if len(step) > 1 or k is None else k


def difference(source: Decomposition, target: Decomposition) -> list[int | Patch]:
    sources = entries(source)
    return [_step(sources, unit) for unit in entries(target)]


def patched(result: R, steps: Sequence[int | Patch]) -> R:
    sources, units = entries(result), []
    nothing = Entry(np.empty(0, np.int64), np.empty(0), np.empty(0), 0, True, "", Decisions(), -1)
    for each in steps:
        step: Patch = {"from": each} if isinstance(each, int) else each
        unit = nothing if step["from"] is None else sources[step["from"]]
        fine = np.r_[np.delete(unit.fine, step.get("drop", [])), step.get("fine", [])]
        spikes = np.r_[np.delete(unit.spikes, step.get("drop", [])), step.get("spikes", [])].astype(np.int64)
        order = np.lexsort((fine, spikes))
        changes: Patch = {name: step[name] for name in ("anchor", "learnt", "label", "name") if name in step}
        changes |= {"template": np.array(step["template"])} if "template" in step else {}
        changes |= {"decided": Decisions.from_plain(step["decided"])} if "decided" in step else {}
        units.append(unit._replace(spikes=spikes[order], fine=fine[order], **changes))
    return with_entries(result, _named_apart(result, units))


def _named_apart(result: Decomposition, units: list[Entry]) -> list[Entry]:
    """Steps that were stored before units had names can give two units one. The more alike keeps it."""
    old, fresh = {unit.name: unit.fine for unit in entries(result)}, itertools.count(new_name(result))
    shared = [np.isin(unit.fine, old.get(unit.name, [])).sum() for unit in units]
    taken = {-1}
    for k in np.argsort(np.negative(shared), kind="stable").tolist():
        if units[k].name in taken:
            units[k] = units[k]._replace(name=next(fresh))
        taken.add(units[k].name)
    return units


def edited(result: R, units: Sequence[Entry], action: str) -> R:
    """The result with other units, and with the way back."""
    new = with_entries(result, units)
    way_back = {"action": action, "back": difference(new, result), "highest": new_name(result) - 1}
    new.edits = [*result.edits, way_back]
    return new


def undo(result: R) -> R:
    if not result.edits:
        raise ValueError("There is no edit to undo.")
    return replace(patched(result, result.edits[-1]["back"]), edits=result.edits[:-1])


def revert(result: R) -> R:
    result = with_entries(result, entries(result))
    while result.edits:
        result = undo(result)
    return result


def fingerprint(result: Decomposition) -> str:
    """It differs between any two states of a result that an edit can tell apart."""
    digest = hashlib.blake2b(repr([edit["action"] for edit in result.edits]).encode(), digest_size=12)
    for unit in entries(result):
        digest.update(b"|" + unit.fine.tobytes() + unit.template.tobytes() + repr(unit.decided).encode())
        if unit.decided.on_muap != Decisions().on_muap:
            digest.update(repr(unit.decided.on_muap).encode())
    return digest.hexdigest()
