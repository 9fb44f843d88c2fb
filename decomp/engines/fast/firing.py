"""Each unit's firing law, learnt from its settled spikes and kept as a table of hazards."""

import math
from typing import Any

import numpy as np

from decomp.data.firing import LEAST_SPREAD, STRAY, density, is_doublet, shortest_s
from decomp.data.jit import inlined, kernel
from decomp.engines.fast.settings import MAX_PHASES
from decomp.engines.fast.simd import LANES, last, load, log, splat, store
from decomp.engines.fast.state import AGES, BLOCK, Law, Rules, State, column_at, live_phases

BIN_S = 0.002
_RECRUITMENT_HZ = 0.5  # the hazard of a unit that has been silent for longer than the table reaches
_TAIL_RATIO, _TAIL_STEPS = 1.2, 20  # ever longer steps, from the table's end to 20 s
_FORGETTING, _DOUBLET_RATE = 0.95, 0.02  # memories of about 20 and 50 intervals
_SHORT = 0.6  # of the usual interval
_WARY_SPIKES = 8  # two trains together hardly ever give so many with no early interval
_DEVIATIONS = (-0.9, 0.6)  # of an interval's log: an error or a pause moves the law only this far
_CLUTTER_HZ = 0.25  # the least rate of unexplained events
_LOG_COUNT = np.log(np.arange(1, MAX_PHASES + 1, dtype=np.float32))


@inlined
def age_bin(rules: Rules, age: int) -> int:
    return int(min(age * rules.bins_per_sample, AGES - 1))


@kernel
def tabulate(law: Law, fs: float) -> None:
    """The hazard at an age is the density there, over the probability of all longer intervals."""
    longer, age = 0.0, AGES * BIN_S
    for _ in range(_TAIL_STEPS):
        longer += density(age * math.sqrt(_TAIL_RATIO), law.firing) * age * (_TAIL_RATIO - 1.0)
        age *= _TAIL_RATIO
    for k in range(AGES - 1, -1, -1):
        here = density((k + 0.5) * BIN_S, law.firing)
        law.hazard[k] = here / ((longer + 0.5 * here * BIN_S) * fs)
        longer += here * BIN_S
    if law.firing.refractory_s:
        law.hazard[AGES - 1] = _RECRUITMENT_HZ / fs
    for k in range(0, AGES, LANES):
        store(law.log_hazard, k, log(load(law.hazard, k)))


@kernel
def record_interval(law: Law, interval_s: float, fs: float, faint: bool) -> None:
    """Take one interval into a law.

    An early one most likely has a false end, as has any short one of a `faint` unit. It nudges the rate, but
    must not widen the law. It may also mean that the unit is being given the spikes of a new one like it.
    """
    firing: Any = law.firing
    early, doublet = interval_s < shortest_s(firing), is_doublet(interval_s, firing.usual_s, firing.spread)
    law.wary = _WARY_SPIKES if early else max(law.wary - 1, 0)
    if interval_s > AGES * BIN_S:
        return
    if (early and not doublet) or (faint and interval_s < _SHORT * firing.usual_s):
        firing.usual_s *= math.exp(-firing.spread / law.weight)
        return
    if not doublet:
        law.weight = _FORGETTING * law.weight + 1.0
        deviation = min(max(math.log(interval_s / firing.usual_s), _DEVIATIONS[0]), _DEVIATIONS[1])
        variance = firing.spread * firing.spread
        variance += (deviation * deviation - variance) / law.weight
        firing.usual_s = firing.mean_s = firing.usual_s * math.exp(deviation / law.weight)
        firing.spread = max(math.sqrt(variance), LEAST_SPREAD)
        firing.sporadic += (STRAY - firing.sporadic) / law.weight
    share = firing.doublets + _DOUBLET_RATE * (doublet - firing.doublets)
    firing.doublets = min(share, 1.0 - firing.sporadic - firing.long)
    law.intervals += 1
    if law.intervals % (2 if law.intervals < 12 else 6) == 0:  # as a table is slow to make
        tabulate(law, fs)


@inlined
def _age(state: State, law: Law) -> int:
    """The samples since a unit's last spike; or to its next, if that is known and nearer."""
    now = state.beam.now
    while state.pool[law.known] <= now:
        law.fired = max(law.fired, int(state.pool[law.known]))
        law.known += 1
    return min(abs(now - law.fired), int(state.pool[law.known]) - now)


@kernel
def set_priors(state: State) -> None:
    """Give each column its log-probability of a spike in one sample of the block that starts now."""
    heads, rules = state.heads, state.rules
    for u in range(heads.n_units):
        law, phases = state.units[u].law, live_phases(heads, state.units[u])
        age = _age(state, law)
        law.hazard_now = law.hazard[age_bin(rules, age)]
        law.log_hazard_now = law.log_hazard[age_bin(rules, age)] if age >= rules.dead_time else -1e3
        prior = law.log_hazard_now - _LOG_COUNT[phases - 1]
        for phase in range(phases):
            heads.prior[state.units[u].columns[phase]] = prior
    state.noise.clutter_prior = last(log(splat(state.noise.clutter_hazard + _CLUTTER_HZ / rules.fs)))


@kernel
def score_survival(state: State) -> None:
    """Score one block of silence. Paths differ only in the units that they have fired, which now rest."""
    for p in range(state.beam.alive):
        path = state.paths[p]
        for j in range(path.count):
            law = state.units[column_at(state, path.spikes[j]).unit].law
            path.score += BLOCK * (law.hazard_now - law.hazard[0])
