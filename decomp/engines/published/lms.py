"""The LMS and NLMS estimates of the templates.

Both are a Kalman filter in which all the coefficients of a unit share one variance and none are correlated.
They differ in where that variance comes from.
"""

from typing import Any

from decomp.data.jit import kernel
from decomp.engines.published.model import LMS, NLMS


@kernel
def uncertainty(m: Any, interval: float, misalignment: float) -> float:
    """The variance of one of a unit's coefficients, over the noise's: (9.14) for LMS, (4.21) for NLMS."""
    if m.estimator == LMS:
        return interval / m.window
    if m.estimator == NLMS:
        return misalignment / m.noise
    return 0.0


@kernel
def track_misalignment(m: Any, state: Any, length: int, gain: float, step: float) -> None:
    """E‖z‖² by (4.21), divided by the template's length, and the power of the template's drift by (4.22)."""
    state[1] += m.smoothing / length * (step * step / length - state[1])
    state[0] += state[1] - gain * state[0] / length
