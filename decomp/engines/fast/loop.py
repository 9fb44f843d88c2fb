"""The compiled entry point of the fast engine."""

import numpy as np
from numpy.typing import NDArray

from decomp.data.jit import entry, kernel
from decomp.engines.fast.adapt import learn
from decomp.engines.fast.background import track
from decomp.engines.fast.columns import refresh
from decomp.engines.fast.firing import score_survival, set_priors, tabulate
from decomp.engines.fast.records import Integers, Singles, Table, unsigned
from decomp.engines.fast.search import step
from decomp.engines.fast.settle import begin, horizon, merge, rewind, settle, surprise
from decomp.engines.fast.simd import LANES
from decomp.engines.fast.state import (
    BLOCK,
    BUFFER,
    HEAD,
    QUEUE,
    ROW,
    Column,
    Fork,
    Path,
    Slot,
    State,
    Unit,
    Window,
    channels_of,
    column_of,
    live_columns,
    onset_of,
    value_of,
)

BEGIN, TUNE, DECODE, FINISH = range(4)
_EFFORT_MEMORY_S = 2.0


@kernel
def _receive(state: State, rows: Singles, first: int) -> None:
    """Take in one sample: a row for each channel, from the `first` on."""
    trace, pool, channels = state.trace, state.pool, channels_of(state)
    if trace.received - trace.origin > BUFFER - ROW - HEAD:
        shift = BUFFER // 2
        for start in (trace.residual, trace.variance):
            for k in range(start, start + shift * channels):
                pool[unsigned(k)], pool[unsigned(k + shift * channels)] = (
                    pool[unsigned(k + shift * channels)],
                    0.0,
                )
        for k in range(shift):
            trace.doubt[k], trace.doubt[k + shift] = trace.doubt[k + shift], 0.0
        trace.origin += shift
    trace.received += 1
    at, least = value_of(state, trace.received), rows[first, 1]
    for channel in range(channels):
        pool[unsigned(trace.residual + at + channel)] += rows[first + channel, 0]
        pool[unsigned(trace.variance + at + channel)] += rows[first + channel, 1]
        least = min(least, rows[first + channel, 1])
    trace.doubt[trace.received - trace.origin] = least


@kernel
def _adapt(state: State, units: Table[Unit], columns: Table[Column]) -> None:
    """Learn from the stretch that no unsettled spike can still reach back into."""
    final, lessons, rules = state.beam.settled - HEAD, state.lessons, state.rules
    while lessons.learnt < lessons.queued:
        spike = lessons.spikes[lessons.learnt % QUEUE]
        if onset_of(spike) + columns[column_of(spike)].length > final:
            break
        if rules.adapt_templates or rules.adapt_variance:
            learn(state, units, columns)
        lessons.learnt += 1
    while state.noise.tracked + LANES <= final:
        if rules.adapt_noise:
            track(state)
        state.noise.tracked += LANES


@kernel
def _end_block(
    state: State,
    units: Table[Unit],
    columns: Table[Column],
    paths: Table[Path],
    windows: Table[Window],
    slots: Table[Slot],
    table: Integers,
    events: NDArray[np.float64],
    n_events: int,
) -> int:
    beam, rules = state.beam, state.rules
    beam.effort += BLOCK * beam.alive * (2.0 + live_columns(state.heads) / LANES) / _EFFORT_MEMORY_S
    score_survival(state, units, columns, paths)
    if beam.alive > 1 and rules.merge_nats >= 0:
        merge(state, columns, paths, windows, slots, table)
    nats = surprise(state, columns, paths[0], windows)
    if (
        beam.level < rules.levels - 1
        and nats > rules.alarm[beam.level]
        and beam.effort < rules.budget[beam.level]
    ):
        rewind(state, paths[0], windows)
    else:
        n_events = settle(
            state, units, columns, paths, windows, slots, horizon(state, columns, paths), events, n_events
        )
        _adapt(state, units, columns)
        if beam.level and beam.now >= beam.level_until and nats < rules.alarm[beam.level - 1]:
            beam.level = 0 if nats < rules.alarm[0] else beam.level - 1
    set_priors(state, units)
    return n_events


@kernel
def _tune(state: State, units: Table[Unit], columns: Table[Column]) -> None:
    """Work out what follows from the units' templates and laws."""
    for u in range(state.heads.n_units):
        tabulate(units[u].law, state.rules.fs)
        refresh(state, units[u], columns)
    set_priors(state, units)


@entry
def run(
    task: int,
    states: Table[State],
    units: Table[Unit],
    columns: Table[Column],
    paths: Table[Path],
    windows: Table[Window],
    slots: Table[Slot],
    forks: Table[Fork],
    table: Integers,
    signal: Singles,
    events: NDArray[np.float64],
) -> tuple[int, int]:
    """Decode rows of value and doubt until ``events`` is full; return the rows and events used."""
    state, n_events = states[0], 0
    beam = state.beam
    if task == BEGIN:
        begin(state, paths[0], windows)
    if task <= TUNE:
        _tune(state, units, columns)
    for k in range(0, len(signal), channels_of(state)):
        if n_events > len(events) // 2:
            return k, n_events
        _receive(state, signal, k)
        beam.effort *= 1.0 - 1.0 / (_EFFORT_MEMORY_S * state.rules.fs)
        while beam.now < state.trace.received - LANES * state.rules.ahead:
            beam.now += 1
            step(state, units, columns, paths, windows, slots, forks)
            if beam.now % BLOCK == 0:
                n_events = _end_block(state, units, columns, paths, windows, slots, table, events, n_events)
    if task == FINISH:
        n_events = settle(state, units, columns, paths, windows, slots, beam.now, events, n_events)
    return len(signal), n_events
