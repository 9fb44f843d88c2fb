"""The compiled entry point of the fast engine."""

import numpy as np
from numpy.typing import NDArray

from decomp.data.jit import entry, kernel
from decomp.engines.fast.adapt import learn
from decomp.engines.fast.background import track
from decomp.engines.fast.columns import refresh
from decomp.engines.fast.firing import score_survival, set_priors, tabulate
from decomp.engines.fast.records import Singles, copy, pointer_to
from decomp.engines.fast.search import step
from decomp.engines.fast.settle import begin, horizon, merge, rewind, settle, surprise
from decomp.engines.fast.simd import LANES, load, splat, store
from decomp.engines.fast.state import (
    BLOCK,
    BUFFER,
    EVENTS,
    HEAD,
    QUEUE,
    ROW,
    State,
    channels_of,
    column_at,
    live_columns,
    onset_of,
    value_of,
)

BEGIN, TUNE, DECODE, FINISH = range(4)
_EFFORT_MEMORY_S = 2.0


@kernel
def _slide(values: Singles, start: int, size: int) -> None:
    """Move the second half of a buffer onto the first."""
    for k in range(start, start + size, LANES):
        store(values, k, load(values, k + size))
        store(values, k + size, splat(0.0))


@kernel
def _receive(state: State, rows: NDArray[np.float32], first: int) -> None:
    """Take in one sample: a row for each channel, from the `first` on."""
    trace, pool, channels = state.trace, state.pool, channels_of(state)
    if trace.received - trace.origin > BUFFER - ROW - HEAD:
        shift = BUFFER // 2
        _slide(pool, trace.residual, shift * channels)
        _slide(pool, trace.variance, shift * channels)
        _slide(trace.sample_variance, 0, shift)
        trace.origin += shift
    trace.received += 1
    at, least = value_of(state, trace.received), rows[first, 1]
    for channel in range(channels):
        pool[trace.residual + at + channel] += rows[first + channel, 0]
        pool[trace.variance + at + channel] += rows[first + channel, 1]
        least = min(least, rows[first + channel, 1])
    trace.sample_variance[trace.received - trace.origin] = least


@kernel
def _adapt(state: State) -> None:
    """Learn from the stretch that no unsettled spike can still reach back into."""
    final, queue, rules = state.beam.settled - HEAD, state.queue, state.rules
    while queue.learnt < queue.queued:
        spike = queue.spikes[queue.learnt % QUEUE]
        if onset_of(spike) + column_at(state, spike).length > final:
            break
        if rules.adapt_templates or rules.adapt_variance:
            learn(state)
        queue.learnt += 1
    while state.noise.tracked + LANES <= final:
        if rules.adapt_noise:
            track(state)
        state.noise.tracked += LANES


@kernel
def _end_block(state: State) -> None:
    beam, rules = state.beam, state.rules
    beam.effort += BLOCK * beam.alive * (2.0 + live_columns(state.heads) / LANES) / _EFFORT_MEMORY_S
    score_survival(state)
    if beam.alive > 1 and rules.merge_nats >= 0:
        merge(state)
    nats = surprise(state)
    if nats > beam.width.alarm and beam.level < rules.levels - 1 and beam.effort < rules.budget[beam.level]:
        rewind(state)
    else:
        settle(state, horizon(state))
        _adapt(state)
        if beam.level and beam.now >= beam.level_until and nats < rules.widths[beam.level - 1].alarm:
            beam.level = 0 if nats < rules.widths[0].alarm else beam.level - 1
            copy(rules.widths[beam.level], beam.width)
    set_priors(state)


@kernel
def _tune(state: State) -> None:
    """Work out what follows from the units' templates and laws."""
    for u in range(state.heads.n_units):
        tabulate(state.units[u].law, state.rules.fs)
        refresh(state, state.units[u])
    set_priors(state)


@entry
def run(task: int, states: NDArray[np.void], signal: NDArray[np.float32]) -> tuple[int, int]:
    """Decode rows of value and sample variance until the events are many; return the numbers of both."""
    state: State = pointer_to(states)
    beam, state.n_events = state.beam, 0
    if task == BEGIN:
        begin(state)
    if task <= TUNE:
        _tune(state)
    for k in range(0, len(signal), channels_of(state)):
        if state.n_events > EVENTS // 2:
            return k, state.n_events
        _receive(state, signal, k)
        beam.effort *= 1.0 - 1.0 / (_EFFORT_MEMORY_S * state.rules.fs)
        while beam.now < state.trace.received - LANES * state.rules.ahead:
            beam.now += 1
            step(state)
            if beam.now % BLOCK == 0:
                _end_block(state)
    if task == FINISH:
        settle(state, beam.now)
    return len(signal), state.n_events
