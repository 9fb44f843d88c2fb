"""Learn one block of one channel or a few, where units are told apart by the beam search."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.learn import moves, rounds
from decomp.learn.block import Block, by_size
from decomp.learn.raw import given_shape
from decomp.learn.refilter import refilter
from decomp.learn.single import is_single
from decomp.learn.study import Start, Studied, Train
from decomp.learn.unit import Shape

__all__ = ["given_shape", "revisit", "study"]

Array = NDArray[np.float64]
Floats = NDArray[np.float32]

_CALM = 1.4  # of `Block.unrest`: with more left unexplained, fainter units could not be seen


def _latest(shape: Shape) -> Shape:
    """A shape as it was when last seen, to start the next block from."""
    last = shape.track[-1]
    return replace(shape, mean=last, knots=np.zeros(1), track=last[None], rest=shape.rest + 0.003 * last**2)


def study(rows: Floats, signal: Array, start: Start, done: Callable[[float], None], each: Any) -> Studied:
    """`rows` are the conditioned `signal`. `each` is a `map`, which may share work out to threads."""
    block = Block(rows, start.conditioning, start.emphasis)
    if not block.residual.any():
        return Studied([], start)
    block.place((_latest(shape), np.empty(0), name) for name, shape in enumerate(start.shapes))
    block, stretch, regularity = rounds.outward(
        block, start.rounds, start.regularity, lambda share: done(0.7 * share)
    )
    if not stretch.any():
        return Studied([], start, stretch)
    if start.first and start.settings.whiten and (block.settled or block.unrest() < _CALM):
        block = refilter(block, signal, stretch)
        start = start._replace(conditioning=block.conditioning, emphasis=block.emphasis)
    start = start._replace(first=start.first and not block.units, regularity=regularity)
    rounds.finish(block, start.settings, start.passes)
    singles = {unit.shape for unit in block.units if is_single(block, unit)}
    moves.trim(block)
    singles |= {unit.shape for unit in block.units if is_single(block, unit, trimmed=True)}
    trains = [
        Train(unit.shape, unit.times, unit.name, unit.shape in singles) for unit in by_size(block.units)
    ]
    return Studied(trains, start, None if stretch.all() else stretch)


def revisit(rows: Floats, studied: Studied, new: dict[int, Shape]) -> list[Train]:
    """Decode a block again, beside some `new` units."""
    block = Block(rows, studied.start.conditioning, studied.start.emphasis, studied.resolved)
    block.place(train[:3] for train in studied.trains)
    block.measure_noise()
    block.place(
        (replace(shape, knots=np.zeros(1), track=shape.track[:1]), np.empty(0), name)
        for name, shape in new.items()
    )
    rounds.decode_last(block, studied.start.settings)
    moves.merge(block)
    moves.trim(block)
    return [Train(unit.shape, unit.times, unit.name) for unit in block.units]
