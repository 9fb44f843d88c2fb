"""What the engine learns from settled spikes: each unit's template, how it varies, and how fast it moves."""

import math

from decomp.condition import MISSING
from decomp.data.jit import kernel
from decomp.engines.fast.columns import dot, interpolate, power, refresh
from decomp.engines.fast.records import Singles, Table
from decomp.engines.fast.simd import LANES, lesser, load, splat, store, total
from decomp.engines.fast.state import HEAD, MODES, QUEUE, ROW, Column, State, Unit, column_of, onset_of

# Relative variances. The least are those of a stable unit in a healthy muscle.
LEAST_DRIFT, _MOST_DRIFT = 0.03**2, 0.3**2  # in a second
_LEAST_JIGGLE, _MOST_JIGGLE = 0.02**2, 0.6**2
_LEAST_SWING, _MOST_SWING = 0.02**2, 0.4**2
_LEAST_JITTER, _MOST_JITTER = 0.0005, 0.1
_OUTLIER = 9.0  # the χ² at which one sample or one spike stops counting for more
_MAX_MISFIT = 3.0  # the mean χ² above which a spike does not move its template
_MAX_GAIN = 0.25  # so that one wrong spike cannot teach a template to need the same mistake again
_NEIGHBOUR_WEIGHT = 5.0  # under a neighbour the explanation itself may be wrong, so its spread counts more
_NEIGHBOURS, _SMALL = 4, 0.15  # spikes on either side that may overlap one; a share of its energy
_SKETCH_RATE = 0.025  # the modes remember about 40 spikes
_SKETCH_AFTER = 8  # spikes; until then a deviation is mostly the template's own error
_TREND_RATE = 0.2


@kernel
def _fit_rest(state: State, unit: Unit, column: Column, start: int) -> float:
    """Move jiggle and jitter by one step of Fisher scoring on their logarithms; return the mean χ²."""
    squares = jiggle_score = jiggle_information = jitter_score = jitter_information = splat(0.0)
    for k in range(0, unit.length, LANES):
        residual = load(state.trace.residual, start + k)
        weight = splat(1.0) / (splat(state.noise.level) + load(state.trace.variance, start + k))
        ratio = residual * residual * weight
        squares += ratio
        excess = lesser(ratio, splat(_OUTLIER)) - splat(1.0)
        share = splat(unit.jiggle) * power(column.mean, HEAD + k) * weight
        jiggle_score += share * excess
        jiggle_information += share * share
        share = splat(unit.jitter) * power(unit.slope, HEAD + k) * weight
        jitter_score += share * excess
        jitter_information += share * share
    if state.rules.adapt_variance:
        rate = max(0.08, 2.0 / (5 + unit.updates))
        step = rate * total(jiggle_score) / (total(jiggle_information) + 0.3)
        unit.jiggle = min(max(unit.jiggle * math.exp(min(step, 0.5)), _LEAST_JIGGLE), _MOST_JIGGLE)
        step = rate * total(jitter_score) / (total(jitter_information) + 0.3)
        unit.jitter = min(max(unit.jitter * math.exp(min(step, 0.5)), _LEAST_JITTER), _MOST_JITTER)
    return total(squares) / unit.length


@kernel
def _deviation(state: State, unit: Unit, column: Column, start: int, lesson: int) -> None:
    """Put a spike's difference from its template, on the template's samples, at the start of the scratch."""
    scratch, found = state.lessons.scratch, load(state.lessons.modes, lesson * LANES)
    for k in range(-LANES, unit.length + LANES, LANES):
        store(scratch, ROW + HEAD + k, load(state.trace.residual, start + k))
    for k in range(unit.length if column.varies_to else 0):
        scratch[ROW + HEAD + k] += total(found * load(column.modes, k * LANES))
    interpolate(scratch, ROW + HEAD, column.taps, 1, scratch, 0, unit.length)


@kernel
def _add(target: Singles, at: int, scale: float, source: Singles, start: int, length: int) -> None:
    for k in range(0, length, LANES):
        store(target, at + k, load(target, at + k) + splat(scale) * load(source, start + k))


@kernel
def _kalman_step(state: State, unit: Unit, column: Column, start: int, elapsed_s: float) -> None:
    """A Kalman step (Monsifrot et al. 2014, equations 17 to 19) with a diagonal covariance."""
    scratch, noise = state.lessons.scratch, splat(state.noise.level)
    for k in range(0, unit.length, LANES):
        before, own = load(unit.uncertainty, HEAD + k), load(column.spread, HEAD + k)
        variance = load(state.trace.variance, start + k)
        neighbours = variance - lesser(own, variance)
        others = noise + own - lesser(before, own) + splat(1.0 + _NEIGHBOUR_WEIGHT) * neighbours
        before += splat(unit.drift * elapsed_s) * power(unit.template, HEAD + k)
        before += splat(LEAST_DRIFT * elapsed_s) * noise
        gain = lesser(before / (before + others), splat(_MAX_GAIN))
        store(scratch, ROW + k, gain * load(scratch, k))
        kept = splat(1.0) - gain
        store(unit.uncertainty, HEAD + k, kept * kept * before + gain * gain * others)
    _add(unit.template, HEAD, 1.0, scratch, ROW, unit.length)
    if not state.heads.on_grid:
        # A change along the slope is a shift in time. Left in, the template would wander off its anchor.
        steepness = dot(unit.slope, HEAD, unit.slope, HEAD, unit.length) + 1e-12
        shift = dot(scratch, ROW, unit.slope, HEAD, unit.length) / steepness
        _add(unit.template, HEAD, -shift, unit.slope, HEAD, unit.length)


@kernel
def _fit_drift(unit: Unit, deviation: Singles) -> None:
    """Let a template move faster while its spikes keep deviating the same way, and slower while not."""
    length = unit.length
    sizes = dot(deviation, 0, deviation, 0, length) * dot(unit.trend, HEAD, unit.trend, HEAD, length)
    alike = dot(deviation, 0, unit.trend, HEAD, length) / math.sqrt(sizes + 1e-12)
    unit.drift = min(max(unit.drift * math.exp(alike - 0.1), LEAST_DRIFT), _MOST_DRIFT)
    _add(unit.trend, HEAD, -_TREND_RATE, unit.trend, HEAD, length)
    _add(unit.trend, HEAD, _TREND_RATE, deviation, 0, length)


@kernel
def _rotate(rows: Singles, a: int, b: int, length: int) -> None:
    """A Jacobi rotation that makes two rows orthogonal, with the larger one first."""
    difference = dot(rows, a, rows, a, length) - dot(rows, b, rows, b, length)
    angle = 0.5 * math.atan2(2.0 * dot(rows, a, rows, b, length), difference)
    cos, sin = splat(math.cos(angle)), splat(math.sin(angle))
    for k in range(0, length, LANES):
        one, other = load(rows, a + k), load(rows, b + k)
        store(rows, a + k, cos * one + sin * other)
        store(rows, b + k, cos * other - sin * one)


@kernel
def _fit_modes(state: State, unit: Unit, column: Column, start: int) -> None:
    """Take a deviation into the variance of the size, and into an incremental SVD of what is left."""
    deviation, noise, length = state.lessons.scratch, state.noise.level, unit.length
    expected = 0.0
    for k in range(0, length, LANES):
        own, variance = load(column.spread, HEAD + k), load(state.trace.variance, start + k)
        neighbours = splat(_NEIGHBOUR_WEIGHT) * (variance - lesser(own, variance))
        own += splat(noise)
        store(deviation, k, load(deviation, k) * own / (own + neighbours))
        expected += total(own)
    size = dot(deviation, 0, unit.template, HEAD, length) / unit.energy
    seen = unit.swing + noise / unit.energy
    unit.swing += 0.05 * (unit.swing / seen) ** 2 * (min(size * size, _OUTLIER * seen) - seen)
    unit.swing = min(max(unit.swing, _LEAST_SWING), _MOST_SWING)
    if unit.updates < _SKETCH_AFTER:
        return
    _add(deviation, 0, -size, unit.template, HEAD, length)
    steepness = dot(unit.slope, HEAD, unit.slope, HEAD, length) + 1e-12
    _add(deviation, 0, -dot(deviation, 0, unit.slope, HEAD, length) / steepness, unit.slope, HEAD, length)
    clipped = min(1.0, 2.0 * expected / (dot(deviation, 0, deviation, 0, length) + 1e-12))
    newest = MODES * ROW + HEAD
    for k in range(0, length, LANES):
        store(unit.sketch, newest + k, splat(math.sqrt(_SKETCH_RATE * clipped)) * load(deviation, k))
    # Noise alone would give an axis about this much (the Marchenko-Pastur edge).
    chance = noise * (1.0 + math.sqrt(_SKETCH_RATE * length)) ** 2
    for mode in range(MODES):
        at = mode * ROW + HEAD
        _add(unit.sketch, at, -0.5 * _SKETCH_RATE, unit.sketch, at, length)
        _rotate(unit.sketch, at, newest, length)
        real = math.sqrt(max(1.0 - chance / (dot(unit.sketch, at, unit.sketch, at, length) + 1e-12), 0.0))
        for k in range(0, length, LANES):
            store(unit.modes, at + k, splat(real) * load(unit.sketch, at + k))


@kernel
def _put_back_small(
    state: State, units: Table[Unit], columns: Table[Column], spike: int, sign: float
) -> None:
    """Count the far smaller spikes that overlap this one as noise, or (``sign`` -1) as spikes again.

    One that only patches an error in this template would otherwise hide the error, and be needed for good.
    """
    lessons, trace = state.lessons, state.trace
    onset, unit = onset_of(spike), units[columns[column_of(spike)].unit]
    for j in range(
        max(lessons.learnt - _NEIGHBOURS, 0), min(lessons.learnt + _NEIGHBOURS + 1, lessons.queued)
    ):
        other = lessons.spikes[j % QUEUE]
        column, start = columns[column_of(other)], onset_of(other)
        overlaps = onset - column.length < start < onset + unit.length
        if overlaps and units[column.unit].energy < _SMALL * unit.energy:
            for k in range(0, column.length, LANES):
                at, mean = start - trace.origin + k, load(column.mean, HEAD + k)
                store(trace.residual, at, load(trace.residual, at) + splat(sign) * mean)
                store(
                    trace.variance,
                    at,
                    load(trace.variance, at) + splat(sign / _NEIGHBOUR_WEIGHT) * mean * mean,
                )


@kernel
def learn(state: State, units: Table[Unit], columns: Table[Column]) -> None:
    """Learn from the next spike in the queue, whose neighbours have all settled."""
    lesson = state.lessons.learnt % QUEUE
    spike, rules = state.lessons.spikes[lesson], state.rules
    column, onset = columns[column_of(spike)], onset_of(spike)
    unit, start = units[column.unit], onset - state.trace.origin
    doubt = splat(0.0)
    for k in range(0, unit.length, LANES):
        doubt += load(state.trace.doubt, start + k)
    if total(doubt) > 0.5 * MISSING:
        return
    misfit = _fit_rest(state, unit, column, start)
    _put_back_small(state, units, columns, spike, 1.0)
    _deviation(state, unit, column, start, lesson)
    if rules.adapt_templates and misfit < _MAX_MISFIT:
        _kalman_step(state, unit, column, start, min((onset - unit.updated) / rules.fs, 5.0))
        _fit_drift(unit, state.lessons.scratch)
        unit.updated = onset
    if rules.adapt_variance:
        _fit_modes(state, unit, column, start)
    _put_back_small(state, units, columns, spike, -1.0)
    unit.updates += 1
    refresh(state, unit, columns)
