"""What the engine learns from settled spikes: templates, their variability and the noise level."""

import math
from typing import Any

import numpy as np

from decomp.condition import MISSING
from decomp.data.jit import inlined, kernel
from decomp.engines.fast.simd import LANES, lesser, load, splat, store, total
from decomp.engines.fast.state import HEAD, QUEUE, ROW, TAPS, column_of, live_phases, onset_of

MIN_JIGGLE, MAX_JIGGLE = 0.03**2, 0.25**2
_NOISE_MEMORY_S, _MISFIT_MEMORY_S = 0.25, 0.5
_MISFIT_SHARE = 0.35
DRIFT = 0.03**2  # variance that a template gains in a second, relative to its square
_MAX_MISFIT = 3.0  # the mean χ² above which a spike is not learnt from
_MAX_GAIN = 0.25  # so that one wrong spike cannot teach a template to need the same mistake again
_NEIGHBOUR_WEIGHT = 5.0
_NEIGHBOURS, _SMALL = 4, 0.15  # spikes on either side that may overlap one; a share of its energy
_NOISE_MARGIN = 1.1  # the noise variance is taken to be this much above what the residual shows
_EARLY_NATS = 1.5  # heads with more evidence than this before their last eight samples are scored on sixteen
_CORE_SHARE = 0.97
_ON_GRID = 0.012  # times that are uniform between samples have a scatter of 1/12
_F = np.float32


@kernel
def _filter(
    source: Any, start: int, taps: Any, first: int, way: int, target: Any, at: int, length: int
) -> None:
    """Convolve (``way`` -1) or correlate (+1) with an interpolator, whose middle tap has no delay."""
    for k in range(0, length, LANES):
        value = splat(0.0)
        for j in range(TAPS):
            value += splat(taps[np.uintp(first + j)]) * load(source, start + k + way * (j - TAPS // 2))
        store(target, at + k, value)


@inlined
def _power(waveform: Any, at: int) -> Any:
    """The square of a waveform, smoothed so that it does not vanish where the waveform crosses zero."""
    before, here, after = load(waveform, at - 1), load(waveform, at), load(waveform, at + 1)
    return splat(0.6) * here * here + splat(0.2) * (before * before + after * after)


@kernel
def set_head(m: Any, column: int, split: int) -> None:
    """Make a column fork at sample ``split`` of its waveform."""
    m.split[column] = split
    source = np.uintp(column * ROW + split + 1)
    target = np.uintp((column & -LANES) * HEAD + (column & (LANES - 1)))
    for k in range(np.uintp(HEAD)):
        m.head_mean[target + k * np.uintp(LANES)] = m.mean[source + k]
        m.head_spread[target + k * np.uintp(LANES)] = m.spread[source + k]


@kernel
def _place_fork(m: Any, column: int) -> None:
    """Fork where the head holds ``fork_nats`` of evidence, or half of all there is."""
    row, length = column * ROW + HEAD, m.length[column]
    evidence = splat(0.0)
    for k in range(0, length, LANES):
        mean = load(m.mean, row + k)
        nats = splat(0.5 / m.noise) * mean * mean
        store(m.scratch, k, nats)
        evidence += nats
    whole = total(evidence)
    enough, split, head = min(m.fork_nats, _F(0.5) * whole), 0, m.scratch[0]
    while head < enough and split < length - 1:
        split += 1
        head += m.scratch[np.uintp(split)]
    early = _F(0.0)
    for k in range(split - LANES + 1):
        early += m.scratch[k]
    core, tail = length, _F(0.0)
    while core > split + 1 and tail + m.scratch[np.uintp(core - 1)] < _F(1.0 - _CORE_SHARE) * whole:
        core -= 1
        tail += m.scratch[np.uintp(core)]
    m.core[column], m.early_nats[column], m.head_energy[column] = core, early, 2.0 * (head - early)
    set_head(m, column, split)


@kernel
def refresh(m: Any, unit: Any) -> None:
    """Rebuild a unit's columns from its template."""
    _filter(unit.template, HEAD, m.slope_taps, 0, -1, unit.slope, HEAD, unit.length)
    squares = splat(0.0)
    for k in range(0, unit.length, LANES):
        squares += load(unit.template, HEAD + k) * load(unit.template, HEAD + k)
    unit.energy = total(squares)
    for phase in range(live_phases(m, unit)):
        column = unit.columns[phase]
        row = column * ROW + HEAD
        _filter(unit.template, HEAD, m.delay_taps, column * TAPS, -1, m.mean, row, unit.length)
        for k in range(0, unit.length, LANES):
            spread = splat(unit.jiggle) * _power(m.mean, row + k) + splat(unit.jitter) * _power(
                unit.slope, HEAD + k
            )
            store(m.spread, row + k, splat(m.variability) * (spread + load(unit.uncertainty, HEAD + k)))
        _place_fork(m, column)
    weakest, early = _F(1e9), _F(0.0)
    for column in range(np.uintp(m.n_units)):
        weakest, early = min(weakest, m.head_energy[column]), max(early, m.early_nats[column])
    m.weakest_head = weakest
    m.long_heads = early > _EARLY_NATS


@kernel
def timing_error(m: Any, unit: Any, onset: int, end: int) -> Any:
    """How much later than its phase a settled spike came: one Gauss-Newton step on the samples to ``end``."""
    fit, information = _F(0.0), _F(12.0 * live_phases(m, unit) ** 2)
    start = onset - m.origin
    for k in range(min(unit.length, end - onset + 1)):
        slope = unit.slope[np.uintp(HEAD + k)]
        weighted = slope / (m.noise + m.variance[np.uintp(start + k)])
        fit -= weighted * m.residual[np.uintp(start + k)]
        information += weighted * slope
    return min(max(fit / information, -0.5), 0.5)


@kernel
def _fit_variability(m: Any, unit: Any, column: int, start: int) -> float:
    """Move jiggle and jitter by one step of Fisher scoring on their logarithms; return the mean χ²."""
    squares = jiggle_score = jiggle_information = jitter_score = jitter_information = splat(0.0)
    for k in range(0, unit.length, LANES):
        residual = load(m.residual, start + k)
        variance = load(m.variance, start + k) - load(m.clutter, start + k)
        weight = splat(1.0) / (splat(m.noise) + variance)
        ratio = residual * residual * weight
        squares += ratio
        excess = lesser(ratio, splat(9.0)) - splat(1.0)
        share = splat(unit.jiggle) * _power(m.mean, column * ROW + HEAD + k) * weight
        jiggle_score += share * excess
        jiggle_information += share * share
        share = splat(unit.jitter) * _power(unit.slope, HEAD + k) * weight
        jitter_score += share * excess
        jitter_information += share * share
    if m.adapt_variance:
        rate = max(0.08, 2.0 / (5 + unit.updates))
        step = rate * total(jiggle_score) / (total(jiggle_information) + 0.3)
        unit.jiggle = min(max(unit.jiggle * math.exp(min(step, 0.5)), MIN_JIGGLE), MAX_JIGGLE)
        step = rate * total(jitter_score) / (total(jitter_information) + 0.3)
        unit.jitter = min(max(unit.jitter * math.exp(min(step, 0.5)), 0.001), 0.1)
    return total(squares) / unit.length


@kernel
def _kalman_step(m: Any, unit: Any, column: int, start: int, elapsed_s: float) -> None:
    """A Kalman step (Monsifrot et al. 2014, equations 17 to 19) with a diagonal covariance."""
    _filter(m.residual, start, m.delay_taps, column * TAPS, 1, m.scratch, 0, unit.length)
    along = norm = splat(0.0)
    for k in range(0, unit.length, LANES):
        before = load(unit.uncertainty, HEAD + k)
        # Under a neighbour the explanation itself may be wrong, so its spread counts many times over.
        variance = load(m.variance, start + k)
        neighbours = variance - lesser(load(m.spread, column * ROW + HEAD + k), variance)
        others = splat(m.noise) + variance - lesser(before, variance) + splat(_NEIGHBOUR_WEIGHT) * neighbours
        before += splat(DRIFT * elapsed_s) * (_power(unit.template, HEAD + k) + splat(m.noise))
        gain = lesser(before / (before + others), splat(_MAX_GAIN))
        change = gain * load(m.scratch, k)
        store(m.scratch, k, change)
        store(
            unit.uncertainty,
            HEAD + k,
            (splat(1.0) - gain) * (splat(1.0) - gain) * before + gain * gain * others,
        )
        slope = load(unit.slope, HEAD + k)
        along += change * slope
        norm += slope * slope
    # A change along the slope is a shift in time. Left in, the template would wander off its anchor.
    shift = splat(0.0 if m.on_grid else total(along) / (total(norm) + 1e-12))
    for k in range(0, unit.length, LANES):
        change = load(m.scratch, k) - shift * load(unit.slope, HEAD + k)
        store(unit.template, HEAD + k, load(unit.template, HEAD + k) + change)


@kernel
def note_timing(m: Any, units: Any, offset: float) -> None:
    """Rest the sub-sample phases while spikes keep to whole samples, as they do in many simulations."""
    m.scatter += 0.05 * (offset * offset - m.scatter)
    if m.scatter < _ON_GRID:
        m.on_grid = True
    elif m.on_grid and m.scatter > 2.0 * _ON_GRID:
        m.on_grid = False
        for u in range(m.n_units):
            refresh(m, units[u])


@kernel
def _put_back_small(m: Any, units: Any, spike: int, sign: float) -> None:
    """Count the far smaller spikes that overlap this one as noise, or (``sign`` -1) as spikes again.

    One that only patches an error in this template would otherwise hide the error, and be needed for good.
    """
    onset, unit = onset_of(spike), units[m.unit[column_of(spike)]]
    for j in range(max(m.learnt - _NEIGHBOURS, 0), min(m.learnt + _NEIGHBOURS + 1, m.queued)):
        other = m.queue[j % QUEUE]
        column, start = column_of(other), onset_of(other)
        overlaps = onset - m.length[column] < start < onset + unit.length
        if overlaps and units[m.unit[column]].energy < _SMALL * unit.energy:
            for k in range(0, m.length[column], LANES):
                at, mean = start - m.origin + k, load(m.mean, column * ROW + HEAD + k)
                store(m.residual, at, load(m.residual, at) + splat(sign) * mean)
                store(m.variance, at, load(m.variance, at) + splat(sign / _NEIGHBOUR_WEIGHT) * mean * mean)


@kernel
def learn(m: Any, units: Any, spike: int) -> None:
    """Learn from a spike whose neighbours have all settled."""
    column, onset = column_of(spike), onset_of(spike)
    unit, start = units[m.unit[column]], onset - m.origin
    doubt = splat(0.0)
    for k in range(0, unit.length, LANES):
        doubt += load(m.doubt, start + k)
    if total(doubt) > 0.5 * MISSING:
        return
    misfit = _fit_variability(m, unit, column, start)
    if m.adapt_templates and misfit < _MAX_MISFIT:
        _put_back_small(m, units, spike, 1.0)
        _kalman_step(m, unit, column, start, min((onset - unit.updated) / m.fs, 5.0))
        _put_back_small(m, units, spike, -1.0)
        unit.updated = onset
    unit.updates += 1
    refresh(m, unit)


@kernel
def track_noise(m: Any) -> None:
    """Move the noise variance towards that of the next eight settled samples, with outliers clipped."""
    start = m.noise_tracked - m.origin
    residual, noise = load(m.residual, start), splat(m.noise)
    share = noise / (
        noise + load(m.variance, start) - lesser(load(m.clutter, start), load(m.variance, start))
    )
    ratio = lesser(splat(_NOISE_MARGIN) * residual * residual * share / noise, splat(9.0))
    change = total(share * (ratio - splat(1.0))) / (_NOISE_MEMORY_S * m.fs)
    # Where the templates explain little, a low noise level would have them fill in for what is missing.
    sound = noise / (noise + load(m.doubt, start))
    power = splat(_MISFIT_SHARE) * lesser(residual * residual, splat(100.0) * noise)
    m.misfit += total(sound * (power - splat(m.misfit))) / (_MISFIT_MEMORY_S * m.fs)
    m.noise = max(m.noise * (1.0 + change), m.noise_floor, m.misfit)
