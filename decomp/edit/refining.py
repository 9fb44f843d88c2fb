"""Decode again with the learner's own model, around what the user has decided."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.condition import Conditioner
from decomp.data.conditioning import MANY_CHANNELS
from decomp.data.history import Entry
from decomp.data.model import Site
from decomp.data.result import ACCEPTED, Decomposition
from decomp.data.signals import piece, pieces
from decomp.data.templates import Templates
from decomp.data.trains import near
from decomp.data.waveforms import Refit, as_events
from decomp.engines.pursuit.mixture import Mixture, given_source
from decomp.learn import moves, rounds
from decomp.learn.block import MIN_SPIKES, Block, by_size
from decomp.learn.merging import merge
from decomp.learn.raw import given_shape
from decomp.learn.recording import block_edges
from decomp.learn.shapes import best_lag
from decomp.quality.whitened import sites_of

Array = NDArray[np.float64]

_MARGIN_S, _CONTEXT_S = 0.08, 4.0  # beside a block; and beside a stretch, to fit the units on
_CLOSE_S = 0.0025  # a spike this close to one that the user has decided on is that one
_YOUNG = 0.15**2  # of its square: the variance of a waveform that has been seen only a few times
_ALIKE = 0.6  # of its energy: what a shape must explain of a marked potential to be its unit


class _Decided(NamedTuple):
    """One unit's decisions, in a block's times."""

    pinned: Array
    banned: Array
    closed: bool  # to further spikes


def _impose(block: Block, decided: Sequence[_Decided]) -> None:
    reach = _CLOSE_S * block.fs
    for unit in [unit for unit in block.units if unit.fixed]:
        pinned, banned, closed = decided[unit.name]
        block.thin(unit, (near(unit.times, banned, reach) | closed) & ~near(unit.times, pinned, 0.4 * reach))
    block.extend([(unit, decided[unit.name].pinned) for unit in block.units if unit.fixed])


def _decode(block: Block, decided: Sequence[_Decided], *, last: bool) -> None:
    """The user's spikes are taken off the signal, and the search explains the rest."""
    _impose(block, decided)
    rows, taken, trains, own = block.rows.copy(), np.zeros(len(block.rows)), [], {}
    for unit in block.units:
        firm = near(
            unit.times, decided[unit.name].pinned if unit.fixed else np.empty(0), 0.4 * _CLOSE_S * block.fs
        )
        block.paste(taken, unit.times[firm] + unit.shape.first, unit.waves[firm], 1.0)
        own[unit.shape] = unit.times[firm], unit.name
        if not (unit.fixed and decided[unit.name].closed):
            trains.append((unit.shape, unit.times[~firm], unit.name))
    rows[:, 0] -= taken
    free = Block(rows, block.conditioning)
    free.noise, free.effort, free.refractory = block.noise, block.effort, block.refractory
    free.clear()
    free.place(trains)
    rounds.decode_again(free, last=last)
    found = {unit.shape: unit.times for unit in free.units}
    block.clear()
    joined = []
    for shape, (pinned, name) in own.items():
        times = found.get(shape, np.empty(0))
        joined.append((shape, np.sort(np.r_[pinned, times[~near(times, pinned, _CLOSE_S * block.fs)]]), name))
    block.place(joined)
    _impose(block, decided)


def _rows(result: Decomposition, site: Site, span: range) -> NDArray[np.float32]:
    assert result.signal is not None
    return Conditioner(site.conditioning).push_all([piece(result.signal, span.start, span.stop)])


def _within(samples: ArrayLike, span: range, offset: float, site: Site) -> Array:
    """The samples that lie in a span, on the clock of its conditioned signal."""
    own = np.asarray(samples, np.float64)
    return (own[(own >= span.start) & (own < span.stop)] - span.start - offset) / site.conditioning.factor


def _decided(unit: Entry, span: range, offset: float, site: Site) -> _Decided:
    closed = unit.decided.mark == ACCEPTED
    pinned = _within(unit.fine if closed else unit.decided.added, span, offset, site)
    return _Decided(pinned, _within(unit.decided.removed, span, offset, site), closed)


def _fitted(
    result: Decomposition, units: Sequence[Entry], site: Site, span: range
) -> tuple[Block, list[float]]:
    """A block with the units as they stand, and the samples from each one's times there to its spikes."""
    conditioning, rows, trains, offsets = site.conditioning, _rows(result, site, span), [], []
    resolved = np.ones(len(rows) // conditioning.channels, bool)
    for start, end in np.maximum(result.unresolved - span.start, 0) // conditioning.factor:
        resolved[start:end] = False
    block = Block(rows, conditioning, stretch=resolved)
    for name, unit in enumerate(units):
        shape, offset = given_shape(conditioning, unit.template, unit.anchor)
        shape = replace(shape, rest=shape.rest + _YOUNG * shape.mean**2 * (len(unit.fine) < MIN_SPIKES))
        trains.append((shape, _within(unit.fine, span, offset, site), name))
        offsets.append(offset)
    block.place(trains)
    for placed in by_size(block.units):  # The trains are the user's word, however unlike the template.
        if len(placed.times) >= MIN_SPIKES:
            block.lift(placed)
            block.fit(placed.times, placed.name, placed.shape.span)
    for train in site.background:
        if len(own := _within(train, span, 0.0, site)) >= MIN_SPIKES:
            block.fit(own)
    moves.refit(block)
    return block, offsets


def _grow_young(block: Block) -> None:
    """Give a unit that has only a marked potential the spikes of the most alike shape with no number."""
    for young in [unit for unit in block.units if unit.fixed and 0 < len(unit.times) < MIN_SPIKES]:
        others = [unit for unit in block.units if not unit.fixed and len(unit.times) >= MIN_SPIKES]
        seen = block.peeled(young).mean(axis=0)
        fits = [best_lag(seen, unit.shape.mean_at(young.times)[0], block.channels) for unit in others]
        gains = [
            (seen @ seen - distance) / unit.shape.energy
            for unit, (_, distance) in zip(others, fits, strict=True)
        ]
        if others and max(gains) > _ALIKE:
            best = int(
                np.argmin(np.where(np.array(gains) > _ALIKE, [distance for _, distance in fits], np.inf))
            )
            times = others[best].times + others[best].shape.first - young.shape.first - fits[best][0]
            block.lift(young, others[best])
            block.fit(
                np.sort(np.r_[young.times, times[~near(times, young.times, _CLOSE_S * block.fs)]]),
                young.name,
                young.shape.span,
            )


def _array_trains(result: Decomposition, units: Sequence[Entry], site: Site, span: range) -> list[Array]:
    """The user's spikes are taken off the signal, and the search explains the rest."""
    mixture, own = Mixture(_rows(result, site, span), site.conditioning), []
    reach = _CLOSE_S * mixture.fs
    for unit in units:
        source, offset = given_source(site.conditioning, unit.template, unit.anchor, rough=False)
        decided, source.weight = _decided(unit, span, offset, site), 1.0
        source.times = _within(unit.fine, span, offset, site)
        firm = near(source.times, decided.pinned, reach)
        mixture.sources.remove(mixture.put(replace(source, times=source.times[firm])))
        source.times = source.times[~firm]
        own.append((source if decided.closed else mixture.put(source), decided, offset))
    for train in site.background:
        if len(times := _within(train, span, 0.0, site)) >= MIN_SPIKES:
            mixture.fit(times)
    for _ in range(2 if mixture.sources else 0):
        for source in mixture.sources:
            mixture.refit(source)
        mixture.decode()
        for source, (pinned, banned, _), _ in own:
            mixture.move(source, source.times[~near(source.times, np.sort(np.r_[pinned, banned]), reach)])
    return [
        np.sort(np.r_[source.times, decided.pinned]) * site.conditioning.factor + span.start + offset
        for source, decided, offset in own
    ]


def _trains(result: Decomposition, units: Sequence[Entry], site: Site, span: range) -> list[Array]:
    if result.n_channels >= MANY_CHANNELS:
        return _array_trains(result, units, site, span)
    block, offsets = _fitted(result, units, site, span)
    decided = [_decided(unit, span, offset, site) for unit, offset in zip(units, offsets, strict=True)]
    # Shapes with no number take the potentials of the units that the result lacks, and may join those it has.
    for growing in (True, False):
        _decode(block, decided, last=False)
        moves.refit(block)
        merge(block)
        if growing:
            moves.add(block)
        _grow_young(block)
        if not growing:
            moves.drop(block)
    _decode(block, decided, last=True)
    times = {unit.name: unit.times for unit in block.units}
    return [
        times[name] * site.conditioning.factor + span.start + offset for name, offset in enumerate(offsets)
    ]


def _updated(unit: Entry, found: Array, gained: Array, span: range, result: Decomposition) -> Entry:
    """Put the new times in the span. A spike that is found again keeps its old one.

    One shape may not hold all the looks of a merged unit. So that gives up a spike only to one that is
    `gained`.
    """
    if unit.decided.mark == ACCEPTED:
        return unit
    fs = result.fs
    found = found[
        (np.diff(found, prepend=-np.inf) > 0.001 * fs)
        & (found > span.start - 0.5)
        & (found < span.stop - 0.5)
    ]
    added, removed = np.array(unit.decided.added, np.float64), np.array(unit.decided.removed, np.float64)
    outside = (unit.spikes < span.start) | (unit.spikes >= span.stop)
    outside |= np.searchsorted(result.unresolved.ravel(), unit.spikes, "right") % 2 == 1
    kept = outside | np.isin(unit.spikes, added) | near(unit.fine, found, max(0.0001 * fs, 0.5))
    kept |= unit.decided.merged & ~near(unit.fine, gained, _CLOSE_S * fs)
    new = found[~near(found, unit.fine[kept], _CLOSE_S * fs) & ~near(found, removed, _CLOSE_S * fs)]
    fine, spikes = np.r_[unit.fine[kept], new], np.r_[unit.spikes[kept], np.rint(new).astype(np.int64)]
    return unit._replace(spikes=spikes[np.argsort(fine)], fine=np.sort(fine))


def refined(result: Decomposition, units: list[Entry], span: range) -> list[Entry]:
    assert result.signal is not None
    fs, total, context = result.fs, result.n_samples, round(_CONTEXT_S * result.fs)
    wide, margin = range(max(span.start - context, 0), min(span.stop + context, total)), round(_MARGIN_S * fs)
    sites, found = sites_of(result) if units else (), [[np.empty(0)] for _ in units]
    if not sites:
        return units
    for site in sites:
        first, last = max(wide.start, site.start), min(wide.stop, site.end)
        own = [
            k
            for k, unit in enumerate(units)
            if len(sites) == 1 or ((unit.spikes >= site.start) & (unit.spikes < site.end)).any()
        ]
        for a, b in pairwise(block_edges(last - first, site.conditioning)) if own and first < last else ():
            around = range(max(first + a - margin, site.start), min(first + b + margin, site.end))
            for k, train in zip(own, _trains(result, [units[k] for k in own], site, around), strict=True):
                found[k].append(train[(train > first + a - 0.001 * fs) & (train < first + b + 0.001 * fs)])
    trains = [np.sort(np.concatenate(parts)) for parts in found]
    gained = np.sort(
        np.concatenate([t[~near(t, u.fine, _CLOSE_S * fs)] for u, t in zip(units, trains, strict=True)])
    )
    units = [_updated(unit, train, gained, span, result) for unit, train in zip(units, trains, strict=True)]
    if len(span) < total:
        return units
    refit, events, start = (
        Refit(Templates(result.templates, result.anchors)),
        as_events([unit.fine for unit in units]),
        0,
    )
    for part in pieces(result.signal):
        refit.add(part, events - [0, start], sites[0].conditioning.rails)
        start += len(part)
    return [unit._replace(template=template) for unit, template in zip(units, refit.waveforms(), strict=True)]
