"""One sample of the beam search: extend every path, fork, prune."""

import numpy as np

from decomp.data.jit import inlined, kernel
from decomp.engines.fast.firing import age_bin
from decomp.engines.fast.predict import HALF, ONE, ZERO, add_spike, copy_path, extend, foresee, unexplained
from decomp.engines.fast.records import Table, single, unsigned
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
    CLUTTER,
    COLUMNS,
    HEAD,
    IMPOSSIBLE,
    PENDING,
    Column,
    Fork,
    Path,
    Slot,
    State,
    Unit,
    Window,
    born_of,
    channels_of,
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
        weight = splat(state.beam.weights[unsigned(channel * HEAD + sample)])
        error = splat(window.error[unsigned(sample)]) - load(state.pool, state.heads.mean + at)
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
                error = splat(beam.coming[unsigned(at)]) - mean
                one, other = other + error * error, one
            squares += one + other
        product *= squares
    return splat(state.rules.foresight[beam.level]) * log(product)


@inlined
def _weigh_coming(state: State) -> None:
    beam, channels = state.beam, channels_of(state)
    for channel in range(channels):
        coming = gather(beam.coming, channel, channels)
        beam.coming_weights[unsigned(channel)] = ONE / (
            total(coming * coming) + beam.coming_spread[0] / single(channels)
        )


@inlined
def _fits_footprint(state: State, group: int) -> int:
    """A bit for each of eight columns that would not leave the next samples far worse, channel by channel.

    A wrong unit adds to channels that are quiet, which no overlapping spike can excuse.
    """
    beam, channels, logs, product = state.beam, channels_of(state), splat(0.0), splat(1.0)
    for channel in range(channels):
        squares = splat(beam.coming_spread[0] / single(channels))
        for k in range(LANES):
            at = k * channels + channel
            error = splat(beam.coming[unsigned(at)]) - load(
                state.pool, state.heads.next + group * HEAD * channels + at * LANES
            )
            squares += error * error
        product *= squares * splat(beam.coming_weights[unsigned(channel)])
        if channel & 3 == 3:  # before it can overflow
            logs, product = logs + log(product), splat(1.0)
    return above(splat(state.rules.mismatch[beam.level]), logs + log(product))


@inlined
def _repeat_cost(state: State, units: Table[Unit], columns: Table[Column], path: Path, unit: int) -> float:
    """The change in the prior of a fork if its unit has an unsettled spike on this path."""
    for j in range(path.count - 1, -1, -1):
        spike = path.spikes[unsigned(j)]
        if columns[unsigned(column_of(spike))].unit == unit:
            age, law = state.beam.now - born_of(spike), units[unsigned(unit)].law
            if age < state.rules.dead_time:
                return single(IMPOSSIBLE)
            return law.log_hazard[age_bin(state.rules, age)] - law.log_hazard_now
    return ZERO


@inlined
def _offer(
    state: State,
    paths: Table[Path],
    forks: Table[Fork],
    score: float,
    parent: int,
    column: int,
    ahead: float,
) -> None:
    beam = state.beam
    if beam.n_forks == len(forks):
        _make_room(state, paths, forks)
    fork = forks[unsigned(beam.n_forks)]
    fork.score, fork.parent, fork.column, fork.ahead = score, parent, column, ahead
    beam.n_forks += 1
    if score > beam.best:
        beam.best = score
        beam.floor = max(beam.floor, score - beam.delta)
        beam.bar = max(beam.bar, beam.floor, score - min(beam.reach, beam.delta - _HEAD_START))


@inlined
def _propose(
    state: State,
    units: Table[Unit],
    columns: Table[Column],
    paths: Table[Path],
    windows: Table[Window],
    forks: Table[Fork],
    parent: int,
    first_column: int,
) -> None:
    """List the spikes that one path may fork into, with their heads scored in hindsight."""
    beam, heads, path, squares = state.beam, state.heads, paths[unsigned(parent)], ZERO
    channels = channels_of(state)
    for channel in range(channels):
        window = windows[unsigned(parent * channels + channel)]
        for at in range(0 if heads.long else LANES, HEAD, LANES):
            error, weight = load(window.error, at), splat(1.0) / load(window.variance, at)
            store(beam.weights, channel * HEAD + at, weight)
            squares += total(error * error * weight)
    if path.count == PENDING:
        return
    ceiling = path.score + path.ahead + path.excess + HALF * squares
    foresee(state, columns, path)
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
                window = windows[unsigned(parent * channels + channel)]
                scores -= splat(HALF) * _head_cost(state, window, channel, group, half)
            chosen &= above(scores, splat(beam.bar))
        store(beam.gains, 0, scores)
        store(beam.guesses, 0, guesses)
        while chosen:
            column = group + lowest_bit(chosen)
            chosen &= chosen - 1
            if column < first_column or column >= live:
                continue
            unit = columns[unsigned(column)].unit
            score = beam.gains[unsigned(column - group)] + _repeat_cost(state, units, columns, path, unit)
            if score > beam.bar and units[unsigned(unit)].energy > _MASKED * path.clutter:
                _offer(state, paths, forks, score, parent, column, beam.guesses[unsigned(column - group)])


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
def _propose_clutter(
    state: State, paths: Table[Path], windows: Table[Window], forks: Table[Fork], parent: int
) -> None:
    """Let a path put its last errors down to the start of an event."""
    path, channels, gain = paths[unsigned(parent)], channels_of(state), ZERO
    for channel in range(channels):
        gain += max(_clutter_onset(state, windows[unsigned(parent * channels + channel)])[1], ZERO)
    score = path.score + path.excess + gain + state.noise.clutter_prior
    if gain > 0 and score > state.beam.bar:
        _offer(state, paths, forks, score, parent, np.intp(CLUTTER), path.ahead)


@inlined
def _add_clutter(state: State, path: Path, windows: Table[Window], p: int) -> None:
    channels = channels_of(state)
    path.excess, path.loudest, path.began, path.lasted = ZERO, ZERO, state.beam.now, state.beam.now
    for channel in range(channels):
        window = windows[unsigned(p * channels + channel)]
        size, gain = _clutter_onset(state, window)
        if gain > 0:
            window.clutter, window.tails = size, ZERO
            path.clutter, path.loudest = path.clutter + size / single(channels), max(path.loudest, size)
            store(window.variance, LANES, load(window.variance, LANES) + splat(size) * load(_ONSET, 0))


@kernel
def _raise_floor(state: State, paths: Table[Path], forks: Table[Fork]) -> None:
    """Raise the floor to the bin of a histogram of scores in which the cap on paths is reached."""
    beam, bins = state.beam, len(state.beam.histogram)
    for k in range(bins):
        beam.histogram[k] = 0
    width = (beam.best - beam.floor) / single(bins) + single(1e-6)
    scale, count = ONE / width, 0
    for k in range(beam.alive + beam.n_forks):
        score = paths[unsigned(k)].score if k < beam.alive else forks[unsigned(k - beam.alive)].score
        if score > beam.floor:
            beam.histogram[unsigned(max(min(int((beam.best - score) * scale), bins - 1), 0))] += 1
    for k in range(bins):
        count += beam.histogram[k]
        if count > state.rules.cap[beam.level]:
            beam.reach = single(max(k, 1)) * width
            beam.floor = beam.best - beam.reach
            return


@kernel
def _make_room(state: State, paths: Table[Path], forks: Table[Fork]) -> None:
    _raise_floor(state, paths, forks)
    beam, kept = state.beam, 0
    for k in range(beam.n_forks):
        if forks[k].score > beam.floor and (kept < len(forks) // 2 or forks[k].score == beam.best):
            forks[kept] = forks[k]
            kept += 1
    beam.n_forks = min(kept, len(forks) - 1)


@kernel
def prune(state: State, paths: Table[Path], windows: Table[Window], slots: Table[Slot]) -> None:
    """Drop the paths at or under the floor, and put the best one first."""
    beam = state.beam
    k, alive, top, best = 0, beam.alive, 0, single(IMPOSSIBLE)
    while k < alive:
        score = paths[unsigned(k)].score
        if score > beam.floor:
            if score > best:
                top, best = k, score
            k += 1
        else:
            alive -= 1
            while alive > k and not paths[unsigned(alive)].score > beam.floor:
                alive -= 1
            if alive > k:
                copy_path(state, paths, windows, slots, alive, k)
    if top:
        for origin, place in ((0, len(paths) - 1), (top, 0), (len(paths) - 1, top)):
            copy_path(state, paths, windows, slots, origin, place)
    # Only scores that tie within one bin of the histogram can exceed the cap.
    beam.alive = max(min(alive, state.rules.cap[beam.level]), 1)


@kernel
def _select(
    state: State,
    columns: Table[Column],
    paths: Table[Path],
    windows: Table[Window],
    slots: Table[Slot],
    forks: Table[Fork],
) -> None:
    """Turn the best forks into paths."""
    beam = state.beam
    if beam.alive + beam.n_forks > state.rules.cap[beam.level]:
        _raise_floor(state, paths, forks)
    for k in range(unsigned(beam.n_forks)):
        fork = forks[k]
        if fork.score > max(beam.floor, beam.bar) and beam.alive < len(paths) - 1:
            copy_path(state, paths, windows, slots, fork.parent, beam.alive)
            child = paths[unsigned(beam.alive)]
            child.score, child.ahead = fork.score, fork.ahead
            if fork.column == CLUTTER:
                _add_clutter(state, child, windows, beam.alive)
            else:
                column = columns[unsigned(fork.column)]
                spike = pack(beam.now, column.split, fork.column)
                add_spike(state, column, spike, child, windows, slots, beam.alive)
            beam.alive += 1
    beam.n_forks = 0
    prune(state, paths, windows, slots)


@inlined
def _set_width(state: State, path: Path) -> None:
    """Let the beam reach only as far as a rival could gain on the best path: by what that leaves unexplained.

    Else most paths are the best one with a faint spike added, which nothing in the signal speaks for.
    """
    beam, rules, values = state.beam, state.rules, single(LANES * channels_of(state))
    calm = first(log(splat(single(2.0) * values * state.noise.level))) * single(rules.ahead)
    left = path.ahead - rules.foresight[beam.level] * calm + HALF * (path.misfit - values)
    beam.delta = min(
        rules.least_delta[beam.level] + rules.leeway[beam.level] * max(left, ZERO), rules.delta[beam.level]
    )
    beam.best, beam.floor, beam.bar = 0.0, -beam.delta, -min(beam.reach, beam.delta - _HEAD_START)


@inlined
def step(
    state: State,
    units: Table[Unit],
    columns: Table[Column],
    paths: Table[Path],
    windows: Table[Window],
    slots: Table[Slot],
    forks: Table[Fork],
) -> None:
    """Take in sample ``now``."""
    beam, rules, best, top = state.beam, state.rules, single(IMPOSSIBLE), 0
    gate = _GATE + rules.gate_share[beam.level] * state.heads.weakest
    doubted = state.trace.doubt[unsigned(beam.now - state.trace.origin)] > state.noise.level
    beam.reach = min(beam.reach + _REACH_RECOVERY, rules.admit[beam.level])
    for p in range(beam.alive):
        path = paths[unsigned(p)]
        cost = extend(state, columns, path, windows, slots, p)
        if beam.alive == 1 and not (path.misfit > gate or doubted):
            path.score = path.ahead = 0.0  # with no rival and no fork, it needs no guess
            return
        path.score += path.ahead - cost
    for p in range(beam.alive):
        path = paths[unsigned(p)]
        path.ahead = foresee(state, columns, path)
        path.score -= path.ahead
        best, top = (path.score, p) if path.score > best else (best, top)
    # Scores are kept near zero, where float32 can tell the floor from the best.
    for p in range(unsigned(beam.alive)):
        paths[p].score -= best
    _set_width(state, paths[unsigned(top)])
    # Each further round lets the paths that just forked add one more spike in the same sample.
    for depth in range(rules.rounds):
        for p in range(beam.alive):
            path, column = paths[unsigned(p)], 0
            if depth:
                if path.count < depth or born_of(path.spikes[unsigned(path.count - depth)]) != beam.now:
                    continue
                column = column_of(path.spikes[unsigned(path.count - 1)]) + 1
                path.misfit = unexplained(state, windows, p, 1)
            if path.misfit > gate or (doubted and not depth):
                _propose(state, units, columns, paths, windows, forks, p, column)
                if rules.clutter and path.clutter == 0 and not depth:
                    _propose_clutter(state, paths, windows, forks, p)
        if beam.n_forks == 0:
            if beam.alive > 1 and not depth:
                prune(state, paths, windows, slots)
            return
        _select(state, columns, paths, windows, slots, forks)
