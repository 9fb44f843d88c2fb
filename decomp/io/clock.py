"""The sampling rate behind a column of times, which may be rounded and may have gaps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_FITTED_POINTS = 200_000
_MAX_GAP_SAMPLES = 20_000_000


@dataclass(frozen=True)
class Clock:
    """
    Attributes
    ----------
    rate : float
        Samples in one unit of the column.
    error : float
        How far `rate` may be off, as a share of it.
    places : ndarray of int or None
        The sample number of each row, if rows are missing.
    """

    start: float
    rate: float
    error: float
    places: NDArray[np.int64] | None


def roundest(value: float, error: float) -> float:
    """The roundest number within a share `error` of `value`."""
    for parts in (0.001, 0.01, 0.1, 1, 2, 10, 100, 1e3, 1e4, 1e5, 1e6):
        candidate = round(value * parts) / parts
        if abs(candidate - value) <= error * value:
            return float(round(candidate, 6))
    return value


def rises_evenly(values: NDArray[np.generic]) -> bool:
    """Whether a column looks like times or row numbers, as no signal does."""
    start = np.asarray(values[:5000], np.float64)
    if len(start) < 3 or not np.isfinite(start).all() or start[-1] <= start[0]:
        return False
    steps = np.diff(start)
    if len(start) > 500:
        return bool((steps < 0).sum() <= 3 and (steps > 0).sum() > 20)
    return bool(steps.min() >= 0 and np.mean(np.abs(steps / steps.mean() - 1) < 0.5) > 0.9)


def fit_clock(times: Array) -> Clock:
    """Fit a line to the times. Raises ValueError if they are not those of evenly spaced samples."""
    if len(times) < 2:
        raise ValueError("it has fewer than two rows, which give no sampling rate.")
    if not np.isfinite(times).all():
        raise ValueError(f"the time is missing in data row {np.argmin(np.isfinite(times)) + 1}.")
    steps = np.diff(times)
    repeats = np.flatnonzero(steps[:-1] == 0)
    # Coarse rounding repeats times all along the column. A few repeats are copied rows.
    faults = np.flatnonzero(steps <= 0 if len(repeats) <= min(5, len(steps) // 50) else steps < 0)
    if len(faults) or not steps.any():
        row = faults[0] + 1 if len(faults) else 1
        raise ValueError(
            f"the times must rise, but {times[row]:g} follows {times[row - 1]:g} in data row {row + 1}."
        )
    stride = max(1, len(times) // _FITTED_POINTS) | 1
    usual = max(_usual_step(steps[::stride]), _usual_step(steps[repeats + 1]))
    gaps = np.flatnonzero(steps > 1.5 * usual)
    places = None
    if len(gaps):
        step = (steps.sum() - steps[gaps].sum()) / (len(steps) - len(gaps))
        counts = np.rint(steps[gaps] / step)
        if counts.sum() > max(_MAX_GAP_SAMPLES, len(times)):
            row = gaps[counts.argmax()] + 1
            raise ValueError(
                f"the time jumps from {times[row - 1]:g} to {times[row]:g} in data row {row + 1}. "
                "Split the file there."
            )
        places = np.ones(len(times), np.int64)
        places[0], places[gaps + 1] = 0, counts
        places = places.cumsum()
    x = np.arange(0.0, len(times), stride) if places is None else places[::stride].astype(np.float64)
    x, y = x - x.mean(), times[::stride] - times[0]
    step = float(x @ (y - y.mean()) / (x @ x))
    residual = y - y.mean() - step * x
    if np.abs(residual).max() > 1.5 * usual:
        raise ValueError("the times are not evenly spaced. Resample the signal, or remove the time column.")
    error = 5 * float(residual.std() / np.sqrt(x @ x)) / step
    return Clock(float(times[0]), 1 / step, max(error, 1e-10), places)


def _usual_step(steps: Array) -> float:
    """The longest step that is common: rounding makes steps of two sizes."""
    steps = steps[steps > 0]
    return float(np.quantile(steps, 0.99, method="lower")) if len(steps) else 0.0
