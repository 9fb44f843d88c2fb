"""The learning loop on many channels: propose, decode, refit, revise."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioning
from decomp.data.axes import partitions
from decomp.data.rhythm import locked
from decomp.data.templates import MAX_UNITS
from decomp.data.waveforms import add_train, train_sum
from decomp.data.windows import cut, smooth
from decomp.engines.pursuit.bank import Bank
from decomp.engines.pursuit.mixture import CENTRE, LENGTH, Mixture, Source, given_source
from decomp.learn.block import STEADY_NATS, union
from decomp.learn.linear import find_trains
from decomp.learn.objective import LOST_NATS
from decomp.learn.single import BROKEN, PART
from decomp.learn.study import LATER_ROUNDS, Start, Studied, Train
from decomp.learn.unit import Shape, known_shape

Array = NDArray[np.float64]
Floats = NDArray[np.float32]

_ROUNDS = 9  # at most, on the first block
_BATCHES = 4  # of linear filters in a round; what each finds is peeled off before the next
# The filters are started behind a gentler whitening than the search has, so that they do not chase noise.
_VARYING, _FLOOR = 0.03, 0.1
_HIGH = 4.5  # SDs of a filter's output, that peaks with no rhythm must reach; noise gives 3.3
_CLEAR_NATS = 10.0  # of rhythm, that chance does not give
_FEWEST = 8  # spikes; fewer can be alike by chance
_FAINT = 40.0  # whitened energy: with less, a source needs rhythm to stay
_DISTINCT = 150.0  # with more, it needs none to be a unit
# Correlations: from which two templates may be one unit's; and over which the trains need show ever less.
_ALIKE, _SAME = 0.5, (0.88, 0.98)
_SHORT_S, _MIXED = 0.03, 0.03  # A train with more than this share of shorter intervals may be a mixture.
_WEIGHT = 2.0  # spikes that a template from elsewhere counts for
_PROGRESS, _PATIENCE = 1.01, 2  # Rounds may gain less than this in rhythm, so many times running.


def _is_part(mixture: Mixture, times: Array, others: list[Source]) -> bool:
    """Whether many spikes keep one lag from another source's: they are its own, or how it varies."""
    excess = [locked(other.times / mixture.fs, times / mixture.fs).excess for other in others]
    # The outliers of several large units can pass for one shape, but that has no rhythm.
    pooled = max(excess, default=0) if mixture.rhythm(times).nats > _CLEAR_NATS else 1.5 * sum(excess)
    return pooled > PART * len(times)


def add(mixture: Mixture, tried: NDArray[np.bool_], done: Callable[[float], None]) -> None:
    """Make sources of the trains that linear filters find in the residual."""
    residual = mixture.steadied(mixture.behind(mixture.whitener(_VARYING, _FLOOR)))
    for batch in range(_BATCHES):
        count = len(mixture.sources)
        for height, times in find_trains(residual, mixture.fs, tried):
            shown = height > _HIGH or mixture.rhythm(times).nats > _CLEAR_NATS
            if shown:
                add_train(residual, times - CENTRE, train_sum(residual, times - CENTRE, LENGTH) / -len(times))
                if (
                    len(times) >= _FEWEST
                    and len(mixture.sources) < MAX_UNITS
                    and not _is_part(mixture, times, mixture.sources)
                ):
                    mixture.fit(times)
        done((batch + 1) / _BATCHES)
        if len(mixture.sources) == count and batch:
            return


def merge(mixture: Mixture, bank: Bank) -> set[Source]:
    """Join like sources whose trains make one. Returns those that took part."""
    (likeness, lags), sources, used = bank.likeness(), list(mixture.sources), set[Source]()
    pairs = [pair for pair in itertools.combinations(range(len(sources)), 2) if likeness[pair] > _ALIKE]
    for pair in sorted(pairs, key=lambda pair: -likeness[pair]):
        i, j = sorted(pair, key=lambda k: (sources[k].name < 0, -len(sources[k].times)))
        a, b = sources[i], sources[j]
        if b.name >= 0 or a not in mixture.sources or b not in mixture.sources:
            continue
        times = union(a.times, b.times - lags[i, j], mixture.fs)
        gain = mixture.rhythm(times).nats - mixture.rhythm(a.times).nats - mixture.rhythm(b.times).nats
        spared = 2 * _CLEAR_NATS + LOST_NATS * min(len(a.times), len(b.times))
        if gain > _CLEAR_NATS - np.interp(likeness[pair], _SAME, [0.0, spared]):
            mixture.lift(b)
            mixture.move(a, times)
            used |= {a, b}
    return used


def split(mixture: Mixture, source: Source, bank: Bank, residual: Floats) -> bool:
    """Part a source whose train has too many short intervals, if its spikes have two shapes."""
    times, white = source.times, source.white
    if len(times) < 3 * _FEWEST or np.mean(np.diff(times) < _SHORT_S * mixture.fs) < _MIXED:
        return False
    core = white[bank.centre - bank.bin : bank.centre + bank.bin]
    deviations = cut(residual.ravel(), times - bank.bin, len(core), core.shape[1])
    envelope = np.sqrt(smooth(core.ravel().astype(np.float64) ** 2, 7, core.shape[1]))
    deviations *= np.minimum(envelope / (0.7 * np.quantile(envelope, 0.9) + 1e-30), 1.0)
    whole = mixture.rhythm(times).nats
    sides = list(partitions(deviations, np.gradient(core.astype(np.float64), axis=0).ravel()))
    nats = [mixture.rhythm(times[side]).nats + mixture.rhythm(times[~side]).nats for side in sides]
    # Any halving of a mixture halves its short intervals.
    least = max(whole + LOST_NATS * len(times), 0.45 * whole) + _CLEAR_NATS
    if max(nats, default=least) <= least or len(mixture.sources) == MAX_UNITS:
        return False
    side = sides[np.argmax(nats)]
    mixture.move(source, times[~side])
    mixture.put(Source(source.template, source.centre, times[side], white=white))
    return True


def drop(mixture: Mixture) -> None:
    """Take away the sources that are too rare or too faint to show, and the parts of larger ones."""
    kept = [source for source in mixture.sources if source.name >= 0]
    for source in sorted(mixture.sources, key=lambda source: -source.energy * len(source.times)):
        if source.name < 0:
            faint = source.energy < _FAINT and mixture.rhythm(source.times).nats < _CLEAR_NATS
            if faint or len(source.times) < _FEWEST or _is_part(mixture, source.times, kept):
                mixture.lift(source)
            else:
                kept.append(source)


def _recentre(mixture: Mixture, source: Source, bank: Bank) -> None:
    """Keep a new source's times on the peak of its whitened energy, where the search looks for it."""
    lag = int(smooth(np.sum(source.white**2, axis=1, dtype=np.float64), bank.bin | 1).argmax()) - bank.centre
    if source.name < 0 and abs(lag) > bank.bin // 4:
        mixture.lift(source)
        source.times, source.template = source.times + lag, np.roll(source.template, -lag, axis=0)
        source.white = np.roll(source.white, -lag, axis=0)
        mixture.put(source)


def revise(mixture: Mixture, *, growing: bool) -> None:
    """Decode, mend the set of sources, and fit their templates again."""
    if not mixture.sources:
        return
    bank, taps = mixture.decode()
    residual = mixture.behind(taps) if growing else None
    merged = merge(mixture, bank)
    drop(mixture)
    for source in list(mixture.sources):
        if source in merged or residual is None or not split(mixture, source, bank, residual):
            _recentre(mixture, source, bank)
    for source in mixture.sources:
        mixture.refit(source)


def is_single(mixture: Mixture, source: Source) -> bool:
    """A unit is shown by its rhythm, or by a distinct shape and a refractory period."""
    nats = mixture.rhythm(source.times).nats
    return nats > STEADY_NATS / 2 * len(source.times) or (
        source.energy > _DISTINCT and nats > -BROKEN * len(source.times)
    )


def _mixture(rows: Floats, start: Start, trains: Iterable[Train], each: Any = map) -> Mixture:
    mixture = Mixture(rows, start.conditioning, each)
    for shape, times, name, _ in trains:
        template = shape.mean.reshape(-1, shape.channels).astype(np.float32)
        mixture.put(Source(template, -shape.first, times, name, _WEIGHT))
    return mixture


def _shape(source: Source) -> Shape:
    mean = source.template.ravel().astype(np.float64)
    return replace(
        known_shape(mean, -source.centre, mean[:0], source.template.shape[1]), count=len(source.times)
    )


def _trains(mixture: Mixture) -> list[Train]:
    sources = sorted(mixture.sources, key=lambda source: -source.energy)
    return [
        Train(_shape(source), source.times, source.name, is_single(mixture, source)) for source in sources
    ]


def given_shape(conditioning: Conditioning, waveform: Array, anchor: int) -> tuple[Shape, float]:
    source, offset = given_source(conditioning, waveform, anchor)
    return _shape(source), offset


def study(rows: Floats, signal: Array, start: Start, done: Callable[[float], None], each: Any) -> Studied:
    """Add sources for some rounds, or until the trains gain no more rhythm; then let them settle."""
    known = (Train(shape, np.empty(0), name) for name, shape in enumerate(start.shapes))
    rounds = (_ROUNDS if start.first else LATER_ROUNDS) * start.growing
    mixture, best, steps = _mixture(rows, start, known, each), 0.0, rounds + start.passes + 2
    if not mixture.residual.any():
        return Studied([], start)
    tried, stalled = np.zeros(len(mixture.residual), bool), 0
    revise(mixture, growing=False)
    for k in range(rounds):
        add(mixture, tried, lambda share: done((k + 1 + 0.7 * share) / steps))  # noqa: B023
        revise(mixture, growing=True)
        nats = sum(max(mixture.rhythm(source.times).nats, 0.0) for source in mixture.sources)
        best, stalled = max(best, nats), (stalled + 1) * (nats <= _PROGRESS * best)
        if stalled == _PATIENCE:
            break
    for k in range(rounds + 1, steps):
        done(k / steps)
        revise(mixture, growing=False)
    return Studied(_trains(mixture), start._replace(first=start.first and not mixture.sources))


def revisit(rows: Floats, studied: Studied, new: dict[int, Shape]) -> list[Train]:
    """Decode a block again, beside some `new` units."""
    trains = [*studied.trains, *(Train(shape, np.empty(0), name) for name, shape in new.items())]
    mixture = _mixture(rows, studied.start, trains)
    for _ in range(2):
        revise(mixture, growing=False)
    return [train._replace(single=False) for train in _trains(mixture)]
