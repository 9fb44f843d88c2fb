"""The numbers that the page's scripts draw. Arrays travel as base64 of little-endian values."""

import base64
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomp.data.result import Decomposition
from decomp.data.trains import REFRACTORY_S, is_active
from decomp.data.waveforms import delay_taps
from decomp.quality import Quality
from decomp.quality.band import Band, band_view, stretches

Array = NDArray[np.float64]

MAX_SAMPLES = 1_500_000  # a longer signal is included in excerpts
MAX_BINS = 60_000
_TILE_S, _EXCERPT_TILES = 0.25, 8
_EXAMPLES, _FOLLOWED, _STAGES = 40, 400, 6
_FULL_SCALE, _NO_SAMPLE, _NO_CONFIDENCE = 32767, -32768, 255


def _pack(values: ArrayLike, dtype: str) -> str:
    return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode("ascii")


def _quantised(values: NDArray[Any]) -> dict[str, Any]:
    step = float(np.fmax.reduce(np.abs(values), axis=None, initial=0.0)) / _FULL_SCALE or 1.0
    return {"step": step, "values": _pack(np.nan_to_num(np.rint(values / step), nan=_NO_SAMPLE), "<i2")}


def _envelope(samples: NDArray[np.float32], size: int) -> dict[str, Any]:
    """The lowest and highest of each ``size`` samples, in turn."""
    starts = np.arange(0, len(samples), size)
    return _quantised(np.column_stack([np.fmin.reduceat(samples, starts), np.fmax.reduceat(samples, starts)]))


def _excerpts(band: Band, quality: Quality) -> NDArray[np.intp]:
    """Rows of start and end: everything, or half evenly spaced and half about the least confident spikes."""
    size = round(_TILE_S * band.fs)
    n_tiles, allowed = -(-len(band.signal) // size), MAX_SAMPLES // size
    chosen = np.full(n_tiles, n_tiles <= allowed)
    if not chosen.all():
        starts = np.linspace(0, n_tiles - _EXCERPT_TILES, allowed // (2 * _EXCERPT_TILES)).astype(int)
        chosen[starts[:, None] + np.arange(_EXCERPT_TILES)] = True
        lowest = np.ones(n_tiles)
        for times_s, confidence in zip(quality.times_s, quality.confidence, strict=True):
            np.fmin.at(lowest, (times_s * band.fs / size).astype(int), confidence)
        chosen[np.argsort(lowest + 2.0 * chosen, kind="stable")[: allowed - chosen.sum()]] = True
    # The margin keeps whole a spike at the edge of its tile.
    margin = round(0.02 * band.fs)
    return np.clip(stretches(chosen) * size + [-margin, margin], 0, len(band.signal))


def _support(waveform: Array, spare: float, margin: int) -> range:
    """The samples that hold all but a share of the energy on either side."""
    energy = np.cumsum(waveform**2)
    first, last = np.searchsorted(energy, [spare * energy[-1], (1.0 - spare) * energy[-1]]).tolist()
    return range(max(first - margin, 0), min(last + margin + 1, len(waveform)))


def _peeled(band: Band, unit: int, times_s: Array, shown: range) -> tuple[Array, Array]:
    """Some of a unit's spikes on its template's samples, with the other units taken out; and their times."""
    chosen = times_s[_evenly(len(times_s), _FOLLOWED)]
    rows, kept = [], []
    for time_s, start in zip(chosen, chosen * band.fs - band.leads[unit] + shown.start, strict=True):
        first = round(start)
        if first >= 8 and first + len(shown) + 8 <= len(band.residual):
            around = band.residual[first - 8 : first + len(shown) + 8]
            if np.isfinite(around).all():
                rows.append(np.correlate(around, delay_taps(start - first, 17)) + band.waveforms[unit, shown])
                kept.append(time_s)
    return np.reshape(rows, (-1, len(shown))), np.array(kept)


def _evenly(total: int, most: int) -> NDArray[np.intp]:
    return np.unique(np.linspace(0, total - 1, min(most, total)).round().astype(np.intp))


def _over_time(spikes: Array, times_s: Array, template: Array, duration_s: float) -> dict[str, Any]:
    """Each spike's size beside the template, and the median waveform in each stretch that has some spikes."""
    stages = np.minimum((times_s / duration_s * _STAGES).astype(int), _STAGES - 1)
    seen = [stage for stage in range(_STAGES) if np.count_nonzero(stages == stage) >= 3]
    sizes = spikes @ template / (template @ template or 1.0)
    return {
        "times": _pack(times_s, "<f4"),
        "sizes": _pack(sizes, "<f4"),
        "stages": [[stage / _STAGES * duration_s, (stage + 1) / _STAGES * duration_s] for stage in seen],
        "shapes": _quantised(np.array([np.median(spikes[stages == stage], axis=0) for stage in seen])),
    }


def _unit(band: Band, quality: Quality, unit: int, duration_s: float) -> dict[str, Any]:
    times_s, waveform = quality.times_s[unit], band.waveforms[unit]
    shown = _support(waveform, 0.005, round(0.0015 * band.fs))
    spikes, seen_s = _peeled(band, unit, times_s, shown)
    return {
        "times": _pack(times_s, "<f8"),
        "confidence": _pack(
            np.nan_to_num(np.floor(quality.confidence[unit] * 200), nan=_NO_CONFIDENCE), "u1"
        ),
        "active": _pack(np.packbits(is_active(times_s, quality.lost_s), bitorder="little"), "u1"),
        "doubtful": bool(quality.units.doubtful.iloc[unit]),
        "waveform": _quantised(waveform),
        "lead": float(band.leads[unit]),
        "shown": [shown.start, shown.stop],
        "examples": _quantised(spikes[_evenly(len(spikes), _EXAMPLES)]),
        "course": _over_time(spikes, seen_s, waveform[shown], duration_s),
    }


def page_data(result: Decomposition, quality: Quality) -> dict[str, Any]:
    band = band_view(result, quality.times_s, quality.lost_s)
    size = max(8, -(-len(band.signal) // MAX_BINS))
    return {
        "duration": result.n_samples / result.fs,
        "origin": result.start_s,
        "fs": band.fs,
        "refractory": REFRACTORY_S,
        "lost": quality.lost_s.tolist(),
        "units": [
            _unit(band, quality, unit, result.n_samples / result.fs) for unit in range(len(result.spikes))
        ],
        "excerpts": [
            {"start": start} | _quantised(band.signal[start:end])
            for start, end in _excerpts(band, quality).tolist()
        ],
        "envelope": {
            "size": size,
            "signal": _envelope(band.signal, size),
            "residual": _envelope(band.residual, size),
        },
    }
