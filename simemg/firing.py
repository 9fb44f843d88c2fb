r"""The discrete Weibull law of the interval between two discharges.

An interval :math:`\Delta`, in whole samples, is longer than the refractory period :math:`t_R`, and

.. math:: P(\Delta > t) = \exp\left[-\left(\frac{t - t_R}{t_0 - t_R}\right)^\beta\right], \quad t \ge t_R.

The functions take `lag`, `t0` and `refractory` in samples, and broadcast their arguments. Equation
numbers are those of Monsifrot et al. (2014), IEEE Trans. Neural Syst. Rehabil. Eng. 22(5).
"""

import bisect
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simemg.checks import Floats, array

__all__ = ["FiringLaw", "hazard", "mean_interval", "pmf", "survival"]


def _parameters(t0: ArrayLike, beta: ArrayLike, refractory: ArrayLike) -> tuple[Floats, Floats, Floats]:
    scale = np.subtract(t0, refractory, dtype=np.float64)
    shape, shift = np.asarray(beta, dtype=np.float64), np.asarray(refractory, dtype=np.float64)
    if not np.all(np.isfinite(scale) & (scale > 0) & (shift >= 0)):
        raise ValueError(f"t0 must exceed a refractory period of 0 or more, got {t0!s} and {shift}.")
    if not np.all(np.isfinite(shape) & (shape > 0)):
        raise ValueError(f"beta must be positive and finite, got {shape}.")
    return scale, shape, shift


def _exponent(lag: ArrayLike, t0: ArrayLike, beta: ArrayLike, refractory: ArrayLike) -> Floats:
    """Return -log P(interval > lag)."""
    scale, shape, shift = _parameters(t0, beta, refractory)
    return (np.maximum(np.asarray(lag) - shift, 0.0) / scale) ** shape


def survival(lag: ArrayLike, t0: ArrayLike, beta: ArrayLike, refractory: ArrayLike) -> Floats:
    """Return P(interval ≥ lag), equation 8."""
    return np.exp(-_exponent(np.subtract(lag, 1.0), t0, beta, refractory))


def hazard(lag: ArrayLike, t0: ArrayLike, beta: ArrayLike, refractory: ArrayLike) -> Floats:
    """Return P(interval = lag | interval ≥ lag), equation 9."""
    # A difference of exponents stays finite at long lags, where pmf / survival is 0 / 0.
    before = _exponent(np.subtract(lag, 1.0), t0, beta, refractory)
    return np.abs(np.expm1(before - _exponent(lag, t0, beta, refractory)))


def pmf(lag: ArrayLike, t0: ArrayLike, beta: ArrayLike, refractory: ArrayLike) -> Floats:
    """Return P(interval = lag), equation 7."""
    return survival(lag, t0, beta, refractory) * hazard(lag, t0, beta, refractory)


def mean_interval(t0: ArrayLike, beta: ArrayLike, refractory: ArrayLike) -> Floats:
    """Return the mean interval by equation 6, which is within half a sample of the exact one."""
    from scipy.special import gamma

    scale, shape, shift = _parameters(t0, beta, refractory)
    return scale * gamma(1 + 1 / shape) + shift + 0.5


@dataclass(frozen=True)
class FiringLaw:
    """One unit's law through time.

    Attributes
    ----------
    times_s, t0_ms, beta : tuple of float
        Knots. The parameters are linear between knots, and constant before the first and after the
        last. Two knots at one time make a jump.
    refractory_ms : float
    """

    times_s: tuple[float, ...]
    t0_ms: tuple[float, ...]
    beta: tuple[float, ...]
    refractory_ms: float

    @classmethod
    def from_knots(cls, knots: ArrayLike, refractory_ms: float, name: str = "knots") -> "FiringLaw":
        """Build a law from rows of (time_s, t0_ms, beta)."""
        rows = np.atleast_2d(array(name, knots))
        if rows.shape[1:] != (3,) or not rows.size or not np.isfinite(rows).all():
            raise ValueError(f"{name} must be finite rows of (time_s, t0_ms, beta), got {knots!r}.")
        times_s, t0_ms, beta = map(tuple, rows.T.tolist())
        if times_s != tuple(sorted(times_s)):
            raise ValueError(f"{name} must be in time order, got the times {times_s}.")
        if min(t0_ms) <= refractory_ms or max(t0_ms) > 1e6:
            raise ValueError(
                f"t0_ms in {name} must exceed the refractory period, {refractory_ms:g} ms, "
                f"and be at most 1e6, got {t0_ms}."
            )
        if min(beta) < 0.2 or max(beta) > 100:
            raise ValueError(f"beta in {name} must be from 0.2 to 100, got {beta}.")
        return cls(times_s, t0_ms, beta, refractory_ms)

    def at(self, time_s: ArrayLike) -> tuple[Floats, Floats]:
        """Return `t0_ms` and `beta` at each time."""
        return np.vectorize(self._at, otypes=[float, float])(time_s)

    def _at(self, time_s: float) -> tuple[float, float]:
        right = bisect.bisect_right(self.times_s, time_s)
        left = max(right - 1, 0)
        if right in (0, len(self.times_s)):
            return self.t0_ms[left], self.beta[left]
        share = (time_s - self.times_s[left]) / (self.times_s[right] - self.times_s[left])
        return (
            self.t0_ms[left] + share * (self.t0_ms[right] - self.t0_ms[left]),
            self.beta[left] + share * (self.beta[right] - self.beta[left]),
        )
