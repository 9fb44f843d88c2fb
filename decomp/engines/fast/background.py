"""What lies between and under the spikes: the noise's level, and how often an event is unexplained."""

from decomp.data.jit import kernel
from decomp.engines.fast.simd import LANES, last, load, log, splat, total
from decomp.engines.fast.state import State, channels_of, value_of

_NOISE_MEMORY_S, CLUTTER_MEMORY_S = 0.25, 2.0
# The mean log of a χ² of eight over eight is -0.13. The rest puts the level a tenth above the residual's.
_LOG_BIAS = 0.13 + 0.1
_MOST_RISE = 1.0  # in the log: anything louder is clutter, which must hardly move the level
_FAR_TOO_HIGH, _HASTE = -2.0, 5.0  # as after a strong effort: the level then falls this much faster
_CLUTTERED = 4.0  # a mean χ² that noise reaches once in 10,000 blocks


@kernel
def track(state: State) -> None:
    """Take in the next eight settled samples."""
    noise, channels, fs, cluttered = state.noise, channels_of(state), state.rules.fs, False
    for at in range(value_of(state, noise.tracked), value_of(state, noise.tracked + LANES), LANES):
        residual, level = load(state.pool, state.trace.residual + at), splat(noise.level)
        share = level / (level + load(state.pool, state.trace.variance + at))
        squares, seen = residual * residual * share / level, total(share) + 1e-9
        change = min(last(log(splat(total(squares * share) / seen + 1e-3))) + _LOG_BIAS, _MOST_RISE)
        if change < _FAR_TOO_HIGH and seen > LANES - 1:
            change *= _HASTE
        step = max(change * seen / (_NOISE_MEMORY_S * fs * channels), -0.5)
        noise.level = max(noise.level * (1.0 + step), noise.floor)
        cluttered |= total(squares) > _CLUTTERED * LANES
    begins = cluttered and not noise.cluttered
    noise.clutter_hazard += (begins + 1e-20 - LANES * noise.clutter_hazard) / (CLUTTER_MEMORY_S * fs)
    noise.cluttered = cluttered
