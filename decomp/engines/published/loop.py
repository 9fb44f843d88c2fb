"""The thesis's Algorithm 1, compiled once for all four filters."""

import math
from collections.abc import Callable
from typing import Any

from numba import njit

from decomp.data.jit import kernel, sources_digest
from decomp.engines.published import kalman
from decomp.engines.published.lms import track_misalignment, uncertainty
from decomp.engines.published.model import KALMAN, MIN_NOISE, NLMS
from decomp.engines.published.scenarios import branch, decide, place, predict, select
from decomp.engines.published.state import Beam, Covariances, Trains, sweep
from decomp.engines.published.weibull import advance, fire, look_ahead

NEGLIGIBLE_NATS = 20.0  # a path this far behind the best has no weight in the noise variance


@kernel
def _update_paths(m: Any, beam: Beam, trains: Trains, c: Covariances, missing: bool) -> None:
    """Give each path its new spikes, then update its templates (4.10, 4.14, 4.21) and its noise (4.32)."""
    for slot in range(m.n_paths):
        path, count = beam.paths[slot], 0
        if path.score == -math.inf:
            continue
        for unit in range(m.n_units):
            if path.mask >> unit & 1:
                beam.members[slot, unit] = fire(m, trains, beam.members[slot, unit])
            trains.pool.seen[beam.members[slot, unit]] = m.now
            train = trains.rows[beam.members[slot, unit]]
            if train.tap != m.no_tap and not missing:
                gain = uncertainty(m, train.interval, beam.misalignment[slot, unit, 0]) / path.ratio
                beam.templates[slot, train.tap] += gain * path.error
                if m.estimator == NLMS:
                    state = beam.misalignment[slot, unit]
                    track_misalignment(m, state, beam.lengths[unit], gain, gain * path.error)
                c.observed[count] = train.tap
                count += 1
        if count and m.estimator == KALMAN:
            kalman.update(m, c, path, slot, count, beam.templates[slot])
        if not missing:
            residual = path.error / path.ratio  # what is left of the error after the update
            path.noise += (residual * residual - path.noise) / m.window


@kernel
def _weigh(m: Any, paths: Any) -> None:
    """Find the best path (the first of equals), give it a score of 0, and average the noise (4.12)."""
    best, total, noise = -math.inf, 0.0, 0.0
    for slot in range(m.n_paths):
        if paths[slot].score > best:
            best, m.best = paths[slot].score, slot
    for slot in range(m.n_paths):
        path = paths[slot]
        path.score -= best
        if path.score > -NEGLIGIBLE_NATS:
            weight = math.exp(path.score)
            total, noise = total + weight, noise + weight * path.noise
    if m.adapt_noise:
        m.noise = max(noise / total, MIN_NOISE)


def _entry(sources: str) -> Callable[..., int]:
    @njit(cache=True, nogil=True, error_model="numpy", _nrt=False)  # type: ignore[call-overload]
    def run(
        filters: Any, beam: Beam, trains: Trains, c: Covariances, samples: Any, gates: Any, events: Any
    ) -> int:
        """Take samples for as long as `events` has room, and return how many."""
        m, rows, pool = filters[0], trains.rows, trains.pool
        m.n_events = 0 * len(sources)
        for n in range(len(samples)):
            if m.n_events + m.n_units > len(events):
                return n
            missing = math.isnan(samples[n])
            gate = 0 if missing else gates[n]
            m.now += 1
            for k in range(pool.used[0]):
                look_ahead(m, rows[pool.ids[k]], beam.taps, gate)
            predict(m, beam, rows, c, samples[n])
            if gate:
                branch(m, beam, rows, c, gate)
                select(m, beam.forks, beam.ranking)
            place(m, beam, c)
            _update_paths(m, beam, trains, c, missing)
            sweep(pool, m.now)
            for k in range(pool.used[0]):
                advance(m, rows[pool.ids[k]], missing)
            if m.estimator == KALMAN:
                kalman.release(m, c, beam.paths)
            _weigh(m, beam.paths)
            decide(m, beam, trains, events)
            if not missing:
                m.window = m.keep * m.window + 1.0  # (4.30)
        return len(samples)

    return run


run = _entry(sources_digest(__file__, "kalman", "lms", "model", "scenarios", "state", "weibull"))
