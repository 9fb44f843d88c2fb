"""Changes to a block's units. Each function proposes some, and the objective alone decides."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from decomp.data.order import median, quantile
from decomp.data.rhythm import locked, rhythm
from decomp.data.templates import MAX_UNITS
from decomp.engines.fast.settings import Settings
from decomp.learn.block import MIN_SPIKES, SAME_S, Block, by_size, joined, near, union
from decomp.learn.cluster import NEAR_S, STAND_IN, find_clusters
from decomp.learn.decoding import search
from decomp.learn.objective import JUMP_NATS, LOCKED_NATS, TEMPER, UNIT_NATS, Unit, background_nats
from decomp.learn.shapes import best_lag, principal_axes
from decomp.learn.unit import Shape, envelope

Array = NDArray[np.float64]

_MOST_TRIED, _MOST_NEW = 30, 16  # clusters in one round
_LOST_RHYTHM = 0.3  # nats for each spike; no gain in the fit has been seen to make up for more
_MOST_CHANGE = 0.2  # of its energy, in one step, for a unit that must stay itself
_LIKE = 0.1  # of its energy: a cluster this near a shape that has failed would fail too
_MOST_RHYTHM = 10.0  # nats that one spike can cost its train
_STEADY_NATS = 0.6  # for each spike; a mixture of two units has far less
_MORE_SPIKES = 1.15  # times as many may show a satellite that was not seen before
_RELAY, _RELAY_NATS = 2.5, 60.0  # intervals; two like units hardly ever take turns so closely
_IN_GAP = 2.0  # SDs of an interval
_TAIL_NATS = 0.16  # for each spike: what cutting its own shortest intervals would gain a faultless train
# A cluster holds only the spikes that stand alone, and so has no rhythm yet. Until it has been decoded, it is
# lent this much, and the price of being no mere background.
_PROMISE_NATS = 6.0
_LOCAL = Settings(paths=12, widen=False, beam_nats=16.0, leeway=0.7)


def refit(block: Block) -> None:
    """Fit each unit to its spikes, from large to small. One that has too few goes, unless it must stay."""
    for unit in by_size(block.units):
        if len(unit.times) >= MIN_SPIKES:
            block.lift(unit)
            shift = 0.0 if unit.fixed else _recentring(unit, block.fs)
            seen = len(unit.times) < _MORE_SPIKES * unit.shape.count
            fitted = block.fit(unit.times + shift, unit.name, unit.shape.span, close=seen)
            # A known unit that has fallen silent must not turn into a new one whose spikes it was given.
            if unit.fixed and _has_turned(unit.shape, fitted.shape):
                block.lift(fitted)
                block.put(unit)
        elif not unit.fixed:
            block.lift(unit)
    block.measure_noise()


def _has_turned(old: Shape, new: Shape) -> bool:
    distance = min(best_lag(old.track[0], mean, old.channels)[1] for mean in (new.track[0], new.mean))
    return bool(distance > _MOST_CHANGE * old.energy + 2.0 * old.rest.sum())


def _recentring(unit: Unit, fs: float) -> float:
    """The shift that keeps a unit's times on its main peak and, if they keep to a grid, on that grid."""
    lag = float(np.argmax(envelope(unit.shape.power, fs)) + unit.shape.first)
    turn = np.mean(np.exp(2j * np.pi * unit.times))
    return lag * (abs(lag) > NEAR_S * fs) - np.angle(turn) / (2 * np.pi) * (abs(turn) > 0.5)


def _is_like(shape: Shape, other: Shape) -> bool:
    near_in_size = (shape.energy**0.5 - other.energy**0.5) ** 2 < _LIKE * shape.energy
    return near_in_size and best_lag(shape.mean, other.mean, shape.channels)[1] < _LIKE * shape.energy


def add(block: Block) -> int:
    """Make units of the clusters in the residual, unless they are like one that has failed before."""

    def change(times: Array, unexplained: float) -> None:
        for unit in list(block.units):
            if unit.shape.energy < STAND_IN * unexplained:
                block.thin(unit, near(unit.times, times, NEAR_S * block.fs))
        unit = block.fit(times)
        if any(_is_like(unit.shape, old) for old in block.failed):
            block.units[-1] = replace(unit, costs=unit.costs + np.inf)

    count, wider = 0, block.channels**0.5
    for times, unexplained in itertools.islice(find_clusters(block), round(_MOST_TRIED * wider)):
        if count < _MOST_NEW * wider and len(block.units) < MAX_UNITS and len(times) >= MIN_SPIKES:
            loan = _PROMISE_NATS + TEMPER * background_nats(block.fs) * len(times)
            count += block.attempt(partial(change, np.sort(times), unexplained), loan) > 0
    return count


def _bridge(block: Block, a: Unit, b: Unit) -> float:
    """How much less a unit from an earlier block has to jump, if it starts this one as `b`."""
    if a.name not in block.origins or not len(a.times) or b.times[0] > a.times[0]:
        return 0.0
    own, other = (best_lag(block.origins[a.name], unit.shape.track[0], block.channels)[1] for unit in (a, b))
    return JUMP_NATS * (own - other) / a.shape.energy


def _is_relay(a: Unit, b: Unit, fs: float) -> bool:
    """Whether one steady train stops just where the other starts, as when a waveform slips."""
    if not (a.rhythm.rhythmic and b.rhythm.rhythmic):
        return False
    early, late = sorted((a, b), key=lambda unit: unit.times[0])
    return bool(abs(late.times[0] - early.times[-1]) < _RELAY * early.rhythm.usual_s[-1] * fs)


def merge(block: Block) -> int:
    """Join two units whose trains fill each other's gaps, or follow each other with like waveforms."""

    def change(a: Unit, b: Unit, times: Array) -> None:
        block.lift(a, b)
        block.fit(times, a.name, a.shape.span)

    count, tried = 0, set()
    while True:
        options = []
        for pair in itertools.combinations(block.units, 2):
            a, b = sorted(pair, key=lambda unit: (not unit.fixed, -len(unit.times)))
            if (a, b) in tried or b.fixed or not len(b.times) or len(a.times) + len(b.times) < MIN_SPIKES:
                continue
            tried.add((a, b))
            if not 0.1 < a.shape.energy / b.shape.energy < 10.0:
                continue
            # Each waveform is taken as it is where the other unit fires.
            one, other = (
                u.shape.mean_over(v.times if len(v.times) else u.times) for u, v in ((a, b), (b, a))
            )
            lag, distance = best_lag(one, other, block.channels)
            times = union(a.times, b.times + b.shape.first - a.shape.first - lag, block.fs)
            gain = rhythm(times / block.fs).nats - a.rhythm.nats - b.rhythm.nats
            unlike, fewer = distance / max(one @ one, other @ other), min(len(a.times), len(b.times))
            if a.fixed and len(a.times) < MIN_SPIKES and unlike > _MOST_CHANGE:
                continue
            if gain > -UNIT_NATS - _LOST_RHYTHM * fewer and (unlike < 0.5 or gain > 3.0 + 0.1 * fewer):
                bonus = _RELAY_NATS if unlike < 0.5 and _is_relay(a, b, block.fs) else 0.0
                options.append((unlike - gain / max(fewer, 10), a, b, times, bonus))
        before = count
        for _, a, b, times, bonus in sorted(options, key=lambda option: option[0]):
            if a in block.units and b in block.units and len(times) >= MIN_SPIKES:
                count += block.attempt(partial(change, a, b, times), bonus + _bridge(block, a, b)) > 0
        if count == before:
            return count


def _halves(block: Block, unit: Unit) -> Iterator[NDArray[np.bool_]]:
    """Ways to part a unit's spikes in two by shape: two-means from each of the first principal axes."""
    shape, spikes = unit.shape, block.peeled(unit)
    power = envelope(shape.mean**2, block.fs, block.channels)
    for means in (shape.mean_at(unit.times), shape.mean)[: 1 + (len(shape.knots) > 1)]:
        deviations = spikes - means
        deviations -= np.outer(deviations @ shape.slope, shape.slope) / (shape.slope @ shape.slope + 1e-9)
        deviations = deviations[:, power > 0.01 * power.max()]
        sizes = np.linalg.norm(deviations, axis=1)
        deviations *= np.minimum(1.0, quantile(sizes, 0.85) / (sizes + 1e-12))[:, None]
        deviations -= deviations.mean(axis=0)
        for axis in principal_axes(deviations, 3):
            side = deviations @ axis > 0
            for _ in range(8):
                if not 0 < (count := np.count_nonzero(side)) < len(side):
                    break
                sums = side @ deviations  # those of the other side are the same, negated
                one, other = sums / count, sums / (count - len(side))
                side, before = deviations @ (one - other) > (one + other) @ (one - other) / 2, side
                if (side == before).all():
                    break
            if MIN_SPIKES <= side.sum() <= len(side) - MIN_SPIKES:
                yield side


def is_spotless(unit: Unit, fs: float) -> bool:
    """Whether a unit keeps one shape and a rhythm with no extra spike, so that no split could gain."""
    steady = unit.rhythm.nats > _STEADY_NATS * len(unit.times) and len(unit.shape.knots) == 1
    return steady and bool(
        np.count_nonzero(np.diff(unit.times) / fs < 0.5 * unit.rhythm.usual_s) < MIN_SPIKES / 2
    )


def split(block: Block) -> int:
    """Part a unit that is a mixture of two."""

    def change(unit: Unit, side: NDArray[np.bool_]) -> None:
        kept = block.thin(unit, side)
        block.fit(unit.times[side], known=unit.shape.span, survey=False)
        block.lift(kept)
        block.fit(kept.times, unit.name, unit.shape.span, survey=False)

    count = 0
    for unit in [
        unit for unit in block.units if len(unit.times) >= 3 * MIN_SPIKES and not is_spotless(unit, block.fs)
    ]:
        options = []
        for side in _halves(block, unit):
            gain = sum(rhythm(unit.times[half] / block.fs).nats for half in (side, ~side)) - unit.rhythm.nats
            if gain > -_LOST_RHYTHM * min(side.sum(), (~side).sum()):
                options.append((gain, side if 2 * side.sum() < len(side) else ~side))
        if options and len(block.units) < MAX_UNITS:
            count += block.attempt(partial(change, unit, max(options, key=lambda option: option[0])[1])) > 0
    return count


def link(block: Block) -> int:
    """Give the spikes that keep one lag from a larger unit's to it, or make a new unit of the pairs."""

    def change(a: Unit, b: Unit, mine: NDArray[np.intp], theirs: NDArray[np.intp], whole: bool) -> None:
        lag = round(float(median(b.times[theirs] - a.times[mine])))
        span = joined(a.shape.span, range(b.shape.span.start + lag, b.shape.span.stop + lag))
        b = block.thin(b, np.isin(np.arange(len(b.times)), theirs))
        if len(b.times) < MIN_SPIKES and not b.fixed:
            block.lift(b)
        if whole:
            block.lift(a)
            block.fit(a.times, a.name, span)
        else:
            block.thin(a, np.isin(np.arange(len(a.times)), mine))
            block.fit(a.times[np.unique(mine)], known=span)

    count = 0
    for a, b in itertools.combinations(by_size(block.units), 2):
        if a in block.units and b in block.units:
            excess, mine, theirs = locked(a.times / block.fs, b.times / block.fs)
            if len(mine) >= MIN_SPIKES:
                bonus, some = (
                    LOCKED_NATS * excess,
                    len(mine) < 0.7 * len(a.times) and len(block.units) < MAX_UNITS,
                )
                whole = block.attempt(partial(change, a, b, mine, theirs, True), bonus) > 0
                count += whole or (
                    some and block.attempt(partial(change, a, b, mine, theirs, False), bonus) > 0
                )
    return count


def _gap_fit(unit: Unit, times: Array, fs: float) -> Array:
    """How far, in SDs, each time lies from a place where a rhythmic unit seems to have missed a spike."""
    after = np.clip(np.searchsorted(unit.times, times), 1, len(unit.times) - 1)
    usual = unit.rhythm.usual_s[after - 1] * fs
    sides = np.stack([times - unit.times[after - 1], unit.times[after] - times]) / usual
    steps = np.clip(np.rint(sides), 1, 3)
    return np.sqrt(
        np.mean(((sides - steps) / (unit.rhythm.spread * np.sqrt(steps))) ** 2 + (steps - 1), axis=0)
    )


def dissolve(block: Block, *, last: bool = False) -> int:
    """Share out a unit whose spikes fall in the gaps of others: it is how they look when a fibre blocks.

    The owners are fitted anew, unless this is the `last` move: then each spike keeps its waveform.
    """

    def change(unit: Unit, shares: list[tuple[Unit, NDArray[np.bool_], float]]) -> None:
        block.lift(unit)
        for owner, chosen, lag in shares:
            if last:
                block.adopt(owner, unit, chosen, lag)
            else:
                block.lift(owner)
                block.fit(
                    union(owner.times, unit.times[chosen] + lag, block.fs), owner.name, owner.shape.span
                )

    count = 0
    for unit in sorted(block.units, key=lambda unit: len(unit.times)):
        if unit not in block.units or unit.fixed or not len(unit.times):
            continue
        owners = [
            other
            for other in block.units
            if other is not unit
            and other.rhythm.rhythmic
            and 0.3 < other.shape.energy / unit.shape.energy < 10.0
        ]
        if not owners:
            continue
        fits = np.array([_gap_fit(owner, unit.times, block.fs) for owner in owners])
        chosen = np.where(fits.min(axis=0) < _IN_GAP, fits.argmin(axis=0), -1)
        if np.mean(chosen >= 0) > 0.5:
            shares = []
            for k in np.flatnonzero(np.bincount(chosen + 1)[1:] >= 2):
                lag = (
                    unit.shape.first
                    - owners[k].shape.first
                    - best_lag(owners[k].shape.mean, unit.shape.mean, block.channels)[0]
                )
                shares.append((owners[k], chosen == k, lag))
            filled = (
                rhythm(union(o.times, unit.times[own] + lag, block.fs) / block.fs) for o, own, lag in shares
            )
            gain = (
                sum(law.nats for law in filled) - sum(o.rhythm.nats for o, _, _ in shares) - unit.rhythm.nats
            )
            if gain > -UNIT_NATS - _LOST_RHYTHM * len(unit.times):
                count += block.attempt(partial(change, unit, shares)) > 0
    return count


def _hand_over(block: Block, unit: Unit) -> None:
    """Take a unit away, and let the others explain its spikes and those that overlap them."""

    def reach(shape: Shape, times: Array) -> Array:
        return np.column_stack([times + shape.span.start, times + shape.span.stop])

    block.lift(unit)
    spans, kept = [reach(unit.shape, unit.times)], []
    for other in list(block.units):
        gone = near(other.times, unit.times, SAME_S * block.fs)
        spans.append(reach(other.shape, other.times[gone]))
        kept.append(block.thin(other, gone))
    covered = np.zeros(block.length + 1, np.int64)
    for column, step in zip(np.concatenate(spans).T, (1, -1), strict=True):
        np.add.at(covered, np.clip(np.rint(column).astype(np.intp) - 4 * step, 0, len(covered) - 1), step)
    stretches = np.flatnonzero(np.diff(np.cumsum(covered)[:-1] > 0, prepend=False, append=False)).reshape(
        -1, 2
    )
    bare = [replace(other, times=other.times[:0], waves=other.waves[:0]) for other in kept]
    found = search(block, bare, block.residual, stretches, _LOCAL, timed=False)
    block.extend(zip(kept, found, strict=True))


def drop(block: Block, most_spikes: float) -> int:
    """Take away the units whose spikes are better left unexplained, or to the others."""
    count = 0
    for shape in [
        unit.shape for unit in sorted(block.units, key=lambda unit: len(unit.times)) if not unit.fixed
    ]:
        unit = next(unit for unit in block.units if unit.shape is shape)
        gone = block.attempt(partial(block.lift, unit)) > 0
        # A train with this much rhythm is worth its price even if others fit its spikes as well.
        if (
            not gone
            and len(block.units) > 1
            and len(unit.times) <= most_spikes
            and unit.rhythm.nats < UNIT_NATS + TEMPER * shape.price / block.channels
        ):
            gone = block.attempt(partial(_hand_over, block, unit)) > 0
        if gone:
            block.failed.append(shape)
            count += 1
    return count


def trim(block: Block) -> None:
    """Take away the spikes that break their train's rhythm by more than their fit is worth.

    The engine weighs the fit in full, so it gives a faint unit the potentials of unknown ones.
    """
    for unit in [unit for unit in block.units if unit.rhythm.rhythmic]:
        worth, kept = block.spike_worth(unit), np.ones(len(unit.times), bool)
        times_s, nats = unit.times / block.fs, unit.rhythm.nats
        early = np.flatnonzero(np.diff(times_s) < 0.7 * unit.rhythm.usual_s)
        for k in early[np.argsort(np.minimum(worth[early], worth[early + 1]))]:
            if kept[k] and kept[k + 1] and min(worth[k], worth[k + 1]) < _MOST_RHYTHM:
                without = [rhythm(times_s[kept & (np.arange(len(kept)) != j)]).nats for j in (k, k + 1)]
                side = int(np.argmax(without - worth[k : k + 2]))
                if without[side] - worth[k + side] > nats:
                    kept[k + side], nats = False, without[side]
        if not kept.all():
            block.attempt(partial(block.thin, unit, ~kept), -_TAIL_NATS * len(kept))
