"""How one unit looks on the contacts of an array.

From one contact to the next, its size, delay, phase and bandwidth each take a step of a random walk. So
neighbours are alike, a unit is faint on many contacts, and the first contacts do not depend on how many
follow.
"""

import numpy as np

from simemg.checks import Floats

_KEPT = 0.75  # of each walk's value, from one contact to the next
_LOG_SIZE, _DELAY_S, _PHASE, _TILT = 0.8, 0.0003, 0.9, 0.5  # SDs
_MIDDLE_HZ = 1200.0  # about which the spectrum is tilted
SHARED = 0.3  # of the noise's variance, from the reference electrode


def spread(waveforms: Floats, fs: float, channels: int, rng: np.random.Generator, like: Floats) -> Floats:
    """Return the waveforms with a last axis of channels. The first has them as they are.

    Each contact is a linear filter, scaled so that `like` has the size that was drawn for it.
    """
    walks = np.zeros((channels, 4))
    for k, step in enumerate(rng.standard_normal((channels - 1, 4)) * np.sqrt(1.0 - _KEPT**2)):
        walks[k + 1] = _KEPT * walks[k] + step
    size, delay_s, phase, tilt = (walks * [_LOG_SIZE, _DELAY_S, _PHASE, _TILT]).T
    # The mean square of the size stays near 1, so that every channel has about the same SNR.
    size -= _LOG_SIZE**2 * (1.0 - _KEPT ** (2 * np.arange(channels)))
    length = waveforms.shape[-1]
    hz = np.fft.rfftfreq(2 * length, 1 / fs)[:, None]
    response = ((hz / _MIDDLE_HZ + 0.2) / 1.2) ** tilt * np.exp(
        1j * (phase * (hz > 0) - 2 * np.pi * hz * delay_s)
    )
    taper = np.minimum(1.0, 12.0 * np.minimum(np.arange(length), np.arange(length)[::-1]) / length)[:, None]

    def filtered(rows: Floats) -> Floats:
        return (
            taper
            * np.fft.irfft(np.fft.rfft(rows, 2 * length)[..., None] * response, axis=-2)[..., :length, :]
        )

    out = filtered(waveforms) * np.exp(size) * np.linalg.norm(like) / np.linalg.norm(filtered(like), axis=0)
    out[..., 0] = waveforms
    return out
