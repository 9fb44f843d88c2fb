"""The decoder of one of a learning stream's rosters."""

import math

import numpy as np
from numpy.typing import NDArray

from decomp.condition import Conditioner
from decomp.engines.fast.background import CLUTTER_MEMORY_S
from decomp.engines.fast.decoder import Decoder
from decomp.engines.fast.priors import Prior
from decomp.engines.fast.settings import Settings
from decomp.learn.update import Roster

Array = NDArray[np.float64]

NO_EVENTS = np.empty((0, 4))
_EARLY = 0.5  # of the usual interval
_RUN_IN_EFFORT = 0.1
_STILL, _MOVING = 0.04**2, 0.1**2  # a template's drift in a second, by whether the learner saw it change
_JIGGLE = 0.03**2  # to start from: the learner's shape holds most of the variation already


class Run:
    """It starts at a sample of the input, and notes each member's spikes from `known_to` on in `times`.

    Its events are rows of a unit's number, a time, the clutter about the spike, and the unit's peak power.
    Both of those are over the noise's variance.
    """

    def __init__(self, roster: Roster, start: int, known_to: float, settings: Settings) -> None:
        self.roster, self.position, self._start, self._known_to = roster, start, start, known_to
        self.conditioner, factor = Conditioner(roster.conditioning), roster.conditioning.factor
        self.conditioner.position, self._surprises, self._unexplained = start, 0.0, 0.0
        self.times = [member.times[member.times < known_to].tolist() for member in roster.members]
        at, priors = np.array([(start - roster.origin) / factor]), []
        for member in roster.members:
            shape, mean = member.shape, member.shape.mean_at(at)[0]
            drift = _MOVING if len(shape.knots) > 1 else _STILL
            priors.append(
                Prior(
                    mean, shape.rest, -shape.first, shape.modes, shape.swing, _JIGGLE, member.law, drift=drift
                )
            )
        fs, channels = roster.conditioning.fs / factor, roster.conditioning.channels
        self.decoder = Decoder(fs, priors, settings, roster.noise, channels=channels) if priors else None
        if self.decoder and known_to > start:  # Until it takes over, it only has to settle.
            self.decoder.bound_effort(_RUN_IN_EFFORT)
        if self.decoder and settings.max_delay_ms is not None:
            self.decoder.bound_delay(settings.max_delay_ms)

    def push(self, chunk: Array) -> Array:
        self.position += len(chunk)
        return self._decode(self.conditioner.push(chunk))

    def close(self) -> Array:
        last = self._decode(self.conditioner.close())
        return (
            np.concatenate([last, self._named(self.decoder.close(with_clutter=True))])
            if self.decoder
            else last
        )

    def _decode(self, rows: NDArray[np.float32]) -> Array:
        return self._named(self.decoder.push(rows, with_clutter=True)) if self.decoder else NO_EVENTS

    def _named(self, events: Array) -> Array:
        rows, conditioning = [], self.roster.conditioning
        for k, time, clutter in events.tolist():
            own, member = self.times[int(k)], self.roster.members[int(k)]
            time = time * conditioning.factor + self._start
            if time >= self._known_to:
                early = bool(own) and time - own[-1] < _EARLY * member.law.usual_s * conditioning.fs
                self._surprises += early or member.name < 0
                own.append(time)
            if member.name >= 0:
                peak = member.shape.power.max() / self.roster.noise
                rows.append((member.name, time + member.offset, clutter, peak))
        return np.array(rows) if rows else NO_EVENTS

    def take_surprises(self, seconds: float) -> float:
        """Count what a missing unit would cause: unexplained events, and intervals that are too short."""
        now = self.decoder.unexplained() if self.decoder else 0.0
        count = self._surprises + max(now - self._unexplained * math.exp(-seconds / CLUTTER_MEMORY_S), 0.0)
        self._surprises, self._unexplained = 0.0, now
        return count
