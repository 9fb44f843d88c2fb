"""The fast engine's starting state, from conditioned templates."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.condition.filters import quantile, white_variance
from decomp.data.waveforms import delay_taps
from decomp.engines.fast.firing import BIN_S, FIRST_MEAN_S, FIRST_SD_S
from decomp.engines.fast.settings import MAX_PHASES, Settings
from decomp.engines.fast.simd import LANES
from decomp.engines.fast.state import CLUTTER_SIZES, HEAD, LENGTH, LEVELS, ROW, TAPS

Array = NDArray[np.float64]


class _Width(NamedTuple):
    """One width of the beam. All but the first and last are in nats."""

    cap: int
    delta: float  # how far behind the best a path may fall
    admit: float  # and a fork may be born
    alarm: float  # the surprise that sends the search back, to the next width
    gate_share: float  # of the weakest head's energy, that a path must leave unexplained to fork


_NARROW = (_Width(32, 19.0, 14.0, 14.0, 0.25), _Width(64, 30.0, 25.0, 25.0, 0.0))
_MERGE_NATS = 5.0
_DEAD_S, _GUARD_S, _MAX_LAG_S, _MARGIN_S = 0.0025, 0.003, 0.025, 0.001
_FIRST_ERROR = 0.1  # of a template's size, and of a spike's, until the signal says otherwise
# A template this much rougher than the noise may hide flanks, so all of it is kept to be learnt.
_HIDING = 10.0


def _smooth(values: Array, size: int) -> Array:
    window = np.hanning(size + 2)[1:-1]
    return np.convolve(values, window / window.sum())[size // 2 :][: len(values)]


def prior_template(waveform: Array, span: slice, fs: float) -> tuple[Array, Array, int]:
    """Return a template's prior mean and variance, clipped to where it matters, and its first sample.

    How rough a template is shows in its quietest part within ``span``, the samples that were given. Where it
    holds no more than that, the mean is shrunk to zero, as a Wiener filter would.
    """
    energy = _smooth(waveform**2, max(7, round(0.001 * fs) | 1))
    roughness = min(quantile(energy[span], 0.25) / 0.55, 0.2 * np.mean(waveform[span] ** 2))
    roughness = min(roughness, 3.0 * white_variance(waveform[span]))  # a smooth one may have no quiet part
    real = np.maximum(energy - roughness, 0.0)
    trust = real / (real + roughness + 1e-12)
    mean = trust * waveform
    # Some of what was shrunk away may be real: a template that fills its window only seems to be rough.
    variance = 2.0 * trust * roughness + 0.5 * (1.0 - trust) ** 2 * energy + _FIRST_ERROR**2 * real + 0.05
    # Long slow flanks hold little that tells units apart, and would flood the beam with early forks.
    excess = np.maximum(energy - 2.0 * roughness - 0.15, 0.0) if energy.max() > 2.0 else energy
    cumulative = np.cumsum(excess)
    spare, margin = min(0.5 + 0.001 * cumulative[-1], 0.02 * cumulative[-1]), round(_MARGIN_S * fs)
    first = max(int(np.searchsorted(cumulative, spare)) - margin, 0)
    end = min(int(np.searchsorted(cumulative, cumulative[-1] - spare)) + margin + 1, len(mean))
    if roughness > _HIDING:
        given = range(len(mean))[span]
        first, end = min(first, given.start), max(end, given.stop)
    if end - first > LENGTH:
        first += int(np.argmax(cumulative[first + LENGTH - 1 : end] - cumulative[first : end - LENGTH + 1]))
        end = first + LENGTH
    length = -((first - end) // LANES) * LANES
    padded = np.zeros((2, len(mean) + LANES))
    padded[:, : len(mean)] = mean, variance
    return padded[0, first : first + length], padded[1, first : first + length], first


def _count_phases(template: Array) -> int:
    """Enough phases that the error of timing costs little beside the noise or the waveform's own jiggle."""
    spectrum = np.abs(np.fft.rfft(template, 2 * len(template))) ** 2
    slope_share = np.sum(np.linspace(0, np.pi, len(spectrum)) ** 2 * spectrum) / (spectrum.sum() + 1e-12)
    allowed = 0.02 + 3.0 / (np.sum(template**2) + 1e-12)
    return min(MAX_PHASES, max(1, math.ceil(math.sqrt(slope_share / 12.0 / allowed))))


def _least_noise(means: Sequence[Array]) -> float:
    """The noise variance below which nothing is gained: the templates are plain to see and to tell apart.

    Assuming less would only turn every small flaw of the model, or distant unit, into a long search.
    """
    size = 2 * max(map(len, means))
    spectra = np.array([np.fft.rfft(mean, size) for mean in means])
    overlap = np.fft.irfft(spectra[:, None] * spectra.conj(), 2 * size).max(axis=-1) * 2.0
    energy = np.array([np.sum(mean**2) for mean in means])
    distance = energy[:, None] + energy - 2.0 * overlap + np.diag(np.full(len(means), np.inf))
    return float(max(min(energy.min() / 150.0, distance.min() / 60.0), 1e-3))


def add_columns(m: Any, units: Any, priors: Sequence[tuple[Array, Array]], settings: Settings) -> None:
    """Lay out the units and their columns."""
    m["n_units"], m["n_clutter"] = len(units), CLUTTER_SIZES * settings.clutter
    m["noise_floor"] = _least_noise([mean for mean, _ in priors])
    m["noise"] = noise = max(1.0, m["noise_floor"])
    spare = itertools.count(m["n_units"] + m["n_clutter"])
    for u, (unit, (mean, variance)) in enumerate(zip(units, priors, strict=True)):
        phases, length = settings.phases or _count_phases(mean / np.sqrt(noise)), len(mean)
        unit["template"][HEAD : HEAD + length] = mean
        unit["uncertainty"][HEAD : HEAD + length] = variance
        unit["length"], unit["phases"] = length, phases
        unit["jiggle"], unit["jitter"] = _FIRST_ERROR**2, 1.0 / (12.0 * phases**2)
        unit["moments"] = 2.0 * np.array([1.0, FIRST_MEAN_S, FIRST_MEAN_S**2 + FIRST_SD_S**2])
        for phase in range(phases):
            column, shift = next(spare) if phase else u, (phase / phases + 0.5) % 1.0 - 0.5
            unit["columns"][phase] = column
            m["unit"][column], m["length"][column], m["shift"][column] = u, length, shift
            m["delay_taps"][column * TAPS : (column + 1) * TAPS] = delay_taps(shift, TAPS)
    m["n_columns"] = next(spare)
    # Clutter has no shape, only a variance: from just over the noise to that of the largest unit.
    largest = max(100.0 * noise, *(np.max(mean**2) for mean, _ in priors))
    for column, size in enumerate(np.geomspace(5.0 * noise, largest, m["n_clutter"]), len(units)):
        m["spread"][column * ROW + HEAD :][:LANES] = size * np.array([0.3, 0.7, 1, 1, 1, 1, 0.7, 0.3])
        m["unit"][column], m["split"][column] = column, LANES // 2
        m["length"][column] = m["core"][column] = LANES


def configure(m: Any, fs: float, settings: Settings) -> int:
    """Set up the search, and return the most paths that it may hold."""
    widths = [_Width(settings.paths, settings.beam_nats, 0.8 * settings.beam_nats, np.inf, -np.inf)]
    if settings.widen:
        widths = [*_NARROW, *widths][: 1 + sum(width.cap < settings.paths for width in _NARROW)]
    m["levels"] = len(widths)
    # The last widening is the dearest, so it is given up first.
    m["budget"] = 1e6 * (settings.max_effort or np.inf) * np.geomspace(1.0, 0.5, LEVELS)
    for level, width in enumerate(widths):
        for name, value in width._replace(cap=min(width.cap, settings.paths))._asdict().items():
            m[name][level] = value
    m["fs"], m["bins_per_sample"], m["scatter"] = fs, 1.0 / (BIN_S * fs), 1.0 / 12.0
    m["merge_nats"] = _MERGE_NATS if settings.merge else -1.0
    m["rounds"] = 3 if settings.coincident else 1
    m["dead_time"], m["max_lag"] = round(_DEAD_S * fs), round(_MAX_LAG_S * fs)
    m["guard"] = 2 * LANES + round(_GUARD_S * fs)
    m["slope_taps"] = (delay_taps(-0.05, TAPS) - delay_taps(0.05, TAPS)) / 0.1
    for name in ("fork_nats", "variability", "adapt_templates", "adapt_laws", "adapt_variance"):
        m[name] = getattr(settings, name)
    return settings.paths
