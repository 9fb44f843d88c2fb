"""An exponential that numba can vectorise: `math.exp` is a library call, taken one value at a time."""

import math
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

# All but "nnan" and "ninf": sums may be reordered, while NaN and infinity keep their meaning.
FASTMATH = {"reassoc", "contract", "nsz", "arcp"}
LEAST_EXPONENT = -300.0

_LN2 = math.log(2.0)
_C2, _C3, _C4, _C5, _C6, _C7 = (1 / math.factorial(power) for power in range(2, 8))
_BIAS = 2.0**52 + 1023


@intrinsic
def _low_bits_as_exponent(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = context.get_value_type(types.int64)
        return builder.bitcast(builder.shl(builder.bitcast(args[0], word), word(52)), args[0].type)

    return types.float64(types.float64), generate


@njit(inline="always")
def bounded_exp(x: float) -> float:
    """Return exp(x), for x < 700, to a relative 1e-8. It stops at exp(-300), far above the denormals."""
    x = x if x > LEAST_EXPONENT else LEAST_EXPONENT
    octaves = np.floor(x * (1 / _LN2) + 0.5)
    r = x - octaves * _LN2
    r2 = r * r  # Estrin's scheme: its chain of dependent operations is half as long as Horner's.
    series = (1 + r) + r2 * (_C2 + r * _C3) + r2 * r2 * ((_C4 + r * _C5) + r2 * (_C6 + r * _C7))
    return series * _low_bits_as_exponent(octaves + _BIAS)  # type: ignore[call-arg]
