"""The work between blocks: widen the beam over trouble, merge paths, and settle spikes."""

import math

import numpy as np
from numpy.typing import NDArray

from decomp.condition import MISSING
from decomp.data.jit import inlined, kernel
from decomp.engines.fast.columns import accumulate, refresh
from decomp.engines.fast.firing import record_interval
from decomp.engines.fast.predict import NEGLIGIBLE, copy_slot, unexplained
from decomp.engines.fast.records import Integers, Table, unsigned
from decomp.engines.fast.search import prune
from decomp.engines.fast.simd import LANES, gather, load, splat, store, total
from decomp.engines.fast.state import (
    HEAD,
    IMPOSSIBLE,
    QUEUE,
    SLOTS,
    Column,
    Path,
    Slot,
    State,
    Unit,
    Window,
    born_of,
    channels_of,
    column_of,
    live_phases,
    onset_of,
    value_of,
)

_CLUTTER_NATS = 5.0  # for each e-fold of clutter's variance: it may be a superposition that was not resolved
_GIANT = 2.0  # times the largest unit's peak power: no superposition is that large
_FAINT = 80.0  # a template's energy, in noise variances, under which false spikes are common
_ON_GRID = 0.012  # times that are uniform between samples have a scatter of 1/12
_MIX = 0x2545F4914F6CDD1D
# The newest samples may hold the head of a spike that has yet to fork, so the check stays behind them.
CHECK_DELAY = LANES


@kernel
def surprise(state: State, columns: Table[Column], path: Path, windows: Table[Window]) -> float:
    """How poorly the best path explains the last samples, in nats: its misfit and its events' improbability.

    More channels have more misfit by chance, and leave less doubt about a superposition.
    """
    end, channels = state.beam.now - CHECK_DELAY, channels_of(state)
    nats = 0.5 * (unexplained(state, windows, 0, 0) - LANES * channels)
    for j in range(path.count):
        spike = path.spikes[j]
        if born_of(spike) <= end and onset_of(spike) + columns[column_of(spike)].core > end - 2 * LANES:
            nats -= state.heads.prior[column_of(spike)]
    if path.lasted > end - 2 * LANES:
        if path.loudest > _GIANT * state.heads.largest:
            return 0.0
        nats += _CLUTTER_NATS * math.log(1.0 + path.loudest / state.noise.level) - state.noise.clutter_prior
    return nats / math.sqrt(channels)


@kernel
def begin(state: State, path: Path, windows: Table[Window]) -> None:
    """Make one empty path at the last settled sample. It is in clutter if the residual there is."""
    beam, trace, channels = state.beam, state.trace, channels_of(state)
    beam.now, beam.alive, beam.reach = beam.settled, 1, state.rules.admit[beam.level]
    path.score = path.clutter = path.excess = path.ahead = path.loudest = 0.0
    path.count = path.n_slots = path.began = path.lasted = 0
    for channel in range(channels):
        window = windows[channel]
        window.clutter = window.tails = 0.0
        for at in (0, LANES):
            start = value_of(state, beam.now - (HEAD - 1) + at) + channel
            store(window.error, at, gather(state.pool, trace.residual + start, channels))
            store(
                window.variance,
                at,
                gather(state.pool, trace.variance + start, channels) + splat(state.noise.level),
            )
        squares = load(window.error, LANES) * load(window.error, LANES)
        if state.rules.clutter and total(squares / load(window.variance, LANES)) > 5.0 * LANES:
            window.clutter = total(squares) / LANES
            path.clutter, path.loudest = (
                path.clutter + window.clutter / channels,
                max(path.loudest, window.clutter),
            )
            for at in (0, LANES):
                store(window.variance, at, load(window.variance, at) + splat(window.clutter))


@kernel
def rewind(state: State, path: Path, windows: Table[Window]) -> None:
    """Go back to the last settled sample, to search from there with the next wider beam."""
    state.beam.level += 1
    state.beam.level_until = max(state.beam.level_until, state.beam.now + LANES)
    begin(state, path, windows)


@inlined
def _hash(value: int) -> int:
    value *= _MIX
    return (value ^ (value >> 29)) * _MIX >> 8  # so that a sum of them cannot overflow


@inlined
def _fired(columns: Table[Column], path: Path) -> int:
    key = 0
    for j in range(path.count):
        key += _hash(columns[column_of(path.spikes[j])].unit + 1)
    return key


@kernel
def merge(
    state: State,
    columns: Table[Column],
    paths: Table[Path],
    windows: Table[Window],
    slots: Table[Slot],
    table: Integers,
) -> None:
    """Of paths with the same waveforms in progress, keep the best, as the Viterbi algorithm does.

    A close rival that fired other units stays too: their next spikes may yet speak for it.
    """
    beam, size = state.beam, 4
    while size < 2 * beam.alive:
        size *= 2
    for k in range(size):
        table[k] = -1
    for p in range(beam.alive):
        path = paths[p]
        key = _hash(1) if path.clutter > 0 else 0
        for j in range(path.count):
            spike = path.spikes[j]
            if beam.now - onset_of(spike) < columns[column_of(spike)].core:
                key += _hash(spike)
        path.key, place = key, (key >> 32) & (size - 1)
        while table[place] >= 0 and paths[table[place]].key != key:
            place = (place + 1) & (size - 1)
        if table[place] < 0:
            table[place] = p
            continue
        winner, loser = paths[table[place]], path
        if loser.score > winner.score:
            winner, loser, table[place] = loser, winner, p
        if winner.score - loser.score > state.rules.merge_nats or _fired(columns, winner) == _fired(
            columns, loser
        ):
            loser.score = IMPOSSIBLE
    beam.floor = 0.5 * IMPOSSIBLE
    prune(state, paths, windows, slots)


@kernel
def horizon(state: State, columns: Table[Column], paths: Table[Path]) -> int:
    """The last sample up to which every path agrees and the best one has been checked, within the lag."""
    beam, best = state.beam, paths[0]
    limit = beam.now - state.rules.guard
    for j in range(best.count):
        spike = best.spikes[j]
        if onset_of(spike) + columns[column_of(spike)].core > beam.now - CHECK_DELAY:
            limit = min(limit, born_of(spike) - 1)
    for p in range(1, beam.alive):
        path, j = paths[p], 0
        while j < min(path.count, best.count) and path.spikes[j] == best.spikes[j]:
            j += 1
        if path.began != best.began and max(path.began, best.began) > beam.settled:
            limit = min(limit, max(path.began, best.began) - 1)
        if j < path.count:
            limit = min(limit, born_of(path.spikes[j]) - 1)
        if j < best.count:
            limit = min(limit, born_of(best.spikes[j]) - 1)
    if best.count > len(best.spikes) // 2:
        limit = max(limit, born_of(best.spikes[0]))
    return max(limit, beam.now - state.rules.max_lag, beam.settled)


@kernel
def _subtract(state: State, column: Column, spike: int, best: Path, slots: Table[Slot], lesson: int) -> None:
    """Take a spike off the signal, with its modes as the best path has estimated them."""
    pool, start, size = state.pool, value_of(state, onset_of(spike)), column.length * channels_of(state)
    residual, variance = state.trace.residual + start, state.trace.variance + start
    for k in range(0, size, LANES):
        accumulate(state, residual + k, splat(-1.0) * load(pool, column.mean + k))
        accumulate(state, variance + k, load(pool, column.spread + k))
    store(state.lessons.modes, lesson * LANES, splat(0.0))
    for j in range(best.n_slots):
        slot = slots[j]
        if slot.spike == spike:
            store(state.lessons.modes, lesson * LANES, load(slot.mean, 0))
            for k in range(size):
                at, varying = (
                    column.modes + k * LANES,
                    pool[unsigned(column.spread + k)] - pool[unsigned(column.rest + k)],
                )
                if varying <= NEGLIGIBLE * state.noise.level:
                    pool[unsigned(residual + k)] -= total(load(pool, at) * load(slot.mean, 0))
                    continue
                modes, gain = load(pool, at), splat(0.0)
                for row in range(LANES):
                    gain += load(slot.covariance, row * LANES) * splat(pool[unsigned(at + row)])
                pool[unsigned(residual + k)] -= total(modes * load(slot.mean, 0))
                known = total(modes * modes) - max(total(modes * gain), 0.0)
                pool[unsigned(variance + k)] = max(pool[unsigned(variance + k)] - known, 0.0)


@kernel
def _timing_error(state: State, unit: Unit, column: Column, lesson: int, onset: int, end: int) -> float:
    """How much later than its phase a settled spike came: one Gauss-Newton step on the samples to ``end``."""
    trace, pool, start = state.trace, state.pool, value_of(state, onset)
    fit, information = 0.0, 12.0 * live_phases(state.heads, unit) ** 2
    taken = state.lessons.modes[lesson * LANES + 1]
    for k in range(min(unit.length, end - onset + 1) * channels_of(state)):
        slope, timing = pool[unsigned(unit.slope + k)], pool[unsigned(column.modes + k * LANES + 1)]
        weighted = slope / (state.noise.level + pool[unsigned(trace.variance + start + k)])
        fit -= weighted * (pool[unsigned(trace.residual + start + k)] + taken * timing)
        information += weighted * slope
    return min(max(fit / information, -0.5), 0.5)


@kernel
def _note_timing(state: State, units: Table[Unit], columns: Table[Column], offset: float) -> None:
    """Rest the sub-sample phases while spikes keep to whole samples, as they do in many simulations."""
    heads, was = state.heads, state.heads.on_grid
    heads.scatter += 0.05 * (offset * offset - heads.scatter)
    heads.on_grid = heads.scatter < (2.0 if was else 1.0) * _ON_GRID
    if heads.on_grid != was:
        for u in range(heads.n_units):
            refresh(state, units[u], columns)


@kernel
def _keep_agreeing(
    state: State, paths: Table[Path], windows: Table[Window], slots: Table[Slot], count: int, until: int
) -> None:
    """Drop the paths that differ from the best up to ``until``, and the settled spikes from the rest."""
    best = paths[0]
    for p in range(state.beam.alive - 1, -1, -1):
        path = paths[p]
        same = path.count == count or (path.count > count and born_of(path.spikes[count]) > until)
        for j in range(count):
            same = same and path.spikes[j] == best.spikes[j]
        if not same:
            path.score = IMPOSSIBLE
            continue
        path.count -= count
        for j in range(path.count):
            path.spikes[j] = path.spikes[j + count]
        for j in range(path.n_slots - 1 if count else -1, -1, -1):
            if born_of(slots[p * SLOTS + j].spike) <= until:
                path.n_slots -= 1
                copy_slot(slots[p * SLOTS + path.n_slots], slots[p * SLOTS + j])
    state.beam.floor = 0.5 * IMPOSSIBLE
    prune(state, paths, windows, slots)


@kernel
def settle(
    state: State,
    units: Table[Unit],
    columns: Table[Column],
    paths: Table[Path],
    windows: Table[Window],
    slots: Table[Slot],
    until: int,
    events: NDArray[np.float64],
    n_events: int,
) -> int:
    """Add the best path's spikes up to ``until`` to `events`, and return their number.

    A row holds the unit, the onset, and the variance of any clutter about it, over the noise's.
    """
    best, count, rules, lessons = paths[0], 0, state.rules, state.lessons
    while count < best.count and born_of(best.spikes[count]) <= until:
        spike = best.spikes[count]
        _subtract(state, columns[column_of(spike)], spike, best, slots, (lessons.queued + count) % QUEUE)
        count += 1
    for j in range(count):
        spike, lesson = best.spikes[j], lessons.queued % QUEUE
        lessons.spikes[lesson] = spike
        lessons.queued += 1
        column, onset = columns[column_of(spike)], onset_of(spike)
        unit = units[column.unit]
        if state.trace.doubt[onset + unit.anchor - state.trace.origin] > 0.5 * MISSING:
            continue
        if rules.adapt_laws:
            faint = unit.energy < _FAINT * state.noise.level
            record_interval(unit.law, (born_of(spike) - unit.law.fired) / rules.fs, rules.fs, faint)
        unit.law.fired = born_of(spike)
        offset = column.shift + _timing_error(state, unit, column, lesson, onset, until + LANES)
        if unit.phases > 1 and rules.adapt_noise:
            _note_timing(state, units, columns, abs(offset - round(offset)))
        events[n_events, 0] = column.unit
        events[n_events, 1] = onset + offset
        in_clutter = best.lasted >= onset and best.began <= onset + column.core
        events[n_events, 2] = best.loudest / state.noise.level if in_clutter else 0.0
        n_events += 1
    lessons.learnt = max(lessons.learnt, lessons.queued - QUEUE // 2)
    if count or state.beam.alive > 1:
        _keep_agreeing(state, paths, windows, slots, count, until)
    state.beam.settled = until
    return n_events
