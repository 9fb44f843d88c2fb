"""Matched filters: the products of templates with a signal, and with each other, at every lag."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from decomp.data.jit import fastmath_entry
from decomp.data.waveforms import delay_taps

Floats = NDArray[np.float32]
Spectra = NDArray[np.complex64]

TICKS = 4  # in a sample
_TAPS = 12
_BETWEEN = delay_taps(np.arange(TICKS) / TICKS - 1, _TAPS).astype(np.float32)
BEFORE, AFTER = _TAPS // 2 - 1, _TAPS // 2  # samples that interpolation needs


def frame_size(length: int) -> int:
    """Of the Fourier transforms, for templates of so many samples."""
    return max(1 << (5 * length // 2).bit_length(), 128)


def frames(signal: Floats, length: int, size: int) -> Spectra:
    """The spectra (frequencies, frames, channels) of a signal in frames that overlap by a template."""
    hop = size - length + 1
    count = max(-(-(len(signal) - length + 1) // hop), 1)
    padded = np.zeros(((count - 1) * hop + size, signal.shape[1]), np.float32)
    padded[: len(signal)] = signal
    return fft.rfft(sliding_window_view(padded, size, axis=0)[::hop].transpose(2, 0, 1), axis=0)


def filters(templates: Floats, size: int) -> Spectra:
    """From (units, samples, channels), the matched filters' spectra (frequencies, channels, units)."""
    spectra = fft.rfft(np.ascontiguousarray(templates.transpose(1, 2, 0)), size, axis=0)
    return np.conjugate(spectra, out=spectra)


def outputs(signal: Spectra, bank: Spectra, length: int) -> Floats:
    """Row k has the product of each template with the signal from its sample k on (overlap-save)."""
    products = fft.irfft((signal @ bank).transpose(1, 0, 2), axis=1)
    return products[:, : products.shape[1] - length + 1].reshape(-1, bank.shape[2])


@fastmath_entry
def interpolate(rows: Floats, out: Floats) -> None:
    """Fill in the ticks from the sample `BEFORE` on."""
    flat, width = rows.reshape(-1), np.uintp(rows.shape[1])
    for tick in range(len(out)):
        taps, near, row = _BETWEEN[tick % TICKS], flat[tick // TICKS * rows.shape[1] :], out[tick]
        for unit in range(width):
            value = np.float32(0.0)
            for j in range(_TAPS):
                value += taps[j] * near[np.uintp(j) * width + unit]
            row[unit] = value


def cross_products(bank: Spectra, length: int, reach: int) -> Floats:
    """Element [u, k, v] is the product of template u with template v, `k - TICKS * reach` ticks later."""
    units, lags = bank.shape[2], np.arange(-reach - BEFORE, reach + AFTER + 1)
    table = np.empty((units, 2 * TICKS * reach + 1, units), np.float32)
    for first in range(0, units, 16):
        some = np.conjugate(bank[:, :, first : first + 16].transpose(0, 2, 1))
        products = fft.irfft((some @ bank).transpose(1, 0, 2), axis=1)
        for unit, rows in enumerate(products, first):
            interpolate(np.take(rows, lags, 0, mode="wrap") * (np.abs(lags) < length)[:, None], table[unit])
    return table
