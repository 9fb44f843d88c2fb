"""What one path expects of the next sample, and what it learns from the error.

Given a path, a sample's mean is the sum of the waveforms in progress (Monsifrot et al. 2014, equation 11).
Each of those is its template plus some of each of its unit's modes. A Kalman filter for each spike estimates
how much, so a spike that is large at its start is expected to be large at its end.

A path may also be in *clutter*: an event that no unit explains. On each channel its variance follows the
squared errors, as in a GARCH model, so it fits an event of any size and length, and dies away after it.
"""

from decomp.data.jit import inlined, kernel
from decomp.engines.fast.records import Singles, copy, single
from decomp.engines.fast.simd import (
    LANES,
    advance,
    first,
    gather,
    last,
    load,
    log,
    splat,
    store,
    total,
    with_last,
)
from decomp.engines.fast.state import (
    HEAD,
    SLOTS,
    Column,
    Path,
    Slot,
    State,
    Window,
    channels_of,
    column_at,
    onset_of,
    value_of,
)

HALF, ONE, ZERO = single(0.5), single(1.0), single(0.0)
_CLUTTER_GAIN = single(0.3)  # about three samples of memory: a potential's envelope changes that fast
_CLUTTER_KEPT = single(0.97)  # in each sample; without a leak, faint clutter would linger in plain noise
_CLUTTER_ENDS = single(0.5)  # at this share of the noise's variance
_CLUTTER_TAILS = single(0.2)  # 1 / ν of its Student law
_SPIKE_TAILS = single(0.1)  # the same for a waveform's own variation, as when a fibre blocks
_SPREADS = single(10.0)  # the χ² of one sample at which clutter reaches a further channel
NEGLIGIBLE = single(0.08)  # of the noise's variance: where the modes hold less, they only add to it
_GAUSSIAN = single(0.02)  # lighter tails than this are not worth a logarithm


@inlined
def _learn_modes(slot: Slot, error: float, weight: float) -> None:
    gain = load(slot.gain, 0)
    store(slot.mean, 0, load(slot.mean, 0) + gain * splat(error * weight))
    for row in range(LANES):
        at = row * LANES
        store(slot.covariance, at, load(slot.covariance, at) - gain * splat(slot.gain[row] * weight))


@inlined
def predict_modes(slot: Slot, pool: Singles, at: int) -> tuple[float, float]:
    gain = splat(0.0)
    for row in range(LANES):
        gain += load(slot.covariance, row * LANES) * splat(pool[at + row])
    store(slot.gain, 0, gain)
    modes = load(pool, at)
    return total(modes * load(slot.mean, 0)), max(total(modes * gain), ZERO)


@inlined
def _robust_variance(window: Window) -> float:
    """Of the newest error. Under a Student law, an outlier counts as a sample of a larger variance."""
    error, variance = window.error[HEAD - 1], window.variance[HEAD - 1]
    if window.tails > 0:
        return max(variance, (variance + window.tails * error * error) / (ONE + window.tails))
    return variance


@inlined
def _follow_clutter(state: State, path: Path, window: Window) -> None:
    error, variance = window.error[HEAD - 1], window.variance[HEAD - 1]
    if window.clutter > 0:
        grown = window.clutter * (_CLUTTER_KEPT + _CLUTTER_GAIN * (error * error / variance - ONE))
        path.loudest, path.lasted = max(path.loudest, grown), state.beam.now
        window.clutter = grown if grown > _CLUTTER_ENDS * state.noise.level else ZERO
    elif error * error > _SPREADS * variance:
        window.clutter = _CLUTTER_GAIN * error * error


@inlined
def _expect(state: State, path: Path, channel: int, before: Window) -> tuple[float, float]:
    """The mean and variance of a path's waveforms on one channel, once they have learnt from `before`."""
    now, pool, channels = state.beam.now, state.pool, channels_of(state)
    mean, spread = ZERO, ZERO
    for j in range(path.count):
        spike = path.spikes[j]
        column, age = column_at(state, spike), now - onset_of(spike)
        if age < column.length:
            mean += pool[column.mean + age * channels + channel]
            spread += pool[column.spread + age * channels + channel]
    for j in range(path.n_slots):
        slot = path.slots[j]
        if now <= slot.until:
            column = column_at(state, slot.spike)
            at = (now - onset_of(slot.spike)) * channels + channel
            if slot.listening:
                _learn_modes(slot, before.error[HEAD - 1], ONE / _robust_variance(before))
            varying = pool[column.spread + at] - pool[column.rest + at]
            slot.listening = varying > NEGLIGIBLE * state.noise.level
            if slot.listening:
                expected, unsure = predict_modes(slot, pool, column.modes + at * LANES)
                mean, spread = mean + expected, spread + unsure - varying
    return mean, max(spread, ZERO)


@inlined
def extend(state: State, path: Path) -> float:
    """Predict sample ``now`` on a path, one channel after another, and return what that costs, in nats."""
    channels, pool, trace = channels_of(state), state.pool, state.trace
    cost, clutter, path.excess, squares = ZERO, ZERO, ZERO, splat(0.0)
    before = path.windows[channels - 1]
    for channel in range(channels):
        window = path.windows[channel]
        if path.clutter > 0:
            _follow_clutter(state, path, window)
        mean, spread = _expect(state, path, channel, before)
        at = value_of(state, state.beam.now) + channel
        error = pool[trace.residual + at] - mean
        variance = state.noise.level + pool[trace.variance + at] + spread + window.clutter
        errors = load(window.error, LANES)
        variances = with_last(load(window.variance, LANES), _robust_variance(window))
        store(window.error, 0, advance(load(window.error, 0), errors))
        store(window.variance, 0, advance(load(window.variance, 0), variances))
        errors, variances = advance(errors, splat(error)), advance(variances, splat(variance))
        store(window.error, LANES, errors)
        store(window.variance, LANES, variances)
        squares += errors * errors / variances

        weight = ONE / variance
        square = error * error * weight
        tails = (_CLUTTER_TAILS * window.clutter + _SPIKE_TAILS * spread) * weight
        if not state.rules.clutter:
            tails = ZERO
        if channels > 1 and path.clutter > 0:
            tails = max(tails, _SPIKE_TAILS)
        logs = log(with_last(splat(variance), ONE + tails * square))
        window.tails = ZERO
        if tails > _GAUSSIAN:
            # The last term is the Student law's constant, to first order.
            window.tails = tails
            path.excess += HALF * ((ONE + ONE / tails) * last(logs) - square + HALF * tails)
        cost, clutter, before = cost + HALF * (square + first(logs)), clutter + window.clutter, window
    path.clutter, path.misfit = clutter / single(channels), total(squares)
    return cost + path.excess


@inlined
def unexplained(state: State, path: Path, half: int) -> float:
    """The χ² of the older (0) or the newer (1) half of a path's errors."""
    channels, squares = channels_of(state), splat(0.0)
    for channel in range(channels):
        window = path.windows[channel]
        error = load(window.error, half * LANES)
        squares += error * error / load(window.variance, half * LANES)
    return total(squares)


@inlined
def foresee(state: State, path: Path) -> float:
    """Guess what the next samples will cost a path, as if all that it does not expect of them were clutter.

    Ranking paths with this guess, as A* does, spares the beam the many forks that fit a waveform's faint
    start and not its peak. It leaves the samples, and their variances, in the beam's scratch.
    """
    beam, pool, channels, product = state.beam, state.pool, channels_of(state), ONE
    for half in range(state.rules.ahead):
        start, spreads, squares = beam.now + 1 + half * LANES, splat(0.0), splat(0.0)
        at, noise = value_of(state, start), splat(state.noise.level)
        for k in range(0, LANES * channels, LANES):
            coming = load(pool, state.trace.residual + at + k)
            spreads += load(pool, state.trace.variance + at + k) + noise
            for j in range(path.count):
                column, age = column_at(state, path.spikes[j]), start - onset_of(path.spikes[j])
                if age < column.length:
                    coming -= load(pool, column.mean + age * channels + k)
                    spreads += load(pool, column.spread + age * channels + k)
            store(beam.coming, half * LANES * channels + k, coming)
            squares += coming * coming
        beam.coming_spread[half] = total(spreads)
        product *= total(squares + spreads)
    return beam.width.foresight * first(log(splat(product)))


@kernel
def copy_path(state: State, source: Path, target: Path) -> None:
    target.score, target.clutter, target.ahead = source.score, source.clutter, source.ahead
    target.excess, target.count, target.n_slots = source.excess, source.count, source.n_slots
    target.loudest, target.began, target.lasted = source.loudest, source.began, source.lasted
    for channel in range(channels_of(state)):
        copy(source.windows[channel], target.windows[channel])
    for j in range(source.n_slots):
        copy(source.slots[j], target.slots[j])
    for j in range(4):  # Most paths have no more, and a fixed number is far quicker to copy.
        target.spikes[j] = source.spikes[j]
    for j in range(4, source.count):
        target.spikes[j] = source.spikes[j]


@inlined
def add_spike(state: State, column: Column, spike: int, path: Path) -> None:
    """Put a spike on a path, whose newest sample is the last of its head."""
    channels, pool = channels_of(state), state.pool
    path.spikes[path.count] = spike
    path.count, path.excess = path.count + 1, ZERO
    for channel in range(channels):
        window = path.windows[channel]
        window.tails = ZERO
        for at in (0, LANES):
            head = (column.split + 1 - HEAD + at) * channels + channel
            store(window.error, at, load(window.error, at) - gather(pool, column.mean + head, channels))
            spread = gather(pool, column.spread + head, channels)
            store(window.variance, at, load(window.variance, at) + spread)
    if column.varies_to > column.split and path.n_slots < SLOTS:
        slot = path.slots[path.n_slots]
        path.n_slots += 1
        slot.spike, slot.until, slot.listening = spike, onset_of(spike) + column.varies_to, True
        store(slot.mean, 0, splat(0.0))
        store(slot.gain, 0, load(pool, column.modes + ((column.split + 1) * channels - 1) * LANES))
        for row in range(LANES):
            store(slot.covariance, row * LANES, splat(0.0))
            slot.covariance[row * (LANES + 1)] = 1.0
