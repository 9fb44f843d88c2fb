"""The one verdict on each unit, with its reason in words."""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.data.order import median
from decomp.data.rhythm import Rhythm, locked, rhythm
from decomp.data.trains import REFRACTORY_S

Array = NDArray[np.float64]

DOUBTFUL_BELOW = 0.9  # of the estimated accuracy
_FEWEST = 8  # spikes; fewer can be alike by chance, as superpositions are
_SPORADIC_HZ = 3.0  # a unit that keeps up a higher rate has a rhythm, or at least a refractory period
_CHANCE_NATS = 5.0  # of evidence for a refractory period, or for one train in place of two
_HANDOVER = 2.5  # usual intervals from one unit's last spike to another's first
_MOST_TURNS = 5  # from one train to the other, in a handover with a few strays
_LOCKED = 0.35  # of a unit's spikes
PAUSE_INTERVALS = 9.5  # usual ones; the cues count the spikes that a shorter gap hides
_RISEN = 1.25  # times the background's power where a unit fires; in a real pause it falls, or stays


def has_no_pattern(times_s: Array, law: Rhythm) -> bool:
    """Whether a busy train is neither rhythmic nor more refractory than a Poisson process."""
    intervals = np.diff(times_s)
    if law.rhythmic or np.log(2.0) / median(intervals) < _SPORADIC_HZ:
        return False
    expected = np.sum(1.0 - np.exp(-0.03 / law.mean_s))
    return bool(expected - 3.0 * np.count_nonzero(intervals < 0.03) < _CHANCE_NATS)


def false_share(times_s: Array, law: Rhythm) -> float:
    """The share of a regular train's spikes that its intervals show to be false, however well they fit.

    A false spike leaves one interval of under half the usual one. Those that could be doublets are not
    counted, and are made up for.
    """
    intervals, bars = np.diff(times_s), law.usual_s * min(0.5, np.exp(-3.0 * law.spread))
    counted = 1.0 - REFRACTORY_S / median(bars) if law.rhythmic else 0.0
    early = np.count_nonzero((intervals > REFRACTORY_S) & (intervals < bars))
    return float(early / counted / len(times_s)) if counted > 0 and early >= _FEWEST else 0.0


def buried_spikes(times_s: Array, levels: Array, unseen_s: Array) -> float:
    """The spikes that a steady unit would have fired in those pauses in which the background rose.

    A neuron does not stop because the effort grows, so there its MUAP was lost among the others. `levels` has
    rows of a time and the background's power. What lies in a row of start and end in `unseen_s` is left out.
    """
    law, intervals, count = rhythm(times_s), np.diff(times_s), 0.0
    if not law.regular or law.bursting or not len(levels):
        return count
    bar = _RISEN * median(np.interp(times_s, *levels.T))
    for k in np.flatnonzero(intervals > PAUSE_INTERVALS * law.usual_s):
        moments = np.arange(times_s[k], times_s[k + 1], law.usual_s[k])[1:]
        seen = moments[
            ~((moments[:, None] >= unseen_s[:, 0]) & (moments[:, None] < unseen_s[:, 1])).any(axis=1)
        ]
        count += np.count_nonzero(np.interp(seen, *levels.T) > bar)
    return count


def is_locked(fewer: Array, more: Array) -> bool:
    """Whether so many spikes of one train keep a fixed lag from another's that it may be a part of it."""
    return bool(locked(more, fewer).excess > _LOCKED * len(fewer))


def are_one(a: Array, b: Array, laws: tuple[Rhythm, Rhythm]) -> bool:
    """Whether one train fills the other's gaps, or takes over where it stops."""
    if not any(law.rhythmic for law in laws):
        return False
    both = np.concatenate([a, b])
    order = np.argsort(both)
    gain = rhythm(both[order]).nats - laws[0].nats - laws[1].nats
    usual = max(float(median(law.usual_s)) for law in laws if law.rhythmic)
    turns = np.diff(both[order])[np.diff(order < len(a))]  # the intervals from one train to the other
    follows = len(turns) <= _MOST_TURNS and turns.min() < _HANDOVER * usual
    return bool(gain > (0.0 if follows else 2.0 * _CHANCE_NATS))


def reasons(
    times_s: list[Array],
    accuracy: Array,
    learnt: NDArray[np.bool_],
    marked: NDArray[np.bool_],
    names: Sequence[int] = (),
    moves_s: ArrayLike = (),
) -> list[str | None]:
    """Why each unit is doubtful, or None. A unit that is `marked` already stays doubtful."""
    found: list[list[str]] = [[] if len(train) else ["It has no spikes."] for train in times_s]
    names = names or range(len(times_s))
    for unit in np.flatnonzero(accuracy < DOUBTFUL_BELOW).tolist():
        found[unit].append(f"Its estimated accuracy is only {np.floor(100 * accuracy[unit]):.0f} %.")
    # A user vouches that a given template is one unit's; for a learnt one, the trains must.
    laws = {unit: rhythm(times_s[unit]) for unit in np.flatnonzero(learnt).tolist() if len(times_s[unit]) > 1}
    for unit in np.flatnonzero(learnt).tolist():
        if 0 < len(times_s[unit]) < _FEWEST:
            found[unit].append("It has too few spikes to show that it is one unit.")
        elif unit in laws and has_no_pattern(times_s[unit], laws[unit]):
            found[unit].append("It fires often but with no pattern, as a mixture of units does.")
        elif unit in laws and false_share(times_s[unit], laws[unit]) > 1.0 - DOUBTFUL_BELOW:
            found[unit].append("Many of its intervals are far too short, as if it held another's spikes.")
    for a, b in itertools.combinations(laws, 2):
        if np.ptp(np.searchsorted(moves_s, [median(times_s[a]), median(times_s[b])])):
            continue  # They are of two sites.
        fewer, more = sorted((a, b), key=lambda unit: len(times_s[unit]))
        if is_locked(times_s[fewer], times_s[more]):
            found[fewer].append(f"It keeps a fixed lag from unit {names[more]}, and may be a part of it.")
        elif are_one(times_s[a], times_s[b], (laws[a], laws[b])):
            for unit, other in ((a, b), (b, a)):
                if len(times_s[other]) > 0.1 * len(times_s[unit]):
                    found[unit].append(f"It and unit {names[other]} make one train, so they may be one unit.")
    return [
        " ".join(own) or ("The result marks it as doubtful." if mark else None)
        for own, mark in zip(found, marked, strict=True)
    ]
