"""One sample of the beam search: extend every path, fork, prune."""

import numpy as np

from decomp.data.jit import inlined, kernel
from decomp.engines.fast.firing import age_bin
from decomp.engines.fast.predict import HALF, ONE, ZERO, add_spike, copy_path, extend, foresee, unexplained
from decomp.engines.fast.records import single
from decomp.engines.fast.simd import (
    LANES,
    Lanes,
    above,
    first,
    gather,
    load,
    log,
    lowest_bit,
    splat,
    store,
    total,
)
from decomp.engines.fast.state import (
    BINS,
    CLUTTER,
    COLUMNS,
    HEAD,
    IMPOSSIBLE,
    PENDING,
    Path,
    State,
    Window,
    born_of,
    channels_of,
    column_at,
    column_of,
    live_columns,
    pack,
)

# A path forks if the χ² of its last eight samples exceeds this, plus a share of the weakest head.
_GATE = single(4.0)
_NOISE_NATS = single(2.0)  # no fork explains the noise in its head, which costs more than this
_REACH_RECOVERY = single(2.0)  # nats in each sample
_HEAD_START = single(3.0)  # nats over the floor: a fork that is born lower would hardly live
_MASKED = single(12.0)  # under clutter, a waveform with less energy than this many variances cannot be seen
_ONSET = np.array([0, 0, 0, 0.03, 0.1, 0.3, 0.7, 1], np.float32)  # how clutter's variance rises, in hindsight
_ONSET_SQUARES = single(float(_ONSET @ _ONSET))
_LEAST_CLUTTER = single(3.0)  # times the variance: anything fainter passes for noise


@inlined
def _head_cost(state: State, window: Window, channel: int, group: int, half: int) -> Lanes:
    """Twice the negative log-likelihood of eight of a window's errors, under each of eight columns.

    The χ² is summed as one fraction, whose denominator also gives the change in the log-determinant.
    """
    numerator, denominator = splat(0.0), splat(1.0)
    for k in range(LANES):
        sample = half * LANES + k
        at = group * HEAD * channels_of(state) + (channel * HEAD + sample) * LANES
        weight = splat(state.beam.weights[channel * HEAD + sample])
        error = splat(window.error[sample]) - load(state.pool, state.heads.mean + at)
        ratio = splat(1.0) + load(state.pool, state.heads.spread + at) * weight
        numerator = numerator * ratio + (error * weight) * (error * denominator)
        denominator *= ratio
    return numerator / denominator + log(denominator)


@inlined
def _foresee_columns(state: State, group: int) -> Lanes:
    """What `foresee` would give after a fork into each of eight columns."""
    beam, heads, channels, product = state.beam, state.heads, channels_of(state), splat(1.0)
    for half in range(state.rules.ahead):
        squares = splat(beam.coming_spread[half]) + load(heads.next_spread, half * COLUMNS + group)
        for block in range(half * channels, (half + 1) * channels):
            one, other = splat(0.0), splat(0.0)  # in turn, so that neither sum waits for itself
            for k in range(LANES):
                at = block * LANES + k
                mean = load(state.pool, heads.next + group * HEAD * channels + at * LANES)
                error = splat(beam.coming[at]) - mean
                one, other = other + error * error, one
            squares += one + other
        product *= squares
    return splat(beam.width.foresight) * log(product)


@inlined
def _weigh_coming(state: State) -> None:
    beam, channels = state.beam, channels_of(state)
    spread = beam.coming_spread[0] / single(channels)
    for channel in range(channels):
        coming = gather(beam.coming, channel, channels)
        beam.coming_weights[channel] = ONE / (total(coming * coming) + spread)


@inlined
def _fits_footprint(state: State, group: int) -> int:
    """A bit for each of eight columns that would not leave the next samples far worse, channel by channel.

    A wrong unit adds to channels that are quiet, which no overlapping spike can excuse.
    """
    beam, channels, logs, product = state.beam, channels_of(state), splat(0.0), splat(1.0)
    means = state.heads.next + group * HEAD * channels
    for channel in range(channels):
        squares = splat(beam.coming_spread[0] / single(channels))
        for k in range(LANES):
            at = k * channels + channel
            error = splat(beam.coming[at]) - load(state.pool, means + at * LANES)
            squares += error * error
        product *= squares * splat(beam.coming_weights[channel])
        if channel & 3 == 3:  # before it can overflow
            logs, product = logs + log(product), splat(1.0)
    return above(splat(beam.width.mismatch), logs + log(product))


@inlined
def _repeat_cost(state: State, path: Path, unit: int) -> float:
    """The change in the prior of a fork if its unit has an unsettled spike on this path."""
    for j in range(path.count - 1, -1, -1):
        spike = path.spikes[j]
        if column_at(state, spike).unit == unit:
            age, law = state.beam.now - born_of(spike), state.units[unit].law
            if age < state.rules.dead_time:
                return single(IMPOSSIBLE)
            return law.log_hazard[age_bin(state.rules, age)] - law.log_hazard_now
    return ZERO


@inlined
def _offer(state: State, score: float, parent: int, column: int, ahead: float) -> None:
    beam = state.beam
    if beam.n_forks == state.rules.fork_room:
        if score <= beam.best:  # Far more forks are waiting than can live, so only a new best gets in.
            return
        beam.n_forks -= 1
    fork = state.forks[beam.n_forks]
    fork.score, fork.parent, fork.column, fork.ahead = score, parent, column, ahead
    beam.n_forks += 1
    if score > beam.best:
        beam.best = score
        beam.floor = max(beam.floor, score - beam.delta)
        beam.bar = max(beam.bar, beam.floor, score - min(beam.reach, beam.delta - _HEAD_START))


@inlined
def _propose(state: State, parent: int, first_column: int) -> None:
    """List the spikes that one path may fork into, with their heads scored in hindsight."""
    beam, heads, path, squares = state.beam, state.heads, state.paths[parent], ZERO
    channels = channels_of(state)
    for channel in range(channels):
        window = path.windows[channel]
        for at in range(0 if heads.long else LANES, HEAD, LANES):
            error, weight = load(window.error, at), splat(1.0) / load(window.variance, at)
            store(beam.weights, channel * HEAD + at, weight)
            squares += total(error * error * weight)
    if path.count == PENDING:
        return
    ceiling = path.score + path.ahead + path.excess + HALF * squares
    foresee(state, path)
    live, screened = live_columns(heads), channels > 1 and state.rules.ahead > 0
    if screened:
        _weigh_coming(state)
    for group in range(first_column & -LANES, live, LANES):
        chosen = _fits_footprint(state, group) if screened else -1
        if not chosen:
            continue
        guesses = _foresee_columns(state, group)
        scores = splat(ceiling) + load(heads.prior, group) - guesses
        chosen &= above(scores, splat(beam.bar + _NOISE_NATS))
        for half in range(1, -1 if heads.long else 0, -1):
            for channel in range(channels if chosen else 0):
                window = path.windows[channel]
                scores -= splat(HALF) * _head_cost(state, window, channel, group, half)
            chosen &= above(scores, splat(beam.bar))
        store(beam.gains, 0, scores)
        store(beam.guesses, 0, guesses)
        while chosen:
            column = group + lowest_bit(chosen)
            chosen &= chosen - 1
            if column < first_column or column >= live:
                continue
            unit = state.columns[column].unit
            score = beam.gains[column - group] + _repeat_cost(state, path, unit)
            if score > beam.bar and state.units[unit].energy > _MASKED * path.clutter:
                _offer(state, score, parent, column, beam.guesses[column - group])


@inlined
def _clutter_onset(state: State, window: Window) -> tuple[float, float]:
    """The size of an event that would best explain a window's last errors, and the nats that it gains."""
    error, variance, onset = load(window.error, LANES), load(window.variance, LANES), load(_ONSET, 0)
    size = total(onset * (error * error - variance)) / _ONSET_SQUARES
    if size <= _LEAST_CLUTTER * window.variance[HEAD - 1]:
        return ZERO, ZERO
    wider = variance + splat(size) * onset
    gain = total(error * error * (splat(1.0) / variance - splat(1.0) / wider) - log(wider / variance))
    return size, HALF * gain - state.rules.channel_nats


@inlined
def _propose_clutter(state: State, parent: int) -> None:
    """Let a path put its last errors down to the start of an event."""
    path, channels, gain = state.paths[parent], channels_of(state), ZERO
    for channel in range(channels):
        gain += max(_clutter_onset(state, path.windows[channel])[1], ZERO)
    score = path.score + path.excess + gain + state.noise.clutter_prior
    if gain > 0 and score > state.beam.bar:
        _offer(state, score, parent, CLUTTER, path.ahead)


@inlined
def _add_clutter(state: State, path: Path) -> None:
    channels = channels_of(state)
    path.excess, path.loudest, path.began, path.lasted = ZERO, ZERO, state.beam.now, state.beam.now
    for channel in range(channels):
        window = path.windows[channel]
        size, gain = _clutter_onset(state, window)
        if gain > 0:
            window.clutter, window.tails = size, ZERO
            path.clutter, path.loudest = path.clutter + size / single(channels), max(path.loudest, size)
            store(window.variance, LANES, load(window.variance, LANES) + splat(size) * load(_ONSET, 0))


@kernel
def _raise_floor(state: State) -> None:
    """Raise the floor to the bin of a histogram of scores in which the cap on paths is reached."""
    beam = state.beam
    for k in range(BINS):
        beam.histogram[k] = 0
    width = (beam.best - beam.floor) / single(BINS) + single(1e-6)
    scale, count = ONE / width, 0
    for k in range(beam.alive + beam.n_forks):
        score = state.paths[k].score if k < beam.alive else state.forks[k - beam.alive].score
        if score > beam.floor:
            beam.histogram[max(min(int((beam.best - score) * scale), BINS - 1), 0)] += 1
    for k in range(BINS):
        count += beam.histogram[k]
        if count > beam.width.cap:
            beam.reach = single(max(k, 1)) * width
            beam.floor = beam.best - beam.reach
            return


@kernel
def prune(state: State) -> None:
    """Drop the paths at or under the floor, and put the best one first."""
    beam = state.beam
    k, alive, top, best = 0, beam.alive, 0, single(IMPOSSIBLE)
    while k < alive:
        score = state.paths[k].score
        if score > beam.floor:
            if score > best:
                top, best = k, score
            k += 1
        else:
            alive -= 1
            while alive > k and not state.paths[alive].score > beam.floor:
                alive -= 1
            if alive > k:
                copy_path(state, state.paths[alive], state.paths[k])
    if top:
        spare = state.paths[state.rules.room - 1]
        copy_path(state, state.paths[0], spare)
        copy_path(state, state.paths[top], state.paths[0])
        copy_path(state, spare, state.paths[top])
    # Only scores that tie within one bin of the histogram can exceed the cap.
    beam.alive = max(min(alive, beam.width.cap), 1)


@kernel
def _select(state: State) -> None:
    """Turn the best forks into paths."""
    beam = state.beam
    if beam.alive + beam.n_forks > beam.width.cap:
        _raise_floor(state)
    for k in range(beam.n_forks):
        fork = state.forks[k]
        if fork.score > max(beam.floor, beam.bar) and beam.alive < state.rules.room - 1:
            child = state.paths[beam.alive]
            copy_path(state, state.paths[fork.parent], child)
            child.score, child.ahead = fork.score, fork.ahead
            if fork.column == CLUTTER:
                _add_clutter(state, child)
            else:
                column = state.columns[fork.column]
                spike = pack(beam.now, column.split, fork.column)
                add_spike(state, column, spike, child)
            beam.alive += 1
    beam.n_forks = 0
    prune(state)


@inlined
def _set_width(state: State, path: Path) -> None:
    """Let the beam reach only as far as a rival could gain on the best path: by what that leaves unexplained.

    Else most paths are the best one with a faint spike added, which nothing in the signal speaks for.
    """
    beam, rules, values = state.beam, state.rules, single(LANES * channels_of(state))
    calm = first(log(splat(single(2.0) * values * state.noise.level))) * single(rules.ahead)
    left = path.ahead - beam.width.foresight * calm + HALF * (path.misfit - values)
    beam.delta = min(beam.width.least_delta + beam.width.leeway * max(left, ZERO), beam.width.delta)
    beam.best, beam.floor, beam.bar = 0.0, -beam.delta, -min(beam.reach, beam.delta - _HEAD_START)


@inlined
def step(state: State) -> None:
    """Take in sample ``now``."""
    beam, rules, best, top = state.beam, state.rules, single(IMPOSSIBLE), 0
    gate = _GATE + beam.width.gate_share * state.heads.weakest
    unreliable = state.trace.sample_variance[beam.now - state.trace.origin] > state.noise.level
    beam.reach = min(beam.reach + _REACH_RECOVERY, beam.width.admit)
    for p in range(beam.alive):
        path = state.paths[p]
        cost = extend(state, path)
        if beam.alive == 1 and not (path.misfit > gate or unreliable):
            path.score = path.ahead = 0.0  # with no rival and no fork, it needs no guess
            return
        path.score += path.ahead - cost
    for p in range(beam.alive):
        path = state.paths[p]
        path.ahead = foresee(state, path)
        path.score -= path.ahead
        best, top = (path.score, p) if path.score > best else (best, top)
    # Scores are kept near zero, where float32 can tell the floor from the best.
    for p in range(beam.alive):
        state.paths[p].score -= best
    _set_width(state, state.paths[top])
    # Each further round lets the paths that just forked add one more spike in the same sample.
    for depth in range(rules.rounds):
        for p in range(beam.alive):
            path, column = state.paths[p], 0
            if depth:
                if path.count < depth or born_of(path.spikes[path.count - depth]) != beam.now:
                    continue
                column = column_of(path.spikes[path.count - 1]) + 1
                path.misfit = unexplained(state, path, 1)
            if path.misfit > gate or (unreliable and not depth):
                _propose(state, p, column)
                if rules.clutter and path.clutter == 0 and not depth:
                    _propose_clutter(state, p)
        if beam.n_forks == 0:
            if beam.alive > 1 and not depth:
                prune(state)
            return
        _select(state)
