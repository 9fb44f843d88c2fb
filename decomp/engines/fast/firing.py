"""Each unit's firing law, learnt from its settled spikes and kept as a table of hazards.

An interval is a mixture. Most follow a Weibull law after a refractory period (Monsifrot et al. 2014,
equations 7 to 9). A few are doublets, a few are outliers such as a missed spike, and a few end in
derecruitment, so that after a long silence the hazard falls to the rate of recruitment.
"""

import math
from typing import Any

import numpy as np

from decomp.data.jit import inlined, kernel
from decomp.engines.fast.settings import MAX_PHASES
from decomp.engines.fast.simd import LANES, last, load, log, splat, store
from decomp.engines.fast.state import AGES, BLOCK, CLUTTER_SIZES, IMPOSSIBLE, column_of, live_phases

BIN_S = 0.002
FIRST_MEAN_S, FIRST_SD_S = 0.085, 0.035
LAW_ONSET_S = 0.030  # the Weibull law starts here: the papers' refractory period
RECRUITMENT_HZ = 0.5
CLUTTER_HZ = 0.25
_OUTLIERS, _DERECRUITMENTS, _DOUBLETS = 0.03, 0.01, 0.002
_LOG_COUNT = np.log(np.arange(1, MAX_PHASES + 1, dtype=np.float32))
_SHORTEST_S = 0.018  # no unit keeps up a higher rate; a template that seems to is filling in for others
_FORGETTING = 0.95
_FAINT = 80.0  # a template's energy, in noise variances
_CLUTTER_MEMORY_S = 2.0
_OVERDRAFT_NATS = 10.0


@inlined
def age_bin(m: Any, age: int) -> int:
    return int(min(age * m.bins_per_sample, AGES - 1))


@kernel
def tabulate(m: Any, unit: Any) -> None:
    """Fill a unit's hazard table from the moments of its intervals."""
    weight = unit.moments[0]
    mean = unit.moments[1] / weight
    # The last factor allows for the error of the moments themselves.
    sd = math.sqrt(max(unit.moments[2] / weight - mean * mean, (0.1 * mean) ** 2) * (1.0 + 2.0 / weight))
    refractory = min(LAW_ONSET_S, 0.4 * mean)
    # The shape from the coefficient of variation, by the approximation of Justus et al. (1978).
    beta = min(max((sd / (mean - refractory)) ** -1.086, 1.1), 6.0)
    scale = (mean - refractory) / math.gamma(1.0 + 1.0 / beta)
    doublets = _DOUBLETS + min(0.5 * unit.doublets, 0.05)
    regular = 1.0 - doublets - _OUTLIERS - _DERECRUITMENTS
    outliers, outlier_decay = _OUTLIERS, math.exp(-BIN_S / mean)
    resting, before, survival = _DERECRUITMENTS, 1.0, 1.0
    for k in range(AGES):
        age = (k + 1) * BIN_S
        if age > refractory:
            if survival > 1e-7:
                survival = math.exp(-(((age - refractory) / scale) ** beta))
            outliers *= outlier_decay
            resting *= 1.0 - RECRUITMENT_HZ * BIN_S
        after = regular * survival + outliers + resting + doublets * max(1.0 - age / refractory, 0.0)
        unit.hazard[k] = 2.0 * (before - after) / ((before + after) * BIN_S * m.fs)
        before = after
    unit.hazard[AGES - 1] = RECRUITMENT_HZ / m.fs
    for k in range(0, AGES, LANES):
        store(unit.log_hazard, k, log(load(unit.hazard, k)))


@kernel
def record_interval(m: Any, unit: Any, interval_s: float) -> None:
    """Take one interval into a unit's law."""
    if interval_s > AGES * BIN_S:
        return
    mean = unit.moments[1] / unit.moments[0]
    doublet = interval_s < min(LAW_ONSET_S, 0.3 * mean)
    # Of a faint unit, or while the misfit sets the noise level, a short interval most likely has a false end.
    if (unit.energy < _FAINT * m.noise or m.misfit > 0.8 * m.noise) and interval_s < 0.6 * mean:
        return
    unit.doublets += 0.01 * (doublet - unit.doublets)
    # Clipped, so that an error or a pause moves the law only a little, and a real change still does.
    interval_s = min(max(interval_s, 0.4 * mean, _SHORTEST_S), 1.8 * mean)
    for power in range(3):
        unit.moments[power] = _FORGETTING * unit.moments[power] + interval_s**power
    unit.intervals += 1
    if unit.intervals % (2 if unit.intervals < 12 else 6) == 0:
        tabulate(m, unit)


@kernel
def record_clutter(m: Any, column: int) -> None:
    m.clutter_hazard[column - m.n_units] += 1.0 / (_CLUTTER_MEMORY_S * m.fs)


@kernel
def set_priors(m: Any, units: Any) -> None:
    """Give each column its log-probability of a spike in one sample of the block that starts now."""
    top = np.float32(IMPOSSIBLE)
    for u in range(m.n_units):
        unit = units[u]
        age = m.now - unit.fired
        k = age_bin(m, age)
        unit.hazard_now = unit.hazard[k]
        unit.log_hazard_now = unit.log_hazard[k] if age >= m.dead_time else -1e3
        phases = live_phases(m, unit)
        prior = unit.log_hazard_now - _LOG_COUNT[phases - 1] - (_OVERDRAFT_NATS if m.overdraft > 0 else 0.0)
        for phase in range(phases):
            m.prior[unit.columns[phase]] = prior
        top = max(top, prior)
    for k in range(m.n_clutter):
        prior = last(log(splat(4.0 * (m.clutter_hazard[k] + CLUTTER_HZ / m.fs))))
        m.prior[m.n_units + k], top = prior, max(top, prior)
    m.top_prior = top - 2.0  # no fork explains the noise as well, which is worth more than this


@kernel
def forget_clutter(m: Any, samples: int) -> None:
    for k in range(CLUTTER_SIZES):
        m.clutter_hazard[k] = (m.clutter_hazard[k] + 1e-20) * (1.0 - samples / (_CLUTTER_MEMORY_S * m.fs))


@kernel
def score_survival(m: Any, units: Any, paths: Any) -> None:
    """Score one block of silence. Paths differ only in the units that they have fired, which now rest."""
    for p in range(m.alive):
        path = paths[p]
        for j in range(path.count):
            u = m.unit[column_of(path.spikes[j])]
            if u < m.n_units:
                path.score += BLOCK * (units[u].hazard_now - units[u].hazard[0])
