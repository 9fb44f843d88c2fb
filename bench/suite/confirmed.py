"""Confirm the units of a real array, which has no truth, on a stretch that the method has not seen."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.scoring import agreement_matrix

Array = NDArray[np.float64]

REGULAR_SHARE, WITHIN = 0.6, 1.35  # of the intervals; as a factor of their median
_LAGS, _FEWEST, _APART_S, _SEARCH_S = 16, 10, 0.01, 0.015
_BAND_HZ = (20.0, 500.0)  # on the skin
SEEN_S, UNSEEN_S = (8.0, 18.0), (18.0, 26.0)  # of the real grid's plateau
_SAME = 30.0  # Trains that agree at over this rate, in percent, are one neuron's.

NOTE = (
    f"Confirmed: a linear filter made from a trusted unit's spikes in {SEEN_S[0]:g} to {SEEN_S[1]:g} s "
    f"finds a regular train in {UNSEEN_S[0]:g} to {UNSEEN_S[1]:g} s, with over {100 * REGULAR_SHARE:g} % of "
    f"the intervals within a factor of {WITHIN:g} of their median. A duplicate agrees with an earlier "
    f"trusted unit at over {_SAME:g} %, in its own train or in the filter's, and is not counted as "
    "confirmed. By chance: the same test of the same trains, each shifted by some seconds."
)


def count(signal: Array, fs: float, spikes: Sequence[Array], trusted: NDArray[np.bool_]) -> dict[str, int]:
    """Count the trusted units that `NOTE` describes. Their spikes outside `SEEN_S` confirm nothing."""
    seen, unseen = (signal[round(start * fs) : round(stop * fs)] for start, stop in (SEEN_S, UNSEEN_S))
    own, rng = [spikes[unit] for unit in np.flatnonzero(trusted).tolist()], np.random.default_rng(0)
    early = [train - round(SEEN_S[0] * fs) for train in own]
    early = [train[(train >= 0) & (train < len(seen))] for train in early]
    shifted = [(train + round(rng.uniform(0.2, 0.8) * len(seen))) % len(seen) for train in early]
    later = follow(seen, unseen, fs, early + shifted)
    regular, chance = np.reshape([regularity(train) > REGULAR_SHARE for train in later], (2, -1)).astype(bool)
    later = [train if good else train[:0] for train, good in zip(later, regular, strict=False)]
    alike = np.maximum(agreement_matrix(own, own, fs), agreement_matrix(later, later, fs)) > _SAME
    repeats = np.tril(alike, -1).any(axis=1)
    return {
        "confirmed": int(np.sum(regular & ~repeats)),
        "trusted": len(own),
        "units": len(spikes),
        "duplicates": int(repeats.sum()),
        "confirmed by chance": int(chance.sum()),
    }


def regularity(train: Array) -> float:
    """The share of the intervals that lie within a factor `WITHIN` of their median."""
    if len(train) < _FEWEST:
        return 0.0
    intervals = np.diff(train)
    return float(np.mean(np.abs(np.log(intervals / np.median(intervals))) < np.log(WITHIN)))


def follow(seen: Array, unseen: Array, fs: float, trains: Sequence[Any]) -> list[Array]:
    """Make a linear filter from each unit's spikes in `seen`, and return the train that it finds in `unseen`.

    The filter is the unit's mean vector of lagged channels, over their covariance. It knows no firing law.
    """
    from scipy.signal import butter, sosfiltfilt

    band = butter(2, _BAND_HZ, "bandpass", fs=fs, output="sos")
    seen, unseen = (sosfiltfilt(band, each, axis=0) for each in (seen, unseen))
    old, new = _lagged(seen), _lagged(unseen)
    variances, axes = np.linalg.eigh(old.T @ old / len(old))
    # The weaker half of the directions hold noise alone, whose level keeps the inverse in bounds.
    inverse = axes / (variances + variances[: len(variances) // 2].mean()) @ axes.T
    reach, found = round(_SEARCH_S * fs), []
    for train in trains:
        spikes = np.rint(train).astype(np.intp)
        spikes = spikes[(spikes >= reach + _LAGS) & (spikes < len(old) - reach)]
        if len(spikes) < _FEWEST:
            found.append(np.empty(0))
            continue
        # Methods mark different points of a potential, so the lags are centred on its peak.
        shifts = np.arange(-reach, reach + 1)
        shift = shifts[np.square(seen[spikes[:, None] + shifts].mean(axis=0)).sum(axis=1).argmax()]
        found.append(_peaks(new @ (inverse @ old[spikes + shift - _LAGS // 2].mean(axis=0)), fs))
    return found


def _lagged(signal: Array) -> Array:
    return np.lib.stride_tricks.sliding_window_view(signal, _LAGS, axis=0).reshape(
        -1, _LAGS * signal.shape[1]
    )


def _peaks(output: Array, fs: float) -> Array:
    """The higher of the two groups into which the squared peaks part best."""
    from scipy.signal import find_peaks

    peaks = find_peaks(output, height=0, distance=max(_APART_S * fs, 1))[0]
    heights = np.sort(output[peaks] ** 2)
    if len(heights) < 2:
        return np.empty(0)
    lower, sums = np.arange(1, len(heights)), np.cumsum(heights)[:-1]
    between = sums**2 / lower + (heights.sum() - sums) ** 2 / lower[::-1]
    return peaks[output[peaks] ** 2 > heights[between.argmax()]].astype(np.float64)
