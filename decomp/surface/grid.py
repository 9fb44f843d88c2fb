"""The grid filter of Hofmann et al. (2016), equations 7-12."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from decomp.surface.checks import Floats
from decomp.surface.exp import FASTMATH, LEAST_EXPONENT, bounded_exp

LIKELIHOODS = ("laplace", "gauss", "poisson")
_LAPLACE, _GAUSS, _POISSON = range(3)
ESTIMATES = ("geometric", "mean", "maximum")
_GEOMETRIC, _MEAN, _MAXIMUM = range(3)
# With this many bins to the octave, a bin's Laplace exponential is the square of the one an octave up.
OCTAVE = 12
# A stencil that moves more than this to each neighbour rings, so faster drift takes several passes.
_MAX_DIFFUSION = 1 / 3
_MAX_PASSES = 100
# These floors keep every product clear of the denormals, which are many times slower.
_LEAST_JUMP = 1e-100
_LEAST_LIKELIHOOD = math.exp(LEAST_EXPONENT)
# A sample counts as at most this many times the top of the grid, so that some bin can explain it.
_LOUDEST = 8.0

_CHANNEL = np.dtype(
    [
        ("bins", np.int64),
        ("exponentials", np.int64),  # The bins whose likelihood is not found by squaring.
        ("passes", np.int64),
        ("hop", np.int64),
        ("waiting", np.int64),  # The samples since the last update, and the sum of their statistic.
        ("sum", np.float64),
        ("jump", np.float64),
        ("diffusion", np.float64),
        ("top", np.float64),
        ("gain", np.float64),  # From a sample to a fraction of the top.
        ("weight", np.float64),
        ("total", np.float64),  # The sum of the posterior, which is not normalised.
        ("estimate", np.float64),
    ]
)


class GridFilter:
    """The posterior of each channel's amplitude, which starts in the lowest bin.

    Parameters
    ----------
    grids : list of ndarray
        Each channel's amplitudes, rising.
    gains : ndarray, shape (channels,)
        What the samples are multiplied by.
    weights : ndarray, shape (channels,)
        The power to which the likelihood is raised. For "poisson", counts for each unit of amplitude.
    diffusion : ndarray, shape (channels,)
        The chance of a move to each neighbouring bin in one sample: α / Δx² in equation 10.
    jump : float
        The chance of a jump to any bin in one sample: β in equation 10.
    hops : ndarray of int, shape (channels,)
        The samples in each update, over which the amplitude is taken as constant.
    """

    def __init__(
        self,
        grids: list[Floats],
        *,
        gains: Floats,
        weights: Floats,
        diffusion: Floats,
        jump: float,
        hops: NDArray[np.int64],
        likelihood: str,
        estimate: str,
    ) -> None:
        kind = LIKELIHOODS.index(likelihood)
        self._settings = (kind, ESTIMATES.index(estimate))
        weights, diffusion = hops * weights, hops * diffusion
        self._channels = channels = np.zeros(len(grids), _CHANNEL)
        channels["bins"] = channels["exponentials"] = [len(grid) for grid in grids]
        channels["passes"] = np.clip(np.ceil(diffusion / _MAX_DIFFUSION), 1, _MAX_PASSES + 1)
        if channels["passes"].max() > _MAX_PASSES:
            raise ValueError("drift is too fast for so fine a grid: lower drift or n_bins.")
        channels["diffusion"] = diffusion / channels["passes"]
        channels["top"] = [grid[-1] for grid in grids]
        channels["gain"] = gains / channels["top"]
        channels["weight"] = weights * channels["top"] if kind == _POISSON else weights
        channels["hop"], channels["jump"] = hops, np.clip(hops * jump, _LEAST_JUMP, 1)
        channels["total"] = 1.0

        # From here on the bins run down from the top, as fractions of it. A likelihood is
        # factor * exp(base + slope * s), where s is y² for "gauss" and |y| for the others.
        self._tables = np.zeros((len(grids), 5, channels["bins"].max()))
        for table, grid, channel in zip(self._tables, grids, channels, strict=True):
            x, weight = grid[::-1] / grid[-1], channel["weight"]
            table[:2, : len(x)] = x, np.log(x) if estimate == "geometric" else x
            if kind == _POISSON:
                table[2:, : len(x)] = np.ones(len(x)), -weight * x, weight * np.log(x)
            else:
                slope = -weight / x if kind == _LAPLACE else -weight / (2 * x**2)
                table[2:, : len(x)] = x**-weight, np.zeros(len(x)), slope
            if kind == _LAPLACE and np.allclose(x[:-OCTAVE] / x[OCTAVE:], 2, rtol=1e-12, atol=0):
                channel["exponentials"] = min(OCTAVE, len(x))
        self._posterior = np.zeros((len(grids), self._tables.shape[2] + 2))  # With a ghost bin at each end.
        self._posterior[np.arange(len(grids)), channels["bins"]] = 1.0

    def push(self, signal: Floats) -> Floats:
        """Overwrite (channels, samples) with the amplitudes. A NaN leaves the estimate as it was."""
        _filter(signal, self._posterior, self._channels, self._tables, *self._settings)
        return signal


@njit(cache=True, nogil=True, fastmath=FASTMATH, error_model="numpy")
def _filter(
    signal: Floats,
    posterior: Floats,
    channels: NDArray[np.void],
    tables: Floats,
    kind: int,
    summary: int,
) -> None:
    prior, likelihood = np.empty(posterior.shape[1]), np.empty(posterior.shape[1])
    for row in range(len(signal)):
        channel, p = channels[row], posterior[row]
        x, averaged = tables[row, 0], tables[row, 1]
        factor, base, slope = tables[row, 2], tables[row, 3], tables[row, 4]
        n, direct, side = channel["bins"], channel["exponentials"], channel["diffusion"]
        total, estimate, jump = channel["total"], channel["estimate"], channel["jump"]
        for t in range(signal.shape[1]):
            if not math.isnan(signal[row, t]):
                y = min(abs(signal[row, t]) * channel["gain"], _LOUDEST)
                channel["sum"] += y * y if kind == _GAUSS else y
                channel["waiting"] += 1
            if channel["waiting"] == channel["hop"]:
                statistic, peak = channel["sum"] / channel["hop"], 0.0
                channel["sum"], channel["waiting"] = 0.0, 0
                if kind == _POISSON:
                    likeliest = min(max(statistic, x[n - 1]), 1.0)
                    peak = channel["weight"] * (statistic * math.log(likeliest) - likeliest)
                for i in range(direct):  # Equation 7, 8 or 9.
                    likelihood[i] = bounded_exp(base[i] + slope[i] * statistic - peak)
                for i in range(n - direct):
                    square = likelihood[i] * likelihood[i]
                    likelihood[i + OCTAVE] = square if square > _LEAST_LIKELIHOOD else _LEAST_LIKELIHOOD

                for done in range(channel["passes"]):  # Equation 10, with walls that reflect.
                    if done:
                        for i in range(n):
                            p[i + 1] = prior[i] + _LEAST_JUMP * total
                    p[0], p[n + 1] = p[1], p[n]
                    for i in range(n):
                        prior[i] = (1 - 2 * side) * p[i + 1] + side * (p[i] + p[i + 2])

                stay, floor, total, moment = (1 - jump) / total, jump / n, 0.0, 0.0
                for i in range(n):  # Equations 11 and 12.
                    mass = (stay * prior[i] + floor) * factor[i] * likelihood[i]
                    p[i + 1] = mass
                    total += mass
                    moment += mass * averaged[i]
                estimate = math.exp(moment / total) if summary == _GEOMETRIC else moment / total
                if summary == _MAXIMUM:
                    best = 0
                    for i in range(n):
                        if p[i + 1] > p[best + 1]:
                            best = i
                    estimate = x[best]
            signal[row, t] = estimate * channel["top"]
        channel["total"], channel["estimate"] = total, estimate
