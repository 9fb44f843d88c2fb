"""The compiled entry point of the fast engine."""

from collections.abc import Callable
from typing import Any

from numba import njit

from decomp.data.jit import kernel, sources_digest
from decomp.engines.fast.adapt import refresh, set_head
from decomp.engines.fast.firing import score_survival, set_priors, tabulate
from decomp.engines.fast.search import step
from decomp.engines.fast.settle import adapt, horizon, merge, rewind, settle, surprise
from decomp.engines.fast.simd import LANES
from decomp.engines.fast.state import BLOCK, BUFFER, ROW, live_columns

PREPARE, DECODE, FINISH = range(3)
_EFFORT_MEMORY_S = 2.0
_ALLOWANCE = 1.5  # the most power that the spikes may have, over the signal's


@kernel
def _prepare(m: Any, units: Any) -> None:
    for u in range(m.n_units):
        tabulate(m, units[u])
        refresh(m, units[u])
    for column in range(m.n_units, m.n_units + m.n_clutter):
        set_head(m, column, m.split[column])


@kernel
def _receive(m: Any, value: float, doubt: float) -> None:
    if m.received - m.origin > BUFFER - 2 * ROW:
        shift = BUFFER // 2
        for buffer in (m.residual, m.variance, m.doubt, m.clutter, m.claimed):
            for k in range(shift):
                buffer[k] = buffer[k + shift]
                buffer[k + shift] = 0.0
        m.origin += shift
    m.received += 1
    m.effort *= 1.0 - 1.0 / (_EFFORT_MEMORY_S * m.fs)
    at = m.received - m.origin
    m.residual[at] += value
    m.variance[at] += doubt
    m.claimed[at] -= _ALLOWANCE * (value * value + min(doubt, 1e4))
    m.doubt[at] = doubt


@kernel
def _end_block(m: Any, units: Any, paths: Any, table: Any, events: Any, n_events: int) -> int:
    m.effort += BLOCK * m.alive * (2.0 + live_columns(m) / LANES) / _EFFORT_MEMORY_S
    score_survival(m, units, paths)
    if m.alive > 1 and m.merge_nats >= 0:
        merge(m, paths, table)
    nats = surprise(m, paths[0])
    if m.level < m.levels - 1 and nats > m.alarm[m.level] and m.effort < m.budget[m.level]:
        rewind(m, paths)
    else:
        n_events = settle(m, units, paths, horizon(m, paths), events, n_events)
        adapt(m, units)
        if m.level and m.now >= m.level_until and nats < m.alarm[m.level - 1]:
            m.level = 0 if nats < m.alarm[0] else m.level - 1
    set_priors(m, units)
    return n_events


def _entry(sources: str) -> Callable[..., tuple[int, int]]:
    @njit(cache=True, nogil=True, error_model="numpy")
    def run(
        task: int, model: Any, units: Any, paths: Any, forks: Any, table: Any, signal: Any, events: Any
    ) -> tuple[int, int]:
        """Decode rows of sample and doubt until ``events`` is full; return the rows and events used."""
        m, n_events = model[0], 0 * len(sources)
        if task == PREPARE:
            _prepare(m, units)
            set_priors(m, units)
        for k in range(len(signal)):
            if n_events > len(events) // 2:
                return k, n_events
            _receive(m, signal[k, 0], signal[k, 1])
            while m.now < m.received:
                m.now += 1
                step(m, units, paths, forks)
                if m.now % BLOCK == 0:
                    n_events = _end_block(m, units, paths, table, events, n_events)
        if task == FINISH:
            n_events = settle(m, units, paths, m.now, events, n_events)
        return len(signal), n_events

    return run


run = _entry(sources_digest(__file__, "simd", "state", "search", "settle", "adapt", "firing"))
