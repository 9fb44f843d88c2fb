"""The learning loop on one block: add, decode, refit, revise."""

from dataclasses import replace

from decomp.engines.fast.settings import Settings
from decomp.learn import moves
from decomp.learn.block import Block
from decomp.learn.decoding import decode
from decomp.learn.merging import merge
from decomp.learn.objective import CLEAR_NATS, TEMPER
from decomp.learn.single import is_single
from decomp.learn.viterbi import mend_trains

# Among background shapes, moves can go on for ever. So they end after so many rounds that raise the units'
# regularity by less than this factor; a mixture takes more than one round to become two units.
_PATIENCE, _PROGRESS = 2, 1.02
_DENSE = 1.5  # of `Block.unrest`: the units leave far more than noise
_DRAFT = Settings(paths=64, max_effort=0.15, leeway=0.7)  # while units are missing, no search is wide enough
_BETTER_NATS = 30.0  # of fit, which templates that are merely fitted anew seldom gain at one spike
_MOST_EFFORT = 0.4  # of the last search, unless the user bounds it; a wider one finds no more


def revise(block: Block, *, growing: bool) -> int:
    """One round of moves on freshly decoded units; returns how many were made."""
    moves.refit(block)
    count = merge(block) + (moves.split(block) if growing else 0)
    return count + moves.drop(block) + (seed(block) if growing else 0)


def seed(block: Block) -> int:
    """Add the clusters that stand alone in the residual; returns how many new units that leaves."""
    added = moves.add(block)
    return added and abs(added - merge(block))


def draft(block: Block) -> None:
    """Decode quickly, while units may still be missing."""
    decode(block, _DRAFT)
    block.measure_noise()
    mend_trains(block)


def grow(block: Block, rounds: int) -> None:
    """Decode and revise in turn, until the units gain no more. `block.settled` then holds."""
    most, best, stalled = 0, 0.0, 0
    for _ in range(rounds):
        draft(block)
        nats = [max(unit.rhythm.nats, 0.0) for unit in block.units if is_single(block, unit)]
        stalled = 0 if len(nats) > most or sum(nats) > _PROGRESS * best else stalled + 1
        growing = stalled < _PATIENCE
        most, best = max(most, len(nats)), max(best, sum(nats))
        # In a dense signal, decoding and refitting go on gaining after the last move.
        moved = revise(block, growing=growing) or (not stalled and block.unrest() > _DENSE)
        block.settled = not (moved and growing)
        if block.settled:
            return


def decode_last(block: Block, settings: Settings) -> None:
    decode(block, replace(settings, max_effort=settings.max_effort or _MOST_EFFORT), anew=True)
    for _ in range(2):  # The second time, each train has a better law and better neighbours.
        mend_trains(block)


def decode_again(block: Block, *, last: bool) -> None:
    """Decode a finished result. Its spikes stay, unless others fit clearly better."""
    decode(block, Settings(max_effort=_MOST_EFFORT) if last else _DRAFT, anew=last, slack=-_BETTER_NATS)
    mend_trains(block, TEMPER * CLEAR_NATS)


def finish(block: Block, settings: Settings, passes: int) -> None:
    """Clear away what proves to be no unit, and decode with the user's settings."""
    if not block.settled:
        draft(block)
        revise(block, growing=False)
    for k in range(passes):
        if k:
            moves.refit(block)
        decode_last(block, settings)
    merge(block)
