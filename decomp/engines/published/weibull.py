"""Each unit's sawtooth, its hazard, and the recursive maximum-likelihood estimate of its law."""

import math
from typing import Any

from decomp.data.jit import kernel
from decomp.engines.published.model import MAX_BETA, MAX_SCALE, MIN_BETA, MIN_SCALE
from decomp.engines.published.state import Trains, copy_row, take

_MIN_RISE, _MAX_RISE = 1e-300, 30.0


@kernel
def rise(wait: int, scale: float, beta: float) -> tuple[float, float, float]:
    """-log(1 - r), `wait` samples after the refractory period, with its derivatives by t0 and β.

    The hazard r is equation 9 of Monsifrot et al.
    """
    log_now = math.log(wait / scale)
    now, before, log_before = math.exp(beta * log_now), 0.0, 0.0
    if wait > 1:
        log_before = math.log((wait - 1) / scale)
        before = math.exp(beta * log_before)
    return now - before, -beta / scale * (now - before), now * log_now - before * log_before


@kernel
def _estimate(m: Any, train: Any) -> None:
    """(4.5), (4.6) and (4.33). We store τG, for which they read τG ← (1 - 1/ℓ∞) τG + Q'Q'ᵀ."""
    train.g11, train.g12, train.g22 = m.keep * train.g11, m.keep * train.g12, m.keep * train.g22
    if train.rise == 0.0:
        return
    factor = -1.0 / math.expm1(train.rise) if train.spiking else 1.0
    by_scale, by_beta = factor * train.by_scale, factor * train.by_beta
    train.g11 += by_scale * by_scale
    train.g12 += by_scale * by_beta
    train.g22 += by_beta * by_beta
    determinant = train.g11 * train.g22 - train.g12 * train.g12
    if determinant > 1e-6 * train.g11 * train.g22:
        train.scale -= (train.g22 * by_scale - train.g12 * by_beta) / determinant
        train.beta -= (train.g11 * by_beta - train.g12 * by_scale) / determinant
    elif train.g11 > 0.0:  # Yu 2019, equation 42
        train.scale -= by_scale / train.g11
    train.scale = min(max(train.scale, MIN_SCALE * m.refractory), MAX_SCALE * m.refractory)
    train.beta = min(max(train.beta, MIN_BETA), MAX_BETA)


@kernel
def look_ahead(m: Any, train: Any, taps: Any, gate: int) -> None:
    """Set the hazard of the coming sample, and the coefficient that it observes if the unit does not fire."""
    wait = train.age + 1 - m.refractory
    train.tap = taps[train.unit, min(train.age + 1, m.refractory)]
    train.rise, train.odds, train.fired = 0.0, -math.inf, -1
    if train.active and wait > 0:
        value, train.by_scale, train.by_beta = rise(wait, train.scale, train.beta)
        train.rise = min(max(value, _MIN_RISE), _MAX_RISE)
        if gate:
            train.odds = math.log(math.expm1(train.rise))


@kernel
def fire(m: Any, trains: Trains, old: int) -> int:
    """The train that is `old` with a spike at this sample. All the paths that fork so share it."""
    rows = trains.rows
    if rows[old].fired < 0:
        new = take(trains.pool)
        rows[new] = rows[old]
        copy_row(trains.pending, old, new)
        train = rows[new]
        trains.pending[new, train.n_pending] = m.now
        train.n_pending += 1
        train.spiking, train.tap, rows[old].fired = 1, train.unit, new
    return rows[old].fired


@kernel
def advance(m: Any, train: Any, missing: bool) -> None:
    """Take in whether the unit fired: update its law, mean interval (4.14), sawtooth and activity (3.7)."""
    if train.active and m.adapt_laws and not missing:
        _estimate(m, train)
    if train.spiking:
        if train.active:
            train.n_intervals += 1
            train.interval += (train.age + 1 - train.interval) / train.n_intervals
        train.age, train.active, train.spiking = 0, 1, 0
    elif train.active and not (missing and train.age >= m.refractory):  # a dropout makes no unit overdue
        train.age += 1
        train.active = train.age < m.idle_limit
