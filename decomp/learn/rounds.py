"""The learning loop on one block: add, decode, refit, revise."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from decomp.engines.fast.settings import Settings
from decomp.learn import background, moves
from decomp.learn.block import Block
from decomp.learn.decoding import decode
from decomp.learn.single import has_background, is_single, total_rhythm

_FEW = 20  # spikes
_PROGRESS, _PATIENCE = 1.02, 2  # rounds may gain less than this in rhythm, so many times running
_DRAFT = Settings(paths=64, max_effort=0.6)  # while units are missing, no search is wide enough
_SKETCH = Settings(paths=16, leeway=0.6)
# The most by which the engine may overstate the noise. While units are still being found, what is unexplained
# may be faint ones, which more noise would hide.
_GROWING_TEMPER, _TEMPER = 1.6, 3.0
# A denser stage gets this many rounds, and the rest unless it is hopeless. It is resolved if its trains
# are then nearly as regular as those of the stage before; both bars are shares of that regularity.
_TRIAL_ROUNDS, _HOPELESS, _RESOLVED = 3, 0.25, 0.75
_CLEARLY_NATS = 10.0  # Closer calls turn on small changes of the model, and would flip at each refinement.
_MOST_EFFORT = 3.0  # of the last search, unless the user bounds it

_log = logging.getLogger(__name__)


def revise(block: Block, *, growing: bool) -> int:
    """One round of moves on freshly decoded units; returns how many were made."""
    moves.refit(block)
    counts = {"merge": moves.merge(block)}
    if growing:
        counts["split"] = moves.split(block)
    # A busy unit with no rhythm may be a mixture that is yet to be split, so it gets its chance first.
    counts["drop"] = moves.drop(block, _FEW if growing else np.inf)
    if growing and (added := moves.add(block)):
        counts["add"] = added - moves.merge(block)
    _log.debug("%s: %d units", counts, len(block.units))
    return sum(map(abs, counts.values()))


def draft(block: Block, *, early: bool = False) -> None:
    """Decode quickly, while units may still be missing."""
    decode(block, _DRAFT, _GROWING_TEMPER if not early and has_background(block) else 1.0)


def sketch(block: Block) -> None:
    """Decode more quickly still, where only faint units are new: they seldom need a wide beam."""
    decode(block, _SKETCH)


def seed(block: Block) -> None:
    """Add the clusters that stand alone, before anything is decoded."""
    if moves.add(block):
        moves.merge(block)


def grow(
    block: Block, rounds: int, done: Callable[[float], None] = lambda _: None, *, drafted: bool = False
) -> None:
    """Decode and revise in turn, until no move raises the objective. `block.settled` then holds.

    A block that has just been `drafted` starts with its moves.
    """
    best, stalled = (0, 0.0), 0
    for k in range(rounds):
        if k or not drafted:
            draft(block, early=k < 2 + drafted)
        # Among background shapes, moves can go on for ever with no gain to the units.
        now = sum(is_single(block, unit) for unit in block.units), total_rhythm(block)
        stalled = 0 if now[0] > best[0] or now[1] > _PROGRESS * best[1] else stalled + 1
        best = max(best[0], now[0]), max(best[1], now[1])
        changes = revise(block, growing=stalled < _PATIENCE)
        block.settled = not changes
        done((k + 1) / rounds)
        if not changes or stalled == _PATIENCE:
            return


def outward(
    whole: Block, rounds: int, before: float, done: Callable[[float], None]
) -> tuple[Block, NDArray[np.bool_], float]:
    """Learn from the calm stretches outward, for as long as the denser ones can be resolved.

    `before` is the regularity that an earlier block had. Returns the units, on a block from which the rest is
    left out; the samples that are resolved; and the regularity of the last of those.
    """
    stages, block, known = background.stages(whole), whole, np.zeros(whole.length, bool)
    for k, stretch in enumerate(stages):
        trial, new, noise = block.within(whole.rows, stretch), stretch & ~known, block.noise
        if not trial.units:
            seed(trial)
        first = min(rounds, _TRIAL_ROUNDS) if before else rounds
        grow(trial, first, partial(_within, done, k, len(stages)))
        if not trial.settled and background.regularity(trial, new) > _HOPELESS * before:
            grow(trial, rounds - first)
        now = background.regularity(trial, new)
        _log.debug(
            "A stage of %.1f s has %.0f nats a second after %.0f", stretch.sum() / whole.fs, now, before
        )
        if now < _RESOLVED * before and background.buries(trial, new, noise):
            break
        block, known, before = trial, stretch, now
    return block, known, before


def _within(done: Callable[[float], None], stage: int, stages: int, share: float) -> None:
    done((stage + share) / stages)


def decode_last(block: Block, settings: Settings) -> None:
    decode(block, replace(settings, max_effort=settings.max_effort or _MOST_EFFORT), _TEMPER, anew=True)


def decode_again(block: Block, *, last: bool) -> None:
    """Decode a finished result. Its spikes stay, unless others fit clearly better."""
    settings = Settings(max_effort=_MOST_EFFORT) if last else _DRAFT
    decode(block, settings, _TEMPER, anew=last, slack=-_CLEARLY_NATS)


def finish(block: Block, settings: Settings, passes: int) -> None:
    """Clear away what proves to be no unit, and decode with the user's settings."""
    if not block.settled or not all(is_single(block, unit) for unit in block.units):
        decode(block, _DRAFT, _TEMPER)
        revise(block, growing=False)
    for k in range(passes):
        if k:
            moves.refit(block)
        decode_last(block, settings)
    if not all(is_single(block, unit) for unit in block.units):
        moves.merge(block)
