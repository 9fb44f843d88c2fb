"""The recording that some chosen channels become."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data import units
from decomp.data.layout import from_channel_names
from decomp.data.recording import Recording
from decomp.data.signals import LARGE, pieces, release
from decomp.io.channels import Channel, announce, details, rate_of


def assemble(path: Path, offered: Sequence[Channel], places: Sequence[int], fs: float | None) -> Recording:
    chosen = [offered[place] for place in places]
    first, names = chosen[0], tuple(offered[place].name or str(place) for place in places)
    if any(abs((each.fs or 1) / (first.fs or 1) - 1) > 1e-6 for each in chosen):
        raise ValueError(f"Channels that go together must have one rate, but {path} has {details(chosen)}.")
    if len(chosen) == 1:
        signal = first.scaled(np.require(_counts(path, first), np.float64, ["C", "W", "E"]))
    else:
        signal = _view(chosen) if _lie_side_by_side(chosen) else _gathered(path, chosen)
    unit = first.unit if all(units.are_alike(each.unit, first.unit) for each in chosen) else ""
    rate = rate_of(path, first, fs)
    return Recording(
        signal,
        rate,
        unit,
        ", ".join(names),
        first.start_s,
        places[0],
        tuple(places),
        names,
        first.gain,
        layout_mm=_layout(chosen),
        emglab_indices=tuple(each.emglab_index for each in chosen if each.emglab_index is not None),
    )


def _counts(path: Path, channel: Channel) -> NDArray[Any]:
    counts = np.asanyarray(channel.load())
    if not len(counts):
        raise ValueError(f"{path} is empty: it holds no samples.")
    return counts


def _layout(chosen: Sequence[Channel]) -> NDArray[np.float64] | None:
    """Programs write zeros or NaN for positions that they do not know."""
    if not all(each.position_mm for each in chosen):
        return from_channel_names([each.name for each in chosen])
    layout = np.array([(*(each.position_mm or ()), 0.0, 0.0)[:3] for each in chosen], np.float64)
    return (
        layout if np.isfinite(layout).all() and (len(chosen) == 1 or np.ptp(layout, axis=0).any()) else None
    )


def _lie_side_by_side(chosen: Sequence[Channel]) -> bool:
    """Whether the channels are neighbouring columns of one large array, and need no scaling."""
    matrix, column = chosen[0].matrix or (np.empty(0), 0)
    return matrix.nbytes > LARGE and all(
        each.matrix
        and each.matrix[0].__array_interface__ == matrix.__array_interface__
        and each.matrix[1] == column + k
        and (each.gain, each.unit) == (0, chosen[0].unit)
        for k, each in enumerate(chosen)
    )


def _view(chosen: Sequence[Channel]) -> NDArray[Any]:
    assert chosen[0].matrix
    matrix, column = chosen[0].matrix
    return matrix[:, column : column + len(chosen)]


def _room(samples: int, channels: int) -> NDArray[Any]:
    """Room for a signal: in memory, or as single precision in a file that goes when the array does."""
    if 8 * samples * channels <= 4 * LARGE:
        return np.empty((samples, channels))
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, np.float32, "w+", shape=(channels, samples)).T


def _gathered(path: Path, chosen: Sequence[Channel]) -> NDArray[Any]:
    """The channels in the first one's unit and on its clock, with NaN where one has no sample."""
    first, signal = chosen[0], np.empty((0, 0))
    for k, channel in enumerate(chosen):
        counts, at = _counts(path, channel), round((channel.start_s - first.start_s) * (first.fs or 0))
        signal = signal if k else _room(len(counts), len(chosen))
        if max(abs(at), abs(at + len(counts) - len(signal))) > 2 + 0.001 * len(signal):
            announce(
                f"{channel.name or k} does not span the same time as {first.name or 0}, and was fitted to it."
            )
        counts, at = counts[max(-at, 0) : max(len(signal) - at, 0)], min(max(at, 0), len(signal))
        signal[:at, k] = signal[at + len(counts) :, k] = np.nan
        for part in pieces(counts):
            signal[at : at + len(part), k] = channel.scaled(part) * units.conversion(channel.unit, first.unit)
            at += len(part)
        release(signal)
    return signal
