"""What an edit needs to know of the signal: where a spike fits, how two templates align, how a unit parts."""

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner
from decomp.data.axes import partitions
from decomp.data.history import Entry
from decomp.data.result import Decomposition
from decomp.data.rhythm import rhythm
from decomp.data.signals import by_channel, piece
from decomp.data.templates import Templates
from decomp.data.waveforms import reconstruct
from decomp.data.windows import cut
from decomp.quality.whitened import sites_of

Array = NDArray[np.float64]

_ALIKE, _LEAST_LAG_S = 0.75, 0.0004  # a correlation; a smaller lag is just an error of the anchor
_FIRST_S, _CORE_S, _PIECE_S, _AVERAGED = 0.016, 0.003, 20.0, 300


def _residual(result: Decomposition, start: int, end: int) -> Array:
    """The signal less all spikes, as (samples, channels). It is NaN beyond the recording."""
    assert result.signal is not None
    length, rest = result.templates.shape[1], np.full((end - start, result.n_channels), np.nan)
    rest[max(-start, 0) : result.n_samples - start] = by_channel(piece(result.signal, max(start, 0), end))
    trains = [
        train[slice(*np.searchsorted(train, [start - length, end + length]))] - start
        for train in result.fine_spikes
    ]
    return rest - by_channel(reconstruct(end - start, trains, Templates(result.templates, result.anchors)))


def _levelled(waveform: Array) -> Array:
    edge = max(len(waveform) // 10, 1)
    return waveform - np.linspace(waveform[:edge].mean(axis=0), waveform[-edge:].mean(axis=0), len(waveform))


def _products(longer: Array, shorter: Array) -> Array:
    """Of the two waveforms' steps, at each place of the shorter within the longer."""
    pairs = zip(np.diff(by_channel(longer), axis=0).T, np.diff(by_channel(shorter), axis=0).T, strict=True)
    return np.sum([np.correlate(np.nan_to_num(a), b) for a, b in pairs], axis=0)


def best_sample(result: Decomposition, unit: int | None, sample: int, reach: int) -> int:
    """Where near a sample a unit's template best fits the residual; with no unit, where the signal peaks."""
    if result.signal is None:
        return sample
    if unit is None:
        start = max(sample - reach, 0)
        around = np.nan_to_num(by_channel(piece(result.signal, start, sample + reach + 1)))
        return start + int(np.abs(around - np.median(around, axis=0)).max(axis=1).argmax())
    template, start = result.templates[unit], sample - reach - int(result.anchors[unit])
    fits = _products(_residual(result, start, start + len(template) + 2 * reach), template)
    return int(np.clip(sample - reach + np.argmax(fits), 0, result.n_samples - 1))


def aligned(unit: Entry, other: Entry, fs: float) -> tuple[Array, int]:
    """A unit's template on another's samples, and what its spikes must move by to have that one's anchor."""
    length = len(unit.template)
    padded = np.pad(unit.template, [(length, length), (0, 0)][: unit.template.ndim], mode="edge")
    products = _products(padded, other.template)
    scale = np.sqrt(_products(unit.template, unit.template)[0] * _products(other.template, other.template)[0])
    lag = int(np.argmax(products)) - length + other.anchor - unit.anchor
    lag *= bool(products.max() > _ALIKE * scale and abs(lag) > _LEAST_LAG_S * fs)
    return padded[length + unit.anchor + lag - other.anchor :][:length], lag


def potential(result: Decomposition, sample: int) -> tuple[Array, int]:
    """What the units leave of the signal about a sample, as a template; and its anchor."""
    length = result.templates.shape[1] if len(result.templates) else round(_FIRST_S * result.fs)
    anchor = length // 2
    waveform = _residual(result, sample - anchor, sample - anchor + length)
    if not np.isfinite(waveform).all() or not np.ptp(waveform, axis=0).any():
        raise ValueError(f"There is no whole potential at sample {sample}: the signal ends or is lost there.")
    # Far from the mark, one example holds more of other units than of this one.
    taper = np.clip(2.0 - np.abs(np.arange(length) - anchor) / (1.5 * _CORE_S * result.fs), 0.0, 1.0)
    return (_levelled(waveform) * taper[:, None]).reshape(length, *result.templates.shape[2:]), anchor


def _deviations(result: Decomposition, unit: int) -> tuple[Array, NDArray[np.float32]]:
    """Each spike less the template: whitened, about its peak; and as recorded, on the template's samples."""
    sites, train, length = sites_of(result), result.fine_spikes[unit], result.templates.shape[1]
    if not sites:
        raise ValueError("The signal is flat, so no unit can be split.")
    site = max(sites, key=lambda site: np.count_nonzero((train >= site.start) & (train < site.end)))
    conditioning = site.conditioning
    size, half = round(_PIECE_S * result.fs), round(_CORE_S * result.fs / conditioning.factor)
    margin, white, raw = length + len(conditioning.taps) + round(0.05 * result.fs), [], []
    for k in np.unique(train.clip(0) // size).astype(int).tolist():
        start = k * size - margin
        times, rest = (
            train[train.clip(0) // size == k] - start,
            _residual(result, start, min((k + 1) * size, result.n_samples) + margin),
        )
        values = Conditioner(conditioning).push(rest)[:, 0].astype(np.float64)
        white.append(
            cut(
                values,
                (times + conditioning.delay) / conditioning.factor - half,
                2 * half + 1,
                conditioning.channels,
            )
        )
        raw.append(
            cut(np.nan_to_num(rest).ravel(), times - result.anchors[unit], length, result.n_channels).astype(
                np.float32
            )
        )
    return np.concatenate(white), np.concatenate(raw).reshape(len(train), length, -1)


def halves(result: Decomposition, unit: int) -> tuple[NDArray[np.bool_], list[Array]]:
    """Mark the smaller of the two groups that a unit's spikes form, and give both templates, its own last.

    The shapes and the trains' rhythm choose among the learner's ways to part them.
    """
    (deviations, raw), times_s = _deviations(result, unit), result.fine_spikes[unit] / result.fs
    options = []
    for side in partitions(deviations - np.median(deviations, axis=0), np.zeros(deviations.shape[1]), 1):
        left = sum(np.sum((deviations[half] - deviations[half].mean(axis=0)) ** 2) for half in (side, ~side))
        nats = sum(rhythm(times_s[half]).nats for half in (side, ~side)) - len(side) * np.log(left + 1e-12)
        options.append((nats, side))
    if not options:
        raise ValueError(f"The spikes of unit {unit} are all alike, so it cannot be split.")
    side, template = max(options, key=lambda option: option[0])[1], result.templates[unit]
    some = (raw[half][:: 1 + half.sum() // _AVERAGED] for half in (~side, side))
    changes = (_levelled(np.median(rows - rows.mean(axis=1, keepdims=True), axis=0)) for rows in some)
    return side, [template + change.reshape(template.shape) for change in changes]
