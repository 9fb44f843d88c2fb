"""Each unit's clean MUAP: on the unfiltered signal, over its whole length, without the other units.

All units are fitted together, one after another for a few rounds. A sample weighs less the larger the
residual is about it, so a potential that no unit explains does not enter an average. The baseline is the slow
course of the residual, and then the line through each MUAP's two ends.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.result import Decomposition
from decomp.data.signals import piece
from decomp.data.templates import Templates

Array = NDArray[np.float64]

BEFORE_S, AFTER_S = 0.030, 0.045  # a MUAP's length about its spike's time
_EDGE_S, _LOCAL_S, _DRIFT_S = 0.008, 0.002, 0.1  # of an end; of the residual's power; of the baseline
_STRETCH_S, _MOST_SPIKES, _FEWEST = 20.0, 200, 3
_ROUNDS, _ARRAY_ROUNDS = 5, 2


class Muap(NamedTuple):
    """On the channel where the unit is largest, in the signal's unit."""

    waveform: Array
    lead: int  # the sample of the spike's time
    discharges: NDArray[np.float32]  # consecutive ones, a row for each, without the other units
    error: Array  # the difference between the averages of the odd and the even ones, halved
    clipped: bool


def _levelled(waveform: Array, edge: int) -> Array:
    left, right = np.median(waveform[:edge]), np.median(waveform[-edge:])
    return waveform - left - (right - left) * (np.arange(len(waveform)) - edge / 2) / (len(waveform) - edge)


def _weights(rest: Array, seen: NDArray[np.bool_], fs: float) -> Array:
    """Take the drift off the residual, and weigh each of its samples."""
    from scipy.ndimage import uniform_filter1d

    def mean(values: Array, span_s: float) -> Array:
        size = round(span_s * fs) | 1
        return uniform_filter1d(uniform_filter1d(values, size), size)

    rest[~seen] = 0.0
    rest -= seen * mean(rest, _DRIFT_S) / np.maximum(mean(seen.astype(np.float64), _DRIFT_S), 1e-3)
    power = np.maximum(mean(rest**2, _LOCAL_S), 0.0)
    usual = np.median(power[seen][::7]) or power.mean() or 1.0
    return seen / (1.0 + power / (2.0 * usual))


def _fit(
    part: Decomposition, lost_s: Array, wanted: list[int], rounds: int, surface: bool
) -> dict[int, Muap]:
    """`part` has one channel, and `lost_s` counts from its first sample.

    On the `surface` a template spans its MUAP, so the units that are not wanted need no fitting.
    """
    from decomp.data.waveforms import reconstruct
    from decomp.data.windows import cut, paste

    assert part.signal is not None
    signal, fs = piece(part.signal, 0, part.n_samples), part.fs
    lead, size, edge = round(BEFORE_S * fs), round((BEFORE_S + AFTER_S) * fs) + 1, round(_EDGE_S * fs)
    seen = np.isfinite(signal)
    for start, end in np.rint(lost_s * fs).astype(int).clip(0):
        seen[start:end] = False
    spoilt, starts, shapes = np.r_[0, np.cumsum(~seen)], dict[int, Array](), dict[int, Array]()
    # A template that does not end at zero would leave a step that no window can hold.
    templates = (
        part.templates - np.linspace(part.templates[:, 0], part.templates[:, -1], part.templates.shape[1]).T
    )
    for unit in wanted if surface else range(len(templates)):
        train = part.fine_spikes[unit]
        inside = train[(train > lead + 8) & (train < len(signal) - size + lead - 9)] - lead
        whole = inside[spoilt[inside.astype(int) + size + 8] == spoilt[inside.astype(int) - 8]]
        if len(whole) >= _FEWEST:
            starts[unit] = whole[:_MOST_SPIKES]
            shapes[unit] = np.pad(templates[unit], (lead, size))[part.anchors[unit] :][:size].copy()
    if not starts.keys() & wanted:
        return {}
    rest = signal - reconstruct(len(signal), part.fine_spikes, Templates(templates, part.anchors))
    rest -= np.median(rest[seen][::7])

    def windows(unit: int) -> tuple[Array, Array]:
        every = np.lib.stride_tricks.sliding_window_view(weights, size)
        return cut(rest, starts[unit], size, 1), every[np.rint(starts[unit]).astype(np.intp)]

    for _ in range(rounds):
        weights = _weights(rest, seen, fs)
        for unit, shape in shapes.items():
            left, own = windows(unit)
            change = _levelled(shape + np.einsum("kt,kt->t", left, own) / own.sum(axis=0), edge) - shape
            train = part.fine_spikes[unit]
            paste(rest, train - lead, np.tile(change, (len(train), 1)), -1.0, 1)
            shape += change
    found, railed = {}, np.isin(signal, [signal[seen].min(), signal[seen].max()])
    rails = np.r_[0, np.cumsum(railed[1:] & railed[:-1])]
    for unit in starts.keys() & wanted:
        (left, own), at = windows(unit), starts[unit].astype(np.intp) + lead
        odd, even = (np.sum(left[k::2] * own[k::2], axis=0) / own[k::2].sum(axis=0) for k in (0, 1))
        clipped = bool(np.mean(rails[at + edge // 4] > rails[at - edge // 4]) > 0.5)
        discharges = (left + shapes[unit]).astype(np.float32)
        found[unit] = Muap(shapes[unit], lead, discharges, _levelled(odd - even, edge) / 2, clipped)
    return found


def best_stretches(result: Decomposition, about_s: float) -> dict[tuple[int, int], list[int]]:
    """Cut the signal evenly, and list each unit under the first stretch in which it fires at its best."""
    size = -(-result.n_samples // max(round(result.n_samples / result.fs / about_s), 1)) or 1
    places: dict[tuple[int, int], list[int]] = {}
    for unit, train in enumerate(result.spikes):
        if len(train) and result.signal is not None:
            counts = np.bincount(np.clip(train, 0, result.n_samples - 1).astype(int) // size)
            start = size * int(np.argmax(counts >= min(counts.max(), _MOST_SPIKES / 2)))
            places.setdefault((start, min(start + size, result.n_samples)), []).append(unit)
    return places


def clean_muaps(result: Decomposition, lost_s: Array, surface: bool) -> list[Muap | None]:
    """Each unit in its best 20 s. It needs three discharges."""
    found, homes = dict[int, Muap](), result.home_channels().tolist()
    rounds = _ROUNDS if result.n_channels <= 4 else _ARRAY_ROUNDS
    for (start, end), units in best_stretches(result, _STRETCH_S).items():
        part = result.excerpt(start, end)
        for home in {homes[unit] for unit in units}:
            wanted = [unit for unit in units if homes[unit] == home]
            found |= _fit(part.channel(home), lost_s - start / result.fs, wanted, rounds, surface)
    return [found.get(unit) for unit in range(len(result.spikes))]
