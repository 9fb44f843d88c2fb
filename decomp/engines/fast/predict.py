"""What one path expects of the next sample, and what it learns from the error.

Given a path, a sample's mean is the sum of the waveforms in progress (Monsifrot et al. 2014, equation 11).
Each of those is its template plus some of each of its unit's modes. A Kalman filter for each spike estimates
how much, so a spike that is large at its start is expected to be large at its end.

A path may also be in *clutter*: an event that no unit explains. Its variance follows the squared errors, as
in a GARCH model, so it fits an event of any size and length, and dies away after it.
"""

from decomp.data.jit import inlined
from decomp.engines.fast.records import Table, single, unsigned
from decomp.engines.fast.simd import LANES, advance, first, last, load, log, splat, store, total, with_last
from decomp.engines.fast.state import HEAD, SLOTS, Column, Path, Slot, State, column_of, onset_of

HALF, ONE, ZERO = single(0.5), single(1.0), single(0.0)
_CLUTTER_GAIN = single(0.3)  # about three samples of memory: a potential's envelope changes that fast
_CLUTTER_KEPT = single(0.97)  # in each sample; without a leak, faint clutter would linger in plain noise
_CLUTTER_ENDS = single(0.5)  # at this share of the noise's variance
_CLUTTER_TAILS = single(0.2)  # 1 / ν of its Student law
_SPIKE_TAILS = single(0.1)  # the same for a waveform's own variation, as when a fibre blocks
_GAUSSIAN = single(0.02)  # lighter tails than this are not worth a logarithm


@inlined
def _learn_modes(slot: Slot, error: float, weight: float) -> None:
    gain = load(slot.gain, 0)
    store(slot.mean, 0, load(slot.mean, 0) + gain * splat(error * weight))
    for row in range(LANES):
        at = row * LANES
        store(slot.covariance, at, load(slot.covariance, at) - gain * splat(slot.gain[row] * weight))


@inlined
def _predict_modes(slot: Slot, column: Column, age: int) -> tuple[float, float]:
    at, gain = age * LANES, splat(0.0)
    for row in range(LANES):
        gain += load(slot.covariance, row * LANES) * splat(column.modes[unsigned(at + row)])
    store(slot.gain, 0, gain)
    modes = load(column.modes, at)
    return total(modes * load(slot.mean, 0)), max(total(modes * gain), ZERO)


@inlined
def extend(state: State, columns: Table[Column], path: Path, slots: Table[Slot], first_slot: int) -> float:
    """Learn from a path's last error, predict sample ``now``, and return what that costs, in nats."""
    now, noise = state.beam.now, state.noise.level
    errors, variances = load(path.error, LANES), load(path.variance, LANES)
    error, variance = last(errors), last(variances)
    if path.clutter > 0:
        grown = path.clutter * (_CLUTTER_KEPT + _CLUTTER_GAIN * (error * error / variance - ONE))
        path.loudest, path.lasted = max(path.loudest, grown), now
        path.clutter = grown if grown > _CLUTTER_ENDS * noise else ZERO
    if path.tails > 0:  # under a Student law, an outlier counts as a sample of a larger variance
        variance = max(variance, (variance + path.tails * error * error) / (ONE + path.tails))
        variances = with_last(variances, variance)

    mean, spread = ZERO, ZERO
    for j in range(unsigned(path.count)):
        spike = path.spikes[j]
        column, age = columns[unsigned(column_of(spike))], now - onset_of(spike)
        if age < column.length:
            mean += column.mean[unsigned(HEAD + age)]
            spread += column.spread[unsigned(HEAD + age)]
    for j in range(path.n_slots):
        slot = slots[unsigned(first_slot + j)]
        if now <= slot.until:
            column, age = columns[unsigned(column_of(slot.spike))], now - onset_of(slot.spike)
            _learn_modes(slot, error, ONE / variance)
            expected, unsure = _predict_modes(slot, column, age)
            mean += expected
            spread += unsure + column.rest[unsigned(HEAD + age)] - column.spread[unsigned(HEAD + age)]

    at, spread = unsigned(now - state.trace.origin), max(spread, ZERO)
    error = state.trace.residual[at] - mean
    variance = noise + state.trace.variance[at] + spread + path.clutter
    store(path.error, 0, advance(load(path.error, 0), errors))
    store(path.variance, 0, advance(load(path.variance, 0), variances))
    store(path.error, LANES, advance(errors, splat(error)))
    store(path.variance, LANES, advance(variances, splat(variance)))

    weight = ONE / variance
    square = error * error * weight
    tails = (_CLUTTER_TAILS * path.clutter + _SPIKE_TAILS * spread) * weight if state.rules.clutter else ZERO
    logs = log(with_last(splat(variance), ONE + tails * square))
    path.tails = path.excess = ZERO
    if tails > _GAUSSIAN:
        # The last term is the Student law's constant, to first order.
        path.tails, path.excess = tails, HALF * ((ONE + ONE / tails) * last(logs) - square + HALF * tails)
    return HALF * (square + first(logs)) + path.excess


@inlined
def foresee(state: State, columns: Table[Column], path: Path) -> float:
    """Guess what the next samples will cost a path, as if all that it does not expect of them were clutter.

    Ranking paths with this guess, as A* does, spares the beam the many forks that fit a waveform's faint
    start and not its peak. It leaves the samples, and their variances, in the beam's scratch.
    """
    beam, product = state.beam, ONE
    for half in range(state.rules.ahead):
        start = beam.now + 1 + half * LANES
        coming = load(state.trace.residual, start - state.trace.origin)
        spread = load(state.trace.variance, start - state.trace.origin) + splat(state.noise.level)
        for j in range(unsigned(path.count)):
            column, age = columns[unsigned(column_of(path.spikes[j]))], start - onset_of(path.spikes[j])
            if age < column.length:
                coming -= load(column.mean, HEAD + age)
                spread += load(column.spread, HEAD + age)
        store(beam.coming, half * LANES, coming)
        beam.coming_spread[half] = total(spread)
        product *= total(coming * coming + spread)
    return state.rules.foresight[beam.level] * first(log(splat(product)))


@inlined
def copy_slot(source: Slot, target: Slot) -> None:
    target.spike, target.until = source.spike, source.until
    store(target.mean, 0, load(source.mean, 0))
    store(target.gain, 0, load(source.gain, 0))
    for row in range(LANES):
        store(target.covariance, row * LANES, load(source.covariance, row * LANES))


@inlined
def copy_path(paths: Table[Path], slots: Table[Slot], origin: int, place: int) -> None:
    source, target = paths[unsigned(origin)], paths[unsigned(place)]
    target.score, target.clutter, target.tails = source.score, source.clutter, source.tails
    target.excess, target.count, target.n_slots = source.excess, source.count, source.n_slots
    target.ahead = source.ahead
    target.loudest, target.began, target.lasted = source.loudest, source.began, source.lasted
    for at in (0, LANES):
        store(target.error, at, load(source.error, at))
        store(target.variance, at, load(source.variance, at))
    for j in range(4):
        target.spikes[j] = source.spikes[j]
    j = 4
    while j < source.count:
        target.spikes[unsigned(j)] = source.spikes[unsigned(j)]
        j += 1
    for j in range(source.n_slots):
        copy_slot(slots[unsigned(origin * SLOTS + j)], slots[unsigned(place * SLOTS + j)])


@inlined
def add_spike(column: Column, spike: int, path: Path, slots: Table[Slot], first_slot: int) -> None:
    """Put a spike on a path whose newest sample is the last of its head."""
    path.spikes[unsigned(path.count)] = spike
    path.count += 1
    path.tails = path.excess = ZERO
    for at in (0, LANES):
        store(path.error, at, load(path.error, at) - load(column.mean, column.split + 1 + at))
        store(path.variance, at, load(path.variance, at) + load(column.spread, column.split + 1 + at))
    if column.varies_to <= column.split:
        return
    place = path.n_slots
    for j in range(SLOTS if place == SLOTS else 0):  # one whose modes have passed can give way
        if slots[unsigned(first_slot + j)].until < onset_of(spike) + column.split:
            place = j
    if place < SLOTS:
        slot = slots[unsigned(first_slot + place)]
        path.n_slots = max(path.n_slots, place + 1)
        slot.spike, slot.until = spike, onset_of(spike) + column.varies_to
        store(slot.mean, 0, splat(0.0))
        store(slot.gain, 0, load(column.modes, column.split * LANES))
        for row in range(LANES):
            store(slot.covariance, row * LANES, splat(0.0))
            slot.covariance[row * (LANES + 1)] = 1.0
