"""The fast engine's starting state, from conditioned templates."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.fast import firing
from decomp.fast.settings import Settings
from decomp.fast.simd import LANES
from decomp.fast.state import CLUTTER_SIZES, HEAD, LENGTH, MAX_PHASES, NEVER, ROW, TAPS
from decomp.waveforms import delay_taps

Array = NDArray[np.float64]
T = dict(
    gate=0.5,
    gate0=2.0,
    early=1.5,
    misfit=3.0,
    inflate=1.0,
    pw=1.0,
    cw=10.0,
    caution=1.0,
    drift=0.03**2,
    d0=12.0,
    d1=22.0,
    c0=16,
    c1=64,
    a0=16.0,
    a1=22.0,
    guard=0.003,
    merge=5.0,
    rough=2.0,
    rel=0.1,
    ph=0.02,
    jig=0.1,
    lag=0.025,
    cl=5.0,
)

_MARGIN_S = 0.001


def _smooth(values: Array, size: int) -> Array:
    window = np.hanning(size + 2)[1:-1]
    return np.convolve(values, window / window.sum())[size // 2 :][: len(values)]


def prior_template(waveform: Array, span: slice, fs: float, rough: bool) -> tuple[Array, Array, int]:
    """Return a template's prior mean and variance, clipped to where it matters, and its first sample.

    How rough a template is shows in its quietest part within ``span``, the samples that were given. Where it
    holds no more than that, the mean is shrunk to zero, as a Wiener filter would.
    """
    energy = _smooth(waveform**2, max(7, round(0.001 * fs) | 1))
    roughness = (
        min(np.quantile(energy[span], 0.25) / 0.55, 0.1 * np.mean(waveform[span] ** 2)) if rough else 0.0
    )
    real = np.maximum(energy - roughness, 0.0)
    trust = real / (real + roughness + 1e-12)
    mean = trust * waveform
    variance = T["rough"] * trust * roughness + T["rel"] ** 2 * real + 0.05
    # Long slow flanks hold little that tells units apart, and would flood the beam with early forks.
    excess = np.maximum(energy - 2.0 * roughness - 0.15, 0.0) if energy.max() > 2.0 else energy
    cumulative = np.cumsum(excess)
    spare, margin = min(0.5 + 0.001 * cumulative[-1], 0.02 * cumulative[-1]), round(_MARGIN_S * fs)
    first = max(int(np.searchsorted(cumulative, spare)) - margin, 0)
    end = min(int(np.searchsorted(cumulative, cumulative[-1] - spare)) + margin + 1, len(mean))
    if end - first > LENGTH:
        first += int(np.argmax(cumulative[first + LENGTH - 1 : end] - cumulative[first : end - LENGTH + 1]))
        end = first + LENGTH
    length = -((first - end) // LANES) * LANES
    return np.pad(mean, (0, LANES))[first:][:length], np.pad(variance, (0, LANES))[first:][:length], first


def _count_phases(template: Array) -> int:
    """Enough phases that the error of timing costs little beside the noise or the waveform's own jiggle."""
    spectrum = np.abs(np.fft.rfft(template, 2 * len(template))) ** 2
    slope_share = np.sum(np.linspace(0, np.pi, len(spectrum)) ** 2 * spectrum) / (spectrum.sum() + 1e-12)
    allowed = T["ph"] + 3.0 / (np.sum(template**2) + 1e-12)
    return min(MAX_PHASES, max(1, math.ceil(math.sqrt(slope_share / 12.0 / allowed))))


def add_unit(m: Any, unit: Any, mean: Array, variance: Array, settings: Settings) -> None:
    """Append a unit and its columns."""
    phases, first, length = settings.phases or _count_phases(mean), int(m["unit_columns"]), len(mean)
    unit["template"][HEAD : HEAD + length] = mean
    unit["uncertainty"][HEAD : HEAD + length] = variance
    unit["length"], unit["first_column"], unit["phases"] = length, first, phases
    unit["jiggle"], unit["jitter"] = T["jig"] ** 2, 1.0 / (12.0 * phases**2)
    unit["fired"] = NEVER
    unit["moments"] = 2.0 * np.array(
        [1.0, firing.FIRST_MEAN_S, firing.FIRST_MEAN_S**2 + firing.FIRST_SD_S**2]
    )
    for phase in range(phases):
        column, shift = first + phase, (phase / phases + 0.5) % 1.0 - 0.5
        m["unit"][column], m["length"][column], m["shift"][column] = m["n_units"], length, shift
        m["delay_taps"][column * TAPS : (column + 1) * TAPS] = delay_taps(shift, TAPS)
        m["phase_count"][column], m["phase_prior"][column] = 2.0, -math.log(phases)
    m["n_units"] += 1
    m["n_columns"] = m["unit_columns"] = first + phases


def add_clutter(m: Any, largest: float) -> None:
    """Append columns with no shape, only a variance: from just over the noise to that of the largest unit."""
    for k, variance in enumerate(np.geomspace(T["cl"], max(largest**2, 100.0), CLUTTER_SIZES)):
        column = int(m["n_columns"])
        m["spread"][column * ROW + HEAD :][:LANES] = variance * np.array([0.3, 0.7, 1, 1, 1, 1, 0.7, 0.3])
        m["unit"][column], m["split"][column] = m["n_units"] + k, LANES // 2
        m["length"][column] = m["core"][column] = LANES
        m["n_columns"] += 1


def configure(m: Any, fs: float, settings: Settings) -> list[int]:
    """Set up the search, and return the cap on paths at each width of the beam."""
    widths = [(T["c0"], T["d0"], T["a0"]), (T["c1"], T["d1"], T["a1"])] if settings.widen else []
    widths = [w for w in widths if w[0] < settings.paths and w[1] < settings.beam_nats]
    reach = [T["d0"], T["d1"]][len(widths)] if settings.widen and settings.paths <= T["c1"] else np.inf
    widths.append((settings.paths, min(settings.beam_nats, reach), np.inf))
    m["levels"] = len(widths)
    for level, (cap, delta, alarm) in enumerate(widths):
        m["cap"][level], m["delta"][level], m["alarm"][level] = cap, delta, alarm
        m["gated"][level] = delta <= T.get("gd", 22)
    m["fs"], m["bins_per_sample"] = fs, 1.0 / (firing.BIN_S * fs)
    m["fork_nats"], m["merge_nats"] = settings.fork_nats, T["merge"] if settings.merge else -1.0
    m["rounds"] = 3 if settings.coincident else 1
    m["dead_time"], m["guard"], m["max_lag"] = (
        round(0.0025 * fs),
        2 * LANES + round(T["guard"] * fs),
        round(T["lag"] * fs),
    )
    m["caution"], m["drift"] = T["caution"] * settings.variability, T["drift"]
    m["noise"], m["noise_floor"] = 1.0, 1e-3
    m["slope_taps"] = (delay_taps(-0.05, TAPS) - delay_taps(0.05, TAPS)) / 0.1
    for name in ("adapt_templates", "adapt_laws", "adapt_variance"):
        m[name] = getattr(settings, name)
    m["tune"][:7] = [T[k] for k in ("gate", "gate0", "early", "misfit", "inflate", "pw", "cw")]
    return [int(cap) for cap, _, _ in widths]
