"""Score found spike trains against reference trains.

A train is an array of firing times in samples at ``fs``; for times in seconds, pass ``fs=1``.
Every index is a percentage. ``docs/benchmark.md`` defines them.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Train = NDArray[np.float64]

TOLERANCE_MS = 1.0
SUPERPOSITION_MS = 3.0
MAX_OFFSET_MS = 35.0
MIN_PAIRED_SHARE = 0.2
# A spike exactly at the tolerance matches, however its time was rounded to a float.
_SLACK_MS = 1e-6
# Yu et al. (2019), equation 37, count a neighbour that is closer than 3 ms, not one at 3 ms.
_CLOSE_MS = SUPERPOSITION_MS - _SLACK_MS


@dataclass(frozen=True)
class Score:
    """The indices over all spikes, and a row for each reference unit and each extra found unit."""

    overall: dict[str, float]
    units: list[dict[str, Any]]


def match(found: Train, reference: Train, tolerance: float) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Match two sorted trains one to one, and mark the matched spikes of each.

    All spikes share one tolerance, so giving each the earliest partner still free yields a largest matching.
    """
    found_hit, reference_hit = np.zeros(len(found), bool), np.zeros(len(reference), bool)
    found_times, reference_times = found.tolist(), reference.tolist()
    i = j = 0
    while i < len(found_times) and j < len(reference_times):
        lag = found_times[i] - reference_times[j]
        if lag < -tolerance:
            i += 1
        elif lag > tolerance:
            j += 1
        else:
            found_hit[i] = reference_hit[j] = True
            i += 1
            j += 1
    return found_hit, reference_hit


def superposition(trains: Sequence[ArrayLike], fs: float) -> tuple[float, float]:
    """Return the spikes with another closer than 3 ms, and the close consecutive pairs, per 100 spikes."""
    times = _pooled(_in_ms(trains, fs))
    close_pairs = int((np.diff(times) <= _CLOSE_MS).sum())
    return _percent(_superposed(times, times).sum(), len(times)), _percent(close_pairs, len(times))


def score(
    found: Sequence[ArrayLike],
    reference: Sequence[ArrayLike],
    fs: float,
    *,
    tolerance_ms: float = TOLERANCE_MS,
    pair: bool | None = None,
) -> Score:
    """Score `found` against `reference`.

    Parameters
    ----------
    found, reference : sequence of array_like
        One train for each unit, in samples at `fs`.
    tolerance_ms : float
        The largest distance between two spikes that match.
    pair : bool, optional
        By default units are not paired: the two lists must hold the same units in the same order. If true,
        as learnt units need, they are paired one to one, each pair's constant offset is removed, and all
        spikes of an unpaired unit are errors.

    Warns
    -----
    UserWarning
        If `pair` is not given, and pairing would match more than twice as many spikes.
    """
    if not 0 <= tolerance_ms < np.inf:
        raise ValueError(f"tolerance_ms must be zero or more, got {tolerance_ms}.")
    found_ms, reference_ms = _in_ms(found, fs), _in_ms(reference, fs)
    tolerance = tolerance_ms + _SLACK_MS
    if pair:
        partners = _pair_units(found_ms, reference_ms, tolerance)
    elif len(found_ms) == len(reference_ms):
        partners = {unit: (unit, 0.0) for unit in range(len(reference_ms))}
    else:
        raise ValueError(
            f"Got {len(found_ms)} trains for {len(reference_ms)} reference units. Pass pair=True to pair "
            "them."
        )

    pairs: list[tuple[int | None, int | None, float]] = [
        (unit, *partners[unit]) if unit in partners else (unit, None, np.nan)
        for unit in range(len(reference_ms))
    ]
    paired = {partner for partner, _ in partners.values()}
    pairs += [(None, unit, np.nan) for unit in range(len(found_ms)) if unit not in paired]

    everything = _pooled(reference_ms)
    superposed = everything[_superposed(everything, everything)]
    units: list[dict[str, Any]] = []
    superposed_tp = superposed_fp = 0
    for unit, partner, offset in pairs:
        truth = np.empty(0) if unit is None else reference_ms[unit]
        train = np.empty(0) if partner is None else found_ms[partner] - np.nan_to_num(offset)
        found_hit, truth_hit = match(train, truth, tolerance)
        false = train[~found_hit]
        others = np.delete(everything, _positions(truth, everything))
        tp, fp, fn = int(truth_hit.sum()), len(false), int((~truth_hit).sum())
        tn = len(others) - int(match(false, others, tolerance)[0].sum()) if fp else len(others)
        units.append(
            {"unit": unit, "found_unit": partner, "offset_ms": offset, "spikes": len(truth)}
            | {"tp": tp, "fp": fp, "fn": fn, "tn": tn}
            | _rates(tp, fp, fn)
            | {"specificity": _percent(tn, tn + fp), "accuracy": _percent(tp + tn, tp + tn + fp + fn)}
        )
        superposed_tp += int(_superposed(truth[truth_hit], everything).sum())
        superposed_fp += int(np.count_nonzero(_neighbours(false, superposed)))

    tp, fp, fn = (sum(row[count] for row in units) for count in ("tp", "fp", "fn"))
    if (
        pair is None
        and fn > tp
        and _hits(found_ms, reference_ms, tolerance)[0].max(axis=1).sum() > 2 * tp + 10
    ):
        warnings.warn(
            "The units were scored in the order given, but they match far better once paired and aligned. "
            "Pass pair=True to pair them, or pair=False if the order is meant.",
            stacklevel=2,
        )
    overall = _rates(tp, fp, fn)
    if fn and not tp + fp:
        # Left blank, a method that finds nothing would drop out of a mean and so raise it.
        overall["predictivity"] = 0.0
    overall |= {"spikes": tp + fn, "tp": tp, "fp": fp, "fn": fn}
    overall["units_found"] = sum(len(train) > 0 for train in found_ms)
    overall["superposition"], overall["superposition_pairs"] = superposition(reference, fs)
    among_superposed = _rates(superposed_tp, superposed_fp, len(superposed) - superposed_tp)
    return Score(overall | {f"superposed_{name}": rate for name, rate in among_superposed.items()}, units)


def agreement_matrix(found: Sequence[ArrayLike], reference: Sequence[ArrayLike], fs: float) -> Train:
    """Return the rate of agreement of each reference unit (rows) with each found one, offsets removed.

    It is 0 for two units that share too few spikes to pair.
    """
    found_ms, reference_ms = _in_ms(found, fs), _in_ms(reference, fs)
    hits = _hits(found_ms, reference_ms, TOLERANCE_MS + _SLACK_MS)[0]
    both = np.add.outer([len(train) for train in reference_ms], [len(train) for train in found_ms])
    return 100 * hits / np.maximum(both - hits, 1)


def _pair_units(found: list[Train], reference: list[Train], tolerance: float) -> dict[int, tuple[int, float]]:
    """Map reference units to found units and their offsets, so that the most spikes match."""
    from scipy.optimize import linear_sum_assignment

    hits, offsets = _hits(found, reference, tolerance)
    chosen = zip(*linear_sum_assignment(hits, maximize=True), strict=True)
    return {int(i): (int(j), float(offsets[i, j])) for i, j in chosen if hits[i, j]}


def _hits(found: list[Train], reference: list[Train], tolerance: float) -> tuple[Train, Train]:
    """Return the matches and the offset of each reference unit with each found one that it may pair with."""
    hits, offsets = np.zeros((2, len(reference), len(found)))
    sizes = np.array([len(truth) for truth in reference], np.intp)
    times = np.concatenate([np.empty(0), *reference])
    order = np.argsort(times)
    times, owners = times[order], np.repeat(np.arange(len(sizes)), sizes)[order]
    # The matches at any offset fall into two neighbouring bins of a correlogram, which rules out most pairs.
    width, reach = max(2 * tolerance, 0.5) + _SLACK_MS, MAX_OFFSET_MS + tolerance + _SLACK_MS
    bins = int(2 * reach / width) + 2
    for column, train in enumerate(found):
        lags, partners = _lags(train, times, reach)
        cells = owners[partners] * bins + ((lags + reach) / width).astype(np.intp)
        counts = np.bincount(cells, minlength=len(sizes) * bins).reshape(-1, bins)
        least = MIN_PAIRED_SHARE * np.maximum(len(train), sizes)
        for row in np.flatnonzero((counts[:, 1:] + counts[:, :-1]).max(axis=1) >= least):
            offsets[row, column] = _offset(train, reference[row], tolerance)
            count = match(train - offsets[row, column], reference[row], tolerance)[0].sum()
            hits[row, column] = count if count >= least[row] else 0
    return hits, offsets


def _lags(found: Train, reference: Train, reach: float) -> tuple[Train, NDArray[np.intp]]:
    """Return the lag of each found spike behind every reference spike in reach, and that spike's index."""
    first = np.searchsorted(reference, found - reach)
    counts = np.searchsorted(reference, found + reach, "right") - first
    partners = np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)
    return np.repeat(found, counts) - reference[partners], partners


def _offset(found: Train, reference: Train, tolerance: float) -> float:
    """Return the median lag inside the fullest window of the two trains' cross-correlogram."""
    lags = np.sort(_lags(found, reference, MAX_OFFSET_MS)[0])
    if not len(lags):
        return 0.0
    ends = np.searchsorted(lags, lags + 2 * tolerance, "right")
    sizes = ends - np.arange(len(lags))
    fullest = np.flatnonzero(sizes == sizes.max())
    start = fullest[np.argmin(np.abs(lags[fullest]))]
    return float(np.median(lags[start : ends[start]]))


def _in_ms(trains: Sequence[ArrayLike], fs: float) -> list[Train]:
    if not 0 < fs < np.inf:
        raise ValueError(f"fs must be positive and finite, got {fs}.")
    arrays = [np.asarray(train, dtype=np.float64) for train in trains]
    for unit, train in enumerate(arrays):
        if train.ndim != 1 or not np.isfinite(train).all():
            raise ValueError(f"The train of unit {unit} must be a flat array of finite times.")
    return [np.sort(train) * (1000 / fs) for train in arrays]


def _pooled(trains: list[Train]) -> Train:
    return np.sort(np.concatenate([np.empty(0), *trains]))


def _positions(train: Train, pooled: Train) -> NDArray[np.intp]:
    """Give each spike of a sorted train a place of its own in a pool that holds the train."""
    return np.searchsorted(pooled, train) + np.arange(len(train)) - np.searchsorted(train, train)


def _neighbours(times: Train, pooled: Train) -> NDArray[np.intp]:
    return np.searchsorted(pooled, times + _CLOSE_MS, "right") - np.searchsorted(pooled, times - _CLOSE_MS)


def _superposed(times: Train, pooled: Train) -> NDArray[np.bool_]:
    """Mark the spikes that have a neighbour other than themselves in a pool that holds them."""
    return _neighbours(times, pooled) > 1


def _rates(tp: int, fp: int, fn: int) -> dict[str, float]:
    return {
        "sensitivity": _percent(tp, tp + fn),
        "predictivity": _percent(tp, tp + fp),
        "agreement": _percent(tp, tp + fp + fn),
    }


def _percent(part: float, whole: float) -> float:
    return float(100 * part / whole) if whole else np.nan
