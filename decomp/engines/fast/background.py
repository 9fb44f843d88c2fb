"""What lies between and under the spikes: the noise's level, and how often an event is unexplained."""

from decomp.data.jit import kernel
from decomp.engines.fast.simd import LANES, last, load, log, splat, total
from decomp.engines.fast.state import Noise, Trace

_NOISE_MEMORY_S, _CLUTTER_MEMORY_S = 0.25, 2.0
# The mean log of a χ² of eight over eight is -0.13. The rest puts the level a tenth above the residual's.
_LOG_BIAS = 0.13 + 0.1
_MOST_RISE = 1.0  # in the log: anything louder is clutter, which must hardly move the level
_FAR_TOO_HIGH, _HASTE = -2.0, 5.0  # as after a strong effort: the level then falls this much faster
_CLUTTERED = 4.0  # a mean χ² that noise reaches once in 10,000 blocks


@kernel
def track(noise: Noise, trace: Trace, fs: float) -> None:
    """Take in the next eight settled samples."""
    start = noise.tracked - trace.origin
    residual, level = load(trace.residual, start), splat(noise.level)
    share = level / (level + load(trace.variance, start))
    squares, seen = residual * residual * share / level, total(share) + 1e-9
    change = min(last(log(splat(total(squares * share) / seen + 1e-3))) + _LOG_BIAS, _MOST_RISE)
    if change < _FAR_TOO_HIGH and seen > LANES - 1:
        change *= _HASTE
    noise.level = max(noise.level * (1.0 + max(change * seen / (_NOISE_MEMORY_S * fs), -0.5)), noise.floor)
    cluttered = total(squares) > _CLUTTERED * LANES
    begins = cluttered and not noise.cluttered
    noise.clutter_hazard += (begins + 1e-20 - LANES * noise.clutter_hazard) / (_CLUTTER_MEMORY_S * fs)
    noise.cluttered = cluttered
