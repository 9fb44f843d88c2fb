"""Weigh every spike of a result, piece by piece, and give the verdict on each unit."""

from __future__ import annotations

import hashlib
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.model import Site, checksum
from decomp.data.order import median
from decomp.data.result import ACCEPTED, REJECTED, Decomposition
from decomp.data.signals import pieces

if TYPE_CHECKING:
    from decomp.quality.whitened import Whitened

Array = NDArray[np.float64]
Memory = dict[bytes, Any]

_PIECE_S, _PIECE = 20.0, 4_000_000  # judged at once; in whitened values at most
_MARGIN_S = 0.5  # of context around a piece
_BLIND_S = 0.02  # no missed spike is counted in an interval that holds a longer dropout
_PEAK_S, _LOUD, _MOST_PEAKS = 0.003, 5.0, 60  # a window of the residual; its power over the usual; in a piece
_LIKELY = 0.05  # missed spikes in a gap, from which it is listed


class Judgement(NamedTuple):
    times_s: list[Array]
    confidence: list[Array]
    accuracy: Array
    lost_s: Array
    reasons: list[str | None]
    gaps: Array  # rows of a unit, the start and the end of an interval, and the spikes that it may hide
    peaks: Array  # rows of a time, and the residual's power there over the usual

    @property
    def doubtful(self) -> NDArray[np.bool_]:
        return np.array([reason is not None for reason in self.reasons], bool)


class _Weights(NamedTuple):
    """Each unit's spikes and gaps in some stretch. Times count from the start of the recording."""

    times_s: list[Array]
    confidence: list[Array]
    missed: Array
    lost_s: Array
    gaps: Array
    peaks: Array
    levels: Array  # rows of a time, and the background's power there


def _peaks(white: Whitened, delay_s: float) -> Array:
    size = max(round(_PEAK_S * white.fs), 8)
    windows = white.residual[: len(white.residual) // size * size].reshape(-1, size, white.residual.shape[1])
    power = np.einsum("wkc,wkc->wc", windows, windows).max(axis=1)
    if not power.any():
        return np.empty((0, 2))
    power = np.pad(power / median(power[power > 0]), 1)
    tops = np.flatnonzero((power[1:-1] > _LOUD) & (power[1:-1] >= np.maximum(power[:-2], power[2:])))
    tops = tops[np.argsort(-power[tops + 1], kind="stable")[:_MOST_PEAKS]]
    places = tops * size + np.abs(windows[tops]).max(axis=2).argmax(axis=1)
    return np.column_stack([places / white.fs - delay_s, power[tops + 1]])


def _weigh(part: Decomposition, site: Site, start: int, low: float, high: float, each: Any) -> _Weights:
    """`part` begins at the sample `start`. Only what lies between its samples `low` and `high` counts."""
    from decomp.data.windows import stretches
    from decomp.quality.cues import gather_cues, probability
    from decomp.quality.whitened import whiten

    conditioning, fs, count = site.conditioning, part.fs, len(part.spikes)
    white = whiten(part, conditioning, [train - start for train in site.artefacts])
    assert white is not None
    lost_s, gaps = stretches(white.lost) / white.fs, [np.empty((0, 4))]
    times_s, confidence, missed = [np.empty(0)] * count, [np.empty(0)] * count, np.zeros(count)
    for unit, cues in gather_cues(white, each).items():
        times = np.sort(white.times[unit]).clip(0, part.n_samples - 1) / fs
        inside = (part.spikes[unit] >= low) & (part.spikes[unit] < high)
        times_s[unit], confidence[unit] = times[inside] + start / fs, probability("spike", cues.spike)[inside]
        seen = np.r_[low < 0, inside]
        seen[np.searchsorted(times, lost_s[lost_s[:, 1] - lost_s[:, 0] > _BLIND_S, 0])] = False
        for first, end in np.searchsorted(times, part.unresolved / fs):
            seen[first : end + 1] = False
        hidden = probability("gap", cues.gap) * cues.room * seen
        rows = np.column_stack(
            [0 * times[1:] + unit, times[:-1] + start / fs, times[1:] + start / fs, hidden[1:-1]]
        )
        missed[unit], gaps = hidden.sum(), [*gaps, rows[hidden[1:-1] > _LIKELY]]
    lost_s, peaks = lost_s.clip(low / fs, high / fs) + start / fs, _peaks(white, conditioning.delay / fs)
    peaks, levels = (
        rows[(rows[:, 0] * fs >= max(low, 0)) & (rows[:, 0] * fs < min(high, part.n_samples))]
        + [start / fs, 0]
        for rows in (peaks, white.levels / [white.fs, 1.0])
    )
    lost_s = lost_s[lost_s[:, 1] > lost_s[:, 0]]
    return _Weights(times_s, confidence, missed, lost_s, np.concatenate(gaps), peaks, levels)


def _key(*arrays: Any) -> bytes:
    digest = hashlib.blake2b(digest_size=16)
    for array in map(np.ascontiguousarray, arrays):
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.digest()


def _pieces(site: Site, fs: float) -> list[tuple[Site, int, int]]:
    factor, total = site.conditioning.factor, site.end - site.start
    count = max(round(total / fs / _PIECE_S), 1 + total // factor * site.conditioning.channels // _PIECE)
    edges = site.start + np.linspace(0, -(-total // factor), count + 1).astype(int) * factor
    return [(site, start, min(end, site.end)) for start, end in pairwise(edges.tolist())]


def _weigh_all(result: Decomposition, memory: Memory, threads: int) -> list[_Weights]:
    from decomp.quality.whitened import sites_of

    used, earlier = Memory(), dict(memory)

    def remembered(key: bytes, make: Callable[[], Any]) -> Any:
        if key not in used:
            used[key] = earlier[key] if key in earlier else make()
        return used[key]

    def weigh(own: tuple[Site, int, int]) -> _Weights:
        site, first, end = own
        margin = round(_MARGIN_S * result.fs / site.conditioning.factor) * site.conditioning.factor
        start = max(first - margin, 0)
        part = result.excerpt(start, min(end + margin, result.n_samples))
        low, high = first - start if first else -np.inf, end - start if end < result.n_samples else np.inf
        sums = [zlib.crc32(samples.data) for samples in pieces(np.asanyarray(part.signal))]
        return remembered(
            shapes + _key(own[1:], sums, part.unresolved, *part.spikes, *part.fine_spikes),
            lambda: _weigh(part, site, start, low, high, inner),
        )

    if result.signal is None:
        return []
    shapes = _key(result.templates, result.anchors, result.fs, checksum(result.signal), result.model is None)
    owns = [own for site in remembered(shapes, lambda: sites_of(result)) for own in _pieces(site, result.fs)]
    with ThreadPoolExecutor(threads) as pool:
        shared: Any = pool.map if threads > 1 else map  # among the pieces, or else within the only one
        each, inner = (shared, map) if len(owns) > 1 else (map, shared)
        parts = list(each(weigh, owns))
    memory.clear()
    memory.update(used)
    return parts


def judge(result: Decomposition, memory: Memory | None = None, threads: int = 1) -> Judgement:
    """`decompose`, `assess` and the editor all take their verdict from here.

    The model remembers it, or else `memory` does. Only pieces in which something changed are weighed again.
    """
    from decomp.quality.verdict import buried_spikes, reasons

    counts = np.array([len(train) for train in result.spikes], np.int64)
    if memory is None:
        memory = result.model.judged if result.model else {}
    parts = _weigh_all(result, memory, threads)
    if parts:
        times_s = [np.concatenate(own) for own in zip(*(part.times_s for part in parts), strict=True)]
        confidence = [np.concatenate(own) for own in zip(*(part.confidence for part in parts), strict=True)]
        lost_s, missed = np.concatenate([part.lost_s for part in parts]), sum(part.missed for part in parts)
        levels = np.concatenate([part.levels for part in parts])
        unseen_s = np.concatenate([lost_s, result.unresolved / result.fs])
        missed += np.array([buried_spikes(own, levels, unseen_s) for own in times_s])
        right = np.array([own.sum() for own in confidence])
        accuracy = np.where(counts > 0, right / np.maximum(counts + missed, 1), np.nan)
    else:
        times_s = [train / result.fs for train in result.fine_spikes]
        confidence, accuracy = [np.full(count, np.nan) for count in counts], np.full(len(counts), np.nan)
        lost_s = np.array([[0.0, result.n_samples / result.fs]])[: result.signal is not None]
    lost_s = np.concatenate([lost_s, result.unresolved / result.fs])
    lost_s = lost_s[np.argsort(lost_s[:, 0], kind="stable")]
    why = reasons(
        times_s,
        accuracy,
        np.asarray(result.learnt, bool),
        np.asarray(result.doubtful, bool),
        result.unit_names(),
        np.array(result.moves) / result.fs,
    )
    marks = {ACCEPTED: None, REJECTED: "The user has rejected it."}
    why = [
        marks.get(decided.mark, reason) for decided, reason in zip(result.unit_decisions(), why, strict=True)
    ]
    gaps = np.concatenate([np.empty((0, 4)), *(part.gaps for part in parts)])
    peaks = np.concatenate([np.empty((0, 2)), *(part.peaks for part in parts)])
    return Judgement(times_s, confidence, accuracy, lost_s, why, gaps, peaks)
