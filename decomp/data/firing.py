"""The firing law: how likely each interval between two discharges of a unit is."""

import math
from typing import NamedTuple

from decomp.data.jit import kernel
from decomp.data.trains import REFRACTORY_S, USUAL_S

STRAY = 0.05  # the share of a regular unit's intervals that may be anything, as beside a false discharge
VIOLATION = 0.1  # how much rarer than chance an interval within the refractory period is
LEAST_SPREAD, MOST_SPREAD = 0.08, 0.35  # of the steadiest units, and of the least steady
LEAST_LONG = 0.02  # any unit may pause, and any decoder miss a discharge
_PAUSE, _PAUSE_SPREAD = 1.8, 0.8  # the log of a pause over the usual interval: from about 2 to 20 of them
_EARLY_SPREADS = 3.0  # a regular interval is hardly ever this far under the usual one


class Firing(NamedTuple):
    """A mixture of four kinds of interval. The defaults are wide enough for any regular unit.

    Most intervals are log-normal about the usual one, which may be as short as those within a burst. The
    other kinds have the shares that are named here.
    """

    usual_s: float = USUAL_S  # the median of the regular intervals
    spread: float = MOST_SPREAD  # the SD of their logarithm, which is near their coefficient of variation
    doublets: float = 0.0  # even over the refractory period
    long: float = LEAST_LONG  # half hold a missed discharge, and half are pauses
    sporadic: float = STRAY  # those of a Poisson process
    mean_s: float = USUAL_S  # the mean interval of that process
    refractory_s: float = REFRACTORY_S


def sporadic(mean_s: float, refractory: bool = True) -> Firing:
    """The law of a unit with no rhythm."""
    return Firing(mean_s, MOST_SPREAD, 0.0, 0.0, 1.0, mean_s, REFRACTORY_S * refractory)


ANY_MOMENT = sporadic(1 / 3, refractory=False)  # for a unit whose last discharge and rate are unknown


@kernel
def _normal(deviation: float, spread: float) -> float:
    z = deviation / spread
    return math.exp(-0.5 * z * z) / (math.sqrt(2 * math.pi) * spread) if z * z < 60.0 else 0.0


@kernel
def poisson_density(interval_s: float, mean_s: float) -> float:
    """It never quite vanishes, so that it can be divided by."""
    return math.exp(-interval_s / mean_s) / mean_s + 1e-9 / interval_s


@kernel
def is_doublet(interval_s: float, usual_s: float, spread: float) -> bool:
    return interval_s < REFRACTORY_S and interval_s < usual_s * math.exp(-_EARLY_SPREADS * spread)


@kernel
def shortest_s(law: Firing) -> float:
    """The interval under which a discharge is hardly ever the unit's own; 0 if there is no such limit."""
    return law.usual_s * math.exp(-_EARLY_SPREADS * law.spread) * (law.doublets + law.sporadic < 3 * STRAY)


@kernel
def density(interval_s: float, law: Firing) -> float:
    """The probability density of a positive interval, per second. `law` may be a record with those fields."""
    deviation, regular = math.log(interval_s / law.usual_s), 1.0 - law.doublets - law.long - law.sporadic
    long = _normal(deviation - math.log(2.0), law.spread) + _normal(deviation - _PAUSE, _PAUSE_SPREAD)
    value = (regular * _normal(deviation, law.spread) + 0.5 * law.long * long) / interval_s
    if is_doublet(interval_s, law.usual_s, law.spread):
        value += law.doublets / REFRACTORY_S
    chance = law.sporadic * (VIOLATION if interval_s < law.refractory_s else 1.0)
    return value + chance * poisson_density(interval_s, law.mean_s)
