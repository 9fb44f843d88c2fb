"""What the trains show of an input that the neurons share: coherence, and short-term synchronisation."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from decomp.analysis.firing import Span, steady_span
from decomp.analysis.trains import Train, trains_of
from decomp.data.checks import check_number
from decomp.data.result import Decomposition
from decomp.quality import Quality

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[np.float64]

_BINS_HZ, _HIGHEST_HZ, _SPLITS, _ALPHA = 1000, 100.0, 100, 0.05
_FIRING = 0.75  # of the segments: a unit that is silent in more of them is left out
_PEAK_S, _FLANK_S, _REACH_S = 0.0055, 0.03, 0.1  # lags of the correlogram
_FEWEST = 20  # discharges of each unit of a pair


def coherence(
    result: Decomposition,
    *,
    plateau_s: Span | None = None,
    segment_s: float = 1.0,
    group_size: int | None = None,
    doubtful: bool = False,
    quality: Quality | None = None,
) -> pd.DataFrame:
    """The coherence between two sums of trains on the plateau, averaged over 100 random choices of the sums.

    Its columns are ``frequency_hz, coherence, limit, segments, group_size``. Independent trains stay under
    the `limit` at 95 % of the frequencies or more. Each sum has `group_size` units, by default half of them.
    Coherence grows with that number, so compare equal ones. With under two units or segments, it is empty.
    """
    import pandas as pd

    check_number("segment_s", segment_s, 0.1, 10)
    (trains, lost_s), (start, end) = trains_of(result, quality, doubtful), steady_span(result, plateau_s)
    size = round(segment_s * _BINS_HZ)
    edges = start + np.arange(int((end - start) * _BINS_HZ / size + 1e-9) + 1) * size / _BINS_HZ
    unseen = np.vstack([lost_s, result.start_s + np.outer(result.moves, [1, 1]) / result.fs])
    whole = np.sum((unseen[:, :1] < edges[1:]) & (unseen[:, 1:] > edges[:-1]), axis=0) == 0
    hz, spectra, count = np.fft.rfftfreq(size, 1 / _BINS_HZ), [], int(whole.sum())
    shown = (hz > 0) & (hz <= _HIGHEST_HZ)
    for train in trains if count > 1 else []:
        pulses = np.histogram(train.times_s, len(whole) * size, (start, edges[-1]))[0].reshape(-1, size)[
            whole
        ]
        if pulses.any(axis=1).mean() >= _FIRING:
            centred = pulses - pulses.mean(axis=1, keepdims=True)
            spectra.append(np.fft.rfft(centred * np.hanning(size + 1)[:-1])[:, shown])
    if group_size is not None:
        check_number(f"group_size, with {len(spectra)} units,", group_size, 1, len(spectra) // 2, whole=True)
    half, rng, each = group_size or len(spectra) // 2, np.random.default_rng(0), []
    if not half:
        return pd.DataFrame(columns=["frequency_hz", "coherence", "limit", "segments", "group_size"])
    stacked = np.array(spectra)
    for _ in range(_SPLITS):
        a, b = (stacked[own].sum(axis=0) for own in rng.choice(len(spectra), (2, half), replace=False))
        powers = np.sum(np.abs(a) ** 2, axis=0) * np.sum(np.abs(b) ** 2, axis=0)
        each.append(np.abs(np.sum(a * b.conj(), axis=0)) ** 2 / np.maximum(powers, 1e-30))
    facts = {"limit": 1.0 - _ALPHA ** (1.0 / (count - 1)), "segments": count, "group_size": half}
    return pd.DataFrame({"frequency_hz": hz[shown], "coherence": np.mean(each, axis=0)} | facts)


def _correlate(first: Train, second: Train, span: Span) -> list[float] | None:
    """Only the discharges count about which both units were seen to fire for the whole correlogram."""
    from scipy.special import bdtrc

    references, seconds = [np.empty(0)], 0.0
    for a, b in itertools.product(first.bouts, second.bouts):
        start, end = max(a[0], b[0], span[0]) + _REACH_S, min(a[-1], b[-1], span[1]) - _REACH_S
        if start < end:
            references, seconds = [*references, a[(a >= start) & (a < end)]], seconds + end - start
    times = np.concatenate(references)

    def within(lag_s: float) -> int:
        return int(
            (second.times_s.searchsorted(times + lag_s) - second.times_s.searchsorted(times - lag_s)).sum()
        )

    peak, flanks = within(_PEAK_S), within(_REACH_S) - within(_FLANK_S)
    if min(len(times), flanks) < _FEWEST:
        return None
    share = _PEAK_S / (_REACH_S - _FLANK_S)
    chance = bdtrc(peak - 1, peak + flanks, share / (1.0 + share))
    return [seconds, peak, flanks * share, peak / (flanks * share), (peak - flanks * share) / seconds, chance]


def synchrony(
    result: Decomposition,
    *,
    plateau_s: Span | None = None,
    doubtful: bool = False,
    quality: Quality | None = None,
) -> pd.DataFrame:
    """For each pair that fires on the plateau, the discharges within 5.5 ms of each other.

    `k_prime` is their number over that `expected` from the lags of 30 to 100 ms (Ellaway and Murthy 1985),
    and `cis_hz` their excess in a second (Nordstrom et al. 1992). `p` is the chance of so many.
    """
    import pandas as pd

    trains, span = trains_of(result, quality, doubtful)[0], steady_span(result, plateau_s)
    rows = [
        [a.unit, a.name, b.unit, b.name, *values]
        for a, b in itertools.combinations(trains, 2)
        if (values := _correlate(a, b, span))
    ]
    names = "first first_name second second_name together_s coincident expected k_prime cis_hz p"
    return pd.DataFrame(rows, columns=names.split())
