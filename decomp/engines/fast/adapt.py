"""What the engine learns from settled spikes: each unit's template, and how it varies."""

import math

from decomp.condition import MISSING
from decomp.data.jit import kernel
from decomp.engines.fast.columns import accumulate, dot, interpolate, power, refresh
from decomp.engines.fast.simd import LANES, lesser, load, splat, store, total
from decomp.engines.fast.state import (
    MODES,
    QUEUE,
    Column,
    Place,
    State,
    Unit,
    channels_of,
    column_at,
    onset_of,
    value_of,
)

# Relative variances. The least are those of a stable unit in a healthy muscle.
_LEAST_JIGGLE, _MOST_JIGGLE = 0.02**2, 0.6**2
_LEAST_AMPLITUDE, _MOST_AMPLITUDE = 0.02**2, 0.4**2
_OUTLIER = 9.0  # the χ² at which one sample or one spike stops counting for more
_MAX_MISFIT = 3.0  # the mean χ² above which a spike does not move its template
_MAX_GAIN = 0.25  # so that one wrong spike cannot teach a template to need the same mistake again
_NEIGHBOUR_WEIGHT = 5.0  # under a neighbour the explanation itself may be wrong, so its spread counts more
_NEIGHBOURS, _SMALL = 4, 0.15  # spikes on either side that may overlap one; a share of its energy
_SKETCH_RATE = 0.025  # the modes remember about 40 spikes
_SKETCH_AFTER = 8  # spikes; until then a deviation is mostly the template's own error


@kernel
def _fit_jiggle(state: State, unit: Unit, column: Column, start: int) -> float:
    """Move the jiggle by one step of Fisher scoring on its logarithm; return the mean χ²."""
    squares = score = information = splat(0.0)
    for k in range(0, unit.size, LANES):
        residual = load(state.pool, state.trace.residual + start + k)
        weight = splat(1.0) / (splat(state.noise.level) + load(state.pool, state.trace.variance + start + k))
        ratio = residual * residual * weight
        squares += ratio
        excess = lesser(ratio, splat(_OUTLIER)) - splat(1.0)
        share = splat(unit.jiggle) * power(state, column.mean + k) * weight
        score += share * excess
        information += share * share
    if state.rules.adapt_variance:
        rate = max(0.08, 2.0 / (5 + unit.updates))
        step = rate * total(score) / (total(information) + 0.3)
        unit.jiggle = min(max(unit.jiggle * math.exp(min(step, 0.5)), _LEAST_JIGGLE), _MOST_JIGGLE)
    return total(squares) / unit.size


@kernel
def _deviation(state: State, unit: Unit, column: Column, start: int, place: int) -> None:
    """Put a spike's difference from its template, on the template's samples, in the scratch."""
    pool, found, margin = state.pool, load(state.queue.modes, place * LANES), LANES * channels_of(state)
    for k in range(-margin, unit.size + margin, LANES):
        store(pool, state.spare + k, load(pool, state.trace.residual + start + k))
    for k in range(unit.size if column.varies_to else 0):
        pool[state.spare + k] += total(found * load(pool, column.modes + k * LANES))
    interpolate(state, state.spare, column.taps, 1, state.scratch, unit.size)


@kernel
def _add(state: State, target: Place, scale: float, source: Place, size: int) -> None:
    for k in range(0, size, LANES):
        accumulate(state, target + k, splat(scale) * load(state.pool, source + k))


@kernel
def _along_slope(state: State, unit: Unit, change: Place) -> float:
    return dot(state, change, unit.slope, unit.size) / (dot(state, unit.slope, unit.slope, unit.size) + 1e-12)


@kernel
def _kalman_step(state: State, unit: Unit, column: Column, start: int, elapsed_s: float) -> None:
    """A Kalman step (Monsifrot et al. 2014, equations 17 to 19) with a diagonal covariance."""
    pool, noise = state.pool, splat(state.noise.level)
    for k in range(0, unit.size, LANES):
        before, own = load(pool, unit.uncertainty + k), load(pool, column.spread + k)
        variance = load(pool, state.trace.variance + start + k)
        neighbours = variance - lesser(own, variance)
        others = noise + own - lesser(before, own) + splat(1.0 + _NEIGHBOUR_WEIGHT) * neighbours
        before += splat(unit.drift * elapsed_s) * (power(state, unit.template + k) + noise)
        gain = lesser(before / (before + others), splat(_MAX_GAIN))
        store(pool, state.spare + k, gain * load(pool, state.scratch + k))
        kept = splat(1.0) - gain
        store(pool, unit.uncertainty + k, kept * kept * before + gain * gain * others)
    _add(state, unit.template, 1.0, state.spare, unit.size)
    if not state.heads.on_grid:
        # A change along the slope is a shift in time. Left in, the template would wander off its anchor.
        _add(state, unit.template, -_along_slope(state, unit, state.spare), unit.slope, unit.size)


@kernel
def _rotate(state: State, a: Place, b: Place, size: int) -> None:
    """A Jacobi rotation that makes two rows orthogonal, with the larger one first."""
    difference = dot(state, a, a, size) - dot(state, b, b, size)
    angle = 0.5 * math.atan2(2.0 * dot(state, a, b, size), difference)
    cos, sin = splat(math.cos(angle)), splat(math.sin(angle))
    for k in range(0, size, LANES):
        one, other = load(state.pool, a + k), load(state.pool, b + k)
        store(state.pool, a + k, cos * one + sin * other)
        store(state.pool, b + k, cos * other - sin * one)


@kernel
def _fit_modes(state: State, unit: Unit, column: Column, start: int) -> None:
    """Take a deviation into the variance of the size, and into an incremental SVD of what is left."""
    pool, deviation, noise, size = state.pool, state.scratch, state.noise.level, unit.size
    expected = 0.0
    for k in range(0, size, LANES):
        own, every = load(pool, column.spread + k), load(pool, state.trace.variance + start + k)
        neighbours = splat(_NEIGHBOUR_WEIGHT) * (every - lesser(own, every))
        own += splat(noise)
        store(pool, deviation + k, load(pool, deviation + k) * own / (own + neighbours))
        expected += total(own)
    gain = dot(state, deviation, unit.template, size) / unit.energy
    seen = unit.amplitude_variance + noise / unit.energy
    share = unit.amplitude_variance / seen
    variance = unit.amplitude_variance + 0.05 * share * share * (min(gain * gain, _OUTLIER * seen) - seen)
    unit.amplitude_variance = min(max(variance, _LEAST_AMPLITUDE), _MOST_AMPLITUDE)
    if unit.updates < _SKETCH_AFTER:
        return
    _add(state, deviation, -gain, unit.template, size)
    _add(state, deviation, -_along_slope(state, unit, deviation), unit.slope, size)
    clipped = min(1.0, 2.0 * expected / (dot(state, deviation, deviation, size) + 1e-12))
    newest = unit.sketch + MODES * unit.pitch
    for k in range(0, size, LANES):
        store(pool, newest + k, splat(math.sqrt(_SKETCH_RATE * clipped)) * load(pool, deviation + k))
    # Noise alone would give an axis about this much (the Marchenko-Pastur edge).
    chance = noise * math.pow(1.0 + math.sqrt(_SKETCH_RATE * size), 2.0)
    for mode in range(MODES):
        axis = unit.sketch + mode * unit.pitch
        _add(state, axis, -0.5 * _SKETCH_RATE, axis, size)
        _rotate(state, axis, newest, size)
        real = math.sqrt(max(1.0 - chance / (dot(state, axis, axis, size) + 1e-12), 0.0))
        for k in range(0, size, LANES):
            store(pool, unit.modes + mode * unit.pitch + k, splat(real) * load(pool, axis + k))


@kernel
def _put_back_small(state: State, spike: int, sign: float) -> None:
    """Count the far smaller spikes that overlap this one as noise, or (``sign`` -1) as spikes again.

    One that only patches an error in this template would otherwise hide the error, and be needed for good.
    """
    queue, trace = state.queue, state.trace
    onset, unit = onset_of(spike), state.units[column_at(state, spike).unit]
    for j in range(max(queue.learnt - _NEIGHBOURS, 0), min(queue.learnt + _NEIGHBOURS + 1, queue.queued)):
        other = queue.spikes[j % QUEUE]
        column, start = column_at(state, other), onset_of(other)
        overlaps = onset - column.length < start < onset + unit.length
        if overlaps and state.units[column.unit].energy < _SMALL * unit.energy:
            for k in range(0, state.units[column.unit].size, LANES):
                at, mean = value_of(state, start) + k, load(state.pool, column.mean + k)
                accumulate(state, trace.residual + at, splat(sign) * mean)
                accumulate(state, trace.variance + at, splat(sign / _NEIGHBOUR_WEIGHT) * mean * mean)


@kernel
def learn(state: State) -> None:
    """Learn from the next spike in the queue, whose neighbours have all settled."""
    place = state.queue.learnt % QUEUE
    spike, rules = state.queue.spikes[place], state.rules
    column, onset = column_at(state, spike), onset_of(spike)
    unit, start = state.units[column.unit], value_of(state, onset)
    lost = splat(0.0)
    for k in range(0, unit.length, LANES):
        lost += load(state.trace.sample_variance, onset - state.trace.origin + k)
    if total(lost) > 0.5 * MISSING or unit.law.wary:
        return
    misfit = _fit_jiggle(state, unit, column, start)
    _put_back_small(state, spike, 1.0)
    _deviation(state, unit, column, start, place)
    if rules.adapt_templates and misfit < _MAX_MISFIT:
        _kalman_step(state, unit, column, start, min((onset - unit.updated) / rules.fs, 5.0))
        unit.updated = onset
    if rules.adapt_variance:
        _fit_modes(state, unit, column, start)
    _put_back_small(state, spike, -1.0)
    unit.updates += 1
    refresh(state, unit)
