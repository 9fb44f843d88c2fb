"""One sample of the beam search: extend every path, fork, prune.

A path is a score and its unsettled spikes. Given a path, sample n is Gaussian (Monsifrot et al. 2014,
equation 11) with the sum of the waveforms in progress as its mean. Here its variance is a sum too: the
noise, and the spread of each of those waveforms.
"""

from typing import Any

import numpy as np

from decomp.data.jit import inlined, kernel
from decomp.engines.fast.firing import age_bin
from decomp.engines.fast.simd import LANES, above, last, load, log, lowest_bit, splat, store, total
from decomp.engines.fast.state import (
    HEAD,
    IMPOSSIBLE,
    LENGTH,
    PENDING,
    ROW,
    born_of,
    column_of,
    live_columns,
    onset_of,
    pack,
)

HALF = np.float32(0.5)
_GATE = 4.0  # a path forks if the χ² of its last eight samples exceeds this plus a share of the weakest head
_REACH_RECOVERY = 2.0  # nats in each sample


@inlined
def window(m: Any, path: Any, end: int) -> tuple[Any, Any]:
    """The residual of a path and its variance, over the eight samples up to ``end``."""
    start = end - m.origin - (LANES - 1)
    residual = load(m.residual, start)
    variance = load(m.variance, start) + splat(m.noise)
    for j in range(np.uintp(path.count)):
        spike = path.spikes[j]
        age = min(max(end - onset_of(spike), -1), LENGTH + LANES)
        at = column_of(spike) * ROW + HEAD + age - (LANES - 1)
        residual -= load(m.mean, at)
        variance += load(m.spread, at)
    return residual, variance


@inlined
def _head_cost(m: Any, group: int, half: int) -> Any:
    """Twice the negative log-likelihood of eight samples of the window, under each of eight columns.

    The χ² is summed as one fraction, whose denominator also gives the change in the log-determinant.
    """
    numerator, denominator = splat(0.0), splat(1.0)
    for k in range(LANES):
        sample = np.uintp(half * LANES + k)
        at = group * HEAD + sample * LANES
        weight = splat(m.window[np.uintp(HEAD) + sample])
        error = splat(m.window[sample]) - load(m.head_mean, at)
        ratio = splat(1.0) + load(m.head_spread, at) * weight
        numerator = numerator * ratio + (error * weight) * (error * denominator)
        denominator *= ratio
    return numerator / denominator + log(denominator)


@inlined
def _repeat_cost(m: Any, units: Any, path: Any, column: int) -> Any:
    """The change in the prior of a fork if its unit has an unsettled spike on this path."""
    unit = m.unit[np.uintp(column)]
    if unit >= m.n_units and m.now & 3:  # clutter has no shape to fix its time, so its grid is coarser
        return np.float32(IMPOSSIBLE)
    for j in range(path.count - 1, -1, -1):
        spike = path.spikes[np.uintp(j)]
        if m.unit[np.uintp(column_of(spike))] == unit:
            age = m.now - born_of(spike)
            if unit >= m.n_units:
                return np.float32(IMPOSSIBLE if age < m.core[column] - 1 else 0.0)
            if age < m.dead_time:
                return np.float32(IMPOSSIBLE)
            return units[unit].log_hazard[age_bin(m, age)] - units[unit].log_hazard_now
    return np.float32(0.0)


@kernel
def _propose(m: Any, units: Any, paths: Any, forks: Any, parent: int, first_column: int) -> None:
    """List the forks of one path that reach the beam, with their heads scored in hindsight."""
    path = paths[np.uintp(parent)]
    halves, unexplained = 2 if m.long_heads else 1, np.float32(0.0)
    for half in range(2 - halves, 2):
        residual, variance = window(m, path, m.now - (1 - half) * LANES)
        weight = splat(1.0) / variance
        store(m.window, half * LANES, residual)
        store(m.window, HEAD + half * LANES, weight)
        unexplained += total(residual * residual * weight)
    ceiling = path.score + HALF * unexplained
    if ceiling + m.top_prior < m.bar or path.count == PENDING:
        return
    columns = live_columns(m)
    # All groups first, with no branch between them, so that the CPU overlaps their long chains of arithmetic.
    first_group = first_column & -LANES
    for group in range(first_group, columns, LANES):
        scores = splat(ceiling) + load(m.prior, group) - splat(HALF) * _head_cost(m, group, 1)
        store(m.gains, group, scores)
    for group in range(first_group, columns, LANES):
        scores = load(m.gains, group)
        chosen = above(scores, splat(m.bar))
        if chosen and m.long_heads:
            scores -= splat(HALF) * _head_cost(m, group, 0)
            store(m.gains, group, scores)
            chosen = above(scores, splat(m.bar))
        while chosen:
            column = group + lowest_bit(chosen)
            chosen &= chosen - 1
            if column < first_column or column >= columns:
                continue
            score = m.gains[np.uintp(column)] + _repeat_cost(m, units, path, column)
            if score > m.bar:
                if m.n_forks == len(forks):
                    _make_room(m, paths, forks)
                fork = forks[np.uintp(m.n_forks)]
                fork.score, fork.parent, fork.column = score, parent, column
                m.n_forks += 1
                if score > m.best:
                    m.best = score
                    m.floor = max(m.floor, score - m.delta[m.level])
                    m.bar = max(m.floor, score - m.reach)


@kernel
def _raise_floor(m: Any, paths: Any, forks: Any) -> None:
    """Raise the floor to the bin of a histogram of scores in which the cap on paths is reached."""
    bins = len(m.histogram)
    for k in range(bins):
        m.histogram[k] = 0
    width = (m.best - m.floor) / np.float32(bins) + np.float32(1e-6)
    scale, count = np.float32(1.0) / width, 0
    for k in range(m.alive + m.n_forks):
        score = paths[np.uintp(k)].score if k < m.alive else forks[np.uintp(k - m.alive)].score
        if score > m.floor:
            m.histogram[np.uintp(min(int((m.best - score) * scale), bins - 1))] += 1
    for k in range(bins):
        count += m.histogram[k]
        if count > m.cap[m.level]:
            m.reach = np.float32(max(k, 1)) * width
            m.floor = m.best - m.reach
            return


@kernel
def _make_room(m: Any, paths: Any, forks: Any) -> None:
    _raise_floor(m, paths, forks)
    kept = 0
    for k in range(m.n_forks):
        if forks[k].score > m.floor and (kept < len(forks) // 2 or forks[k].score == m.best):
            forks[kept] = forks[k]
            kept += 1
    m.n_forks = min(kept, len(forks) - 1)


@inlined
def copy_path(source: Any, target: Any) -> None:
    target.score, target.count = source.score, source.count
    for j in range(4):
        target.spikes[j] = source.spikes[j]
    j = 4
    while j < source.count:
        target.spikes[np.uintp(j)] = source.spikes[np.uintp(j)]
        j += 1


@kernel
def prune(m: Any, paths: Any) -> None:
    """Drop the paths at or under the floor, and put the best one first."""
    k, alive, top, best = 0, m.alive, 0, np.float32(IMPOSSIBLE)
    while k < alive:
        path = paths[np.uintp(k)]
        if path.score > m.floor:
            if path.score > best:
                top, best = k, path.score
            k += 1
        else:
            alive -= 1
            copy_path(paths[np.uintp(alive)], path)
    if top:
        spare = paths[len(paths) - 1]
        copy_path(paths[0], spare)
        copy_path(paths[top], paths[0])
        copy_path(spare, paths[top])
    # Only scores that tie within one bin of the histogram can exceed the cap.
    m.alive = min(alive, m.cap[m.level])


@kernel
def _select(m: Any, paths: Any, forks: Any) -> None:
    """Turn the best forks into paths."""
    if m.alive + m.n_forks > m.cap[m.level]:
        _raise_floor(m, paths, forks)
    for k in range(np.uintp(m.n_forks)):
        fork = forks[k]
        if fork.score > max(m.floor, m.bar) and m.alive < len(paths) - 1:
            child = paths[np.uintp(m.alive)]
            copy_path(paths[np.uintp(fork.parent)], child)
            child.score = fork.score
            child.spikes[np.uintp(child.count)] = pack(m.now, m.split[np.uintp(fork.column)], fork.column)
            child.count += 1
            m.alive += 1
    m.n_forks = 0
    prune(m, paths)


@inlined
def _unexplained(m: Any, path: Any) -> float:
    residual, variance = window(m, path, m.now)
    return total(residual * residual / variance)


@kernel
def step(m: Any, units: Any, paths: Any, forks: Any) -> None:
    """Take in sample ``m.now``."""
    gate = np.float32(_GATE + m.gate_share[m.level] * m.weakest_head)
    offset, best = paths[0].score, np.float32(IMPOSSIBLE)
    doubted = m.doubt[m.now - m.origin] > m.noise
    for p in range(np.uintp(m.alive)):
        path = paths[p]
        residual, variance = window(m, path, m.now)
        squares = residual * residual / variance
        path.score -= offset + HALF * last(squares + log(variance))
        path.key = total(squares) > gate or doubted  # whether it may fork
        best = max(best, path.score)
    # Scores are kept near zero, where float32 can tell the floor from the best.
    for p in range(np.uintp(m.alive)):
        paths[p].score -= best
    m.reach = min(m.reach + _REACH_RECOVERY, m.admit[m.level])
    m.best, m.floor, m.bar = 0.0, -m.delta[m.level], -m.reach
    for p in range(m.alive):
        if paths[np.uintp(p)].key:
            _propose(m, units, paths, forks, p, np.intp(0))
    if m.alive == 1 and m.n_forks == 0:
        return
    # Each further round lets the paths that just forked add one more spike in the same sample.
    for depth in range(1, m.rounds + 1):
        forked = m.n_forks > 0
        _select(m, paths, forks)
        if not forked or depth == m.rounds:
            return
        for p in range(m.alive):
            path = paths[np.uintp(p)]
            if path.count >= depth and born_of(path.spikes[np.uintp(path.count - depth)]) == m.now:
                column = column_of(path.spikes[np.uintp(path.count - 1)])
                if _unexplained(m, path) > gate:
                    _propose(m, units, paths, forks, p, column + 1)
        if m.n_forks == 0:
            return
