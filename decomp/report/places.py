"""Where each channel's waveform goes in a unit's footprint."""

import numpy as np
from numpy.typing import NDArray

from decomp.data.layout import as_layout, pitch_mm
from decomp.data.result import Decomposition

Array = NDArray[np.float64]

_STACKED = 8  # channels with no layout that stand in one column


def _flat(layout_mm: Array) -> Array:
    """A line stands upright, with its first channel on top. Else the axis of the least spread is dropped."""
    centred = layout_mm - layout_mm.mean(axis=0)
    _, spreads, axes = np.linalg.svd(centred, full_matrices=False)
    if spreads[1] < 1e-3 * spreads[0]:
        along = centred @ axes[0]
        return np.column_stack([0.0 * along, along if along[0] < along[-1] else -along])
    return np.delete(centred, 2 - np.ptp(centred, axis=0)[::-1].argmin(), axis=1) * [1, -1]


def cells(result: Decomposition) -> Array:
    """Each channel's column and row from the top left, in pitches. With no layout, they fill columns."""
    count = result.n_channels
    if result.layout_mm is None or count == 1:
        rows = _STACKED * int(np.ceil(np.sqrt(count) / _STACKED))
        return np.column_stack(np.divmod(np.arange(count), rows)) * 1.0
    places = _flat(as_layout(result.layout_mm, count))
    return (places - places.min(axis=0)) / pitch_mm(places)
