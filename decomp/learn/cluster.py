"""New units, from waveforms that recur where the signal is still unexplained."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from decomp.learn.model import Block, Unit, robust_mean
from decomp.learn.shapes import cut, lagged

Array = NDArray[np.float64]

MIN_SPIKES = 5
MIN_ENERGY = 30.0  # in noise variances; a smaller waveform cannot be detected with any certainty
_BURST_S, _CORE_S, _ALIGN_S, _NEAR_S = 0.002, 0.004, 0.001, 0.002
_MAX_EVENTS, _MAX_SEEDS, _MAX_CLUSTERS = 1500, 500, 24
_SPREAD = 0.05  # of a unit's energy, by which its spikes may differ beyond the noise


def _bursts(block: Block) -> NDArray[np.intp]:
    """The peaks of the residual's energy that noise does not reach."""
    window = np.hanning((round(_BURST_S * block.fs) | 1) + 2)[1:-1]
    energy = np.convolve(block.residual**2 / block.noise, window, "same")
    threshold = window.sum() + 4.0 * np.sqrt(2.0 * window @ window) + 6.0
    reach = round(_NEAR_S * block.fs)
    above = np.flatnonzero(energy > threshold)
    peaks = above[
        energy[above] >= sliding_window_view(np.pad(energy, reach), 2 * reach + 1)[above].max(axis=1)
    ]
    return np.sort(peaks[np.argsort(-energy[peaks], kind="stable")[:_MAX_EVENTS]])


def _events(block: Block, units: list[Unit], peaks: NDArray[np.intp]) -> Array:
    """The residual around each peak, with the nearest spikes put back: they may stand for a missed unit."""
    events = cut(block.residual, peaks.astype(np.float64), block.width)
    for unit in units:
        rows, spikes = np.nonzero(np.abs(peaks[:, None] - unit.times) <= _NEAR_S * block.fs)
        np.add.at(
            events, rows, cut(unit.waveform, block.width // 2 + peaks[rows] - unit.times[spikes], block.width)
        )
    return events


def find_clusters(block: Block, units: list[Unit]) -> list[Unit]:
    """Candidate units, the most frequent first.

    Isolated spikes of one unit lie close together and superpositions scatter, so each cluster is a mode of
    the density, which mean shift finds from the event with the most neighbours.
    """
    peaks = _bursts(block)
    if len(peaks) < MIN_SPIKES:
        return []
    events, core = _events(block, units, peaks), round(_CORE_S * block.fs) | 1
    copies, lags = lagged(events, round(_ALIGN_S * block.fs), core)
    energies = np.sum(copies**2, axis=2)

    def distances(centres: NDArray[np.float32], rows: NDArray[np.intp] | slice) -> NDArray[np.float32]:
        products = (centres @ copies[rows].reshape(-1, core).T).reshape(len(centres), -1, len(lags))
        return energies[rows] - 2.0 * products + np.sum(centres**2, axis=1)[:, None, None]

    def radius(centres: NDArray[np.float32]) -> Array:
        return block.noise * (core + 2.0 * np.sqrt(2.0 * core)) + _SPREAD * np.sum(centres**2, axis=-1)

    seeds = np.unique(np.linspace(0, len(peaks) - 1, _MAX_SEEDS).astype(np.intp))
    starts = copies[seeds, len(lags) // 2]
    nearest = np.concatenate(
        [distances(starts[k : k + 25], slice(None)).min(axis=2) for k in range(0, len(seeds), 25)]
    )
    close = nearest < 1.8 * radius(starts)[:, None]
    free, untried = np.ones(len(peaks), bool), np.ones(len(seeds), bool)
    clusters: list[Unit] = []
    for _ in range(4 * _MAX_CLUSTERS):
        counts = np.where(untried & free[seeds], (close & free).sum(axis=1), 0)
        seed = int(np.argmax(counts))
        if counts[seed] < MIN_SPIKES - 1 or len(clusters) == _MAX_CLUSTERS:
            break
        untried[seed] = False
        rows, centre = np.flatnonzero(free & (nearest[seed] < 4.0 * radius(starts[seed]))), starts[seed]
        for step in range(5):
            table = distances(centre[None], rows)[0]
            inside = table.min(axis=1) < (1.0 if step else 1.8) * radius(centre)
            members, best = rows[inside], table.argmin(axis=1)[inside]
            if not len(members):
                break
            centre = copies[members, best].mean(axis=0)
        if len(members) < MIN_SPIKES:
            continue
        free[rows[table.min(axis=1) < 1.3 * radius(centre)]] = False
        if centre @ centre > block.noise * (MIN_ENERGY + core / len(members)):
            middles = np.arange(len(members)) * 2 * block.width + block.width // 2 - lags[best]
            aligned = cut(np.pad(events[members], ((0, 0), (0, block.width))).ravel(), middles, block.width)
            clusters.append(Unit(robust_mean(aligned), peaks[members] - lags[best]))
    return clusters
