"""One sample of the beam search: extend every path, fork, prune.

A path is a score and its unsettled spikes. Given a path, sample n is Gaussian (Monsifrot et al. 2014,
equation 11) with the sum of the waveforms in progress as its mean. Here its variance is a sum too: the
noise, and the spread of each of those waveforms.
"""

from typing import Any

import numpy as np

from decomp.fast.firing import age_bin
from decomp.fast.simd import LANES, above, last, load, log, lowest_bit, splat, store, total
from decomp.fast.state import (
    HEAD,
    IMPOSSIBLE,
    LENGTH,
    PENDING,
    ROW,
    born_of,
    column_of,
    inlined,
    kernel,
    onset_of,
    pack,
)

HALF = np.float32(0.5)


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
    """Twice the negative log-likelihood of eight samples of the window, under each of eight columns."""
    squares, product = splat(0.0), splat(1.0)
    for k in range(LANES):
        sample = np.uintp(half * LANES + k)
        at = group * HEAD + sample * LANES
        before = splat(m.window[np.uintp(HEAD) + sample])
        error = splat(m.window[sample]) - load(m.head_mean, at)
        ratio = splat(1.0) + load(m.head_spread, at) * before
        squares += error * error * before / ratio
        product *= ratio
    return squares + log(product)


@inlined
def _repeat_cost(m: Any, units: Any, path: Any, column: int) -> float:
    """The change in the prior of a fork if its unit has an unsettled spike on this path."""
    unit = m.unit[np.uintp(column)]
    for j in range(path.count - 1, -1, -1):
        spike = path.spikes[np.uintp(j)]
        if m.unit[np.uintp(column_of(spike))] == unit:
            age = m.now - born_of(spike)
            if unit >= m.n_units:
                return np.float32(IMPOSSIBLE if age < m.core[column] - 1 else 0.0)
            if age < m.dead_time:
                return np.float32(IMPOSSIBLE)
            return units[unit].log_hazard[age_bin(m, age)] + m.phase_prior[column] - m.prior[column]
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
    if ceiling < m.floor or path.count == PENDING:
        return
    # Clutter has no shape that would fix its time, so it forks on a coarser grid.
    columns = m.unit_columns if m.now & 3 else m.n_columns
    for group in range(first_column & -LANES, columns, LANES):
        cost = splat(0.0)
        for half in range(2 - halves, 2):
            cost += _head_cost(m, group, half)
        scores = splat(ceiling) - splat(HALF) * cost + load(m.prior, group)
        chosen = above(scores, splat(m.floor))
        store(m.gains, 0, scores)
        while chosen:
            lane = lowest_bit(chosen)
            chosen &= chosen - 1
            column = group + lane
            if column < first_column or column >= columns:
                continue
            score = m.gains[np.uintp(lane)] + _repeat_cost(m, units, path, column)
            if score > m.floor:
                if m.n_forks == len(forks):
                    _make_room(m, paths, forks)
                fork = forks[np.uintp(m.n_forks)]
                fork.score, fork.parent, fork.column = score, parent, column
                m.n_forks += 1
                if score > m.best:
                    m.best = score
                    m.floor = max(m.floor, score - m.delta[m.level])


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
            m.floor = m.best - np.float32(max(k, 1)) * width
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
        if fork.score > m.floor and m.alive < len(paths) - 1:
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
    gate = m.gate if m.gated[m.level] else np.float32(-1.0)
    offset, best = paths[0].score, np.float32(IMPOSSIBLE)
    m.work[m.level] += m.alive
    for p in range(np.uintp(m.alive)):
        path = paths[p]
        residual, variance = window(m, path, m.now)
        squares = residual * residual / variance
        path.score -= offset + HALF * last(squares + log(variance))
        path.key = total(squares) > gate
        best = max(best, path.score)
    # Scores are kept near zero, where float32 can tell the floor from the best.
    for p in range(np.uintp(m.alive)):
        paths[p].score -= best
    m.best, m.floor = 0.0, -m.delta[m.level]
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
