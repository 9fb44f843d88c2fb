"""A recording, as read from any file."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Recording:
    """One channel of a file.

    Attributes
    ----------
    signal : ndarray of float64, shape (samples,)
        NaN where the file has a gap.
    fs : float
        The sampling rate in Hz.
    unit : str
        "V", "mV", "µV", another unit as the file spells it, or empty if the file states none.
    channel : str
        The channel's name, or its number if it has none.
    start_s : float
        The time of the first sample on the file's own clock.
    index : int
        The channel's place in the file, from 0.
    """

    signal: NDArray[np.float64] = field(repr=False)
    fs: float
    unit: str = ""
    channel: str = ""
    start_s: float = 0.0
    index: int = 0
