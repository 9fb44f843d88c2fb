"""Order statistics of finite values, along the first axis.

NumPy's own take many times as long, on a template's few values and on a block's many.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

CHI2_MEDIAN = 0.455  # of the square of a standard normal value


def quantiles(values: ArrayLike, *shares: float) -> list[Any]:
    """Interpolated linearly, as by `numpy.quantile`. They are NaN if there are no values."""
    ordered = np.sort(values, axis=0)
    if not len(ordered):
        return [np.full(ordered.shape[1:], np.nan)[()] for _ in shares]
    places = (share * (len(ordered) - 1) for share in shares)
    return [
        ordered[math.floor(at)] + (ordered[math.ceil(at)] - ordered[math.floor(at)]) * (at % 1.0)
        for at in places
    ]


def quantile(values: ArrayLike, share: float) -> Any:
    return quantiles(values, share)[0]


def median(values: ArrayLike) -> Any:
    return quantiles(values, 0.5)[0]
