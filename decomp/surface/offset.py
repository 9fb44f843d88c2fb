"""Take the offset out of each channel as it arrives, and find where there is no signal."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from decomp.data.checks import check_number
from decomp.surface.checks import Floats

_OFFSET, _SPREAD, _COUNT, _PREVIOUS, _REPEATS = range(5)
_FLAT_S, _FLAT_SAMPLES = 0.02, 20
_FAR_SPREADS = 20.0


class OffsetRemover:
    """A first-order high-pass that leaves the power of white noise as it is, and restarts after a gap."""

    def __init__(self, n_channels: int, fs: float, highpass_hz: float | None) -> None:
        if highpass_hz is None:
            highpass_hz = min(10.0, fs / 100)
        check_number("highpass_hz", highpass_hz, 0, fs / 4)
        self._gain = -math.expm1(-2 * math.pi * highpass_hz / fs)
        self._flat_after = max(round(_FLAT_S * fs), _FLAT_SAMPLES)
        self._state = np.zeros((n_channels, 5))
        self._state[:, _PREVIOUS] = np.nan
        self._state[:, _REPEATS] = self._flat_after

    def push(self, chunk: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Take (samples, channels). Return two (channels, samples): the signal and where it is a flat line.

        The signal is NaN wherever a sample says nothing about the amplitude.
        """
        signal = np.array(chunk.T, order="C")
        flat = np.zeros(signal.shape, np.bool_)
        _remove(signal, flat, self._state, self._gain, self._flat_after)
        return signal, flat


@njit(cache=True, nogil=True, error_model="numpy")
def _remove(signal: Floats, flat: NDArray[np.bool_], state: Floats, gain: float, flat_after: int) -> None:
    level = math.sqrt(1 - gain / 2)
    for channel in range(len(signal)):
        offset, spread, count, previous, repeats = state[channel]
        for t in range(signal.shape[1]):
            x, y = signal[channel, t], np.nan
            if not math.isfinite(x):
                count = 0.0
            else:
                # A channel counts as flat from its first sample until it first moves.
                repeats = repeats + 1 if x == previous or math.isnan(previous) else 0.0
                previous = x
                if repeats >= flat_after:
                    count = 0.0
                elif gain == 0:
                    y = x
                elif count == 0:
                    offset, spread, count = x, 0.0, 1.0
                elif x != 0 or count < 4 or abs(offset) <= _FAR_SPREADS * spread:  # Else a dropout to zero.
                    count += 1
                    step = max(gain, 1 / count)
                    y = level * (x - offset)
                    offset += step * (x - offset)
                    spread += step * (abs(y) - spread)
            signal[channel, t] = y
            flat[channel, t] = repeats >= flat_after
        state[channel, _OFFSET] = offset
        state[channel, _SPREAD] = spread
        state[channel, _COUNT] = count
        state[channel, _PREVIOUS] = previous
        state[channel, _REPEATS] = repeats
