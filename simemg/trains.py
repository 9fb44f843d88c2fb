"""Spike trains: when each unit is active, and its discharges while it is."""

import heapq
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from simemg.checks import Floats, Ints, array
from simemg.firing import FiringLaw

DOUBLET_MS = (5.0, 20.0)


class Renewal:
    """Draws one unit's intervals, each from the law that holds at the discharge that opens it."""

    def __init__(self, law: FiringLaw, fs: float, rng: np.random.Generator) -> None:
        self.law, self.fs, self.rng = law, fs, rng
        self.refractory = round(law.refractory_ms * fs / 1000)

    def interval(self, sample: int) -> int:
        t0_ms, beta = self.law._at(sample / self.fs)
        scale = t0_ms * self.fs / 1000 - self.refractory
        return self.refractory + max(1, math.ceil(scale * self.rng.standard_exponential() ** (1 / beta)))

    def train(self, active_s: Floats, n_samples: int) -> Ints:
        """Fire through each active interval, from a random phase so that units do not start in step."""
        spikes: list[int] = []
        for start, stop in np.minimum(np.ceil(active_s * self.fs), n_samples).astype(np.int64).tolist():
            sample = start + int(self.rng.random() * self.interval(start))
            if spikes:
                sample = max(sample, spikes[-1] + self.refractory + 1)
            while sample < stop:
                spikes.append(sample)
                sample += self.interval(sample)
        return np.array(spikes, dtype=np.int64)


def active_intervals(recruitment: Any, n_units: int, duration_s: float) -> list[Floats]:
    """Return each unit's rows of (start_s, stop_s) under "ramp", "all" or a schedule."""
    if isinstance(recruitment, str) or not isinstance(recruitment, Iterable):
        if recruitment == "all":
            return [np.array([[0.0, duration_s]]) for _ in range(n_units)]
        if recruitment == "ramp":
            starts = 0.5 + 0.45 * np.arange(n_units)
            # No unit starts later, in seconds or as a share of the signal, than the protocol's tenth.
            starts *= min(1.0, duration_s / 20) * min(1.0, 4.55 / starts[-1])
            return [np.array([[start, duration_s - start]]) for start in starts]
        raise ValueError(f"recruitment must be 'ramp', 'all', 'random' or a schedule, got {recruitment!r}.")
    schedule = list(recruitment)
    if len(schedule) != n_units:
        raise ValueError(f"The recruitment schedule has {len(schedule)} entries for {n_units} units.")
    return [_scheduled(entry, unit, duration_s) for unit, entry in enumerate(schedule)]


def _scheduled(entry: Any, unit: int, duration_s: float) -> Floats:
    rows = np.atleast_2d(array(f"recruitment[{unit}]", entry))
    if rows.size and (rows.shape[1:] != (2,) or not np.all(np.diff(rows.ravel(), prepend=0.0) >= 0)):
        raise ValueError(
            f"recruitment[{unit}] must be pairs (start_s, stop_s), from 0 on, in order and without "
            f"overlap, got {entry!r}."
        )
    rows = np.minimum(rows.reshape(-1, 2), duration_s)
    return rows[rows[:, 0] < rows[:, 1]]


def random_recruitment(
    units: Sequence[Renewal], n_samples: int, probability: float, limit: int, rng: np.random.Generator
) -> tuple[list[Ints], list[Floats]]:
    """Draw trains and active intervals by equation 12 of Yu et al. (2019).

    In each sample, with `probability`, one of the inactive units is recruited and fires. A unit is
    derecruited after `limit` samples of silence. The equation as printed divides the probability by the
    number of active units, which is undefined at rest; its text shares it among the inactive ones.
    """
    spikes: list[list[int]] = [[] for _ in units]
    active: list[list[tuple[int, int]]] = [[] for _ in units]
    resting = [(0, unit) for unit in range(len(units))]  # A heap of (inactive from, unit).
    inactive: list[int] = []
    now = -1
    while True:
        if not inactive:
            now = max(now, resting[0][0] - 1)
        now += int(rng.geometric(probability))
        if now >= n_samples:
            break
        while resting and resting[0][0] <= now:
            inactive.append(heapq.heappop(resting)[1])
        unit = inactive.pop(rng.integers(len(inactive)))
        last = now
        spikes[unit].append(last)
        while (interval := units[unit].interval(last)) <= limit and last + interval < n_samples:
            last += interval
            spikes[unit].append(last)
        active[unit].append((now, min(last + limit, n_samples)))
        heapq.heappush(resting, (last + limit + 1, unit))
    return (
        [np.array(train, dtype=np.int64) for train in spikes],
        [np.reshape(rows, (-1, 2)) / units[0].fs for rows in active],
    )


def add_doublets(
    spikes: Ints, active_s: Floats, fs: float, probability: float, rng: np.random.Generator
) -> Ints:
    """Follow some discharges with an extra one inside the refractory period. The others do not move."""
    if not probability or not spikes.size:
        return spikes
    chosen = rng.random(spikes.size) < probability
    extra = spikes + np.rint(rng.uniform(*DOUBLET_MS, spikes.size) * fs / 1000).astype(np.int64)
    stop_s = active_s[np.searchsorted(active_s[:, 0], (spikes + 0.5) / fs) - 1, 1]
    return np.union1d(spikes, extra[chosen & (extra + 1 <= stop_s * fs)])
