"""A set of units on one block of conditioned signal."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from decomp.data.templates import Templates
from decomp.data.waveforms import reconstruct
from decomp.engines.fast.build import prior_template
from decomp.engines.fast.decoder import Decoder
from decomp.engines.fast.settings import Settings
from decomp.learn.shapes import cut, delay

Array = NDArray[np.float64]

WIDTH_S = 0.014  # of a learnt template
_MOST_CHANGE = 0.2  # of its energy, in one fit of a known unit
_MAX_EFFORT = 2.5  # while units are missing, much cannot be explained however wide the search


@dataclass(eq=False)
class Unit:
    waveform: Array  # conditioned, of an odd length; a spike's time is that of its middle sample
    times: Array = field(default_factory=lambda: np.empty(0))  # in this block, in samples
    fixed: bool = False  # given by the user or settled in an earlier block, so never dropped

    @property
    def energy(self) -> float:
        return float(self.waveform @ self.waveform)


def centred(waveforms: Array) -> Templates:
    return Templates(waveforms, np.full(len(waveforms), waveforms.shape[1] // 2))


def robust_mean(windows: Array) -> Array:
    """The mean of some windows, with each sample's outliers pulled in."""
    middle = np.median(windows, axis=0)
    deviations = windows - middle
    limit = 3.0 * np.median(np.abs(deviations), axis=0)
    return middle + np.clip(deviations, -limit, limit).mean(axis=0)


class Block:
    """A stretch of conditioned signal, with what its units leave unexplained."""

    def __init__(self, rows: NDArray[np.float32], fs: float) -> None:
        self._rows, self.fs = rows, fs
        self.width = round(WIDTH_S * fs) | 1
        self._valid = rows[:, 1] < 1e6
        self.signal = self.residual = np.where(self._valid, rows[:, 0], 0.0).astype(np.float64)
        self.noise = 1.2

    def decode(self, units: list[Unit], paths: int, adapt_laws: bool) -> None:
        """Find the units' spikes anew, and fit their waveforms to them."""
        priors = [prior_template(unit.waveform, slice(None), self.fs) for unit in units]
        anchors = [self.width // 2 - first for _, _, first in priors]
        settings = Settings(paths=paths, max_effort=_MAX_EFFORT, adapt_laws=adapt_laws)
        decoder = Decoder(self.fs, [prior[:2] for prior in priors], anchors, settings)
        events = np.concatenate([decoder.push(self._rows), decoder.close()])
        for k, unit in enumerate(units):
            unit.times = np.sort(events[events[:, 0] == k, 1])
        self.residual = self.signal.copy()
        for unit in units:
            self._add(unit, -1.0)
        # One unit at a time (Gauss-Seidel): fitted all at once, units that overlap would overshoot together.
        for unit in sorted(units, key=lambda unit: -unit.energy):
            if len(unit.times) >= 3:
                self._add(unit, 1.0)
                fitted = robust_mean(cut(self.residual, unit.times, self.width))
                # A known unit that has fallen silent must not turn into a new one whose spikes it was given.
                if not unit.fixed or np.sum((fitted - unit.waveform) ** 2) < _MOST_CHANGE * unit.energy:
                    unit.waveform = fitted
                    self._recentre(unit)
                self._add(unit, -1.0)
        self.residual[~self._valid] = 0.0
        self.noise = max(1.0, float(np.median(self.residual[self._valid] ** 2)) / 0.455)

    def peeled(self, unit: Unit) -> Array:
        """A unit's spikes with all others taken away."""
        return unit.waveform + cut(self.residual, unit.times, self.width)

    def _add(self, unit: Unit, sign: float) -> None:
        self.residual += reconstruct(len(self.signal), [unit.times], centred(sign * unit.waveform[None]))

    def _recentre(self, unit: Unit) -> None:
        """Keep a waveform in the middle of its window and, if its spikes keep to a grid, on that grid."""
        power = unit.waveform**4
        lag = float(np.rint(power @ np.arange(self.width) / (power.sum() + 1e-12))) - self.width // 2
        lag = lag if abs(lag) > 0.001 * self.fs else 0.0
        turn = np.mean(np.exp(2j * np.pi * unit.times))
        if abs(turn) > 0.5:
            lag -= np.angle(turn) / (2 * np.pi)
        unit.waveform, unit.times = delay(unit.waveform, -lag), unit.times + lag
