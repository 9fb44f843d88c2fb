"""The learner's use of the engine: find the spikes of units whose shapes are known."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from decomp.data.rhythm import firing_laws
from decomp.data.trains import REACH_S
from decomp.data.windows import stretches
from decomp.engines.fast.decoder import Decoder
from decomp.engines.fast.priors import Prior
from decomp.engines.fast.settings import Settings
from decomp.engines.fast.simd import LANES
from decomp.learn.block import SAME_S, Block, by_size, union
from decomp.learn.objective import SPIKE_NATS, Unit
from decomp.learn.residual import STRIDE, spread
from decomp.learn.sure import sure_spikes
from decomp.learn.unit import envelope

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

_RETUNE_S = 0.25  # how often the engine is given the units' present means and laws
_STRETCH_S = 4.5  # the least that is worth a decoder of its own
_LEAD_SHARE, _LEAD_MARGIN_S = 0.04, 0.0006
_LOUD = 0.002  # of the peak's power
_GAP_S = 0.003  # of quiet: whatever comes before it is a lead too
_FIRING_NATS = 10.0  # by which the firing laws may have overruled the fit


def _lead(unit: Unit, fs: float) -> int:
    """The samples before a waveform's body. They say too little of its time for the search to start there."""
    shape = unit.shape
    power = shape.power
    faint = int(np.searchsorted(np.cumsum(power), _LEAD_SHARE * shape.energy))
    loud = np.flatnonzero(envelope(power, fs)[: 1 - shape.first] > _LOUD * power.max())
    gaps = np.flatnonzero(np.diff(loud) > _GAP_S * fs)
    body = max(faint, loud[gaps[-1] + 1] if len(gaps) else 0) - round(_LEAD_MARGIN_S * fs)
    return max(int(body), 0)


def _body(values: Array, lead: int, channels: int) -> Array:
    padding = np.zeros((*values.shape[:-1], lead % LANES * channels))
    return np.concatenate([values[..., lead * channels :], padding], axis=-1)


def _stretches(block: Block) -> Iterator[tuple[int, int]]:
    """Those that are searched apart, whatever the number of threads. Long gaps in the signal are left out."""
    size = round(_RETUNE_S * block.fs)
    seen = np.logical_or.reduceat(block.valid, np.arange(0, len(block.valid), size * block.channels))
    for start, end in np.minimum(stretches(seen) * size, block.length):
        count = 2 ** int(math.log2(max((end - start) / block.fs / _STRETCH_S, 1.0)))
        yield from pairwise(np.linspace(start, end, count + 1).astype(int).tolist())


def _search(block: Block, units: list[Unit], sure: list[Mask], settings: Settings) -> list[Array]:
    """Take each unit's `sure` spikes off an empty block's signal, and return the times of its others."""
    fs, channels, leads = block.fs, block.channels, [_lead(unit, block.fs) for unit in units]
    signal, variance = block.residual.copy(), block.rows[:, 1].astype(np.float64)
    for unit, kept, lead in zip(units, sure, leads, strict=True):
        starts = unit.times + unit.shape.first
        block.paste(signal, starts[kept], unit.waves[kept], -1.0)
        spread(variance, starts[kept], unit.shape.rest, 1.0, channels)
        # The leads of the spikes that are known are taken off beforehand.
        block.paste(signal, starts[~kept], unit.waves[~kept, : lead * channels], -1.0)
    rows, size = np.column_stack([signal, variance]).astype(np.float32), round(_RETUNE_S * fs)
    bodies = [
        [_body(each, lead, channels) for each in (unit.shape.mean, unit.shape.rest, unit.shape.modes)]
        for unit, lead in zip(units, leads, strict=True)
    ]

    def search(edges: tuple[int, int]) -> Array:
        start, end = max(edges[0] - round(REACH_S * fs), 0), edges[1] + round(REACH_S * fs)
        middles = np.minimum(np.arange(start, end, size) + size // 2, block.length - 1.0)
        priors, means = [], []
        for unit, kept, lead, (mean, rest, modes) in zip(units, sure, leads, bodies, strict=True):
            shape, known = unit.shape, unit.times[kept | (unit.times < start)] - start
            priors.append(Prior(mean, rest, -shape.first - lead, modes, shape.swing, 0.0, known=known))
            means.append(_body(shape.mean_at(middles), lead, channels))
        laws = [firing_laws(unit.times / fs, unit.rhythm, middles / fs, unit.refractory) for unit in units]
        decoder = Decoder(fs, priors, settings, block.noise, channels)
        decoder.freeze()
        decoder.plan(size, means, np.array(laws))
        events = np.concatenate([decoder.push(rows[start * channels : end * channels]), decoder.close()])
        events[:, 1] += start
        # Each side reaches over a cut, so that a spike on it cannot be lost.
        low, high = max(edges[0] - SAME_S * fs, -0.5), min(edges[1] + SAME_S * fs, block.length - 0.5)
        return events[(events[:, 1] > low) & (events[:, 1] < high)]

    trains = [np.empty(0)] * len(units)
    for events in block.each(search, _stretches(block)):
        trains = [union(train, events[events[:, 0] == k, 1], fs) for k, train in enumerate(trains)]
    return trains


def _retimed(unit: Unit) -> Array:
    """A unit's times, each moved by as much as its waveform has of the mean's slope."""
    slope = unit.shape.slope
    return unit.times - np.clip(
        (unit.waves - unit.shape.mean_at(unit.times)) @ slope / (slope @ slope + 1e-9), -0.5, 0.5
    )


def _costs(block: Block) -> Array:
    """What the block's explanation costs up to each stride, but for the firing laws."""
    totals = block.misfit()
    times = np.concatenate([[], *(unit.times for unit in block.units)])
    costs = np.concatenate([[], *(unit.costs for unit in block.units)]) + SPIKE_NATS
    places = np.clip(times // STRIDE + 1, 0, len(totals) - 1).astype(np.intp)
    return totals + np.cumsum(np.bincount(places, costs, len(totals)))


def decode(block: Block, settings: Settings, *, anew: bool = False, slack: float = _FIRING_NATS) -> None:
    """Search for every unit's spikes, and keep the old ones where the search does over `slack` nats worse.

    Those that are sure stay, unless all are wanted `anew`.
    """
    units, before = by_size(block.units), _costs(block)
    sure = [np.zeros(len(unit.times), bool) if anew else sure_spikes(block, unit) for unit in units]
    block.clear()
    if not units:
        return
    trains = _search(block, units, sure, settings)
    trains = [union(_retimed(unit)[sure[k]], trains[k], block.fs) for k, unit in enumerate(units)]
    fresh = block.place((unit.shape, times, unit.name) for unit, times in zip(units, trains, strict=True))
    every = np.sort(np.concatenate([*trains, *(unit.times for unit in units)]))
    seams = (every[1:] + every[:-1])[np.diff(every) > 2 * SAME_S * block.fs] / 2
    strides = np.clip(np.r_[0, seams // STRIDE, len(before)], 0, len(before) - 1).astype(np.intp)
    worse = np.diff((_costs(block) - before)[strides]) > slack
    kept = [block.thin(unit, worse[np.searchsorted(seams, unit.times)]) for unit in fresh]
    block.extend(
        (new, old.times[worse[np.searchsorted(seams, old.times)]])
        for new, old in zip(kept, units, strict=True)
    )
