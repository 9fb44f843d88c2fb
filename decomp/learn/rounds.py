"""The learning loop, block by block."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner, Conditioning, calibrate
from decomp.data.templates import MAX_UNITS, Templates
from decomp.data.waveforms import reconstruct
from decomp.learn import moves
from decomp.learn.cluster import find_clusters
from decomp.learn.model import Block, Unit, centred, robust_mean
from decomp.learn.rhythm import is_plausible
from decomp.learn.shapes import cut

Array = NDArray[np.float64]

BLOCK_S = 20.0
_ROUNDS, _LATER_ROUNDS, _PATIENCE = 7, 3, 2
_MOST_NEW = 32  # units in one block
_CROWD = 16  # more units than this are decoded with a narrower beam, as most are then mere candidates


def _revise(block: Block, units: list[Unit], rejected: list[Unit]) -> list[Unit]:
    """One round of moves on freshly decoded units. What it drops joins ``rejected``, for good."""
    candidates, linked = find_clusters(block, units), moves.link(block, units)
    parts = [moves.split(block, unit) for unit in units]
    # New parts are judged once they have been decoded; until then they only stand beside the rest.
    young = [part for pair in parts if len(pair) == 2 for part in pair] + linked
    kept = old = [pair[0] for pair in parts if len(pair) == 1]
    if old:
        merged = moves.merge(block, old)
        kept = [unit for unit in moves.prune(block, merged + young) if unit in merged]
    rejected += [unit for unit in old if unit not in kept]
    fresh = moves.novel(block, candidates, kept + young)
    fresh = [unit for unit in fresh if not rejected or moves.unlike(block, unit, rejected)]
    ordered = sorted(kept + young + fresh, key=lambda unit: not unit.fixed)
    return ordered[: min(MAX_UNITS, sum(unit.fixed for unit in units) + _MOST_NEW)]


def _learn_block(block: Block, units: list[Unit], rounds: int, done: Callable[[float], None]) -> list[Unit]:
    """Decode and revise in turn, and return the set of units that scored best."""
    rejected: list[Unit] = []
    known = [unit.waveform for unit in units]
    units = units or _revise(block, [], rejected)
    best, best_score, best_round = [], -np.inf, 0
    for k in range(rounds):
        if not units:
            return []
        # Raw candidates fill in for each other, and would be given ever faster firing laws for it.
        block.decode(units, paths=128 if len(units) <= _CROWD else 64, adapt_laws=k > 0)
        moves.reclaim(known, units)
        decoded, score = [replace(unit) for unit in units], moves.score(block, units)
        if score > best_score:
            best = moves.without_strays(block, moves.merge(block, [replace(unit) for unit in units]))
            best_score, best_round = score, k
        done((k + 1) / rounds)
        if k == rounds - 1 or k - best_round >= _PATIENCE:
            break
        revised = _revise(block, units, rejected)
        if set(revised) == set(units):
            # Nothing is left to change, which counts for more than a small lead in the score.
            return decoded if score > best_score - 0.02 * abs(best_score) else best
        units = revised
    return best


def _raw_waveforms(signal: Array, trains: list[Array], width: int) -> Array:
    """Least-squares waveforms on the signal's own scale, by backfitting.

    The fit is to the signal's differences, where offsets, drift and the slow tails of neighbours are small.
    """
    steps = np.diff(signal, prepend=signal[0])
    steps[~np.isfinite(steps)] = 0.0
    fits = np.zeros((len(trains), width))
    for _, (k, train) in itertools.product(range(3), enumerate(trains)):
        if len(train):
            change = robust_mean(cut(steps, train, width))
            steps -= reconstruct(len(steps), [train], centred(change[None]))
            fits[k] += change
    waveforms = np.cumsum(fits, axis=1)
    edge = max(2, width // 20)
    left, right = waveforms[:, :edge].mean(axis=1), waveforms[:, -edge:].mean(axis=1)
    return waveforms - np.linspace(left, right, width).T


def _conditioned(conditioning: Conditioning, waveform: Array, width: int) -> Unit:
    filtered = conditioning.waveform(waveform, rough=True)
    return Unit(cut(filtered, np.array([float(np.argmax(np.abs(filtered)))]), width)[0], fixed=True)


def _join(given: Templates, learnt: list[Array]) -> Templates:
    """The given templates, then the learnt ones from small to large, padded to one length."""
    learnt = sorted(learnt, key=np.ptp)
    length = max(map(len, [*given.waveforms, *learnt]), default=0)
    rows = [np.pad(row, (0, length - len(row)), mode="edge") for row in [*given.waveforms, *learnt]]
    anchors = [*given.anchors, *(np.abs(row).argmax() for row in learnt)]
    return Templates(np.reshape(rows, (len(rows), length)), np.array(anchors, np.int64))


def learn_templates(signal: Array, fs: float, given: Templates, done: Callable[[float], None]) -> Templates:
    """Return the given templates followed by those of the other units in a signal.

    Each block of the signal starts from the units found so far, so the cost is in proportion to the length
    and a unit that is recruited late is still found. ``done`` is told the share of the work that is done.
    """
    conditioning = (
        calibrate(signal, fs, given.waveforms if len(given) else None) if len(signal) > 0.1 * fs else None
    )
    if conditioning is None:
        return given
    factor = conditioning.factor
    learnt: list[Array] = []
    units: list[Unit] = []
    pieces = np.array_split(signal, max(1, round(len(signal) / (BLOCK_S * fs))))
    for k, piece in enumerate(pieces):
        block = Block(Conditioner(conditioning).push(piece), fs / factor)
        if k == 0:
            units = [_conditioned(conditioning, waveform, block.width) for waveform in given.waveforms]
        if block.signal.any():
            rounds = _LATER_ROUNDS if learnt and k else _ROUNDS
            units = _learn_block(block, units, rounds, lambda share, k=k: done((k + share) / len(pieces)))  # type: ignore[misc]
        units = moves.without_background(block, units)
        if learnt:  # over many blocks, waveforms that merely fill in would pile up
            units = [unit for unit in units if unit.fixed or is_plausible(unit.times / block.fs)]
        if not all(unit.fixed for unit in units):
            trains = [unit.times * factor - conditioning.delay for unit in units]
            waveforms = _raw_waveforms(piece, trains, block.width * factor | 1)
            learnt += [row for row, unit in zip(waveforms, units, strict=True) if not unit.fixed]
        for unit in units:
            unit.fixed = True
    done(1.0)
    return _join(given, learnt)
