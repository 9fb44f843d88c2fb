"""Which channels of an array are worth using, and the warnings about the others."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_COPY = 1e-5  # the share of a channel's variance that another leaves unexplained
_CLIPPED = 0.02  # of its samples: so many that its waveforms no longer add up
_NOISY = 4.0  # times the others' noise


def choose(part: Array, live: list[int], rails: tuple[Array, Array]) -> tuple[list[int], list[str]]:
    """The channels to use, of those that are `live` in an excerpt, and a note on each of the others."""
    faults = {k: "is dead (flat or NaN)" for k in range(part.shape[1]) if k not in live}
    clipped = np.mean((part == rails[0]) | (part == rails[1]), axis=0)
    if (clipped[live] < _CLIPPED).any():
        faults |= {
            k: f"is clipped in {clipped[k]:.0%} of its samples" for k in live if clipped[k] >= _CLIPPED
        }
    steps = np.nan_to_num(np.diff(part, axis=0), posinf=0.0, neginf=0.0)
    steps /= np.abs(steps).max(axis=0) + 1e-300
    products = steps.T @ steps
    copies = products**2 > (1.0 - _COPY) * np.outer(products.diagonal(), products.diagonal())
    for k in live:
        if k not in faults and (same := [j for j in range(k) if copies[j, k] and j not in faults]):
            faults[k] = f"is a copy of channel {same[0]}"
    return [k for k in live if k not in faults], [
        f"Channel {k} {faults[k]}; it is left out." for k in sorted(faults)
    ]


def noisy(used: list[int], noise: Array, peaks: Array) -> list[str]:
    """Notes on the channels whose noise is far above the others', and not just by their gain."""
    notes = []
    for k, channel in enumerate(used if len(used) > 1 else ()):
        ratio = noise[k] / np.median(np.delete(noise, k))
        if ratio > _NOISY and peaks[k] / noise[k] < np.median(np.delete(peaks / noise, k)):
            notes.append(f"Channel {channel} is noisy ({ratio:.0f} times the others); it counts for little.")
    return notes
