"""Changes to a block's units. Each function proposes some, and the objective alone decides."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from decomp.data.axes import partitions
from decomp.data.rhythm import rhythm
from decomp.data.templates import MAX_UNITS
from decomp.data.trains import near
from decomp.learn.block import MIN_SPIKES, STEADY_NATS, Block, by_size
from decomp.learn.cluster import NEAR_S, STAND_IN, find_clusters
from decomp.learn.objective import LOST_NATS, TEMPER, UNIT_NATS, Unit, background_nats
from decomp.learn.shapes import best_lag
from decomp.learn.unit import MOST_CHANGE, Shape, envelope

Array = NDArray[np.float64]

_MOST_FAILURES, _MOST_NEW = 12, 16  # in one round; looser clusters are better seen in the next
_STILL = 0.1  # of its energy, that the modes of one unit's MUAP hold at most unless it is unstable
_MORE_SPIKES = 1.15  # times as many may show a satellite that was not seen before


def refit(block: Block) -> None:
    """Fit each unit to its spikes, from large to small. One that has too few goes, unless it must stay."""
    for unit in by_size(block.units):
        if len(unit.times) >= MIN_SPIKES:
            block.lift(unit)
            seen = len(unit.times) < _MORE_SPIKES * unit.shape.count
            fitted = block.fit(unit.times, unit.name, unit.shape.span, close=seen)
            # A known unit that has fallen silent must not turn into a new one whose spikes it was given.
            if unit.fixed and _has_turned(unit.shape, fitted.shape):
                block.lift(fitted)
                block.put(unit)
        elif not unit.fixed:
            block.lift(unit)
    block.measure_noise()
    block.measure_firing()


def _has_turned(old: Shape, new: Shape) -> bool:
    distance = min(best_lag(old.track[0], mean, old.channels)[1] for mean in (new.track[0], new.mean))
    return bool(distance > MOST_CHANGE * old.energy + 2.0 * old.rest.sum())


def add(block: Block) -> int:
    """Make units of the clusters in the residual."""

    def change(times: Array, unexplained: float) -> None:
        for unit in list(block.units):
            if unit.shape.energy < STAND_IN * unexplained:
                block.thin(unit, near(unit.times, times, NEAR_S * block.fs))
        block.fit(times)

    count, failures, wider = 0, 0, block.channels**0.5
    for times, unexplained in find_clusters(block):
        if count >= _MOST_NEW * wider or failures >= _MOST_FAILURES * wider or len(block.units) >= MAX_UNITS:
            break
        if len(times) >= MIN_SPIKES:
            # A cluster has only the spikes that stand alone, and so no rhythm yet to pay its prices with.
            loan = UNIT_NATS + TEMPER * background_nats(block.fs) * len(times)
            added = block.attempt(partial(change, np.sort(times), unexplained), loan)
            count, failures = count + added, failures + (not added)
    return count


def _halves(block: Block, unit: Unit) -> Iterator[NDArray[np.bool_]]:
    """Ways to part a unit's spikes in two by shape, with and without its drift."""
    shape, spikes = unit.shape, block.peeled(unit)
    power = envelope(shape.mean**2, block.fs, block.channels)
    held = power > 0.01 * power.max()
    for means in (shape.mean_at(unit.times), shape.mean)[: 1 + (len(shape.knots) > 1)]:
        yield from partitions((spikes - means)[:, held], shape.slope[held], MIN_SPIKES)


def _is_spotless(unit: Unit, fs: float) -> bool:
    """Whether a unit keeps one shape and a rhythm with no extra spike, so that no split could gain.

    Two units that take turns in bursts make a regular train, so the shape must hardly vary either.
    """
    shape, extra = unit.shape, np.count_nonzero(np.diff(unit.times) / fs < 0.5 * unit.rhythm.usual_s)
    still = len(shape.knots) == 1 and np.sum(shape.modes**2) < _STILL * shape.energy
    return bool(still and unit.rhythm.nats > STEADY_NATS * len(unit.times) and extra < MIN_SPIKES / 2)


def split(block: Block) -> int:
    """Part a unit that is a mixture of two."""

    def change(unit: Unit, side: NDArray[np.bool_]) -> None:
        kept = block.thin(unit, side)
        block.fit(unit.times[side], known=unit.shape.span, survey=False)
        block.lift(kept)
        block.fit(kept.times, unit.name, unit.shape.span, survey=False)

    count = 0
    for unit in [
        unit for unit in block.units if len(unit.times) >= 3 * MIN_SPIKES and not _is_spotless(unit, block.fs)
    ]:
        options = []
        for side in _halves(block, unit):
            gain = (
                sum(rhythm(unit.times[half] / block.fs, block.refractory).nats for half in (side, ~side))
                - unit.rhythm.nats
            )
            if gain > -LOST_NATS * min(side.sum(), (~side).sum()):
                options.append((gain, side))
        if options and len(block.units) < MAX_UNITS:
            count += block.attempt(partial(change, unit, max(options, key=lambda option: option[0])[1]))
    return count


def drop(block: Block) -> int:
    """Take away the units whose spikes are better left unexplained."""
    units = [unit for unit in sorted(block.units, key=lambda unit: len(unit.times)) if not unit.fixed]
    return sum(block.attempt(partial(block.lift, unit)) for unit in units)
