"""Candidates for new units: waveforms that recur where the signal is still unexplained."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from decomp.data.windows import cut, paste
from decomp.learn.block import MIN_SPIKES, Block, near
from decomp.learn.shapes import lagged

Array = NDArray[np.float64]

NEAR_S = 0.002  # a spike this close to an event may be standing in for it
STAND_IN = 8.0  # unless its energy is over this many times the event's
_BURST_S, _CORE_S, _ALIGN_S = 0.002, 0.004, 0.001
_MAX_EVENTS, _MAX_SEEDS = 1500, 400
_NEIGHBOURS = 5  # the distance to this one tells how tight a seed's cluster is
_ALIKE = 0.04  # of its energy: spikes of one unit differ by at least this, as the lags are coarse
_EXPLAINED = 0.2  # an event this near a cluster is left for the engine to judge
_LOOSEST = 0.6  # beyond this, events have little in common


def _events(block: Block, residual: Array) -> tuple[Array, Array]:
    """The peaks of the residual's energy that its variance does not account for, and that energy."""
    window = np.hanning((round(_BURST_S * block.fs) | 1) + 2)[1:-1]
    squares = residual**2
    energy = np.convolve(squares / (block.noise + np.maximum(block.variance, 0.0)), window, "same")
    threshold, reach = window.sum() + 4.0 * np.sqrt(2.0 * window @ window) + 6.0, round(NEAR_S * block.fs)
    above = np.flatnonzero(energy > threshold)
    peaks = above[
        energy[above] >= sliding_window_view(np.pad(energy, reach), 2 * reach + 1)[above].max(axis=1)
    ]
    peaks = np.sort(peaks[np.argsort(-energy[peaks], kind="stable")[:_MAX_EVENTS]])
    return peaks.astype(np.float64), sliding_window_view(np.pad(squares, reach), 2 * reach + 1)[peaks].sum(
        axis=1
    )


def find_clusters(block: Block) -> Iterator[tuple[Array, float]]:
    """Yield the times of each cluster's events and their energy in the residual, the tightest cluster first.

    Isolated spikes of one unit lie close together and superpositions scatter, so each cluster is a mode of
    the density. Mean shift finds it, with a radius that grows to the cluster's own.
    """
    # A unit's modes can hide another unit that is like it, so here each spike is only its scaled mean.
    signal, means = block.residual.copy(), []
    for unit in block.units:
        mean = unit.shape.mean_at(unit.times)
        basis = np.linalg.qr(unit.shape.basis[:2].T)[0]
        means.append(mean + (unit.waves - mean) @ basis @ basis.T)
        paste(signal, unit.times + unit.shape.first, unit.waves - means[-1], 1.0)
    peaks, unexplained = _events(block, signal)
    if len(peaks) < MIN_SPIKES:
        return
    for unit, mean in zip(block.units, means, strict=True):
        back = near(unit.times, peaks[STAND_IN * unexplained > unit.shape.energy], NEAR_S * block.fs)
        paste(signal, unit.times[back] + unit.shape.first, mean[back], 1.0)
    core, reach = max(round(_CORE_S * block.fs), 8) | 1, round(_ALIGN_S * block.fs)
    half = core // 2 + reach + 8
    copies, lags = lagged(cut(signal, peaks - half, 2 * half + 1), reach, core)
    energies, noise = np.einsum("elk,elk->el", copies, copies), block.noise * core

    def distances(centres: NDArray[np.float32], rows: NDArray[np.intp] | slice) -> NDArray[np.float32]:
        table = ((-2.0 * centres) @ copies[rows].reshape(-1, core).T).reshape(len(centres), -1, len(lags))
        table += energies[rows]
        return table

    seeds = np.unique(np.linspace(0, len(peaks) - 1, _MAX_SEEDS).astype(np.intp))
    starts, sizes = copies[seeds, len(lags) // 2], energies[seeds, len(lags) // 2]
    nearest = np.concatenate(
        [distances(starts[k : k + 20], slice(None)).min(axis=2) for k in range(0, len(seeds), 20)]
    )
    nearest += sizes[:, None]
    free, untried = np.ones(len(peaks), bool), np.ones(len(seeds), bool)
    while (open_ := np.flatnonzero(untried & free[seeds])).size and free.sum() >= MIN_SPIKES:
        rank = min(_NEIGHBOURS, int(free.sum()) - 1)
        radii = np.partition(nearest[open_][:, free], rank, axis=1)[:, rank]
        looseness = np.maximum(radii - noise, 0.25 * radii) / sizes[open_]
        if looseness.min() > _LOOSEST:
            return
        seed, radius = open_[np.argmin(looseness)], float(radii[np.argmin(looseness)])
        rows = np.flatnonzero(free & (nearest[seed] < 4.0 * radius + _EXPLAINED * sizes[seed]))
        centre, untried[seed] = starts[seed], False
        for _ in range(5):
            table = distances(centre[None], rows)[0] + centre @ centre
            apart = table.min(axis=1)
            inside = apart <= max(1.001 * radius, np.sort(apart)[rank])
            members, best = rows[inside], table.argmin(axis=1)[inside]
            centre = copies[members, best].mean(axis=0)
            typical = np.median(np.sum((copies[members, best] - centre) ** 2, axis=1)) * (
                1 + 2 / len(members)
            )
            radius = min(
                max(1.6 * typical, 1.4 * noise + _ALIKE * centre @ centre), noise + _LOOSEST * centre @ centre
            )
        free[members] = free[rows[apart < max(1.3 * radius, noise + _EXPLAINED * centre @ centre)]] = False
        yield peaks[members] + lags[best], float(np.median(unexplained[members]))
