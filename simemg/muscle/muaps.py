"""A motor unit's action potential (MUAP) at an electrode, and its discharges in the signal."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from simemg.checks import Floats
from simemg.muscle import conductor
from simemg.muscle.anatomy import LARGER, Fibres
from simemg.muscle.electrodes import Electrode

LENGTH_MS, LEAD_MS, _FADE_MS = 40.0, 3.0, 6.0  # a MUAP's window; before the discharge; at the window's end
_FINER = 8  # values for each sample, between which a straight line will do
_STEP_HZ, _SKIN_STEP_HZ = 40_000.0, 8_000.0  # at which the fibres' potentials are followed
_NEAR_MM, _MOST_NEAR = 0.6, 40  # Fibres this near to a contact jitter and block one by one.
_MOST_FAR, _CLOSE_MM = 100, 1.5  # A sample of this size stands for the fibres beyond that distance.


@njit(cache=True, nogil=True, fastmath=True)
def _add(out: Floats, part: NDArray[np.float32], starts: Floats, gains: Floats) -> None:
    """Add a waveform of the shape (`_FINER` × samples, channels) from each of some fractional samples on."""
    for k in range(len(starts)):
        first = max(int(np.ceil(starts[k])), 0)
        place = (first - starts[k]) * _FINER
        at, late = int(place), place - int(place)
        for n in range(min(len(out) - first, (len(part) - at - 2) // _FINER + 1) if gains[k] else 0):
            for c in range(out.shape[1]):
                row = at + n * _FINER
                out[first + n, c] += gains[k] * (part[row, c] + late * (part[row + 1, c] - part[row, c]))


class Muap:
    """A unit's fibres as an electrode sees them from each of some positions."""

    def __init__(self, fibres: Fibres, positions: list[Electrode], fs: float, fat_mm: float) -> None:
        self._positions, self._fs = positions, fs
        self._fat_mm = fat_mm if positions[0].on_skin else None
        contacts = np.vstack(
            [each.points[np.abs(each.points[:, 3]) >= each.points[:, 3].max(), :2] for each in positions]
        )
        distance = np.linalg.norm(fibres.place_mm[:, None] - contacts, axis=2).min(axis=1)
        distance[:] = np.inf if positions[0].on_skin else distance
        near = np.argsort(distance, kind="stable")[: min(np.count_nonzero(distance < _NEAR_MM), _MOST_NEAR)]
        far = np.flatnonzero(distance >= _CLOSE_MM)
        weights = (1.0 - fibres.blocking) * (LARGER.prod() if positions[0].on_skin else 1.0)
        if len(far) > _MOST_FAR:
            sample = far[np.linspace(0, len(far) - 1, _MOST_FAR).astype(np.intp)]
            weights[far] *= np.isin(far, sample) * len(far) / _MOST_FAR
        weights[near] = 0.0
        self._near, self._rest, self._weights = fibres[near], fibres[weights > 0], weights[weights > 0]
        self._first = self._parts(positions[0])

    def _parts(self, electrode: Electrode) -> NDArray[np.float32]:
        """The sum of the distant fibres, and then each near one, as (parts, values, channels)."""
        length = round(LENGTH_MS * self._fs / 1000)
        steps = round(length / self._fs * (_SKIN_STEP_HZ if electrode.on_skin else max(_STEP_HZ, self._fs)))
        rate_hz = steps * self._fs / length
        groups = [
            (self._rest, self._weights),
            *((self._near[np.array([k])], np.ones(1)) for k in range(len(self._near))),
        ]
        where = electrode.points, electrode.channels, self._fat_mm
        increments = np.array(
            [conductor.fronts(own, weights, *where, rate_hz, steps, LEAD_MS) for own, weights in groups]
        )
        parts = conductor.potentials(increments, rate_hz, min(self._fs, rate_hz) / 2, _FINER * length)
        times_ms = np.linspace(0, LENGTH_MS, parts.shape[-1])
        fade = np.minimum(np.minimum(2 * times_ms / LEAD_MS, (LENGTH_MS - times_ms) / _FADE_MS), 1.0)
        return np.ascontiguousarray((parts * np.sin(np.pi / 2 * fade) ** 2).swapaxes(1, 2), np.float32)

    @property
    def template(self) -> Floats:
        """The mean MUAP at the first position, but for the blur of its jitter, as (samples, channels)."""
        return np.tensordot(np.r_[1.0, 1.0 - self._near.blocking], self._first[:, ::_FINER], 1)

    def add(self, out: Floats, starts: Floats, progress: Floats, rng: np.random.Generator) -> None:
        """Add discharges whose windows begin at `starts`, each made when the electrode had come `progress`
        of its way, from 0 to 1. Between two positions, their MUAPs are blended."""
        shape = len(self._near), len(starts)
        delays = self._near.jitter_ms[:, None] * rng.standard_normal(shape) * self._fs / 1000
        fires = rng.random(shape) >= self._near.blocking[:, None]
        for k, electrode in enumerate(self._positions):
            share = np.maximum(1.0 - np.abs(progress * (len(self._positions) - 1) - k), 0.0)
            if share.any():
                rest, *near = self._parts(electrode) if k else self._first
                _add(out, rest, starts, share)
                for part, delay, gain in zip(near, delays, fires, strict=True):
                    _add(out, part, starts + delay, gain * share)
