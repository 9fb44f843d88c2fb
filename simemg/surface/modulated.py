"""Surface EMG as an amplitude times a random carrier."""

import numpy as np
from numpy.typing import ArrayLike

from simemg import checks
from simemg.checks import Floats

BAND_HZ = (30.0, 200.0)
MAX_SEED = 2**63 - 1
_BLOCK = 4096


class Carrier:
    """An endless Gaussian signal of unit variance, independent between channels.

    Parameters
    ----------
    band_hz : (float, float) or None
        The edges of a Butterworth band-pass of order 2, the upper one at most 0.45 `fs`. None is white.
    """

    def __init__(
        self, n_channels: int, fs: float, *, band_hz: tuple[float, float] | None = BAND_HZ, seed: int = 0
    ) -> None:
        from scipy import signal

        self._ready = np.empty((0, checks.whole("n_channels", n_channels, 1, 1024)))
        self._rng = np.random.default_rng(checks.whole("seed", seed, 0, MAX_SEED))
        self._sections = None
        fs = checks.number("fs", fs, 100, 1e6)
        if band_hz is not None:
            low, high = checks.span("band_hz", band_hz, 1, 1e6)
            if low >= min(high, 0.45 * fs):
                raise ValueError(f"band_hz {band_hz} leaves no band under 0.45 fs = {0.45 * fs:g} Hz.")
            self._sections = signal.butter(2, (low, min(high, 0.45 * fs)), "bandpass", fs=fs, output="sos")
            memory = round(10 * fs / min(low, high - low + 1))
            response = signal.sosfilt(self._sections, signal.unit_impulse(memory))
            self._sections[0, :3] /= np.linalg.norm(response)
            self._state = np.zeros((len(self._sections), 2, n_channels))
            self.draw(memory)

    def draw(self, n_samples: int) -> Floats:
        """Return the next samples, as (samples, channels). They do not depend on the sizes of the draws."""
        missing = checks.whole("n_samples", n_samples, 0, 10**9) - len(self._ready)
        if missing > 0:
            fresh = self._rng.standard_normal((max(missing, _BLOCK), self._ready.shape[1]))
            if self._sections is not None:
                from scipy.signal import sosfilt

                fresh, self._state = sosfilt(self._sections, fresh, axis=0, zi=self._state)
            self._ready = np.concatenate([self._ready, fresh])
        drawn, self._ready = self._ready[:n_samples], self._ready[n_samples:]
        return drawn


def modulate(
    amplitude: ArrayLike, fs: float, *, band_hz: tuple[float, float] | None = BAND_HZ, seed: int = 0
) -> Floats:
    """Return surface EMG whose standard deviation at each sample is `amplitude`.

    `amplitude` is (samples,) or (samples, channels), and so is the result. See `Carrier` for `band_hz`.
    """
    sd = checks.array("amplitude", amplitude)
    if sd.ndim not in (1, 2):
        raise ValueError(f"amplitude must be (samples,) or (samples, channels), got shape {sd.shape}.")
    if not (np.isfinite(sd) & (sd >= 0)).all():
        raise ValueError("amplitude must be finite and not negative.")
    carrier = Carrier(sd.shape[1] if sd.ndim == 2 else 1, fs, band_hz=band_hz, seed=seed)
    return sd * carrier.draw(len(sd)).reshape(sd.shape)
