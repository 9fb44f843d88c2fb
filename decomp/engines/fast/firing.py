"""Each unit's firing law, learnt from its settled spikes and kept as a table of hazards.

An interval is a mixture. Steady ones follow a Weibull law after a refractory period (Monsifrot et al. 2014,
equations 7 to 9), which turns into a Poisson process for a sporadic unit. Short ones are doublets or lie
within a burst. A few are outliers such as a missed spike, and a few end in derecruitment, so that after a
long silence the hazard falls to the rate of recruitment.
"""

import math

import numpy as np

from decomp.data.jit import inlined, kernel
from decomp.engines.fast.records import Table, unsigned
from decomp.engines.fast.settings import MAX_PHASES
from decomp.engines.fast.simd import LANES, last, load, log, splat, store
from decomp.engines.fast.state import (
    AGES,
    BLOCK,
    Column,
    Law,
    Path,
    Rules,
    State,
    Unit,
    column_of,
    live_phases,
)

BIN_S = 0.002
FIRST_MEAN_S, FIRST_SD_S, FIRST_SHORT_S = 0.085, 0.035, 0.012  # wide enough for any steady unit
_LAW_ONSET_S = 0.030  # the Weibull law starts here: the papers' refractory period
_SHORT_S = 0.024  # a shorter interval is a doublet, or within a burst
_RECRUITMENT_HZ, _FLAT_HZ = 0.5, 3.0
_OUTLIERS, _DERECRUITMENTS, _DOUBLETS = 0.03, 0.01, 0.002  # shares of the intervals
_MOST_DOUBLETS = 0.1  # short intervals beyond this share are bursts; fewer may be errors, and count half
_BURST_SHARPNESS = 6.0  # of the log-logistic law within a burst: a CV near 0.3
_FORGETTING, _SHORT_RATE = 0.95, 0.02  # memories of about 20 and 50 intervals
_CLUTTER_HZ = 0.25  # the least rate of unexplained events
_LOG_COUNT = np.log(np.arange(1, MAX_PHASES + 1, dtype=np.float32))


@inlined
def age_bin(rules: Rules, age: int) -> int:
    return int(min(age * rules.bins_per_sample, AGES - 1))


@kernel
def tabulate(law: Law, fs: float) -> None:
    """Fill the hazard table from the moments of the intervals."""
    if not law.weight:  # nothing is known of its last spike or its rate
        for k in range(AGES):
            law.hazard[k], law.log_hazard[k] = _FLAT_HZ / fs, math.log(_FLAT_HZ / fs)
        return
    mean = law.total_s / law.weight
    # The last factor allows for the error of the moments themselves.
    sd = math.sqrt(
        max(law.squares_s2 / law.weight - mean * mean, (0.1 * mean) ** 2) * (1.0 + 2.0 / law.weight)
    )
    refractory = min(_LAW_ONSET_S, 0.4 * mean)
    # The shape from the coefficient of variation, by the approximation of Justus et al. (1978).
    beta = min(max((sd / (mean - refractory)) ** -1.086, 1.1), 6.0)
    scale = (mean - refractory) / math.gamma(1.0 + 1.0 / beta)
    doublets, bursts = _DOUBLETS + 0.5 * min(law.short, _MOST_DOUBLETS), max(law.short - _MOST_DOUBLETS, 0.0)
    regular = 1.0 - doublets - bursts - _OUTLIERS - _DERECRUITMENTS
    outliers, outlier_decay = _OUTLIERS, math.exp(-BIN_S / mean)
    resting, before, survival = _DERECRUITMENTS, 1.0, 1.0
    for k in range(AGES):
        age = (k + 1) * BIN_S
        if age > refractory:
            if survival > 1e-7:
                survival = math.exp(-(((age - refractory) / scale) ** beta))
            outliers *= outlier_decay
            resting *= 1.0 - _RECRUITMENT_HZ * BIN_S
        after = regular * survival + outliers + resting + doublets * max(1.0 - age / refractory, 0.0)
        if bursts:
            after += bursts / (1.0 + (age / law.short_s) ** _BURST_SHARPNESS)
        law.hazard[k] = 2.0 * (before - after) / ((before + after) * BIN_S * fs) + 1e-12
        before = after
    law.hazard[AGES - 1] = _RECRUITMENT_HZ / fs
    for k in range(0, AGES, LANES):
        store(law.log_hazard, k, log(load(law.hazard, k)))


@kernel
def record_interval(law: Law, interval_s: float, fs: float, faint: bool) -> None:
    """Take one interval into a law. Of a `faint` unit, a short one most likely has a false end."""
    mean = law.total_s / law.weight
    if interval_s > AGES * BIN_S or (faint and interval_s < 0.6 * mean):
        return
    short = interval_s < _SHORT_S
    law.short += _SHORT_RATE * (short - law.short)
    if short:
        law.short_s += 0.1 * (interval_s - law.short_s)
    else:
        # Clipped, so that an error or a pause moves the law only a little, and a real change still does.
        interval_s = min(max(interval_s, 0.4 * mean), 1.8 * mean)
        law.weight = _FORGETTING * law.weight + 1.0
        law.total_s = _FORGETTING * law.total_s + interval_s
        law.squares_s2 = _FORGETTING * law.squares_s2 + interval_s**2
    law.intervals += 1
    if law.intervals % (2 if law.intervals < 12 else 6) == 0:
        tabulate(law, fs)


@inlined
def _age(state: State, law: Law) -> int:
    """The samples since a unit's last spike; or to its next, if that is known and nearer."""
    now = state.beam.now
    while state.pool[unsigned(law.known)] <= now:
        law.fired = max(law.fired, int(state.pool[unsigned(law.known)]))
        law.known += 1
    return min(abs(now - law.fired), int(state.pool[unsigned(law.known)]) - now)


@kernel
def set_priors(state: State, units: Table[Unit]) -> None:
    """Give each column its log-probability of a spike in one sample of the block that starts now."""
    heads, rules = state.heads, state.rules
    for u in range(heads.n_units):
        law, phases = units[u].law, live_phases(heads, units[u])
        age = _age(state, law)
        law.hazard_now = law.hazard[age_bin(rules, age)]
        law.log_hazard_now = law.log_hazard[age_bin(rules, age)] if age >= rules.dead_time else -1e3
        prior = law.log_hazard_now - _LOG_COUNT[phases - 1]
        for phase in range(phases):
            heads.prior[units[u].columns[phase]] = prior
    state.noise.clutter_prior = last(log(splat(state.noise.clutter_hazard + _CLUTTER_HZ / rules.fs)))


@kernel
def score_survival(state: State, units: Table[Unit], columns: Table[Column], paths: Table[Path]) -> None:
    """Score one block of silence. Paths differ only in the units that they have fired, which now rest."""
    for p in range(state.beam.alive):
        path = paths[p]
        for j in range(path.count):
            law = units[columns[column_of(path.spikes[j])].unit].law
            path.score += BLOCK * (law.hazard_now - law.hazard[0])
