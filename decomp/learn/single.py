"""Whether a shape that the model needs stands for one motor unit, or for a background of several."""

from decomp.learn.block import MIN_SPIKES, Block
from decomp.learn.objective import Unit


def is_single(block: Block, unit: Unit) -> bool:
    return len(unit.times) >= MIN_SPIKES
