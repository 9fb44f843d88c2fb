"""The numbers that the page's scripts draw. Arrays travel as base64 of little-endian values."""

import base64
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from decomp.data.result import REJECTED, Decomposition
from decomp.data.trains import REFRACTORY_S, is_active
from decomp.data.waveforms import delay_taps
from decomp.data.windows import stretches
from decomp.quality import Quality
from decomp.quality.band import Band, Filter, band_view, choose_filter
from decomp.report.labels import channel_names, force_name, scores_of
from decomp.report.places import cells

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[np.float64]

MAX_SAMPLES = 1_500_000  # a longer signal is included in excerpts
MAX_BINS = 60_000
_SHOWN_CHANNELS, _FORCE_POINTS = 8, 20_000
_TILE_S, _EXCERPT_TILES = 0.25, 8
_EXAMPLES, _FOLLOWED, _STAGES = 40, 400, 6
_FULL_SCALE, _NO_SAMPLE, _NO_CONFIDENCE = 32767, -32768, 255


def _pack(values: ArrayLike, dtype: str) -> str:
    return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode("ascii")


def quantised(values: NDArray[Any]) -> dict[str, Any]:
    step = float(np.fmax.reduce(np.abs(values), axis=None, initial=0.0)) / _FULL_SCALE or 1.0
    return {"step": step, "values": _pack(np.nan_to_num(np.rint(values / step), nan=_NO_SAMPLE), "<i2")}


def _envelope(samples: NDArray[np.float32], size: int) -> dict[str, Any]:
    """The lowest and highest of each ``size`` samples, in turn."""
    starts = np.arange(0, len(samples), size)
    return quantised(np.column_stack([np.fmin.reduceat(samples, starts), np.fmax.reduceat(samples, starts)]))


def _excerpts(band: Band, quality: Quality, most: int) -> NDArray[np.intp]:
    """Rows of start and end: everything, or half evenly spaced and half about the least confident spikes."""
    size = round(_TILE_S * band.fs)
    n_tiles, allowed = -(-len(band.signal) // size), most // size
    chosen = np.full(n_tiles, n_tiles <= allowed)
    if not chosen.all():
        starts = np.linspace(0, n_tiles - _EXCERPT_TILES, allowed // (2 * _EXCERPT_TILES)).astype(int)
        chosen[starts[:, None] + np.arange(_EXCERPT_TILES)] = True
        lowest = np.ones(n_tiles)
        for times_s, confidence in zip(quality.times_s, quality.confidence, strict=True):
            np.fmin.at(lowest, (times_s * band.fs / size).astype(int), confidence)
        chosen[np.argsort(lowest + 2.0 * chosen, kind="stable")[: allowed - chosen.sum()]] = True
    # The margin keeps whole a spike at the edge of its tile.
    margin = round((0.05 if band.filter.surface else 0.02) * band.fs)
    return np.clip(stretches(chosen) * size + [-margin, margin], 0, len(band.signal))


def _support(waveform: Array, spare: float, margin: int) -> range:
    """The samples that hold all but a share of the energy on either side."""
    energy = np.cumsum(waveform**2)
    first, last = np.searchsorted(energy, [spare * energy[-1], (1.0 - spare) * energy[-1]]).tolist()
    return range(max(first - margin, 0), min(last + margin + 1, len(waveform)))


def peeled(band: Band, unit: int, times_s: Array, shown: range) -> tuple[Array, Array]:
    """Some of a unit's spikes on its template's samples, with the other units taken out; and their times."""
    chosen = times_s[evenly(len(times_s), _FOLLOWED)]
    starts = chosen * band.fs - band.leads[unit] + shown.start
    places = np.rint(starts).astype(np.intp)[:, None] + np.arange(-8, len(shown) + 8)
    kept = (places[:, 0] >= 0) & (places[:, -1] < len(band.residual))
    kept[kept] = np.isfinite(band.residual[places[kept]]).all(axis=1)
    around = sliding_window_view(band.residual[places[kept]].astype(np.float64), 17, axis=1)
    rows = np.einsum("stk,sk->st", around, delay_taps(starts[kept] - places[kept, 8], 17))
    return rows + band.waveforms[unit, shown], chosen[kept]


def evenly(total: int, most: int) -> NDArray[np.intp]:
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
        "shapes": quantised(np.array([np.median(spikes[stages == stage], axis=0) for stage in seen])),
    }


def train_data(times_s: Array, confidence: Array, lost_s: Array) -> dict[str, Any]:
    return {
        "times": _pack(times_s, "<f8"),
        "confidence": _pack(np.nan_to_num(np.floor(confidence * 200), nan=_NO_CONFIDENCE), "u1"),
        "active": _pack(np.packbits(is_active(times_s, lost_s), bitorder="little"), "u1"),
    }


def card_data(band: Band, unit: int, spikes: Array, seen_s: Array, duration_s: float) -> dict[str, Any]:
    """A unit on the channel where it is largest, with some `spikes` peeled at the times `seen_s`."""
    waveform, shown = band.waveforms[unit], shown_samples(band, unit)
    return {
        "waveform": quantised(waveform),
        "lead": float(band.leads[unit]),
        "shown": [shown.start, shown.stop],
        "examples": quantised(spikes[evenly(len(spikes), _EXAMPLES)]),
        "course": _over_time(spikes, seen_s, waveform[shown], duration_s),
    }


def shown_samples(band: Band, unit: int) -> range:
    return _support(band.waveforms[unit], 0.005, round(0.0015 * band.fs))


def _force(result: Decomposition) -> dict[str, Any] | None:
    if result.force is None:
        return None
    count = int(np.clip(result.n_samples / result.fs * result.force.fs, 2, _FORCE_POINTS))
    values = result.force.at(result.start_s + np.linspace(0, result.n_samples / result.fs, count))
    return {"name": force_name(result), "values": _pack(values, "<f4")}


def unit_data(result: Decomposition, verdicts: "pd.DataFrame") -> list[dict[str, Any]]:
    """Each unit's verdict, from its row, and its template on all channels, which the page filters itself."""
    return [
        {
            "home": home,
            "doubtful": row["doubtful"] is True,
            "scores": scores_of(row),
            "footprint": quantised(template.T) if result.n_channels > 1 else None,
        }
        for template, home, row in zip(
            result.templates, result.home_channels().tolist(), verdicts.to_dict("records"), strict=True
        )
    ]


def frame_data(result: Decomposition, chosen: Filter, lost_s: Array) -> dict[str, Any]:
    """What holds for all units and channels."""
    return {
        "duration": result.n_samples / result.fs,
        "origin": result.start_s,
        "fs": chosen.fs,
        "surface": chosen.surface,
        "filter": {"taps": _pack(chosen.taps, "<f4"), "factor": chosen.factor, "padding": chosen.padding},
        "cells": cells(result).round(3).tolist(),
        "placed": result.layout_mm is not None,
        "refractory": REFRACTORY_S,
        "lost": lost_s.tolist(),
        "unresolved": (result.unresolved / result.fs).tolist(),
        "moves": [sample / result.fs for sample in result.moves],
        "force": _force(result),
        "channelNames": channel_names(result),
        "channelNumbers": result.file_channels(),
        "names": result.unit_names(),
        "rejected": [decided.mark == REJECTED for decided in result.unit_decisions()],
    }


def envelopes(band: Band, bins: int) -> dict[str, Any]:
    size = max(8, -(-len(band.signal) // bins))
    return {"size": size, "signal": _envelope(band.signal, size), "residual": _envelope(band.residual, size)}


def page_data(result: Decomposition, quality: Quality) -> dict[str, Any]:
    """Of many channels, the page holds the signals of those on which most units are largest."""
    homes, duration_s = result.home_channels(), result.n_samples / result.fs
    counts = np.bincount(homes, minlength=result.n_channels)
    shown = np.argsort(-counts, kind="stable")[:_SHOWN_CHANNELS].tolist()
    share = len(shown) ** -0.5  # so that the page grows more slowly than the channels
    units = [
        train_data(quality.times_s[unit], quality.confidence[unit], quality.lost_s) | own
        for unit, own in enumerate(unit_data(result, quality.units))
    ]
    channels, chosen = [], choose_filter(result)
    for channel in sorted({*shown, *homes.tolist()}):
        band = band_view(result.channel(channel), quality.times_s, quality.lost_s, chosen)
        for unit in np.flatnonzero(homes == channel).tolist():
            spikes, seen_s = peeled(band, unit, quality.times_s[unit], shown_samples(band, unit))
            units[unit] |= card_data(band, unit, spikes, seen_s, duration_s)
        if channel in shown:
            spans = _excerpts(band, quality, round(MAX_SAMPLES * share)).tolist()
            excerpts = [{"start": start} | quantised(band.signal[start:end]) for start, end in spans]
            channels.append(
                {"index": channel, "excerpts": excerpts, "envelope": envelopes(band, round(MAX_BINS * share))}
            )
    return frame_data(result, chosen, quality.lost_s) | {
        "units": units,
        "channels": channels,
        "first": shown[0],
    }
