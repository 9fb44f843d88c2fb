"""Learn one block of one channel or a few, where units are told apart by the beam search."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.learn import background, rounds
from decomp.learn.block import Block, by_size, union
from decomp.learn.merging import merge
from decomp.learn.raw import given_shape
from decomp.learn.refilter import refilter
from decomp.learn.single import is_single
from decomp.learn.study import LATER_ROUNDS, Start, Studied, Train
from decomp.learn.unit import Shape

__all__ = ["given_shape", "revisit", "study"]

Array = NDArray[np.float64]
Floats = NDArray[np.float32]
Mask = NDArray[np.bool_]

_TRIAL_ROUNDS = 2  # find the large units, so that the background shows
_MOST_ROUNDS = 12  # after those; only a dense signal takes so many


def _latest(shape: Shape) -> Shape:
    """A shape as it was when last seen, to start the next block from."""
    last = shape.track[-1]
    return replace(shape, mean=last, knots=np.zeros(1), track=last[None], rest=shape.rest + 0.003 * last**2)


def _gather(trains: dict[int, Array], block: Block, new: Mask, *, buried: bool = False) -> None:
    """Add each named unit's spikes in some new stretches to its train."""
    for unit in (unit for unit in block.units if unit.fixed):
        earlier = trains.get(unit.name, unit.times[:0])
        times = background.inside(unit.times, new) if unit.name in trains else unit.times
        if not buried or background.goes_on(earlier / block.fs, times / block.fs):
            trains[unit.name] = union(earlier, times, block.fs)


def study(rows: Floats, signal: Array, start: Start, done: Callable[[float], None], each: Any) -> Studied:
    """Learn from the calm stretches outward, for as long as the denser ones can be resolved.

    A denser stage may add units, and spikes in its own stretches. It cannot undo what a calmer one has found.
    `rows` are the conditioned `signal`.
    """
    block, trains = Block(rows, start.conditioning, each=each), dict[int, Array]()
    if not block.residual.any():
        return Studied([], start)
    block.place((_latest(shape), np.empty(0), name) for name, shape in enumerate(start.shapes))
    stages, known, regularity = background.stages(block), np.zeros(block.length, bool), start.regularity
    names = itertools.count(len(start.shapes))
    for k, stretch in enumerate(stages):
        trial, new = block.within(stretch), stretch & ~known
        if not trial.units:
            rounds.seed(trial)
        rounds.grow(trial, _TRIAL_ROUNDS if start.first else LATER_ROUNDS)
        done((k + 0.3) / len(stages))
        if background.is_buried(trial, new, block.noise, regularity):
            _gather(trains, trial, new, buried=True)
            break
        block = trial
        if start.first:
            block = refilter(block, signal, stretch) if start.settings.whiten else block
            rounds.seed(block)
            rounds.grow(block, LATER_ROUNDS if regularity else _MOST_ROUNDS)
        rounds.finish(block, start.settings, start.passes)
        block.units = [
            replace(unit, name=next(names)) if not unit.fixed and is_single(block, unit) else unit
            for unit in block.units
        ]
        _gather(trains, block, new)
        known, regularity = stretch, background.regularity(block, new, known=True)
        done((k + 1) / len(stages))
    if not known.any():
        return Studied([], start, known)
    found = [
        Train(
            unit.shape,
            trains.get(unit.name, unit.times),
            unit.name if unit.name < len(start.shapes) else -1,
            unit.fixed,
        )
        for unit in by_size(block.units)
    ]
    start = start._replace(
        conditioning=block.conditioning, first=start.first and not block.units, regularity=regularity
    )
    return Studied(found, start, None if known.all() else known)


def revisit(rows: Floats, studied: Studied, new: dict[int, Shape]) -> list[Train]:
    """Decode a block again, beside some `new` units."""
    block = Block(rows, studied.start.conditioning, studied.resolved)
    block.place(train[:3] for train in studied.trains)
    block.measure_noise()
    block.place(
        (replace(shape, knots=np.zeros(1), track=shape.track[:1]), np.empty(0), name)
        for name, shape in new.items()
    )
    rounds.decode_last(block, studied.start.settings)
    merge(block)
    return [Train(unit.shape, unit.times, unit.name) for unit in block.units]
