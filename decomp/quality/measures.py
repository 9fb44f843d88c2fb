"""`assess`: the measures of a result, put together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.result import Decomposition
from decomp.data.signals import sizes_of

if TYPE_CHECKING:
    import pandas as pd

    from decomp.condition import Conditioning

Array = NDArray[np.float64]

_PIECE, _MARGIN_S = 4_000_000, 0.5  # whitened values that are judged at once, and the context on either side
_BLIND_S = 0.02  # no missed spike is counted in an interval that holds a longer dropout


@dataclass(eq=False, repr=False, kw_only=True)
class Quality:
    """How far to trust a result. What cannot be measured is NaN. ``docs/quality.md`` has the definitions.

    Attributes
    ----------
    units : pandas.DataFrame
        A row for each unit: ``unit, spikes, rate_hz, interval_cv, peak_to_peak, snr_db,
        refractory_violations, estimated_accuracy, learnt, doubtful, reason``. The accuracy runs from 0 to 1.
        The reason says in words why a unit is doubtful, and is missing for the others. Then come
        ``recruitment_s, derecruitment_s, amplitude, duration_ms, area, phases, turns, jiggle_percent``, and
        where they apply ``recruitment_force, derecruitment_force, channel, user_spikes, mark``.
    confidence : list of ndarray
        For each spike of ``result.spikes``, the probability that its unit fired within 1 ms of it.
    times_s : list of ndarray
        The same spikes in seconds from the first sample, fitted between samples.
    unexplained, noise_share : float
        The share of the signal's energy that the residual holds, and the share that noise alone would leave.
    band_hz : (float, float)
        The band of those shares and of the SNR.
    lost_s : ndarray, shape (stretches, 2)
        The start and end of each dropout or artefact. Rates and energies leave them out.
    """

    units: pd.DataFrame
    confidence: list[Array]
    times_s: list[Array]
    unexplained: float
    noise_share: float
    band_hz: tuple[float, float]
    lost_s: Array

    def __repr__(self) -> str:
        return (
            f"<Quality: {len(self.units)} units, {self.units.doubtful.sum()} doubtful; "
            f"{self.unexplained:.1%} of the energy unexplained, {self.noise_share:.1%} noise>"
        )


def _fine_spikes(result: Decomposition) -> list[Array]:
    """The engine's fine times, except for the trains that were edited since."""
    trains = [np.asarray(train, np.float64) for train in result.spikes]
    for unit, train in enumerate(trains):
        if not (np.isfinite(train).all() and (np.diff(train) >= 0).all()):
            raise ValueError(f"The spikes of unit {unit} must be finite and sorted.")
    return [
        fine if len(fine) == len(train) and (np.abs(fine - train) <= 1).all() else train
        for fine, train in zip(result.fine_spikes, trains, strict=True)
    ]


def _firing(times_s: Array, lost_s: Array) -> tuple[float, float, float]:
    """The rate while active, the intervals' coefficient of variation, and the refractory violations."""
    from decomp.data.trains import REFRACTORY_S, is_active

    intervals = np.diff(times_s)[is_active(times_s, lost_s)]
    mean = intervals.mean() if intervals.any() else np.nan
    return (
        1.0 / mean,
        intervals.std(ddof=1) / mean if len(intervals) > 2 else np.nan,
        float(np.sum(np.diff(times_s) < REFRACTORY_S)) if len(times_s) > 1 else np.nan,
    )


class Judgement(NamedTuple):
    times_s: list[Array]
    confidence: list[Array]
    accuracy: Array
    lost_s: Array
    reasons: list[str | None]


class _Weights(NamedTuple):
    """Each unit's spikes and gaps in some stretch. Times count from the start of the recording."""

    times_s: list[Array]
    confidence: list[Array]
    missed: Array
    lost_s: Array


def _weigh(result: Decomposition, conditioning: Conditioning, own: range) -> _Weights:
    from decomp.quality.band import stretches
    from decomp.quality.cues import gather_cues, probability
    from decomp.quality.whitened import whiten

    fs, margin = result.fs, round(_MARGIN_S * result.fs / conditioning.factor) * conditioning.factor
    start = max(own.start - margin, 0)
    part = result.excerpt(start, min(own.stop + margin, result.n_samples))
    low, high = (
        (own.start - start if own.start else -np.inf),
        (own.stop - start if own.stop < result.n_samples else np.inf),
    )
    white = whiten(part, conditioning)
    assert white is not None
    lost_s = stretches(white.lost) / white.fs
    times_s, confidence, missed = (
        [np.empty(0)] * len(part.spikes),
        [np.empty(0)] * len(part.spikes),
        np.zeros(len(part.spikes)),
    )
    for unit, cues in gather_cues(white).items():
        times = np.sort(white.times[white.units == unit]).clip(0, part.n_samples - 1) / fs
        inside = (part.spikes[unit] >= low) & (part.spikes[unit] < high)
        times_s[unit], confidence[unit] = times[inside] + start / fs, probability("spike", cues.spike)[inside]
        seen = np.r_[not own.start, inside]
        seen[np.searchsorted(times, lost_s[lost_s[:, 1] - lost_s[:, 0] > _BLIND_S, 0])] = False
        missed[unit] = np.sum(probability("gap", cues.gap) * cues.room * seen)
    lost_s = lost_s.clip(low / fs, high / fs) + start / fs
    return _Weights(times_s, confidence, missed, lost_s[lost_s[:, 1] > lost_s[:, 0]])


def judge(result: Decomposition) -> Judgement:
    """Weigh every spike, and give the verdict. `decompose` and `assess` both take theirs from here."""
    from decomp.quality.verdict import reasons
    from decomp.quality.whitened import conditioning_of

    counts = np.array([len(train) for train in result.spikes], np.int64)
    conditioning = conditioning_of(result)
    if conditioning is None:
        times_s = [train / result.fs for train in result.fine_spikes]
        confidence, accuracy = [np.full(count, np.nan) for count in counts], np.full(len(counts), np.nan)
        lost_s = (
            np.empty((0, 2)) if result.signal is None else np.array([[0.0, result.n_samples / result.fs]])
        )
    else:
        samples = -(-result.n_samples // conditioning.factor)
        edges = (
            np.linspace(0, samples, 2 + samples * conditioning.channels // _PIECE).astype(int)
            * conditioning.factor
        )
        parts = [_weigh(result, conditioning, range(a, b)) for a, b in pairwise(edges.tolist())]
        times_s = [np.concatenate(own) for own in zip(*(part.times_s for part in parts), strict=True)]
        confidence = [np.concatenate(own) for own in zip(*(part.confidence for part in parts), strict=True)]
        lost_s, missed = np.concatenate([part.lost_s for part in parts]), sum(part.missed for part in parts)
        right = np.array([own.sum() for own in confidence])
        accuracy = np.where(counts > 0, right / np.maximum(counts + missed, 1), np.nan)
    why = reasons(times_s, accuracy, np.asarray(result.learnt, bool), np.asarray(result.doubtful, bool))
    return Judgement(times_s, confidence, accuracy, lost_s, why)


def _further_columns(result: Decomposition, times_s: list[Array]) -> dict[str, Any]:
    """When each unit is recruited, what its potential is like, and what the user has decided."""
    from decomp.data.trains import recruitment
    from decomp.quality.potentials import Potential, measure_potentials

    columns: dict[str, Any] = {
        "recruitment_s": np.array([result.start_s + recruitment(times) for times in times_s]),
        "derecruitment_s": np.array([result.start_s - recruitment(-times[::-1]) for times in times_s]),
    }
    if result.force is not None:
        columns |= {name[:-1] + "force": result.force.at(times) for name, times in columns.items()}
    measured = np.reshape(measure_potentials(result), (-1, len(Potential._fields)))
    columns |= dict(zip(Potential._fields, measured.T, strict=True))
    if result.n_channels > 1:
        columns["channel"] = np.array(result.file_channels())[result.home_channels()]
    if result.edits or result.decisions:
        decisions = result.unit_decisions()
        columns["user_spikes"] = np.array([len(decided.added) for decided in decisions], np.int64)
        columns["mark"] = [decided.mark or np.nan for decided in decisions]
    return columns


def assess(result: Decomposition) -> Quality:
    """Judge a decomposition by any engine, with no reference.

    A result without its signal gets only the statistics of its trains.
    """
    import pandas as pd

    from decomp.quality.band import band_view, measure_energy, overall

    if not isinstance(result, Decomposition):
        raise ValueError(f"assess takes the Result of decomp.decompose, got {type(result).__name__}.")
    result = replace(result, fine_spikes=_fine_spikes(result))
    counts = np.array([len(train) for train in result.spikes], np.int64)
    times_s, confidence, accuracy, lost_s, why = judge(result)
    peaks, energies = [], []
    for channel in range(result.n_channels):
        band = band_view(result.channel(channel), times_s, lost_s)
        peaks.append(np.where(counts > 0, np.abs(band.waveforms).max(axis=1), np.nan))
        energies.append(measure_energy(band))
    energy = overall(energies)
    rate_hz, interval_cv, violations = np.reshape([_firing(times, lost_s) for times in times_s], (-1, 3)).T
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.array(peaks) / np.array([each.noise_sd or np.nan for each in energies])[:, None]
        snr_db = 20.0 * np.log10(np.fmax.reduce(ratios, axis=0))
    sizes = sizes_of(result.templates) if len(counts) else np.empty((0, 1))
    units = pd.DataFrame(
        {
            "unit": np.arange(len(counts)),
            "spikes": counts,
            "rate_hz": rate_hz,
            "interval_cv": interval_cv,
            "peak_to_peak": np.where(counts > 0, sizes.max(axis=1), np.nan),
            "snr_db": np.where(np.isfinite(snr_db), snr_db, np.nan),
            "refractory_violations": violations,
            "estimated_accuracy": accuracy,
            "learnt": np.asarray(result.learnt, bool),
            "doubtful": np.array([reason is not None for reason in why], bool),
            "reason": [reason or np.nan for reason in why],
        }
    )
    units = units.assign(**_further_columns(result, times_s))
    return Quality(
        units=units,
        confidence=confidence,
        times_s=times_s,
        unexplained=energy.unexplained,
        noise_share=energy.noise_share,
        band_hz=band.hz,
        lost_s=lost_s,
    )
