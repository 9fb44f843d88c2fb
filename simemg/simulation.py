"""A simulated recording with its truth."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simemg.checks import Floats, Ints
from simemg.firing import FiringLaw


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated recording with its truth. Lists have an entry for each unit.

    Attributes
    ----------
    signal : ndarray, shape (n_samples,)
        With several channels, this, `clean` and the templates have a last axis for them.
    fs : float
        Sampling rate in Hz.
    spikes : list of int64 ndarray
        Sorted samples on which the largest absolute sample of the true template falls.
    spike_times_s : list of ndarray
        Exact times. They differ from ``spikes / fs`` only with `subsample`, by under half a sample.
    templates, rough_templates : ndarray, shape (n_units, n_template_samples)
        The true waveforms at time 0, and the degraded copies that a decomposer starts from.
    clean : ndarray, shape (n_samples,)
        The listed units alone: no noise, background units or hum.
    noise_sd : float
        RMS of the Gaussian noise.
    laws : list of FiringLaw
        ``laws[unit].at(time_s)`` gives the true `t0_ms` and `beta`.
    active_s : list of ndarray, shape (n_intervals, 2)
        Start and stop of each interval in which the unit is recruited.
    options : dict
        The arguments of `simulate`, as plain values: ``simulate(**options)`` repeats the simulation.
    force, drive : ndarray, shape (n_samples,), or None
        Of a whole muscle: the force and the neurons' common drive, as shares of their maxima.
    thresholds : ndarray, shape (n_units,), or None
        The drive at which each of its units is recruited.
    layout_mm : ndarray, shape (n_channels, 3), or None
        Where each of its channels lies: across the fibres, towards the skin, and along the fibres.
    """

    signal: Floats
    fs: float
    spikes: list[Ints]
    spike_times_s: list[Floats]
    templates: Floats
    rough_templates: Floats
    clean: Floats
    noise_sd: float
    laws: list[FiringLaw]
    active_s: list[Floats]
    options: dict[str, Any]
    force: Floats | None = None
    drive: Floats | None = None
    thresholds: Floats | None = None
    layout_mm: Floats | None = None

    @property
    def n_units(self) -> int:
        return len(self.spikes)

    @property
    def duration_s(self) -> float:
        return len(self.signal) / self.fs

    @property
    def t0_ms(self) -> Floats:
        """Each unit's t0 at time 0."""
        return np.array([law.at(0.0)[0] for law in self.laws])

    @property
    def beta(self) -> Floats:
        """Each unit's β at time 0."""
        return np.array([law.at(0.0)[1] for law in self.laws])

    def __repr__(self) -> str:
        count = sum(map(len, self.spikes))
        return f"<Simulation: {self.n_units} units, {count} spikes, {self.duration_s:g} s at {self.fs:g} Hz>"
