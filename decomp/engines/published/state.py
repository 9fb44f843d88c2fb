"""The memory of a running filter.

A *path* is one scenario, with its own templates and noise variance. A *train* is one unit's spikes so far,
with the law estimated from them. The law depends on nothing else (4.1), so paths that agree about a unit
share its train, and get exactly what each would have computed alone.
"""

from typing import Any, NamedTuple

import numpy as np

from decomp.data.jit import kernel

DEFERRED = 16  # the most Kalman updates that a path holds apart from its covariance matrix


def _record(floats: str, integers: str, indices: str = "") -> np.dtype[Any]:
    groups = ((floats, "f8"), (integers, "i8"), (indices, "u4"))
    return np.dtype([(name, kind) for names, kind in groups for name in names.split()], align=True)


FILTER = _record(
    "keep window noise cutoff smoothing",
    "estimator n_units n_paths no_tap refractory idle_limit lag simultaneous given adapt_laws adapt_noise "
    "now best n_forks n_events",
)
# `tap` is the coefficient that the coming sample observes. `rise` is -log(1 - hazard) for that sample.
TRAIN = _record(
    "rise odds interval scale beta g11 g12 g22 by_scale by_beta",
    "age active spiking fired n_intervals n_pending",
    "tap unit",
)
# `ratio` is the innovation's variance over the noise's; `mask` has a bit for each unit that fires.
FORK = _record("score error ratio", "mask parent")
PATH = _record("score noise prior error ratio", "mask has_heir base n_gains")


class Pool(NamedTuple):
    """Numbered places that paths share. The first ``used[0]`` of `ids` are taken."""

    ids: Any
    used: Any
    seen: Any  # for each place, the last sample at which a path referred to it


class Beam(NamedTuple):
    paths: Any  # PATH; an empty slot has a score of -inf
    members: Any  # (paths, units): the train of each unit
    templates: Any  # (paths, coefficients): first every unit's sample 0, then every sample 1, and so on
    misalignment: Any  # (paths, units, 2), for NLMS: E‖z‖² per coefficient, and the variance of the drift
    taps: Any  # (units, refractory + 1): the coefficient at each age, or `no_tap`
    lengths: Any
    recruitment_odds: Any
    forks: Any  # FORK
    subsets: Any  # FORK, scratch
    ranking: Any  # scratch


class Trains(NamedTuple):
    rows: Any  # TRAIN
    pending: Any  # (trains, depth): the times of the undecided spikes
    earliest: Any  # (units, 2), scratch
    pool: Pool


class Covariances(NamedTuple):
    """A path's P is its base less g gᵀ for each of its gains g; see `decomp.engines.published.kalman`."""

    bases: Any
    base_times: Any
    base_pool: Pool
    gains: Any
    gain_times: Any
    folded: Any  # for each gain, the base that includes it and all before it, or -1
    gain_pool: Pool
    deferred: Any  # (paths, DEFERRED): each path's gains, oldest first
    onsets: Any  # (paths, units, units): the block of P for the templates' first samples
    crossed: Any  # (paths, units): the part of P ψᵀ for those samples
    ceiling: Any  # for each coefficient, the variance at which forgetting stops
    observed: Any  # scratch: the nonzero places of ψ
    weights: Any  # scratch: ψ g for each gain
    column: Any  # scratch: P ψᵀ


def new_pool(size: int, used: int) -> Pool:
    return Pool(np.arange(size, dtype=np.uint32), np.array([used]), np.zeros(size, np.int64))


@kernel
def take(pool: Pool) -> int:
    pool.used[0] += 1
    return pool.ids[pool.used[0] - 1]


@kernel
def sweep(pool: Pool, now: int) -> None:
    """Free the places that no path referred to at this sample."""
    kept = 0
    for k in range(pool.used[0]):
        place = pool.ids[k]
        pool.ids[k], pool.ids[kept] = pool.ids[kept], place
        kept += pool.seen[place] == now
    pool.used[0] = kept


@kernel
def copy_row(table: Any, source: int, target: int) -> None:
    old, new = table[source], table[target]
    for k in range(len(old)):
        new[k] = old[k]
