"""What the learner hands on: templates at the signal's scale, their trains, and what is no unit."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioning
from decomp.data.model import Site
from decomp.data.rhythm import is_clockwork, rhythm
from decomp.data.signals import anchors_of, by_channel, pieces, sizes_of
from decomp.data.templates import Templates
from decomp.data.waveforms import Refit, as_events
from decomp.learn.block import STEADY_NATS
from decomp.learn.changes import Change

Array = NDArray[np.float64]

_HEART_S, _HEART_HZ = 0.3, 35.0  # its shortest interval; and the highest mean frequency of its wave
_HEART = "The heart (ECG) shows in the signal. It is left out of the units."
_ABRUPT_S, _DWARFS = 0.00031, 2.0  # from a tenth of its peak to most of it; times the largest unit's peak


class Found(NamedTuple):
    waveform: Array  # empty for a unit that was given
    times: Array  # of its anchor, in samples of the input


class Survey(NamedTuple):
    """What the learner makes of a signal that it takes for one site."""

    site: Site
    units: list[Found]
    unresolved: NDArray[np.int64]
    faults: list[str]
    change: Change | None


class Learnt(NamedTuple):
    templates: Templates  # the given ones, then the learnt ones from small to large
    trains: list[Array] | None  # None if the signal was too short or too flat to learn from
    warnings: list[str]
    signal: Array  # at one gain throughout
    sites: tuple[Site, ...] = ()
    gains: tuple[tuple[int, float], ...] = ()
    unresolved: NDArray[np.int64] = np.empty((0, 2), np.int64)
    artefacts: tuple[Array, ...] = ()  # the trains of stimuli and of the heart


def _is_stimulus(unit: Found, others: list[Found], fs: float) -> bool:
    """A machine's pulse comes at a fixed interval. Or else it lacks a neuron's rhythm, dwarfs the units that
    have one, and rises from the baseline at once, which no potential that travels along a fibre does."""

    def is_steady(each: Found) -> bool:
        return rhythm(each.times / fs).nats > STEADY_NATS * len(each.times)

    size = np.abs(by_channel(unit.waveform)).max(axis=1)
    rise_s = (np.argmax(size > 0.8 * size.max()) - np.argmax(size > 0.1 * size.max())) / fs
    if rise_s > _ABRUPT_S or is_steady(unit):
        return is_clockwork(unit.times / fs)
    sizes = [np.abs(other.waveform).max() for other in others if is_steady(other)]
    return is_clockwork(unit.times / fs) or size.max() > _DWARFS * max(sizes, default=np.inf)


def _is_heart(unit: Found, fs: float) -> bool:
    """The heart beats more slowly than a motor unit keeps a rhythm, and its wave is slower than a MUAP."""
    waveform, intervals = by_channel(unit.waveform), np.diff(unit.times) / fs
    hz = np.linalg.norm(np.diff(waveform, axis=0)) / np.linalg.norm(waveform) * fs / (2 * np.pi)
    return bool(len(intervals) and np.median(intervals) > _HEART_S and hz < _HEART_HZ)


def _stimulus(times_s: Array) -> str:
    pace = f"{1.0 / np.median(np.diff(times_s)):.4g} Hz" if is_clockwork(times_s) else "irregular intervals"
    return (
        f"A stimulus artefact, or another machine's pulse, comes {len(times_s)} times at {pace}, "
        f"from {times_s[0]:.3f} to {times_s[-1]:.3f} s. It is left out of the units."
    )


def collect(
    signal: Array,
    conditioning: Conditioning,
    given: Templates,
    units: list[Found],
) -> Learnt:
    others = [unit for unit in units[len(given) :] if len(unit.times) and np.ptp(unit.waveform) > 0]
    hearts = [_is_heart(unit, conditioning.fs) for unit in others]
    artefacts = [unit.times for unit in itertools.compress(others, hearts)]
    others = [unit for unit, heart in zip(others, hearts, strict=True) if not heart]
    machines = [_is_stimulus(unit, others, conditioning.fs) for unit in others]
    stimuli = [_stimulus(unit.times / conditioning.fs) for unit in itertools.compress(others, machines)]
    artefacts += [unit.times for unit in itertools.compress(others, machines)]
    learnt = sorted(
        (unit for unit, machine in zip(others, machines, strict=True) if not machine),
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
    warnings = stimuli + [_HEART] * any(hearts)
    return Learnt(Templates(rows, anchors), trains, warnings, signal, artefacts=tuple(artefacts))
