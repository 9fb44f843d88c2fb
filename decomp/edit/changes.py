"""What an edit has changed, in words."""

import numpy as np

from decomp.data.history import Entry, entries
from decomp.data.result import Decomposition
from decomp.data.trains import near
from decomp.edit.operations import SAME_S

_LISTED = 6  # units whose spikes have changed; of more, only the totals are given


def _spikes(count: int) -> str:
    return f"{count:,} spike{'s' * (count != 1)}"


def _traded(gained: int, lost: int) -> str:
    words = [f"{verb} {_spikes(count)}" for verb, count in (("gained", gained), ("lost", lost)) if count]
    return " and ".join(words)


def _only_in(unit: Entry, other: Entry, fs: float) -> int:
    return int(np.count_nonzero(~near(unit.spikes, other.spikes, SAME_S * fs)))


def describe(old: Decomposition, new: Decomposition) -> str:
    """Whole sentences on the units that came and went, on their spikes and on their marks."""
    before, after = ({unit.name: unit for unit in entries(result)} for result in (old, new))
    pairs = {name: (unit, after[name]) for name, unit in before.items() if name in after}
    words = [f"Unit {name} is gone." for name in before if name not in after]
    words += [
        f"Unit {name} now exists, with {_spikes(len(unit.spikes))}."
        for name, unit in after.items()
        if name not in before
    ]
    counts = {name: (_only_in(b, a, new.fs), _only_in(a, b, new.fs)) for name, (a, b) in pairs.items()}
    counts = {name: both for name, both in counts.items() if any(both)}
    if len(counts) > _LISTED:
        words.append(f"{len(counts)} units {_traded(*map(sum, zip(*counts.values(), strict=True)))} in all.")
    else:
        words += [f"Unit {name} {_traded(*both)}." for name, both in counts.items()]
    for name, (a, b) in pairs.items():
        if a.decided.mark != b.decided.mark:
            words.append(f"Unit {name} is {b.decided.mark or f'no longer {a.decided.mark}'}.")
        if a.decided.excluded != b.decided.excluded:
            words.append(f"The MUAP of unit {name} is {'' if b.decided.excluded else 'no longer '}excluded.")
        for side, old_ms, new_ms in zip(("onset", "end"), a.decided.on_muap, b.decided.on_muap, strict=False):
            if old_ms != new_ms:
                words.append(
                    f"The {side} of unit {name} is "
                    f"{'automatic' if new_ms is None else f'at {new_ms:.1f} ms'}."
                )
    for name, unit in before.items():
        if name not in after and unit.decided.mark:
            words.append(f"The mark of unit {name}, {unit.decided.mark}, went with it.")
    return " ".join(words) or "No spike was gained or lost."
