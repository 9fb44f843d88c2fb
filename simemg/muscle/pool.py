"""The motor neurons and their force, after Fuglevand, Winter and Patla (1993), J. Neurophysiol. 70(6).

The drive runs from 0 to 1. Drive and force are computed at `RATE_HZ`.
"""

import math
from dataclasses import dataclass

import numpy as np

from simemg.checks import Floats, Ints
from simemg.firing import FiringLaw

RATE_HZ = 1000.0
REFRACTORY_S = 0.02
_THRESHOLDS = (0.012, 0.7)  # of the first unit and of the last, as are the next two
_PEAK_HZ, _TWITCH_S = (35.0, 25.0), (0.11, 0.05)
_LEAST_HZ, _BETA = (7.0, 8.0), (4.2, 7.7)  # ranges to draw from; at 10 Hz the intervals' CV is 0.12 to 0.22
_HYSTERESIS = 0.9  # a unit that fires goes on until the drive is under this share of its threshold
_WANDER, _WANDER_HZ = 0.04, 1.5  # the common drive's SD over its mean; and the SD of its Gaussian spectrum
_KNOTS_PER_S, _MOST_KNOTS = 4, 200


def _twitch_gain(ratio: Floats) -> Floats:
    """Fuglevand's gain on a twitch, at a contraction time over an interval."""
    ratio = np.maximum(ratio, 0.4)
    return -np.expm1(-2.0 * ratio**3) / ratio / (-math.expm1(-2.0 * 0.4**3) / 0.4)


@dataclass(frozen=True)
class Pool:
    """Each array has a value for each neuron, in the order of recruitment."""

    threshold: Floats
    least_hz: Floats
    peak_hz: Floats
    beta: Floats
    twitch: Floats  # its peak, in any unit
    twitch_s: Floats  # its time to that peak

    @classmethod
    def draw(cls, n_units: int, alive: Ints, twitch: Floats, rng: np.random.Generator) -> "Pool":
        """The neurons that are `alive`, of a pool that once had `n_units`."""
        return cls(
            threshold=np.geomspace(*_THRESHOLDS, n_units)[alive],
            least_hz=rng.uniform(*_LEAST_HZ, n_units)[alive],
            peak_hz=np.linspace(*_PEAK_HZ, n_units)[alive],
            beta=rng.uniform(*_BETA, n_units)[alive],
            twitch=twitch,
            twitch_s=np.geomspace(*_TWITCH_S, n_units)[alive],
        )

    def rate_hz(self, unit: int | slice, drive: Floats) -> Floats:
        """A unit's rate while it is active rises in a line, from its threshold to the full drive."""
        share = np.clip((drive - self.threshold[unit]) / (1.0 - self.threshold[unit]), 0.0, 1.0)
        return self.least_hz[unit] + share * (self.peak_hz[unit] - self.least_hz[unit])

    def mean_force(self, drive: Floats) -> Floats:
        """At each of some steady drives. A twitch's area is e times its peak and its contraction time."""
        ratio = self.twitch_s * self.rate_hz(slice(None), drive[:, None])
        return math.e * ((drive[:, None] > self.threshold) * ratio * _twitch_gain(ratio)) @ self.twitch

    def drive_for(self, effort: Floats) -> Floats:
        """The drive whose mean force is a share of the maximum."""
        drives = np.r_[0.0, np.geomspace(self.threshold[0], 1.0, 400)[1:]]
        forces = self.mean_force(drives)
        rising = np.r_[True, np.diff(np.maximum.accumulate(forces)) > 0]
        return np.interp(effort, forces[rising] / forces[-1], drives[rising])

    def active(self, unit: int, drive: Floats) -> Ints:
        """Rows of the steps at which a unit is recruited and derecruited."""
        on, off = drive > self.threshold[unit], drive < _HYSTERESIS * self.threshold[unit]
        last = np.maximum.accumulate(np.where(on | off, np.arange(len(drive)), 0))
        return np.flatnonzero(np.diff(on[last], prepend=False, append=False)).reshape(-1, 2)

    def _scale_s(self, unit: int, drive: Floats) -> Floats:
        """t0 less the refractory period, in the Weibull law of `simemg.firing` that has the unit's rate."""
        return (1.0 / self.rate_hz(unit, drive) - REFRACTORY_S) / math.gamma(1.0 + 1.0 / self.beta[unit])

    def train(self, unit: int, drive: Floats, rng: np.random.Generator) -> Floats:
        """Discharges in seconds. The first comes at recruitment.

        The clock of the Weibull law runs at the pace that the drive sets at each moment, so an interval
        follows the drive while it lasts.
        """
        spans, times = self.active(unit, drive) / RATE_HZ, list[float]()
        clock = np.r_[0.0, np.cumsum(1.0 / self._scale_s(unit, drive))] / RATE_HZ if len(spans) else drive
        steps, due = np.arange(len(clock)) / RATE_HZ, rng.random() / RATE_HZ
        for start, stop in spans.tolist():
            # Units that are active from the first step must not start together.
            due = max(due, start + rng.random() / (RATE_HZ if start else self.least_hz[unit]))
            while due < stop:
                times.append(due)
                wait = rng.standard_exponential() ** (1.0 / self.beta[unit])
                due = float(np.interp(np.interp(due + REFRACTORY_S, steps, clock) + wait, clock, steps))
        return np.array(times)

    def law(self, unit: int, drive: Floats) -> FiringLaw:
        """The unit's law through time, at a few knots a second."""
        count = min(round(_KNOTS_PER_S * len(drive) / RATE_HZ) + 1, _MOST_KNOTS)
        steps = np.linspace(0, len(drive) - 1, count).astype(np.intp)
        t0_ms = 1000 * (self._scale_s(unit, drive[steps]) + REFRACTORY_S)
        knots = (steps / RATE_HZ, t0_ms, np.full(count, self.beta[unit]))
        times_s, t0s, betas = (tuple(values.tolist()) for values in knots)
        return FiringLaw(times_s, t0s, betas, 1000 * REFRACTORY_S)

    def force(self, trains_s: list[Floats], n_steps: int) -> Floats:
        """The sum of the twitches P (t / T) exp(1 - t / T), as a share of the maximal force."""
        size = 1 << (n_steps + round(RATE_HZ)).bit_length()
        omega, total = 2 * np.pi * np.fft.rfftfreq(size, 1 / RATE_HZ), np.zeros(size // 2 + 1, complex)
        for train, peak, time_s in zip(trains_s, self.twitch, self.twitch_s, strict=True):
            if len(train):
                gains = _twitch_gain(time_s / np.diff(train, prepend=-np.inf))
                pulses = np.bincount(np.rint(train * RATE_HZ).astype(np.intp), gains, size)
                total += np.fft.rfft(pulses) * (
                    math.e * peak * time_s * RATE_HZ / (1 + 1j * omega * time_s) ** 2
                )
        return np.maximum(np.fft.irfft(total)[:n_steps], 0.0) / self.mean_force(np.ones(1))[0]


def common_drive(mean: Floats, rng: np.random.Generator) -> Floats:
    """The drive that all neurons share wanders about its mean, by a share of it."""
    size = 1 << (len(mean) + round(RATE_HZ)).bit_length()
    gain = np.exp(-0.25 * (np.fft.rfftfreq(size, 1 / RATE_HZ) / _WANDER_HZ) ** 2)
    wander = np.fft.irfft(np.fft.rfft(rng.standard_normal(size)) * gain) / np.sqrt(np.mean(gain**2))
    return mean * (1.0 + _WANDER * wander[: len(mean)])
