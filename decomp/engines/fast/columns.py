"""From a unit's template and modes to its columns: each phase, its variances, and where it forks."""

import math

from decomp.data.jit import inlined, kernel
from decomp.engines.fast.records import Singles, single
from decomp.engines.fast.simd import LANES, Lanes, load, splat, store, total
from decomp.engines.fast.state import (
    COLUMNS,
    HEAD,
    MODES,
    TAPS,
    Column,
    Heads,
    Place,
    State,
    Unit,
    channels_of,
    live_phases,
)

_EARLY_NATS = 1.5  # heads with more evidence than this before their last eight samples are scored on sixteen
_CORE_SHARE = 0.97  # of the energy; the rest cannot change which path is best
_MAIN_SHARE = 0.6  # after this much of it, a quiet stretch ends the main part, and a satellite may follow
_WORTH_FILTERING = 4.0  # the modes' energy, in noise variances, under which they just add to the variance
_UNIFORM_SD = 12.0**-0.5  # of a time that may lie anywhere between two phases, in their distance
_WIDEST_HEAD = 1e3  # variances, so that the product of eight stays within a float32


@kernel
def interpolate(state: State, source: Place, taps: Singles, way: int, target: Place, size: int) -> None:
    """Convolve (``way`` -1) or correlate (+1) with an interpolator, whose middle tap has no delay."""
    step = way * channels_of(state)
    for k in range(0, size, LANES):
        value = splat(0.0)
        for j in range(TAPS):
            value += splat(taps[j]) * load(state.pool, source + k + step * (j - TAPS // 2))
        store(state.pool, target + k, value)


@inlined
def power(state: State, at: Place) -> Lanes:
    """The square of a waveform, smoothed so that it does not vanish where the waveform crosses zero."""
    pool, step = state.pool, channels_of(state)
    before, here, after = load(pool, at - step), load(pool, at), load(pool, at + step)
    return splat(0.6) * here * here + splat(0.2) * (before * before + after * after)


@kernel
def dot(state: State, a: Place, b: Place, size: int) -> float:
    products = splat(0.0)
    for k in range(0, size, LANES):
        products += load(state.pool, a + k) * load(state.pool, b + k)
    return total(products)


@inlined
def accumulate(state: State, at: Place, values: Lanes) -> None:
    store(state.pool, at, load(state.pool, at) + values)


@kernel
def _lay_out_head(state: State, column: Column, index: int) -> None:
    heads, pool, channels = state.heads, state.pool, channels_of(state)
    target, after = (index & -LANES) * HEAD * channels + (index & (LANES - 1)), (column.split + 1) * channels
    for half in range(2):
        spreads = splat(0.0)
        for k in range(channels):
            spreads += load(pool, column.spread + after + (half * channels + k) * LANES)
        heads.next_spread[half * COLUMNS + index] = total(spreads)
    for k in range(HEAD * channels):
        pool[heads.next + target + k * LANES] = pool[column.mean + after + k]
    for channel in range(channels):
        for k in range(HEAD):
            to, at = target + (channel * HEAD + k) * LANES, after + (k - HEAD) * channels + channel
            pool[heads.mean + to] = pool[column.mean + at]
            spread = min(pool[column.spread + at], _WIDEST_HEAD * state.noise.level)
            pool[heads.spread + to] = spread


@kernel
def _place_fork(state: State, column: Column, index: int) -> None:
    """Fork where the head holds ``fork_nats`` of evidence, or half of all there is."""
    heads, pool, nats, length = state.heads, state.pool, state.queue.nats, column.length
    whole = peak = single(0.0)
    channels, weight = channels_of(state), single(0.5) / state.noise.level
    for k in range(length):
        here = single(0.0)
        for channel in range(channels):
            value = pool[column.mean + k * channels + channel]
            here, peak = here + weight * value * value, max(peak, value * value)
        nats[k], whole = here, whole + here
    enough, split, head = min(state.rules.fork_nats, single(0.5) * whole), 0, nats[0]
    while head < enough and split < length - 1:
        split += 1
        head += nats[split]
    early = single(0.0)
    for k in range(split - LANES + 1):
        early += nats[k]
    core, passed, quiet = split + 1, head, 0
    while core < length and passed < _CORE_SHARE * whole and quiet < state.rules.gap:
        quiet = quiet + 1 if passed > _MAIN_SHARE * whole and nats[core] < 1e-3 * whole else 0
        core, passed = core + 1, passed + nats[core]
    column.split, column.core = split, core - (quiet if quiet == state.rules.gap else 0)
    heads.early_nats[index], heads.energy[index], heads.peak[index] = early, 2.0 * (head - early), peak
    _lay_out_head(state, column, index)


@kernel
def _set_mode(state: State, column: Column, lane: int, source: Place, size: int, scale: float) -> None:
    """Make one lane of a column's modes a waveform at the column's phase, and add it to the spread."""
    pool, moved, gain = state.pool, state.scratch, splat(scale if state.rules.variability else 0.0)
    interpolate(state, source, column.taps, -1, moved, size)
    for k in range(0, size, LANES):
        mode = gain * load(pool, moved + k)
        store(pool, moved + k, mode)
        accumulate(state, column.spread + k, mode * mode)
    target = column.modes + lane
    for k in range(size):
        pool[target + k * LANES] = pool[moved + k]


@kernel
def _set_variances(state: State, unit: Unit, column: Column) -> None:
    pool, size, channels = state.pool, unit.size, channels_of(state)
    for k in range(0, size, LANES):
        rest = splat(unit.jiggle) * power(state, column.mean + k)
        rest += splat(unit.jitter) * power(state, unit.slope + k)
        rest = splat(state.rules.variability) * (rest + load(pool, unit.uncertainty + k))
        store(pool, column.rest + k, rest)
        store(pool, column.spread + k, rest)
    for k in range(size):
        store(pool, column.modes + k * LANES, splat(0.0))
    _set_mode(state, column, 0, unit.template, size, math.sqrt(unit.amplitude_variance))
    _set_mode(state, column, 1, unit.slope, size, 0.0 if state.heads.on_grid else _UNIFORM_SD / unit.phases)
    for mode in range(MODES):
        at = unit.modes + mode * unit.pitch
        if dot(state, at, at, size) > 0:
            _set_mode(state, column, 2 + mode, at, size, 1.0)
    left, at = 0.0, size
    while at > 0 and left < _WORTH_FILTERING * state.noise.level:
        at -= 1
        left += pool[column.spread + at] - pool[column.rest + at]
    column.varies_to = min(at // channels + LANES, unit.length - 1) if at else 0


@kernel
def refresh(state: State, unit: Unit) -> None:
    """Rebuild a unit's columns."""
    interpolate(state, unit.template, state.rules.slope_taps, -1, unit.slope, unit.size)
    unit.energy = dot(state, unit.template, unit.template, unit.size)
    for phase in range(live_phases(state.heads, unit)):
        column = state.columns[unit.columns[phase]]
        interpolate(state, unit.template, column.taps, -1, column.mean, unit.size)
        _set_variances(state, unit, column)
        _place_fork(state, column, unit.columns[phase])
    _survey(state.heads)


@kernel
def _survey(heads: Heads) -> None:
    weakest, early, largest = single(1e9), single(0.0), single(0.0)
    for k in range(heads.n_units):
        weakest, early = min(weakest, heads.energy[k]), max(early, heads.early_nats[k])
        largest = max(largest, heads.peak[k])
    heads.weakest, heads.long, heads.largest = weakest, early > _EARLY_NATS, largest
