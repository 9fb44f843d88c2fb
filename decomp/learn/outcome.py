"""What the learner hands on: templates at the signal's scale, their trains, and what is no unit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioning
from decomp.data.rhythm import is_clockwork
from decomp.data.signals import anchors_of, pieces, sizes_of
from decomp.data.templates import Templates
from decomp.data.waveforms import Refit, as_events

Array = NDArray[np.float64]


class Found(NamedTuple):
    waveform: Array  # empty for a unit that was given
    times: Array  # of its anchor, in samples of the input


class Learnt(NamedTuple):
    templates: Templates  # the given ones, then the learnt ones from small to large
    trains: list[Array] | None  # None if the signal was too short or too flat to learn from
    warnings: list[str]
    background: int  # potentials that recur, but that could not be sorted into single units


def _stimulus(times_s: Array) -> str:
    return (
        f"A stimulus artefact, or another machine's pulse, comes {len(times_s)} times at "
        f"{1.0 / np.median(np.diff(times_s)):.4g} Hz, from {times_s[0]:.3f} to {times_s[-1]:.3f} s. "
        "It is left out of the units."
    )


def collect(
    signal: Array,
    conditioning: Conditioning,
    given: Templates,
    units: list[Found],
    warnings: list[str],
    background: int,
) -> Learnt:
    others = [unit for unit in units[len(given) :] if len(unit.times) and np.ptp(unit.waveform) > 0]
    stimuli = [
        _stimulus(unit.times / conditioning.fs)
        for unit in others
        if is_clockwork(unit.times / conditioning.fs)
    ]
    learnt = sorted(
        (unit for unit in others if not is_clockwork(unit.times / conditioning.fs)),
        key=lambda unit: sizes_of(unit.waveform[None]).max(),
    )
    waveforms = [*given.waveforms, *(unit.waveform for unit in learnt)]
    length = max(map(len, waveforms), default=0)
    rows = np.reshape(
        [np.pad(row, [(0, length - len(row)), (0, 0)][: row.ndim], mode="edge") for row in waveforms],
        (len(waveforms), length, *signal.shape[1:]),
    )
    anchors = np.array([*given.anchors, *(anchors_of(unit.waveform[None])[0] for unit in learnt)], np.int64)
    trains = [unit.times for unit in (*units[: len(given)], *learnt)]
    if len(given):
        refit, own = Refit(Templates(rows, anchors)), given.waveforms.shape[1]
        events, start = as_events(trains), 0
        for part in pieces(signal):
            refit.add(part, events - [0, start], conditioning.rails)
            start += len(part)
        rows[: len(given), :own] = refit.waveforms()[: len(given), :own]
    return Learnt(Templates(rows, anchors), trains, [*warnings, *stimuli], background)
