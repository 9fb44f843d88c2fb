"""Fork the paths, keep the most probable, and decide the spikes.

The forks of one sample have a fixed order: first each path without a new spike, by slot; then the forks with
spikes, by slot and then by mask. Of equal scores the earlier wins. A path's first surviving fork stays in its
slot; the others fill, in order, the slots that are left. Bounds skip only forks that could not have survived.
"""

import math
from typing import Any

from decomp.data.jit import kernel
from decomp.engines.published import kalman
from decomp.engines.published.lms import uncertainty
from decomp.engines.published.model import KALMAN, NLMS
from decomp.engines.published.state import Beam, Covariances, Trains, copy_row

_NEVER = 1 << 62


@kernel
def _kth_largest(values: Any, count: int, k: int) -> float:
    """Quickselect among the first `count` values, partitioning without branches. `k` counts from 0."""
    low, high = 0, count
    while True:
        middle = (low + high) // 2
        pivot, values[middle] = values[middle], values[high - 1]
        split = low
        for j in range(low, high - 1):
            value = values[j]
            values[j], values[split] = values[split], value
            split += value > pivot
        values[high - 1], values[split] = values[split], pivot
        if split == k:
            return pivot
        low, high = (split + 1, high) if split < k else (low, split)


@kernel
def select(m: Any, forks: Any, ranking: Any) -> None:
    """Keep the `n_paths` best forks in their order (section 5.2.1), and note the score to beat."""
    if m.n_forks <= m.n_paths:
        return
    for k in range(m.n_forks):
        ranking[k] = forks[k].score
    m.cutoff = _kth_largest(ranking, m.n_forks, m.n_paths - 1)
    ties, kept = 0, 0
    for k in range(m.n_paths):
        ties += ranking[k] == m.cutoff
    for k in range(m.n_forks):
        score = forks[k].score
        forks[kept] = forks[k]
        kept += score > m.cutoff
        if score == m.cutoff and ties:
            kept, ties = kept + 1, ties - 1
    m.n_forks = kept


@kernel
def _offer(m: Any, forks: Any, parent: int, mask: int, prior: float, error: float, ratio: float) -> None:
    """Score a fork by (4.23), less the terms that all forks share, and list it if it may survive."""
    score = prior - 0.5 * error * error / (ratio * m.noise)
    if score > m.cutoff:
        fork = forks[m.n_forks]
        fork.score = score - 0.5 * math.log(ratio) if ratio > 1.0 else score
        fork.parent, fork.mask, fork.error, fork.ratio = parent, mask, error, ratio
        m.n_forks += fork.score > m.cutoff


@kernel
def predict(m: Any, beam: Beam, rows: Any, c: Covariances, sample: float) -> None:
    """List each path's fork without a new spike: its prior (4.24), and its innovation by (4.9) or (4.15)."""
    m.n_forks, m.cutoff, lowest = 0, -math.inf, math.inf
    for slot in range(m.n_paths):
        path = beam.paths[slot]
        if path.score == -math.inf:
            continue
        prior, error, ratio, count = path.score, sample, 1.0, 0
        for unit in range(m.n_units):
            train = rows[beam.members[slot, unit]]
            prior -= train.rise
            if train.tap != m.no_tap:
                error -= beam.templates[slot, train.tap]
                ratio += uncertainty(m, train.interval, beam.misalignment[slot, unit, 0])
                c.observed[count] = train.tap
                count += 1
        if math.isnan(sample):
            prior, error, ratio = path.score, 0.0, 1.0
        elif m.estimator == KALMAN:
            ratio += kalman.project(c, path, slot, count, m.n_units) / m.noise
            for unit in range(m.n_units):
                c.crossed[slot, unit] = c.column[unit]
        path.prior, path.error, path.ratio = prior, error, ratio
        _offer(m, beam.forks, slot, 0, prior, error, ratio)
        lowest = min(lowest, beam.forks[m.n_forks - 1].score)
    if m.n_forks == m.n_paths:
        m.cutoff = lowest


@kernel
def branch(m: Any, beam: Beam, rows: Any, c: Covariances, gate: int) -> None:
    """List the forks in which units fire (4.28) or one is recruited (3.7)."""
    forks, subsets = beam.forks, beam.subsets
    if m.given:
        m.n_forks, m.cutoff = 0, -math.inf
    for slot in range(m.n_paths):
        path = beam.paths[slot]
        if path.score == -math.inf:
            continue
        inactive, n_inactive, slack = 0, 0, 0.0
        for unit in range(m.n_units):
            train = rows[beam.members[slot, unit]]
            inactive |= (1 - train.active) << unit
            n_inactive += 1 - train.active
            slack += max(train.odds, 0.0)  # the most that further spikes can add to a prior
        # A subset of the units that fire. Here its score is the prior alone.
        root, n_subsets = subsets[0], 1
        root.score, root.error, root.ratio, root.mask = path.prior, path.error, path.ratio, 0
        for unit in range(m.n_units):
            if not gate >> unit & 1:
                continue
            train = rows[beam.members[slot, unit]]
            odds = train.odds if train.active else beam.recruitment_odds[n_inactive]
            for k in range(n_subsets):
                subset = subsets[k]
                prior, mask = subset.score + odds, subset.mask | 1 << unit
                if prior + slack < m.cutoff or odds == -math.inf:
                    continue
                if not train.active and subset.mask & inactive and not m.given:
                    continue
                error = subset.error - beam.templates[slot, unit]
                ratio = subset.ratio + uncertainty(m, train.interval, beam.misalignment[slot, unit, 0])
                if m.estimator == KALMAN:
                    ratio += (
                        kalman.added_variance(c.onsets[slot], c.crossed[slot], subset.mask, unit) / m.noise
                    )
                if not m.given or mask == gate:
                    _offer(m, forks, slot, mask, prior, error, max(ratio, 1.0))
                    if m.n_forks == len(forks):
                        select(m, forks, beam.ranking)
                if m.simultaneous:
                    more, n_subsets = subsets[n_subsets], n_subsets + 1
                    more.score, more.error, more.ratio, more.mask = prior, error, ratio, mask
    if m.given and not m.n_forks:  # a known spike in the refractory period is passed over
        path = beam.paths[0]
        _offer(m, forks, 0, 0, path.prior, path.error, path.ratio)


@kernel
def place(m: Any, beam: Beam, c: Covariances) -> None:
    """Make the surviving forks the paths (section 5.4.2)."""
    paths, forks = beam.paths, beam.forks
    for slot in range(m.n_paths):
        paths[slot].score, paths[slot].has_heir = -math.inf, 0
    for k in range(m.n_forks):
        paths[forks[k].parent].has_heir = 1
    free = 0
    for k in range(m.n_forks):
        fork = forks[k]
        slot = parent = fork.parent
        if paths[parent].score > -math.inf:
            while paths[free].has_heir:
                free += 1
            slot, paths[free] = free, paths[parent]
            copy_row(beam.members, parent, slot)
            copy_row(beam.templates, parent, slot)
            if m.estimator == NLMS:
                for unit in range(m.n_units):
                    beam.misalignment[slot, unit, 0] = beam.misalignment[parent, unit, 0]
                    beam.misalignment[slot, unit, 1] = beam.misalignment[parent, unit, 1]
            elif m.estimator == KALMAN:
                kalman.inherit(c, parent, slot)
        path = paths[slot]
        path.score, path.error, path.ratio, path.mask = fork.score, fork.error, fork.ratio, fork.mask


@kernel
def _oldest(trains: Trains, train: int) -> int:
    return trains.pending[train, 0] if trains.rows[train].n_pending else _NEVER


@kernel
def decide(m: Any, beam: Beam, trains: Trains, events: Any) -> None:
    """Report each unit's oldest undecided spike once all paths have it.

    After `lag` samples the best path decides (4.34), and the paths that disagree with it are dropped.
    """
    rows, earliest, pool = trains.rows, trains.earliest, trains.pool
    for unit in range(m.n_units):
        earliest[unit, 0], earliest[unit, 1] = _NEVER, 0
    for k in range(pool.used[0]):
        unit, time = rows[pool.ids[k]].unit, _oldest(trains, pool.ids[k])
        earliest[unit, 0], earliest[unit, 1] = min(earliest[unit, 0], time), max(earliest[unit, 1], time)
    for unit in range(m.n_units):
        time = earliest[unit, 0]
        if time == _NEVER or (time < earliest[unit, 1] and time > m.now - m.lag):
            continue
        fired = _oldest(trains, beam.members[m.best, unit]) == time
        for slot in range(m.n_paths):
            if (_oldest(trains, beam.members[slot, unit]) == time) != fired:
                beam.paths[slot].score = -math.inf
        if fired:
            events[m.n_events, 0], events[m.n_events, 1] = unit, time
            m.n_events += 1
            for k in range(pool.used[0]):
                train = pool.ids[k]
                if rows[train].unit == unit and _oldest(trains, train) == time:
                    rows[train].n_pending -= 1
                    for j in range(rows[train].n_pending):
                        trains.pending[train, j] = trains.pending[train, j + 1]
