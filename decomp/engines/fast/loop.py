"""The compiled entry point of the fast engine."""

from collections.abc import Callable

import numpy as np
from numba import njit
from numpy.typing import NDArray

from decomp.data.jit import inlined, kernel, sources_digest
from decomp.engines.fast.adapt import learn
from decomp.engines.fast.background import track
from decomp.engines.fast.columns import refresh
from decomp.engines.fast.firing import score_survival, set_priors, tabulate
from decomp.engines.fast.records import Integers, Singles, Table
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
    Trace,
    Unit,
    column_of,
    live_columns,
    onset_of,
)

BEGIN, RETUNE, DECODE, FINISH = range(4)
_EFFORT_MEMORY_S = 2.0


@kernel
def _receive(trace: Trace, value: float, doubt: float) -> None:
    if trace.received - trace.origin > BUFFER - ROW - HEAD:
        shift = BUFFER // 2
        for buffer in (trace.residual, trace.variance, trace.doubt):
            for k in range(shift):
                buffer[k] = buffer[k + shift]
                buffer[k + shift] = 0.0
        trace.origin += shift
    trace.received += 1
    at = trace.received - trace.origin
    trace.residual[at] += value
    trace.variance[at] += doubt
    trace.doubt[at] = doubt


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
            track(state.noise, state.trace, rules.fs)
        state.noise.tracked += LANES


@inlined
def _end_block(
    state: State,
    units: Table[Unit],
    columns: Table[Column],
    paths: Table[Path],
    slots: Table[Slot],
    table: Integers,
    events: NDArray[np.float64],
    n_events: int,
) -> int:
    beam, rules = state.beam, state.rules
    beam.effort += BLOCK * beam.alive * (2.0 + live_columns(state.heads) / LANES) / _EFFORT_MEMORY_S
    score_survival(state, units, columns, paths)
    if beam.alive > 1 and rules.merge_nats >= 0:
        merge(state, columns, paths, slots, table)
    nats = surprise(state, columns, paths[0])
    if (
        beam.level < rules.levels - 1
        and nats > rules.alarm[beam.level]
        and beam.effort < rules.budget[beam.level]
    ):
        rewind(state, paths[0])
    else:
        n_events = settle(
            state, units, columns, paths, slots, horizon(state, columns, paths), events, n_events
        )
        _adapt(state, units, columns)
        if beam.level and beam.now >= beam.level_until and nats < rules.alarm[beam.level - 1]:
            beam.level = 0 if nats < rules.alarm[0] else beam.level - 1
    set_priors(state, units)
    return n_events


def _entry(sources: str) -> Callable[..., tuple[int, int]]:
    @njit(cache=True, nogil=True, error_model="numpy")
    def run(
        task: int,
        states: Table[State],
        units: Table[Unit],
        columns: Table[Column],
        paths: Table[Path],
        slots: Table[Slot],
        forks: Table[Fork],
        table: Integers,
        signal: Singles,
        events: NDArray[np.float64],
    ) -> tuple[int, int]:
        """Decode rows of sample and doubt until ``events`` is full; return the rows and events used."""
        state, n_events = states[0], 0 * len(sources)
        beam = state.beam
        if task == BEGIN:
            begin(state, paths[0])
        if task <= RETUNE:
            for u in range(state.heads.n_units):
                tabulate(units[u].law, state.rules.fs)
                refresh(state, units[u], columns)
            set_priors(state, units)
        for k in range(len(signal)):
            if n_events > len(events) // 2:
                return k, n_events
            _receive(state.trace, signal[k, 0], signal[k, 1])
            beam.effort *= 1.0 - 1.0 / (_EFFORT_MEMORY_S * state.rules.fs)
            while beam.now < state.trace.received - LANES * state.rules.ahead:
                beam.now += 1
                step(state, units, columns, paths, slots, forks)
                if beam.now % BLOCK == 0:
                    n_events = _end_block(state, units, columns, paths, slots, table, events, n_events)
        if task == FINISH:
            n_events = settle(state, units, columns, paths, slots, beam.now, events, n_events)
        return len(signal), n_events

    return run


_KERNELS = ("simd", "state", "predict", "search", "settle", "columns", "adapt", "background", "firing")
run = _entry(sources_digest(__file__, *_KERNELS))
