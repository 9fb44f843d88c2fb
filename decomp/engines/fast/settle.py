"""The work between blocks: widen the beam over trouble, merge paths, and settle spikes."""

from typing import Any

import numpy as np

from decomp.condition import MISSING
from decomp.data.jit import inlined, kernel
from decomp.engines.fast.adapt import learn, note_timing, timing_error, track_noise
from decomp.engines.fast.firing import forget_clutter, record_clutter, record_interval
from decomp.engines.fast.search import prune, window
from decomp.engines.fast.simd import LANES, load, store, total
from decomp.engines.fast.state import HEAD, IMPOSSIBLE, QUEUE, ROW, born_of, column_of, onset_of

_CLUTTER_NATS = 10.0  # for each step in size: clutter may be a superposition that was not resolved
_OVERDRAFT_MEMORY_S = 0.05
_MIX = 0x2545F4914F6CDD1D
# The newest samples may hold the head of a spike that has yet to fork, so the check stays behind them.
CHECK_DELAY = LANES


@kernel
def surprise(m: Any, path: Any) -> Any:
    """How poorly a path explains the last samples, in nats: its misfit and its spikes' improbability."""
    end = m.now - CHECK_DELAY
    squares = np.float32(0.0)
    for half in range(2):
        residual, variance = window(m, path, end - half * LANES)
        squares += total(residual * residual / variance)
    nats = 0.5 * (squares - 2 * LANES)
    for j in range(path.count):
        spike = path.spikes[j]
        column = column_of(spike)
        if born_of(spike) <= end and onset_of(spike) + m.core[column] > end - 2 * LANES:
            nats -= m.prior[column]
            if m.unit[column] >= m.n_units:
                nats += _CLUTTER_NATS * (column - m.n_units + 0.5)
    return nats


@kernel
def rewind(m: Any, paths: Any) -> None:
    """Go back to the last settled sample, to search from there with the next wider beam."""
    m.level += 1
    m.reach = m.admit[m.level]
    m.level_until = max(m.level_until, m.now + LANES)
    m.now, m.alive = m.settled, 1
    paths[0].score, paths[0].count = 0.0, 0


@inlined
def _hash(value: int) -> int:
    value *= _MIX
    return (value ^ (value >> 29)) * _MIX


@inlined
def _fired(m: Any, path: Any) -> int:
    key = 0
    for j in range(path.count):
        unit = m.unit[column_of(path.spikes[j])]
        key += _hash(unit + 1) if unit < m.n_units else 0
    return key


@kernel
def merge(m: Any, paths: Any, table: Any) -> None:
    """Of paths with the same waveforms in progress, keep the best, as the Viterbi algorithm does.

    A close rival that fired other units stays too: their next spikes may yet speak for it.
    """
    size = 4
    while size < 2 * m.alive:
        size *= 2
    for k in range(size):
        table[k] = -1
    for p in range(m.alive):
        path, key = paths[p], 0
        for j in range(path.count):
            spike = path.spikes[j]
            if m.now - onset_of(spike) < m.core[column_of(spike)]:
                key += _hash(spike)
        path.key, slot = key, (key >> 32) & (size - 1)
        while table[slot] >= 0 and paths[table[slot]].key != key:
            slot = (slot + 1) & (size - 1)
        if table[slot] < 0:
            table[slot] = p
            continue
        winner, loser = paths[table[slot]], path
        if loser.score > winner.score:
            winner, loser, table[slot] = loser, winner, p
        if winner.score - loser.score > m.merge_nats or _fired(m, winner) == _fired(m, loser):
            loser.score = IMPOSSIBLE
    m.floor = 0.5 * IMPOSSIBLE
    prune(m, paths)


@kernel
def horizon(m: Any, paths: Any) -> int:
    """The last sample up to which every path agrees and the best one has been checked, within the lag."""
    best, limit = paths[0], m.now - m.guard
    for j in range(best.count):
        spike = best.spikes[j]
        if onset_of(spike) + m.core[column_of(spike)] > m.now - CHECK_DELAY:
            limit = min(limit, born_of(spike) - 1)
    for p in range(1, m.alive):
        path, j = paths[p], 0
        while j < min(path.count, best.count) and path.spikes[j] == best.spikes[j]:
            j += 1
        if j < path.count:
            limit = min(limit, born_of(path.spikes[j]) - 1)
        if j < best.count:
            limit = min(limit, born_of(best.spikes[j]) - 1)
    if best.count > len(best.spikes) // 2:
        limit = max(limit, born_of(best.spikes[0]))
    return max(limit, m.now - m.max_lag, m.settled)


@kernel
def _subtract(m: Any, spike: int) -> None:
    column = column_of(spike)
    row, start = column * ROW + HEAD, onset_of(spike) - m.origin
    for k in range(0, m.length[column], LANES):
        mean, spread = load(m.mean, row + k), load(m.spread, row + k)
        store(m.residual, start + k, load(m.residual, start + k) - mean)
        store(m.claimed, start + k, load(m.claimed, start + k) + mean * mean)
        store(m.variance, start + k, load(m.variance, start + k) + spread)
        if m.unit[column] >= m.n_units:
            store(m.clutter, start + k, load(m.clutter, start + k) + spread)


@kernel
def _keep_agreeing(m: Any, paths: Any, count: int, until: int) -> None:
    """Drop the paths that differ from the best up to ``until``, and the settled spikes from the rest."""
    best = paths[0]
    for p in range(m.alive - 1, -1, -1):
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
    m.floor = 0.5 * IMPOSSIBLE
    prune(m, paths)


@kernel
def settle(m: Any, units: Any, paths: Any, until: int, events: Any, n_events: int) -> int:
    """Add the best path's spikes up to ``until`` to the rows of unit and onset; return their number."""
    best, count = paths[0], 0
    while count < best.count and born_of(best.spikes[count]) <= until:
        _subtract(m, best.spikes[count])
        count += 1
    for j in range(count):
        spike = best.spikes[j]
        column, onset = column_of(spike), onset_of(spike)
        if m.unit[column] >= m.n_units:
            record_clutter(m, column)
            continue
        unit = units[m.unit[column]]
        if m.doubt[onset + unit.anchor - m.origin] > 0.5 * MISSING:
            continue
        if m.adapt_laws and m.overdraft <= 0:
            record_interval(m, unit, (born_of(spike) - unit.fired) / m.fs)
        unit.fired = born_of(spike)
        offset = m.shift[column] + timing_error(m, unit, onset, until + LANES)
        if unit.phases > 1 and m.adapt_variance:
            note_timing(m, units, abs(offset - round(offset)))
        events[n_events, 0] = m.unit[column]
        events[n_events, 1] = onset + offset
        n_events += 1
        if m.queued - m.learnt < QUEUE and m.overdraft <= 0:
            m.queue[m.queued % QUEUE] = spike
            m.queued += 1
    if count or m.alive > 1:
        _keep_agreeing(m, paths, count, until)
    forget_clutter(m, until - m.settled)
    m.settled = until
    return n_events


@kernel
def adapt(m: Any, units: Any) -> None:
    """Learn from the stretch that no unsettled spike can still reach back into."""
    final = m.settled - HEAD
    while m.learnt < m.queued:
        spike = m.queue[m.learnt % QUEUE]
        if onset_of(spike) + m.length[column_of(spike)] > final:
            break
        learn(m, units, spike)
        m.learnt += 1
    while m.noise_tracked + LANES <= final:
        if m.adapt_variance:
            track_noise(m)
        claimed = total(load(m.claimed, m.noise_tracked - m.origin))
        m.overdraft += (claimed - LANES * m.overdraft) / (_OVERDRAFT_MEMORY_S * m.fs)
        m.noise_tracked += LANES
