"""The work between blocks: widen the beam over trouble, merge paths, and settle spikes."""

import math

from decomp.condition import MISSING
from decomp.data.jit import inlined, kernel
from decomp.engines.fast.columns import accumulate, refresh
from decomp.engines.fast.firing import record_interval
from decomp.engines.fast.predict import NEGLIGIBLE, predict_modes, unexplained
from decomp.engines.fast.records import copy
from decomp.engines.fast.search import prune
from decomp.engines.fast.simd import LANES, gather, load, splat, store, total
from decomp.engines.fast.state import (
    HEAD,
    IMPOSSIBLE,
    PENDING,
    QUEUE,
    Column,
    Path,
    State,
    Unit,
    born_of,
    channels_of,
    column_at,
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
def surprise(state: State) -> float:
    """How poorly the best path explains the last samples, in nats: its misfit and its events' improbability.

    More channels have more misfit by chance, and leave less doubt about a superposition.
    """
    path, end, channels = state.paths[0], state.beam.now - CHECK_DELAY, channels_of(state)
    nats = 0.5 * (unexplained(state, path, 0) - LANES * channels)
    for j in range(path.count):
        spike = path.spikes[j]
        if born_of(spike) <= end and onset_of(spike) + column_at(state, spike).core > end - 2 * LANES:
            nats -= state.heads.prior[column_of(spike)]
    if path.lasted > end - 2 * LANES:
        if path.loudest > _GIANT * state.heads.largest:
            return 0.0
        nats += _CLUTTER_NATS * math.log(1.0 + path.loudest / state.noise.level) - state.noise.clutter_prior
    return nats / math.sqrt(channels)


@kernel
def begin(state: State) -> None:
    """Make one empty path at the last settled sample. It is in clutter if the residual there is."""
    beam, trace, path, channels = state.beam, state.trace, state.paths[0], channels_of(state)
    copy(state.rules.widths[beam.level], beam.width)
    beam.now, beam.alive, beam.reach = beam.settled, 1, beam.width.admit
    path.score = path.clutter = path.excess = path.ahead = path.loudest = 0.0
    path.count = path.n_slots = path.began = path.lasted = 0
    for channel in range(channels):
        window = path.windows[channel]
        window.clutter = window.tails = 0.0
        for at in (0, LANES):
            start = value_of(state, beam.now - (HEAD - 1) + at) + channel
            store(window.error, at, gather(state.pool, trace.residual + start, channels))
            variances = gather(state.pool, trace.variance + start, channels)
            store(window.variance, at, variances + splat(state.noise.level))
        squares = load(window.error, LANES) * load(window.error, LANES)
        if state.rules.clutter and total(squares / load(window.variance, LANES)) > 5.0 * LANES:
            window.clutter = total(squares) / LANES
            path.clutter += window.clutter / channels
            path.loudest = max(path.loudest, window.clutter)
            for at in (0, LANES):
                store(window.variance, at, load(window.variance, at) + splat(window.clutter))


@kernel
def rewind(state: State) -> None:
    """Go back to the last settled sample, to search from there with the next wider beam."""
    state.beam.level += 1
    state.beam.level_until = max(state.beam.level_until, state.beam.now + LANES)
    begin(state)


@inlined
def _hash(value: int) -> int:
    value *= _MIX
    return (value ^ (value >> 29)) * _MIX >> 8  # so that a sum of them cannot overflow


@inlined
def _fired(state: State, path: Path) -> int:
    key = 0
    for j in range(path.count):
        key += _hash(column_at(state, path.spikes[j]).unit + 1)
    return key


@kernel
def merge(state: State) -> None:
    """Of paths with the same waveforms in progress, keep the best, as the Viterbi algorithm does.

    A close rival that fired other units stays too: their next spikes may yet speak for it.
    """
    beam, table, size = state.beam, state.buckets, 4
    while size < 2 * beam.alive:
        size *= 2
    for k in range(size):
        table[k] = -1
    for p in range(beam.alive):
        path = state.paths[p]
        key = _hash(1) if path.clutter > 0 else 0
        for j in range(path.count):
            spike = path.spikes[j]
            if beam.now - onset_of(spike) < column_at(state, spike).core:
                key += _hash(spike)
        path.key, place = key, (key >> 32) & (size - 1)
        while table[place] >= 0 and state.paths[table[place]].key != key:
            place = (place + 1) & (size - 1)
        if table[place] < 0:
            table[place] = p
            continue
        winner, loser = state.paths[table[place]], path
        if loser.score > winner.score:
            winner, loser, table[place] = loser, winner, p
        is_close = winner.score - loser.score <= state.rules.merge_nats
        if not is_close or _fired(state, winner) == _fired(state, loser):
            loser.score = IMPOSSIBLE
    beam.floor = 0.5 * IMPOSSIBLE
    prune(state)


@kernel
def horizon(state: State) -> int:
    """The last sample up to which every path agrees and the best one has been checked, within the lag."""
    beam, best = state.beam, state.paths[0]
    limit = beam.now - state.rules.guard
    for j in range(best.count):
        spike = best.spikes[j]
        if onset_of(spike) + column_at(state, spike).core > beam.now - CHECK_DELAY:
            limit = min(limit, born_of(spike) - 1)
    for p in range(1, beam.alive):
        path, j = state.paths[p], 0
        while j < min(path.count, best.count) and path.spikes[j] == best.spikes[j]:
            j += 1
        if j < path.count:
            limit = min(limit, born_of(path.spikes[j]) - 1)
        if j < best.count:
            limit = min(limit, born_of(best.spikes[j]) - 1)
    if best.count > PENDING // 2:
        limit = max(limit, born_of(best.spikes[0]))
    return max(limit, beam.now - state.rules.max_lag, beam.settled)


@kernel
def _subtract(state: State, column: Column, spike: int, best: Path, place: int) -> None:
    """Take a spike off the signal, with its modes as the best path has estimated them."""
    pool, start, size = state.pool, value_of(state, onset_of(spike)), column.length * channels_of(state)
    residual, variance = state.trace.residual + start, state.trace.variance + start
    for k in range(0, size, LANES):
        accumulate(state, residual + k, splat(-1.0) * load(pool, column.mean + k))
        accumulate(state, variance + k, load(pool, column.spread + k))
    store(state.queue.modes, place * LANES, splat(0.0))
    for j in range(best.n_slots):
        slot = best.slots[j]
        if slot.spike == spike:
            store(state.queue.modes, place * LANES, load(slot.mean, 0))
            for k in range(size):
                expected, unsure = predict_modes(slot, pool, column.modes + k * LANES)
                pool[residual + k] -= expected
                varying = pool[column.spread + k] - pool[column.rest + k]
                if varying > NEGLIGIBLE * state.noise.level:
                    pool[variance + k] = max(pool[variance + k] - varying + unsure, 0.0)


@kernel
def _timing_error(state: State, unit: Unit, column: Column, place: int, onset: int, end: int) -> float:
    """How much later than its phase a settled spike came: one Gauss-Newton step on the samples to ``end``."""
    trace, pool, start = state.trace, state.pool, value_of(state, onset)
    fit, information = 0.0, 12.0 * live_phases(state.heads, unit) * live_phases(state.heads, unit)
    taken = state.queue.modes[place * LANES + 1]
    for k in range(min(unit.length, end - onset + 1) * channels_of(state)):
        slope, timing = pool[unit.slope + k], pool[column.modes + k * LANES + 1]
        weighted = slope / (state.noise.level + pool[trace.variance + start + k])
        fit -= weighted * (pool[trace.residual + start + k] + taken * timing)
        information += weighted * slope
    return min(max(fit / information, -0.5), 0.5)


@kernel
def _note_timing(state: State, offset: float) -> None:
    """Rest the sub-sample phases while spikes keep to whole samples, as they do in many simulations."""
    heads, was = state.heads, state.heads.on_grid
    heads.scatter += 0.05 * (offset * offset - heads.scatter)
    heads.on_grid = heads.scatter < (2.0 if was else 1.0) * _ON_GRID
    if heads.on_grid != was:
        for u in range(heads.n_units):
            refresh(state, state.units[u])


@kernel
def _keep_agreeing(state: State, count: int, until: int) -> None:
    """Drop the paths that differ from the best up to ``until``, and the settled spikes from the rest."""
    best = state.paths[0]
    for p in range(state.beam.alive - 1, -1, -1):
        path = state.paths[p]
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
            if born_of(path.slots[j].spike) <= until:
                path.n_slots -= 1
                copy(path.slots[path.n_slots], path.slots[j])
    state.beam.floor = 0.5 * IMPOSSIBLE
    prune(state)


@kernel
def settle(state: State, until: int) -> None:
    """Make events of the best path's spikes up to ``until``."""
    best, count, rules, queue = state.paths[0], 0, state.rules, state.queue
    while count < best.count and born_of(best.spikes[count]) <= until:
        spike = best.spikes[count]
        _subtract(state, column_at(state, spike), spike, best, (queue.queued + count) % QUEUE)
        count += 1
    for j in range(count):
        spike, place = best.spikes[j], queue.queued % QUEUE
        queue.spikes[place] = spike
        queue.queued += 1
        column, onset = column_at(state, spike), onset_of(spike)
        unit = state.units[column.unit]
        if state.trace.sample_variance[onset + unit.anchor - state.trace.origin] > 0.5 * MISSING:
            continue
        if rules.adapt_laws:
            faint = unit.energy < _FAINT * state.noise.level
            record_interval(unit.law, (born_of(spike) - unit.law.fired) / rules.fs, rules.fs, faint)
        unit.law.fired = born_of(spike)
        offset = column.shift + _timing_error(state, unit, column, place, onset, until + LANES)
        if unit.phases > 1 and rules.adapt_noise:
            _note_timing(state, abs(offset - round(offset)))
        in_clutter, row = best.lasted >= onset and best.began <= onset + column.core, 3 * state.n_events
        state.events[row], state.events[row + 1] = column.unit, onset + offset
        state.events[row + 2] = best.loudest / state.noise.level if in_clutter else 0.0
        state.n_events += 1
    queue.learnt = max(queue.learnt, queue.queued - QUEUE // 2)
    if count or state.beam.alive > 1:
        _keep_agreeing(state, count, until)
    state.beam.settled = until
