"""The Kalman estimate of the templates, with a full covariance matrix for each path.

Update (4.10) is P ← P - g gᵀ with g = P ψᵀ / √v. Most paths die within a few samples, so a path only lists
its latest g beside a base matrix, and shares both with its relatives. When the list is full, its older half
is folded into a new base, once for all the paths that descend from it. The result is that of (4.10).
"""

import math
from typing import Any

import numpy as np

from decomp.data.jit import kernel
from decomp.engines.published.state import DEFERRED, Covariances, copy_row, sweep, take

_HALF = DEFERRED // 2


@kernel
def _subtract(target: Any, weight: float, vector: Any, width: int) -> None:
    factor = np.float32(weight)
    for j in range(width):
        target[j] -= factor * vector[j]


@kernel
def _subtract_gains(target: Any, gains: Any, ids: Any, weights: Any, count: int, width: int) -> None:
    """Subtract a weighted sum of gains, four in each pass."""
    for k in range(0, count - 3, 4):
        a, b, c, d = gains[ids[k]], gains[ids[k + 1]], gains[ids[k + 2]], gains[ids[k + 3]]
        wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for j in range(width):
            target[j] -= (wa * a[j] + wb * b[j]) + (wc * c[j] + wd * d[j])
    for k in range(count - count % 4, count):
        _subtract(target, weights[k], gains[ids[k]], width)


@kernel
def project(c: Covariances, path: Any, slot: int, count: int, width: int) -> float:
    """Return ψ P ψᵀ for the `count` places in ``c.observed``, and put the start of P ψᵀ in ``c.column``."""
    base, column, observed = c.bases[path.base], c.column, c.observed
    for j in range(width):
        column[j] = 0.0
    if not count:
        return 0.0
    ids, weights, variance = c.deferred[slot], c.weights, 0.0
    for k in range(path.n_gains):
        weights[k] = 0.0
    for a in range(count):
        place = observed[a]
        _subtract(column, -1.0, base[place], width)
        for b in range(count):
            variance += base[place, observed[b]]
        for k in range(path.n_gains):
            weights[k] += c.gains[ids[k], place]
    for k in range(path.n_gains):
        variance -= weights[k] * weights[k]
    _subtract_gains(column, c.gains, ids, weights, path.n_gains, width)
    return max(variance, 0.0)


@kernel
def added_variance(onsets: Any, column: Any, mask: int, unit: int) -> float:
    """How ψ P ψᵀ grows when `unit` fires as well as the earlier units in `mask`."""
    shared = column[unit]
    for other in range(unit if mask else 0):
        if mask >> other & 1:
            shared += onsets[unit, other]
    return onsets[unit, unit] + 2.0 * shared


@kernel
def _fold(m: Any, c: Covariances, old: int, gains: Any) -> int:
    """A new base that includes the older half of `gains`, and the forgetting since the last base."""
    new, time = take(c.base_pool), c.gain_times[gains[_HALF - 1]]
    base, stretch, width = c.bases[new], c.column, len(c.column)
    for i in range(width):
        row, source = base[i], c.bases[old, i]
        for j in range(width):
            row[j] = source[j]
        for k in range(_HALF):
            c.weights[k] = c.gains[gains[k], i]
        _subtract_gains(row, c.gains, gains, c.weights, _HALF, width)
    # Yu 2019, equation 36, up to a ceiling: alone, it lets an idle unit's variance grow without bound.
    growth = math.exp(min((c.base_times[old] - time) * math.log(m.keep), 50.0))
    for i in range(width):
        stretch[i] = math.sqrt(max(1.0, min(growth, c.ceiling[i] / max(base[i, i], 1e-12))))
    for i in range(width):
        row, factor = base[i], stretch[i]
        for j in range(width):
            row[j] *= factor * stretch[j]
    c.base_times[new] = time
    return new


@kernel
def _downdate_onsets(onsets: Any, gain: Any) -> None:
    for unit in range(len(onsets)):
        _subtract(onsets[unit], gain[unit], gain, unit + 1)


@kernel
def update(m: Any, c: Covariances, path: Any, slot: int, count: int, templates: Any) -> None:
    """(4.10), for a path that observes the `count` places in ``c.observed``."""
    width, gains, onsets = len(c.column), c.deferred[slot], c.onsets[slot]
    variance = m.noise + project(c, path, slot, count, width)
    _subtract(templates, -path.error / variance, c.column, width)
    new = take(c.gain_pool)
    gain, column, factor = c.gains[new], c.column, np.float32(1.0 / math.sqrt(variance))
    for j in range(width):
        gain[j] = factor * column[j]
    c.gain_times[new], c.folded[new], gains[path.n_gains] = m.now, -1, new
    path.n_gains += 1
    if path.n_gains < DEFERRED:
        _downdate_onsets(onsets, gain)
        return
    last = gains[_HALF - 1]
    if c.folded[last] < 0:
        c.folded[last] = _fold(m, c, path.base, gains)
    path.base, path.n_gains = c.folded[last], _HALF
    for unit in range(m.n_units):
        for other in range(unit + 1):
            onsets[unit, other] = c.bases[path.base, unit, other]
    for k in range(_HALF):
        gains[k] = gains[_HALF + k]
        _downdate_onsets(onsets, c.gains[gains[k]])


@kernel
def inherit(c: Covariances, parent: int, slot: int) -> None:
    copy_row(c.deferred, parent, slot)
    for unit in range(c.onsets.shape[1]):
        for other in range(unit + 1):
            c.onsets[slot, unit, other] = c.onsets[parent, unit, other]


@kernel
def release(m: Any, c: Covariances, paths: Any) -> None:
    """Free the bases and gains of the paths that died."""
    for slot in range(m.n_paths):
        path = paths[slot]
        if path.score > -math.inf:
            c.base_pool.seen[path.base] = m.now
            for k in range(path.n_gains):
                c.gain_pool.seen[c.deferred[slot, k]] = m.now
            if path.n_gains >= _HALF and c.folded[c.deferred[slot, _HALF - 1]] >= 0:
                c.base_pool.seen[c.folded[c.deferred[slot, _HALF - 1]]] = m.now
    sweep(c.base_pool, m.now)
    sweep(c.gain_pool, m.now)
