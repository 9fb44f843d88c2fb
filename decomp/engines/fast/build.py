"""The fast engine's starting state, from conditioned templates."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data.waveforms import delay_taps
from decomp.engines.fast.firing import BIN_S
from decomp.engines.fast.priors import Prior
from decomp.engines.fast.records import allocate
from decomp.engines.fast.settings import MAX_PHASES, Settings
from decomp.engines.fast.simd import LANES
from decomp.engines.fast.state import (
    BUFFER,
    HEAD,
    LEVELS,
    MODES,
    NEVER,
    START,
    TAPS,
    Column,
    SingleState,
    State,
    Unit,
    Width,
)

Array = NDArray[np.float64]

_NARROW = (
    Width(32, 19.0, 8.0, 1.0, 14.0, 14.0, 0.25, 4.0, 0.5),
    Width(64, 30.0, 16.0, 1.0, 25.0, 25.0, 0.0, 3.0, 2.0),
)
_FIRST_SPREAD = 0.5  # a law as wide as this is worth one interval; a narrower one must rest on more
_MERGE_NATS = 5.0  # a firing law can hardly make up more than this at a unit's next spike
_DEAD_S = 0.0025  # no fibre fires again sooner
_GUARD_S = 0.003  # behind the newest sample, for spikes that have yet to fork
_MAX_LAG_S = 0.025  # paths that still disagree by then seldom come to agree
_AHEAD_S = 0.002  # from a fork to its waveform's peak, roughly
_GAP_S = 0.003  # of quiet, between a waveform and its satellite
_TIMING_ERROR = 0.02  # the share of a waveform's energy that the nearest phase may miss
_CURVATURE = 0.1  # the share of that error that is not along the slope, roughly


def _count_phases(template: Array) -> int:
    """Enough phases that the error of timing costs little beside the noise or the waveform's own jiggle."""
    spectrum = np.sum(np.abs(np.fft.rfft(template, 2 * len(template), axis=0)) ** 2, axis=1)
    slope_share = np.sum(np.linspace(0, np.pi, len(spectrum)) ** 2 * spectrum) / (spectrum.sum() + 1e-12)
    allowed = _TIMING_ERROR + 3.0 / (np.sum(template**2) + 1e-12)
    return min(MAX_PHASES, max(1, math.ceil(math.sqrt(slope_share / 12.0 / allowed))))


def _least_noise(means: Sequence[Array]) -> float:
    """The noise variance below which nothing is gained: the templates are plain to see and to tell apart.

    Assuming less would only turn every small flaw of the model, or distant unit, into a long search.
    """
    size = 2 * max(map(len, means))
    spectra = np.stack([np.fft.rfft(mean, size, axis=0) for mean in means], axis=1)
    overlap = np.fft.irfft(spectra @ spectra.conj().transpose(0, 2, 1), 2 * size, axis=0).max(axis=0) * 2.0
    energy = np.array([np.sum(mean**2) for mean in means])
    distance = energy[:, None] + energy - 2.0 * overlap + np.diag(np.full(len(means), np.inf))
    return float(max(min(energy.min() / 150.0, distance.min() / 60.0), 1e-3))


class _Pool:
    """Hands out places, with zeros on either side of each."""

    def __init__(self, channels: int) -> None:
        self.used = self.padding = HEAD * channels

    def take(self, size: int, rows: int = 1) -> int:
        self.used += rows * (size + self.padding)
        return self.used - rows * (size + self.padding)


def _known(prior: Prior) -> Array:
    return np.append(START + (np.empty(0) if prior.known is None else prior.known), -NEVER)


def _describe(unit: np.void, prior: Prior, phases: int, channels: int, pool: _Pool) -> None:
    size = len(prior.mean)
    unit["size"], unit["pitch"] = size, size + pool.padding
    unit["length"], unit["phases"] = size // channels, phases
    for name in ("template", "uncertainty", "slope"):
        unit[name] = pool.take(size)
    unit["modes"], unit["sketch"] = pool.take(size, MODES), pool.take(size, MODES + 1)
    unit["anchor"] = min(max(round(prior.anchor), 0), size // channels - 1)
    unit["amplitude_variance"], unit["jiggle"] = prior.amplitude_variance, prior.jiggle
    unit["drift"], unit["jitter"] = prior.drift, _CURVATURE / (12.0 * phases**2)
    unit["law"]["known"] = pool.take(len(_known(prior)))
    unit["law"]["firing"], unit["law"]["weight"] = prior.firing, (_FIRST_SPREAD / prior.firing.spread) ** 2


@functools.cache
def _phase(phase: int, phases: int) -> tuple[float, Array]:
    shift = (phase / phases + 0.5) % 1.0 - 0.5
    return shift, delay_taps(shift, TAPS)


def lay_out(
    priors: Sequence[Prior], channels: int, settings: Settings, noise: float
) -> tuple[NDArray[Any], ...]:
    """Return the state, its pool, the units and their columns."""
    means = [prior.mean.reshape(-1, channels) for prior in priors]
    floor = _least_noise(means)
    noise = max(noise, floor)
    counts = [settings.phases or _count_phases(mean / np.sqrt(noise)) for mean in means]
    units, columns = allocate(Unit, len(priors)), allocate(Column, sum(counts))
    pool, spare = _Pool(channels), itertools.count(len(units))
    for u, (unit, prior, phases) in enumerate(zip(units, priors, counts, strict=True)):
        _describe(unit, prior, phases, channels, pool)
        for phase in range(phases):
            unit["columns"][phase] = index = next(spare) if phase else u
            column = columns[index]
            column["unit"], column["length"] = u, unit["length"]
            column["shift"], column["taps"] = _phase(phase, phases)
            for name, width in (("mean", 1), ("spread", 1), ("rest", 1), ("modes", LANES)):
                column[name] = pool.take(width * len(prior.mean))
    heads = {name: pool.take((len(columns) + LANES) * HEAD * channels) for name in ("mean", "spread", "next")}
    trace = {name: pool.take(BUFFER * channels) for name in ("residual", "variance")}
    scratch = {name: pool.take(int(units["size"].max()) + 2 * pool.padding) for name in ("scratch", "spare")}

    states, values = allocate(SingleState if channels == 1 else State, 1), np.zeros(pool.used, np.float32)
    heads |= {"n_units": len(units), "n_columns": len(columns)}
    for record, fields in ((states["heads"], heads), (states["trace"], trace), (states, scratch)):
        for name, value in fields.items():
            record[name] = value
    states["noise"]["floor"], states["noise"]["level"], states["heads"]["scatter"] = floor, noise, 1.0 / 12.0
    for unit, prior in zip(units, priors, strict=True):
        rows = [(unit["template"], prior.mean), (unit["uncertainty"], prior.variance)]
        modes = enumerate(() if prior.modes is None else prior.modes)
        rows += [(unit["law"]["known"], _known(prior))]
        rows += [(unit["modes"] + k * unit["pitch"], mode) for k, mode in modes]
        for place, row in rows:
            values[place : place + len(row)] = row
    return states, values, units, columns


def set_budget(rules: np.void, max_effort: float | None) -> None:
    # The last widening is the dearest, so it is given up first.
    rules["budget"] = 1e6 * (max_effort or np.inf) * np.geomspace(1.0, 0.5, LEVELS)


def configure(rules: np.void, fs: float, channels: int, settings: Settings) -> None:
    """Set up the search."""
    nats = settings.beam_nats
    widths = [Width(settings.paths, nats, 0.5 * nats, 2.0, 0.8 * nats, np.inf, -np.inf, 2.0, 4.0)]
    if settings.widen:
        widths = [*_NARROW, *widths][: 1 + sum(width.cap < settings.paths for width in _NARROW)]
    rules["channels"], rules["channel_nats"] = channels, math.log(channels)
    rules["room"], rules["fork_room"] = 2 * settings.paths + 16, 4 * settings.paths + 256
    set_budget(rules, settings.max_effort)
    rules["levels"] = len(widths)
    rules["widths"][: len(widths)] = [width._replace(cap=min(width.cap, settings.paths)) for width in widths]
    for name in ("least_delta", "leeway"):
        rules["widths"][name] *= settings.leeway
    rules["fs"], rules["bins_per_sample"] = fs, 1.0 / (BIN_S * fs)
    rules["merge_nats"] = _MERGE_NATS if settings.merge else -1.0
    rules["rounds"] = 3 if settings.coincident else 1
    rules["dead_time"], rules["max_lag"] = round(_DEAD_S * fs), round(_MAX_LAG_S * fs)
    rules["ahead"] = ahead = 2 if _AHEAD_S * fs >= 2 * LANES else 1
    rules["max_lag"] -= ahead * LANES
    rules["guard"] = (2 - ahead) * LANES + round(_GUARD_S * fs)
    rules["slope_taps"] = (delay_taps(-0.05, TAPS) - delay_taps(0.05, TAPS)) / 0.1
    for name in ("fork_nats", "variability", "clutter", "adapt_templates", "adapt_laws", "adapt_variance"):
        rules[name] = getattr(settings, name)
    rules["adapt_noise"], rules["gap"] = settings.adapt_variance, round(_GAP_S * fs)
