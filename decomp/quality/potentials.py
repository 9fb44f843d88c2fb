"""What a clinic measures on each motor unit potential, from the unfiltered signal.

The measures are those of Stålberg et al. (1986), and the jiggle is the CAD of Stålberg and Sonoo (1994). A
clinic sets its limits in µV. Ours are shares of the amplitude, since a file need not give the gain.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.result import Decomposition
from decomp.data.signals import piece
from decomp.data.templates import Templates
from decomp.data.waveforms import reconstruct
from decomp.data.windows import cut, paste

Array = NDArray[np.float64]

_STRETCH_S, _HALF_S, _MOST_SPIKES, _FEWEST = 20.0, 0.025, 150, 3
_ONSET, _TURN = 0.02, 0.04  # of the amplitude: 10 and 20 µV on a usual potential of 500 µV
_ERRORS = 3.0  # of the average; no limit lies under that
_QUIET_S = 0.002  # on the baseline ends a potential; what follows is a satellite
_JIGGLE_S = 0.005


class Potential(NamedTuple):
    amplitude: float = np.nan
    duration_ms: float = np.nan
    area: float = np.nan  # in the signal's unit times ms
    phases: float = np.nan
    turns: float = np.nan
    jiggle_percent: float = np.nan


def _turns(waveform: Array, limit: float) -> int:
    """The changes of direction that lie more than `limit` from the one before and the one after."""
    count, direction, extreme = 0, 0, 0.0
    for value in [*waveform.tolist(), 0.0]:
        if (value - extreme) * direction > 0:
            extreme = value
        elif abs(value - extreme) > limit:
            count, direction, extreme = count + abs(direction), 1 if value > extreme else -1, value
    return count


def describe(spikes: Array, fs: float) -> Potential:
    """Measure the average of a unit's consecutive spikes, each a row about a baseline of zero."""
    mean = np.median(spikes, axis=0)
    steps = np.median(np.abs(np.diff(spikes, axis=0)), axis=0)
    noise = float(np.median(steps))  # most of a window is baseline; for Gaussian noise this is 0.954 SD
    error, peak = _ERRORS * 1.25 * noise / 0.954 / np.sqrt(len(spikes)), int(np.abs(mean).argmax())
    loud = np.flatnonzero(np.abs(mean) > max(_ONSET * np.ptp(mean), error))
    if not len(loud):
        return Potential()
    main = next(
        run for run in np.split(loud, np.flatnonzero(np.diff(loud) > _QUIET_S * fs) + 1) if peak in run
    )
    own = mean[main[0] : main[-1] + 1]
    amplitude = float(max(own.max(), 0.0) - min(own.min(), 0.0))
    limit = max(_TURN * amplitude, min(1.5 * error, 0.4 * amplitude))
    signs = np.sign(own[np.abs(own) > limit])
    near = slice(max(peak - round(_JIGGLE_S * fs / 2), 0), peak + round(_JIGGLE_S * fs / 2) + 1)
    return Potential(
        amplitude,
        1000.0 * len(own) / fs,
        1000.0 * float(np.abs(own).sum()) / fs,
        1.0 + np.count_nonzero(np.diff(signs)),
        _turns(own, limit),
        100.0 * max(float(np.sum(steps[near] - noise)), 0.0) / float(np.abs(mean[near]).sum()),
    )


def _levelled(windows: Array) -> Array:
    """Without the straight line between each window's two ends."""
    edge = windows.shape[1] // 8
    left, right = windows[:, :edge].mean(axis=1), windows[:, -edge:].mean(axis=1)
    ramp = (np.arange(windows.shape[1]) - (edge - 1) / 2) / (windows.shape[1] - edge)
    return windows - left[:, None] - np.outer(right - left, ramp)


def _measure(part: Decomposition, wanted: list[int]) -> dict[int, Potential]:
    """Take the templates off one channel, refit all units in wide windows, and measure some of them."""
    assert part.signal is not None
    signal, half = piece(part.signal, 0, part.n_samples), round(_HALF_S * part.fs)
    rest = signal - reconstruct(len(signal), part.fine_spikes, Templates(part.templates, part.anchors))
    spoilt = np.r_[0, np.cumsum(~np.isfinite(rest))]
    rest[~np.isfinite(rest)] = 0.0
    means, chosen = {}, {}
    for unit, train in enumerate(part.fine_spikes):
        inside = train[(train > half + 8) & (train < len(rest) - half - 9)]
        whole = spoilt[inside.astype(int) + half + 8] == spoilt[inside.astype(int) - half - 8]
        if whole.sum() >= _FEWEST:
            chosen[unit] = inside[whole][:_MOST_SPIKES] - half
            change = np.median(_levelled(cut(rest, chosen[unit][::2], 2 * half + 1, 1)), axis=0)
            paste(rest, train - half, np.tile(change, (len(train), 1)), -1.0, 1)
            means[unit] = change + np.pad(part.templates[unit], half)[part.anchors[unit] :][: 2 * half + 1]
    return {
        unit: describe(_levelled(cut(rest, chosen[unit], 2 * half + 1, 1) + means[unit]), part.fs)
        for unit in wanted
        if unit in chosen
    }


def measure_potentials(result: Decomposition) -> list[Potential]:
    """Each unit on the channel where it is largest, in the first 20 s in which it fires at its best."""
    size, places = round(_STRETCH_S * result.fs), dict[tuple[int, int], list[int]]()
    for unit, (train, home) in enumerate(zip(result.spikes, result.home_channels().tolist(), strict=True)):
        if len(train) and result.signal is not None:
            counts = np.bincount(np.clip(train, 0, None).astype(int) // size)
            places.setdefault(
                (home, int(np.argmax(counts >= min(counts.max(), _MOST_SPIKES / 2)))), []
            ).append(unit)
    found: dict[int, Potential] = {}
    for (home, k), units in places.items():
        found |= _measure(
            result.channel(home).excerpt(k * size, min((k + 1) * size, result.n_samples)), units
        )
    return [found.get(unit, Potential()) for unit in range(len(result.spikes))]
