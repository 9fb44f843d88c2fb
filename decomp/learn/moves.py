"""The score of a set of units, and changes to the set, each judged on the spikes that it touches."""

import itertools

import numpy as np
from numpy.typing import NDArray

from decomp.learn.cluster import MIN_ENERGY, MIN_SPIKES
from decomp.learn.model import Block, Unit, robust_mean
from decomp.learn.rhythm import is_rhythmic, rhythm, violations
from decomp.learn.shapes import Dictionary, cut, delay

Array = NDArray[np.float64]

_UNIT_NATS = 6.0  # the price of one more unit
_SPIKE_NATS, _TEMPER = 7.0, 0.05
_ALIKE = 0.06  # the share of its energy by which the waveform of one real unit varies
_FAINT, _DWARFED = 250.0, 30.0  # energies: over the noise variance, and under that of a large unit
_BUSY_HZ = 2.0
_LINK_S, _LINK_WINDOW_S = 0.006, 0.0004


def _dictionary(units: list[Unit]) -> Dictionary:
    return Dictionary(np.array([unit.waveform for unit in units]))


def _error(block: Block, *units: Unit) -> float:
    """The energy of the noise that is left in these waveforms, being means of so many spikes."""
    return sum(1.5 * block.noise * block.width / max(len(unit.times), MIN_SPIKES) for unit in units)


def _gain_of_parting(block: Block, a: Unit, b: Unit, distance: float, lag: float = 0.0) -> float:
    """The nats by which two units explain their spikes better than one would.

    Two units each keep a rhythm and a refractory period that their joint train breaks. One unit whose shape
    wanders does not, so shape can only speak against parting, as far as the two are alike.
    """
    trains = a.times / block.fs, (b.times - lag) / block.fs
    together = np.sort(np.concatenate(trains))
    gain = sum(map(rhythm, trains)) - rhythm(together) - _UNIT_NATS
    if max(map(violations, trains)) < 0.05:
        gain += violations(together) * len(together) - 2.0 * sum(violations(t) * len(t) for t in trains)
    unlikeness = (distance - _error(block, a, b)) / (
        2.0 * _ALIKE * max(a.energy, b.energy) + 10.0 * block.noise
    )
    # Twins that take turns in one train are each regular too, so it takes far more to part the same shape.
    likeness = np.clip(1.0 - unlikeness, 0.0, 1.0)
    return float(gain - (0.3 * likeness + likeness**16) * min(map(len, trains)))


def score(block: Block, units: list[Unit]) -> float:
    """How much better than none a set of decoded units explains a block, in nats.

    The fit to the signal is tempered: no set of templates describes a real recording exactly, and waveforms
    that merely fill in would otherwise outweigh the rhythm of the real units.
    """
    size = round(0.002 * block.fs)

    def misfit(samples: Array) -> float:
        power = np.mean(samples[: len(samples) // size * size].reshape(-1, size) ** 2, axis=1)
        return (
            0.5 * size * float(np.sum(np.where(power > 1.5, 1.0 + np.log(power / 1.5 + 1e-9), power / 1.5)))
        )

    fit = misfit(block.signal) - misfit(block.residual) - _SPIKE_NATS * sum(len(unit.times) for unit in units)
    return _TEMPER * fit + sum(rhythm(unit.times / block.fs) - _UNIT_NATS for unit in units)


def merge(block: Block, units: list[Unit]) -> list[Unit]:
    """Join duplicates and shifted copies."""
    dictionary, options = _dictionary(units), []
    for i, a in enumerate(units):
        distances, lags = dictionary.nearest(a.waveform)
        for j, b in enumerate(units):
            first = (a.fixed, len(a.times), -i) > (b.fixed, len(b.times), -j)
            if b.fixed or not first:
                continue
            unlikeness = (distances[j] - _error(block, a, b)) / (max(a.energy, b.energy) + 1e-12)
            if unlikeness < 0.7:
                gain = _gain_of_parting(block, a, b, distances[j], lags[j])
                # An undersampled or unstable unit has several looks, whose trains fill each other's gaps.
                if unlikeness < 0.3 or gain < -3.0 * _UNIT_NATS - 0.2 * min(len(a.times), len(b.times)):
                    options.append((gain, i, j, lags[j]))
    touched: set[int] = set()
    gone = set()
    for gain, i, j, lag in sorted(options):
        if gain < 0 and not {i, j} & touched:
            a, b = units[i], units[j]
            share = len(b.times) / max(len(a.times) + len(b.times), 1)
            a.waveform = (1 - share) * a.waveform + share * delay(b.waveform, lag)
            a.times = np.sort(np.concatenate([a.times, b.times - lag]))
            touched |= {i, j}
            gone.add(j)
    return [unit for j, unit in enumerate(units) if j not in gone]


def _halves(block: Block, unit: Unit, spikes: Array) -> list[NDArray[np.bool_]]:
    """Ways to part a unit's spikes in two by shape: two-means from each of the first principal axes."""
    deviations = spikes - unit.waveform
    slope = delay(unit.waveform, -0.1) - delay(unit.waveform, 0.1)
    deviations -= np.outer(deviations @ slope, slope) / (slope @ slope)
    envelope = np.convolve(unit.waveform**2, np.ones(round(0.002 * block.fs) | 1), "same")
    deviations = deviations[:, envelope > 0.01 * envelope.max()]
    sizes = np.linalg.norm(deviations, axis=1)
    deviations *= np.minimum(1.0, np.quantile(sizes, 0.8) / (sizes + 1e-12))[:, None]
    deviations -= deviations.mean(axis=0)
    ways = []
    for axis in np.linalg.eigh(deviations.T @ deviations)[1].T[:-3:-1]:
        side = deviations @ axis > 0
        for _ in range(8):
            if MIN_SPIKES <= side.sum() <= len(side) - MIN_SPIKES:
                one, other = deviations[side].mean(axis=0), deviations[~side].mean(axis=0)
                side = (deviations - (one + other) / 2) @ (one - other) > 0
        if MIN_SPIKES <= side.sum() <= len(side) - MIN_SPIKES:
            ways.append(side)
    return ways


def split(block: Block, unit: Unit) -> list[Unit]:
    """Part a unit that is a mixture of two."""
    if len(unit.times) < 4 * MIN_SPIKES:
        return [unit]
    spikes, best, parts = block.peeled(unit), 0.0, None
    for side in _halves(block, unit, spikes):
        a, b = (Unit(robust_mean(spikes[half]), unit.times[half]) for half in (side, ~side))
        gain = _gain_of_parting(block, a, b, float(np.sum((a.waveform - b.waveform) ** 2)))
        if gain > best:
            best, parts = gain, sorted((a, b), key=lambda part: np.sum((part.waveform - unit.waveform) ** 2))
    if parts is None:
        return [unit]
    unit.waveform, unit.times = parts[0].waveform, parts[0].times
    return [unit, parts[1]]


def link(block: Block, units: list[Unit]) -> list[Unit]:
    """Units for the pairs that fire together at one lag: a missed unit, or a long one, built from pieces."""
    reach, window, found = _LINK_S * block.fs, _LINK_WINDOW_S * block.fs, []
    for a, b in itertools.combinations(sorted(units, key=lambda unit: -unit.energy), 2):
        if min(len(a.times), len(b.times)) < 2 * MIN_SPIKES:
            continue
        partners = np.searchsorted(b.times, a.times - reach).clip(max=len(b.times) - 1)
        lags = b.times[partners] - a.times
        near = np.flatnonzero(np.abs(lags) <= reach)
        if len(near) < 2 * MIN_SPIKES:
            continue
        together = np.abs(lags[near, None] - lags[near]) <= window
        rows = near[together[np.argmax(together.sum(axis=1))]]
        chance = (len(near) - len(rows)) * window / reach + 0.5
        if len(rows) >= max(2 * MIN_SPIKES, 5.0 * chance, 0.1 * min(len(a.times), len(b.times))):
            spikes = block.peeled(a)[rows] + cut(b.waveform, block.width // 2 - lags[rows], block.width)
            unit = Unit(robust_mean(spikes), a.times[rows])
            if unlike(block, unit, [a]):
                found.append((unit, a, rows, b, partners[rows]))
    linked = []
    touched: set[Unit] = set()
    for unit, a, rows, b, partners in sorted(found, key=lambda entry: -len(entry[2])):
        if not {a, b} & touched and not (a.fixed and len(rows) > 0.7 * len(a.times)):
            a.times, b.times = np.delete(a.times, rows), np.delete(b.times, partners)
            touched |= {a, b}
            linked.append(unit)
    return linked


def _fits(block: Block, unit: Unit) -> bool:
    """Whether a unit's spikes look like it, as those of a waveform that only fills in for others do not."""
    if violations(unit.times / block.fs) > 0.3:
        return False
    weights = np.convolve(unit.waveform**2, np.ones(round(0.001 * block.fs) | 1), "same")
    misfit = np.median(cut(block.residual, unit.times, block.width) ** 2 @ weights)
    return bool(misfit < 2.0 * block.noise * weights.sum() + _ALIKE * unit.waveform**2 @ weights)


def prune(block: Block, units: list[Unit]) -> list[Unit]:
    """Drop the units that have no rhythm, unless their waveform is plain to see and no sum of others."""
    dictionary, kept = _dictionary(units), np.ones(len(units), bool)
    for k in np.argsort([len(unit.times) for unit in units], kind="stable"):
        unit = units[k]
        energy = unit.energy - _error(block, unit)
        if unit.fixed or (energy > MIN_ENERGY * block.noise and is_rhythmic(unit.times / block.fs)):
            continue
        kept[k] = False
        if len(unit.times) >= MIN_SPIKES and energy > 2.0 * MIN_ENERGY * block.noise and _fits(block, unit):
            rest = dictionary.leftover(unit.waveform, kept) - _error(block, unit)
            kept[k] = rest > 0.15 * energy + 10.0 * block.noise
    return list(itertools.compress(units, kept))


def reclaim(known: list[Array], units: list[Unit]) -> None:
    """Let the units that are nearest to the known waveforms stand for them.

    A known unit that was given the spikes of a like one may turn into it, while its own are learnt anew.
    """
    if known:
        from scipy.optimize import linear_sum_assignment  # slow to load, and `decompose` loads this module

        dictionary = _dictionary(units)
        chosen = linear_sum_assignment([dictionary.nearest(waveform)[0] for waveform in known])[1]
        for k, unit in enumerate(units):
            unit.fixed = k in chosen


def without_strays(block: Block, units: list[Unit]) -> list[Unit]:
    """Prune only the units that seldom fire: a busy one keeps its spikes from being given to the others."""
    kept = prune(block, units)
    busy = max(MIN_SPIKES, _BUSY_HZ * len(block.signal) / block.fs)
    return [unit for unit in units if unit in kept or len(unit.times) > busy]


def without_background(block: Block, units: list[Unit]) -> list[Unit]:
    """Drop distant units: faint, and so small beside the rest that those units' variation would hide them."""
    typical = np.quantile([unit.energy for unit in units] or [0.0], 0.75)
    least = min(_FAINT * block.noise, typical / _DWARFED)
    return [unit for unit in units if unit.fixed or unit.energy >= least]


def unlike(block: Block, unit: Unit, others: list[Unit]) -> bool:
    """Whether a waveform differs from each of the others by more than its own error."""
    distances = _dictionary(others).nearest(unit.waveform)[0]
    return bool(distances.min() > 2.0 * _error(block, unit) + _ALIKE * unit.energy)


def novel(block: Block, candidates: list[Unit], known: list[Unit]) -> list[Unit]:
    """The candidates that are neither a known unit nor a chance sum of some."""
    if not candidates:
        return []
    dictionary, kept = _dictionary(known + candidates), np.arange(len(known) + len(candidates)) < len(known)
    for k, unit in enumerate(candidates, len(known)):
        slack = _error(block, unit) + 0.5 * _ALIKE * unit.energy + 5.0 * block.noise
        if len(unit.times) < 3 * MIN_SPIKES:
            kept[k] = dictionary.leftover(unit.waveform, kept) > slack
        else:
            kept[k] = not (dictionary.nearest(unit.waveform)[0][kept] < slack).any()
    return list(itertools.compress(candidates, kept[len(known) :]))
