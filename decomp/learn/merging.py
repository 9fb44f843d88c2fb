"""Joining two shapes that are one motor unit. The trains propose it, and decide where they are clear."""

import itertools
from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.order import median
from decomp.data.rhythm import Rhythm, rhythm
from decomp.learn.block import MIN_SPIKES, Block, union
from decomp.learn.objective import CLEAR_NATS, LOST_NATS, UNIT_NATS, Unit
from decomp.learn.shapes import best_lag
from decomp.learn.single import DWARFED
from decomp.learn.unit import MOST_CHANGE

Array = NDArray[np.float64]

_ALIKE = 0.8  # the correlation of one unit's MUAPs on the two sides of a slip
_HANDOVER = 2.5  # usual intervals; two neurons hardly ever take turns so closely
_OWN = 0.8  # of each train lies on its side of a handover; each shape also fits some of the other's MUAPs


class _Option(NamedTuple):
    a: Unit  # whose name and times the joined unit keeps
    b: Unit
    times: Array
    joined: Rhythm
    gain: float  # in regularity, in nats
    correlation: float
    handover: bool


def handover(a: Array, b: Array, usual: float) -> Array | None:
    """If one train stops just where the other starts, as when the needle slips: both, less their strays."""
    early, late = sorted((a, b), key=median)
    cuts = np.sort(np.r_[early, late])
    before, after = np.searchsorted(early, cuts), np.searchsorted(late, cuts)
    best = int(np.argmax(before - after))
    kept = early[: before[best]], late[after[best] :]
    clean = len(kept[0]) > _OWN * len(early) and len(kept[1]) > _OWN * len(late)
    return np.concatenate(kept) if clean and kept[1][0] - kept[0][-1] < _HANDOVER * usual else None


def _option(block: Block, a: Unit, b: Unit) -> _Option | None:
    def law_of(times: Array) -> tuple[Rhythm, float]:
        law = rhythm(times / block.fs, block.refractory)
        return law, law.nats - a.rhythm.nats - b.rhythm.nats

    fewer, least = min(len(a.times), len(b.times)), min(a.rhythm.nats, b.rhythm.nats)
    if b.fixed or not len(b.times) or not 1 / DWARFED < a.shape.energy / b.shape.energy < DWARFED:
        return None
    # Two regular trains that run side by side would lose that, whatever their lag.
    if least > CLEAR_NATS and law_of(union(a.times, b.times, block.fs))[1] < -1.5 * least:
        return None
    # Each MUAP is taken as it is where the other unit fires.
    one, other = (u.shape.mean_over(v.times if len(v.times) else u.times) for u, v in ((a, b), (b, a)))
    (lag, distance), energies = best_lag(one, other, block.channels), (one @ one, other @ other)
    correlation = float((sum(energies) - distance) / (2.0 * np.sqrt(np.prod(energies)) + 1e-12))
    if a.fixed and len(a.times) < MIN_SPIKES and distance > MOST_CHANGE * max(energies):
        return None
    moved, regular = b.times + b.shape.first - a.shape.first - lag, a.rhythm.rhythmic and b.rhythm.rhythmic
    turns = handover(a.times, moved, median(a.rhythm.usual_s) * block.fs) if regular else None
    times = union(a.times, moved, block.fs) if turns is None else turns
    (joined, gain), alike = law_of(times), distance < 0.5 * max(energies)
    is_handover = turns is not None and gain > -UNIT_NATS and correlation > 0.5
    worth_trying = is_handover or gain > (-UNIT_NATS - LOST_NATS * fewer if alike else UNIT_NATS)
    return _Option(a, b, times, joined, gain, correlation, is_handover) if worth_trying else None


def merge(block: Block) -> int:
    """Join units whose trains fill each other's gaps, or follow each other. Returns the number of merges.

    Two shapes always fit an unstable MUAP better than one. So the fit has no say if the joined train is
    clearly more regular, or if one shape hands over to a like one, or to the only one that starts there.
    Bursts are left to the fit, since parts of two units' bursts also make a more regular train.
    """

    def change(option: _Option) -> None:
        block.lift(option.a, option.b)
        block.fit(option.times, option.a.name, option.a.shape.span)

    count, tried = 0, set[tuple[Unit, Unit]]()
    while True:
        ranked = sorted(block.units, key=lambda unit: (not unit.fixed, -len(unit.times)))
        pairs = [pair for pair in itertools.combinations(ranked, 2) if pair not in tried]
        tried.update(pairs)
        options = [option for pair in pairs if (option := _option(block, *pair))]
        heirs, before = Counter(unit for each in options if each.handover for unit in each[:2]), count
        for option in sorted(options, key=lambda each: -each.correlation - each.gain / len(each.times)):
            a, b, times, joined, gain, correlation, is_handover = option
            if a in block.units and b in block.units and len(times) >= MIN_SPIKES:
                takes_over = is_handover and (correlation > _ALIKE or heirs[a] == heirs[b] == 1)
                if (gain > CLEAR_NATS or takes_over) and joined.rhythmic and not joined.bursting:
                    change(option)
                    count += 1
                else:
                    # A mixture looks less irregular with each unit that it swallows, which must not count.
                    spurious = 0.0 if joined.rhythmic else max(gain, 0.0)
                    count += block.attempt(partial(change, option), -spurious)
        if count == before:
            return count
