"""Candidates for new units: waveforms that recur where the signal is still unexplained."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.order import median
from decomp.data.trains import near
from decomp.data.windows import peaks, smooth
from decomp.learn.block import MIN_SPIKES, Block
from decomp.learn.shapes import STEPS, lagged

Array = NDArray[np.float64]

NEAR_S = 0.002  # a spike this close to an event may be standing in for it
STAND_IN = 8.0  # unless its energy is over this many times the event's
_BURST_S, _CORE_S, _ALIGN_S = 0.002, 0.004, 0.001
_FINEST_HZ = 12_000.0  # a higher working rate means sharper waveforms, so these times shrink with it
_MAX_EVENTS, _MAX_SEEDS, _COMPARED = 1500, 400, 4
_AT_ONCE = 16  # events whose distances fit in a core's cache
_NEIGHBOURS = 5  # the distance to this one tells how tight a seed's cluster is
_ALIKE = 0.04  # of its energy: spikes of one unit differ by at least this, as the lags are coarse
_EXPLAINED = 0.2  # an event this near a cluster is left for the engine to judge
_LOOSEST = 0.6  # beyond this, events have little in common


class _Events(NamedTuple):
    peaks: Array  # times
    unexplained: Array  # their energy
    homes: NDArray[np.int64]  # the channel on which each is largest
    footprints: Array  # (events, channels)


def _events(block: Block, residual: Array) -> _Events:
    """The peaks of the residual's energy that its variance does not account for."""
    size, reach = round(_BURST_S * min(block.fs, _FINEST_HZ)) | 1, round(NEAR_S * min(block.fs, _FINEST_HZ))
    window, ratios = np.hanning(size + 2)[1:-1], residual**2 / (block.noise + np.maximum(block.variance, 0.0))
    energy = smooth(ratios, size, block.channels).reshape(-1, block.channels)
    threshold = 1.0 + (4.0 * np.sqrt(2.0 * window @ window) + 6.0 + np.log(block.channels)) / window.sum()
    tops = peaks(np.maximum.reduce(list(energy.T)), threshold, reach)
    homes = energy[tops].argmax(axis=1)
    order = np.argsort(-energy[tops, homes], kind="stable")
    most = round(_MAX_EVENTS / block.channels**0.5)
    kept = np.sort(np.concatenate([order[homes[order] == home][:most] for home in range(block.channels)]))
    times = tops[kept].astype(np.float64)
    windows = block.cut(residual, times - reach, 2 * reach + 1).reshape(
        len(kept), 2 * reach + 1, block.channels
    )
    footprints = np.einsum("ekc,ekc->ec", windows, windows)
    noise = (block.channels - 1) * (2 * reach + 1) * block.noise
    return _Events(
        times, np.maximum(footprints.sum(axis=1) - noise, footprints.max(axis=1)), homes[kept], footprints
    )


def find_clusters(block: Block) -> Iterator[tuple[Array, float]]:
    """Yield the times of each cluster's events and their energy in the residual, the tightest cluster first.

    Events are compared with those that are largest on the same channel, on the few channels where they show
    most. A unit elsewhere on an array then does not keep them from standing alone.
    """
    # A unit's modes can hide another unit that is like it, so here each spike is only its scaled mean.
    signal, means = block.residual.copy(), []
    for unit in block.units:
        mean = unit.shape.mean_at(unit.times)
        basis = np.linalg.qr(unit.shape.basis[:2].T)[0]
        means.append(mean + (unit.waves - mean) @ basis @ basis.T)
        block.paste(signal, unit.times + unit.shape.first, unit.waves - means[-1], 1.0)
    events = _events(block, signal)
    with_stand_ins = signal.copy()
    for unit, mean in zip(block.units, means, strict=True):
        back = near(
            unit.times, events.peaks[STAND_IN * events.unexplained > unit.shape.energy], NEAR_S * block.fs
        )
        block.paste(with_stand_ins, unit.times[back] + unit.shape.first, mean[back], 1.0)
    yield from _clusters(block, with_stand_ins, events)
    # On an array no unit can stand in for one elsewhere, and putting it back hides the faint ones that it
    # meets.
    if block.channels > 1 and block.units:
        yield from ((times, 0.0) for times, _ in _clusters(block, signal, events))


def _clusters(block: Block, signal: Array, events: _Events) -> Iterator[tuple[Array, float]]:
    searches = []
    for home in np.flatnonzero(np.bincount(events.homes) >= MIN_SPIKES):
        own = events.homes == home
        chosen = np.argsort(-median(events.footprints[own]), kind="stable")[:_COMPARED]
        searches.append(_modes(block, signal, events.peaks[own], events.unexplained[own], chosen))
    for _, times, unexplained in heapq.merge(*searches, key=lambda cluster: cluster[0]):
        yield times, unexplained


def _nearest(starts: NDArray[np.float32], copies: NDArray[np.float32]) -> NDArray[np.float32]:
    """The squared distance from each start to each event at its best lag, for a few events at a time."""
    core, lags = starts.shape[1], copies.shape[1] * copies.shape[2]
    nearest, factors = (
        np.empty((len(copies), len(starts)), np.float32),
        np.ones((core + 1, len(starts)), np.float32),
    )
    factors[:core] = -2.0 * starts.T
    for first in range(0, len(copies), _AT_ONCE):
        some = copies[first : first + _AT_ONCE].transpose(1, 2, 0, 3, 4).reshape(-1, core)
        rows = np.column_stack([some, np.einsum("ek,ek->e", some, some)])
        nearest[first : first + _AT_ONCE] = (rows @ factors).reshape(lags, -1, len(starts)).min(axis=0)
    return np.ascontiguousarray(nearest.T) + np.einsum("sk,sk->s", starts, starts)[:, None]


def _modes(
    block: Block, signal: Array, peaks: Array, unexplained: Array, chosen: NDArray[np.intp]
) -> Iterator[tuple[float, Array, float]]:
    """Yield each cluster's looseness, times and energy, as seen on the `chosen` channels.

    Isolated spikes of one unit lie close together and superpositions scatter, so each cluster is a mode of
    the density. Mean shift finds it, with a radius that grows to the cluster's own.
    """
    fs = min(block.fs, _FINEST_HZ)
    width, reach = max(round(_CORE_S * fs), 8) | 1, round(_ALIGN_S * fs)
    half, core = width // 2 + reach + 8, width * len(chosen)
    windows = block.cut(signal, peaks - half, 2 * half + 1).reshape(len(peaks), -1, block.channels)
    copies, lags = lagged(windows[:, :, chosen], reach, width)
    seeds = np.unique(np.linspace(0, len(peaks) - 1, round(_MAX_SEEDS / block.channels**0.5)).astype(np.intp))
    starts, noise = copies[seeds, reach, STEPS // 2].reshape(-1, core), block.noise * core
    sizes, nearest = np.einsum("sk,sk->s", starts, starts), _nearest(starts, copies)
    free = np.ones(len(peaks), bool)

    def rate(seed: int) -> tuple[float, int, float]:
        radius = float(np.partition(nearest[seed, free], rank)[rank])
        return max(radius - noise, 0.25 * radius) / sizes[seed], seed, radius

    # A seed only grows looser as events are taken, so it is rated again when its turn comes.
    rank = min(_NEIGHBOURS, len(peaks) - 1)
    queue = sorted(map(rate, range(len(seeds))))
    while queue and queue[0][0] <= _LOOSEST and (left := int(np.count_nonzero(free))) >= MIN_SPIKES:
        rank, seed = min(_NEIGHBOURS, left - 1), heapq.heappop(queue)[1]
        if not free[seeds[seed]]:
            continue
        looseness, _, radius = rating = rate(seed)
        if looseness > _LOOSEST or (queue and rating > queue[0]):
            heapq.heappush(queue, rating)
            continue
        rows = np.flatnonzero(free & (nearest[seed] < 4.0 * radius + _EXPLAINED * sizes[seed]))
        centre, own = starts[seed], copies[rows].reshape(len(rows), len(lags), core)
        energies = np.einsum("elk,elk->el", own, own)
        for _ in range(5):
            table = (
                energies + (own.reshape(-1, core) @ (-2.0 * centre)).reshape(energies.shape) + centre @ centre
            )
            best = table.argmin(axis=1)
            apart = table[np.arange(len(rows)), best]
            inside = apart <= max(1.001 * radius, np.sort(apart)[rank])
            members, aligned = rows[inside], own[inside, best[inside]]
            centre = aligned.sum(axis=0) / len(members)
            typical = median(((aligned - centre) ** 2).sum(axis=1)) * (1 + 2 / len(members))
            radius = min(
                max(1.6 * typical, 1.4 * noise + _ALIKE * centre @ centre), noise + _LOOSEST * centre @ centre
            )
        free[members] = free[rows[apart < max(1.3 * radius, noise + _EXPLAINED * centre @ centre)]] = False
        yield looseness, peaks[members] + lags[best[inside]], float(median(unexplained[members]))
