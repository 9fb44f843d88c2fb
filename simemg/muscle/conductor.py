r"""The potential of fibres at an electrode. Lengths are in mm, times in ms, and potentials in µV.

A fibre is a line source (Andreassen and Rosenfalck 1981). Its action potential ψ(t) starts at the end plate,
and runs to both tendons. If h(z) is the potential that a unit current at z gives the electrode, then

.. math:: φ(t) = -σ_i π a^2 \int \frac{∂V}{∂z} \frac{∂h}{∂z} dz = \frac{σ_i π a^2}{v} \int ψ'(t - τ) \, dH(τ),

where H(τ) is the sum of h at the two fronts, which stop at the tendons. So the potential's generation and its
extinction are both included. `fronts` gives the increments of H, and `potentials` filters them with ψ'.
"""

import functools
import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from simemg.checks import Floats
from simemg.muscle.anatomy import LARGER, SEMI_AXES_MM, Fibres

Singles = NDArray[np.float32]

RADIAL_S_M, AXIAL_S_M, INNER_S_M = 0.063, 0.33, 1.01  # Andreassen and Rosenfalck's conductivities
FAT_S_M, SKIN_S_M, SKIN_MM = 0.05, 1.0, 1.0
SPIKE_MV, SPIKE_MS = (
    70.0,
    0.17,
)  # Rosenfalck's ψ = SPIKE_MV u³ exp(-u), with u = t / SPIKE_MS; it peaks at 94 mV
TAIL_MV, TAIL_MS = 10.0, 5.0  # the after-potential, which decays with this time constant
_CLOSEST_MM = 0.06  # a fibre's radius, and the fluid around a contact
_CELL_MM, _CELLS = 0.5, (512, 1024)  # of the table of a surface electrode, along x and z
_DISC_MM = 1.5  # the radius of a contact on the skin


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _in_muscle(sources: Singles, points: Singles, channels: NDArray[np.int64], out: Singles) -> None:
    """Add H at the steps of `out`, for an unbounded muscle. `_sources` and `fronts` give the columns."""
    steps, zero = np.arange(out.shape[1]).astype(np.float32), np.float32(0.0)
    for k in range(len(sources)):
        x, y, plate, low, high, delay, pace, size = sources[k]
        for p in range(len(points)):
            across = max((x - points[p, 0]) ** 2 + (y - points[p, 1]) ** 2, np.float32(_CLOSEST_MM**2))
            across, z, row = across * np.float32(AXIAL_S_M / RADIAL_S_M), points[p, 2], out[channels[p]]
            weight = size * points[p, 3] / np.float32(4 * math.pi * RADIAL_S_M)
            for n in range(len(steps)):
                run = max(steps[n] - delay, zero) * pace
                up, down = min(plate + run, high) - z, max(plate - run, low) - z
                row[n] += weight / np.sqrt(across + up * up) + weight / np.sqrt(across + down * down)


@njit(cache=True, nogil=True, fastmath=True)
def _on_skin(sources: Singles, points: Singles, table: Singles, top: float, out: Singles) -> None:
    """The same for contacts on the skin, from a table of h over depth, x and z."""
    for k in range(len(sources)):
        x, y, plate, low, high, delay, pace, size = sources[k]
        for p in range(len(points)):
            across = min(round(abs(x - points[p, 0]) / _CELL_MM), table.shape[1] - 1)
            h = table[round((top - y) / _CELL_MM), across]
            for n in range(out.shape[1]):
                run = max(n - delay, 0.0) * pace
                for z in (min(plate + run, high), max(plate - run, low)):
                    place = min(abs(z - points[p, 2]) / _CELL_MM, len(h) - 2.0)
                    cell = int(place)
                    out[p, n] += size * (h[cell] + (place - cell) * (h[cell + 1] - h[cell]))


@functools.lru_cache(maxsize=2)
def skin_table(fat_mm: float, skin_mm: float = SKIN_MM, disc_mm: float = _DISC_MM) -> Singles:
    """h on the skin over plane layers of muscle, fat and skin, as in Farina and Merletti (2001).

    In each spatial frequency, the layers above the muscle load its face with an admittance, and pass a share
    of its potential on.
    """
    from scipy.fft import irfft2
    from scipy.special import j1

    kx, kz = (
        2 * np.pi * np.fft.fftfreq(_CELLS[0], _CELL_MM)[:, None],
        2 * np.pi * np.fft.rfftfreq(_CELLS[1], _CELL_MM),
    )
    k, in_muscle = np.hypot(kx, kz) + 1e-9, np.sqrt(kx**2 + AXIAL_S_M / RADIAL_S_M * kz**2) + 1e-9
    skin, fat = SKIN_S_M * np.tanh(k * skin_mm) / FAT_S_M, np.tanh(k * fat_mm)
    admittance = FAT_S_M * k * (skin + fat) / (1.0 + skin * fat)
    passed = 1.0 / (np.cosh(k * fat_mm) * (1.0 + skin * fat) * np.cosh(k * skin_mm))
    face = passed * 2 * j1(k * disc_mm + 1e-9) / (k * disc_mm + 1e-9) / (RADIAL_S_M * in_muscle + admittance)
    face[0, 0] = 0.0  # A constant in h changes no potential.
    depths = _CELL_MM * (1 + np.arange(round(2 * SEMI_AXES_MM[1] * LARGER[1] / _CELL_MM) + 1))
    face, in_muscle = (face / _CELL_MM**2).astype(np.float32), in_muscle.astype(np.float32)
    tables = (irfft2(face * np.exp(-np.minimum(in_muscle * depth, 40)), _CELLS) for depth in depths.tolist())
    return np.array([table[: _CELLS[0] // 2, : _CELLS[1] // 2].copy() for table in tables])


def _sources(fibres: Fibres, rate_hz: float, lead_ms: float) -> Singles:
    speed, per_ms = fibres.speed_m_s, rate_hz / 1000
    size = INNER_S_M * np.pi * (fibres.diameter_um / 2000) ** 2 / speed
    columns = fibres.place_mm, fibres.end_plate_mm, fibres.ends_mm, (lead_ms + fibres.delay_ms) * per_ms
    return np.column_stack([*columns, speed / per_ms, size]).astype(np.float32)


def fronts(
    fibres: Fibres,
    weights: Floats,
    points: Floats,
    channels: NDArray[np.int64],
    fat_mm: float | None,
    rate_hz: float,
    n_steps: int,
    lead_ms: float,
) -> Singles:
    """The weighted sum of some fibres' increments of H, as (channels, steps).

    The steps begin `lead_ms` before the discharge. `points` has rows of x, y, z and a weight, each
    for one of the `channels`. They lie in the muscle if `fat_mm` is None.
    """
    sources = _sources(fibres, rate_hz, lead_ms + 500 / rate_hz)  # An increment belongs to its middle.
    sources[:, -1] *= weights
    out = np.zeros((channels.max() + 1, n_steps + 1), np.float32)
    if fat_mm is None:
        _in_muscle(sources, points.astype(np.float32), channels, out)
    else:
        _on_skin(sources, points.astype(np.float32), skin_table(fat_mm), SEMI_AXES_MM[1], out)
    return np.diff(out)


def potentials(increments: Singles, rate_hz: float, band_hz: float, length: int) -> Singles:
    """Filter the last axis with ψ', keep it under `band_hz`, and resample its span to `length` values."""
    from scipy.fft import irfft, rfft

    steps = increments.shape[-1]
    hz = np.fft.rfftfreq(2 * steps, 1 / rate_hz)
    s = 2j * np.pi * hz / 1000
    spike = 6.0 * SPIKE_MV * SPIKE_MS / (1.0 + s * SPIKE_MS) ** 4
    tail = TAIL_MV * TAIL_MS / (1.0 + s * TAIL_MS) / (1.0 + s * SPIKE_MS) ** 4
    antialias = np.sin(np.pi / 2 * np.clip((1.0 - hz / band_hz) / 0.3, 0.0, 1.0)) ** 2
    # From mV to µV is a factor of 1000, and from increments to a density one of the rate in kHz.
    gain = (s * (spike + tail) * antialias * rate_hz * length / steps).astype(np.complex64)
    return irfft(rfft(increments, 2 * steps) * gain, 2 * length)[..., :length]
