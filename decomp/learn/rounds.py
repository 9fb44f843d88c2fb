"""The learning loop on one block: add, decode, refit, revise."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from decomp.engines.fast.settings import Settings
from decomp.learn import moves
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
_MOST_EFFORT = 3.0  # of the last search, unless the user bounds it

_log = logging.getLogger(__name__)


def revise(block: Block, *, growing: bool) -> int:
    """One round of moves on freshly decoded units; returns how many were made."""
    moves.refit(block)
    counts = {"link": moves.link(block), "merge": moves.merge(block), "dissolve": moves.dissolve(block)}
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
) -> bool:
    """Decode and revise in turn, until no move raises the objective. Return whether that was reached.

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
            return not changes
    return False


def decode_last(block: Block, settings: Settings) -> None:
    decode(block, replace(settings, max_effort=settings.max_effort or _MOST_EFFORT), _TEMPER, anew=True)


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
    moves.dissolve(block, last=True)
