"""What the learner takes into one block of signal, and what it makes of it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioning
from decomp.engines.fast.settings import Settings
from decomp.learn.unit import Shape

Array = NDArray[np.float64]

LATER_ROUNDS = 3  # of moves, on a block or a stage that starts from the units of an earlier one


class Train(NamedTuple):
    shape: Shape
    times: Array  # on the block's clock
    name: int  # its number, if it was given or found in an earlier block; or else -1
    single: bool = False  # whether it is one motor unit


class Start(NamedTuple):
    """What a block starts from."""

    shapes: tuple[Shape, ...]
    conditioning: Conditioning
    settings: Settings
    passes: int
    growing: bool = True  # whether new units are looked for
    first: bool = True  # no block has held a unit yet
    regularity: float = 0.0  # of the trains so far, in nats a second


class Studied(NamedTuple):
    trains: list[Train]
    start: Start  # with the filter that the block has chosen
    resolved: NDArray[np.bool_] | None = None  # its conditioned samples, if some are too dense
