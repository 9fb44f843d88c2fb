"""All that a back end is told about a filter, and what it must offer in return."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# How a path estimates its templates.
FIXED, LMS, NLMS, KALMAN = range(4)

PRIOR_SD = 0.1  # of a template's coefficient, relative to its value (Yu 2019, III-E)
PRIOR_INTERVALS = 2.0  # the weight of the initial firing law
MIN_BETA, MAX_BETA = 1.0, 20.0
MIN_SCALE, MAX_SCALE = 0.2, 30.0  # of t0 - tR, in refractory periods
MIN_NOISE = 0.01  # of the variance at the start


@dataclass(frozen=True)
class Model:
    """A filter at its start. Times are in samples, and the first estimate of the noise variance is 1.

    Attributes
    ----------
    estimator : int
        FIXED, LMS, NLMS or KALMAN.
    templates : list of ndarray
        Clipped, so of different lengths, and none longer than the refractory period.
    lag : int
        A spike is decided at most this long after its template's first sample.
    window, first_window : float
        ℓ∞ and ℓ[1] of (4.30).
    recruitment : float
        λ of (3.7). With 0, all units are always active.
    given : bool
        Follow the known spikes that come with the samples, and only estimate.
    """

    estimator: int
    templates: list[Array]
    paths: int
    refractory: int
    lag: int
    window: float
    first_window: float
    recruitment: float
    simultaneous: bool
    adapt_laws: bool = True
    adapt_noise: bool = True
    given: bool = False

    @property
    def idle_limit(self) -> int:
        """tI: the silence after which a unit is inactive."""
        return 7 * self.refractory if self.recruitment else np.iinfo(np.int64).max

    @property
    def first_interval(self) -> float:
        """The mean interval that the LMS filter starts from (section 4.8)."""
        return 3.0 * self.refractory

    @property
    def first_law(self) -> tuple[float, float]:
        """t0 - tR and β: the middle of the ranges in section 4.8."""
        return 2.5 * self.refractory, 3.0

    @property
    def first_information(self) -> tuple[float, float, float]:
        """τG at the start, as G11, G12, G22: the Fisher information of `PRIOR_INTERVALS` intervals."""
        (scale, beta), rest = self.first_law, 1.0 - np.euler_gamma
        one = ((beta / scale) ** 2, -rest / scale, (math.pi**2 / 6 + rest**2) / beta**2)
        return PRIOR_INTERVALS * one[0], PRIOR_INTERVALS * one[1], PRIOR_INTERVALS * one[2]

    @property
    def first_misalignment(self) -> list[float]:
        """For the NLMS filter: each template's E‖z‖² per coefficient."""
        return [float(np.mean((PRIOR_SD * template) ** 2)) for template in self.templates]

    @property
    def recruitment_odds(self) -> Array:
        """Log odds that one unit is recruited (3.7), by the number of inactive units."""
        inactive = np.maximum(np.arange(len(self.templates) + 1), 1)
        with np.errstate(divide="ignore"):
            return np.log(self.recruitment / (1.0 - self.recruitment) / inactive)

    @property
    def depth(self) -> int:
        """The most undecided spikes that one unit can have in one path."""
        return self.lag // (self.refractory + 1) + 2


@dataclass(frozen=True)
class Estimates:
    """Means over the paths, weighted by their probabilities: (4.35), (4.36) and (4.12)."""

    templates: list[Array]
    t0: Array
    beta: Array
    active: Array  # each unit's probability of being active
    noise: float


class Filter(Protocol):
    """A back end, made from a `Model`. Its events are rows of unit and the first sample of its template."""

    def push(self, samples: Array, gates: NDArray[np.int64]) -> NDArray[np.int64]:
        """Take samples, NaN where missing, and for each a bit mask of the units that may start there."""

    def close(self) -> NDArray[np.int64]:
        """Return the best path's undecided spikes."""

    def estimates(self) -> Estimates: ...
