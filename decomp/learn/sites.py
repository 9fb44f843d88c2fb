"""Learn a whole recording: site by site, and at one gain."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from decomp.condition.faults import listed
from decomp.data.conditioning import MANY_CHANNELS
from decomp.data.model import Site
from decomp.data.signals import count_channels, piece
from decomp.data.templates import MAX_UNITS, Templates
from decomp.engines.fast.settings import Settings
from decomp.learn.gain import find_gain
from decomp.learn.outcome import Found, Learnt, Survey, collect
from decomp.learn.recording import survey

Array = NDArray[np.float64]

_MOST_CHANGES = 12  # Each has the signal on its two sides learnt again.
_GAIN = "The gain steps by a factor of {:.2f} at {:.3f} s. The signal after it was divided by that factor."
_MOVE = "The electrode moves to other units at {:.3f} s. New units start there, and no train crosses it."
_DENSE = "The signal is too dense to resolve at {}. Most discharges there are missing from the trains."


def _moved(part: Survey, start: int) -> Survey:
    """On the clock of the whole recording."""
    background = tuple(train + start for train in part.site.background)
    return part._replace(
        site=replace(part.site, start=start, end=start + part.site.end, background=background),
        units=[Found(unit.waveform, unit.times + start) for unit in part.units],
        unresolved=part.unresolved + start,
    )


def _with_artefacts(site: Site, trains: tuple[Array, ...]) -> Site:
    return replace(
        site, artefacts=tuple(train for train in trains if site.start <= np.median(train) < site.end)
    )


def _joined(stretches: NDArray[np.int64]) -> NDArray[np.int64]:
    """Those that touch become one."""
    edges, counts = np.unique(stretches[stretches[:, 1] > stretches[:, 0]], return_counts=True)
    return edges[counts == 1].reshape(-1, 2)


def learn_units(
    signal: Array,
    fs: float,
    given: Templates,
    settings: Settings,
    passes: int,
    done: Callable[[float], None],
    threads: int = 1,
    growing: bool = True,
) -> Learnt:
    """Find the units that `given` lacks, and the spikes of all. `done` is told the share of the work done.

    If not `growing`, only the given units are decoded, which takes an array. Given templates say
    that the recording is of one site and one gain.
    """
    gains, notes = list[tuple[int, float]](), list[str]()

    def undo(at: int, gain: float, end: int) -> None:
        nonlocal signal
        signal = piece(signal, 0, len(signal)).copy()
        signal[at:end] /= gain
        gains.append((at, gain))
        notes.append(_GAIN.format(gain, at / fs))

    few = not len(given) and count_channels(signal) < MANY_CHANNELS
    while few and len(notes) < _MOST_CHANGES and (step := find_gain(signal, fs)):
        undo(*step, len(signal))
    whole, lasting = survey(signal, fs, given, settings, passes, threads, done, growing), list(gains)
    if whole is None:
        return Learnt(given, None, [], signal)
    waiting, parts = [whole], list[Survey]()
    while waiting:
        part = waiting.pop(0)
        if part.change is None or len(notes) == _MOST_CHANGES:
            parts.append(part)
            continue
        start, at, end = part.site.start, part.site.start + part.change.sample, part.site.end
        if gain := part.change.gain:
            undo(at, gain, end)
        else:
            notes.append(_MOVE.format(at / fs))
            gains += [(at, factor) for sample, factor in lasting if sample < at]  # They hold there too.
        for a, b in [(start, end)] if gain else [(at, end), (start, at)]:
            if again := survey(signal[a:b], fs, given, settings, passes, threads):
                waiting.insert(0, _moved(again, a))
    done(1.0)
    if len(unresolved := _joined(np.concatenate([part.unresolved for part in parts]))):
        notes.append(_DENSE.format(listed(unresolved.tolist(), fs)))
    units = sorted(
        (unit for part in parts for unit in part.units[len(given) :]), key=lambda unit: -len(unit.times)
    )
    learnt = collect(signal, whole.site.conditioning, given, [*whole.units[: len(given)], *units][:MAX_UNITS])
    return learnt._replace(
        warnings=[*whole.faults, *notes, *learnt.warnings],
        sites=tuple(_with_artefacts(part.site, learnt.artefacts) for part in parts),
        gains=tuple(sorted(gains)),
        unresolved=unresolved,
    )
