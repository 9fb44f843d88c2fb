"""`assess`: the measures of a result, put together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.result import Decomposition

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[np.float64]

_BLIND_S = 0.02  # no missed spike is counted in an interval that holds a longer dropout


@dataclass(eq=False, repr=False, kw_only=True)
class Quality:
    """How far to trust a result. What cannot be measured is NaN. ``docs/quality.md`` has the definitions.

    Attributes
    ----------
    units : pandas.DataFrame
        A row for each unit: ``unit, spikes, rate_hz, interval_cv, peak_to_peak, snr_db,
        refractory_violations, estimated_accuracy, learnt, doubtful, reason``. The accuracy runs from 0 to 1.
        The reason says in words why a unit is doubtful, and is missing for the others.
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


def judge(result: Decomposition) -> Judgement:
    """Weigh every spike, and give the verdict. `decompose` and `assess` both take theirs from here."""
    from decomp.quality.band import stretches
    from decomp.quality.cues import gather_cues, probability
    from decomp.quality.verdict import reasons
    from decomp.quality.whitened import whiten

    counts = np.array([len(train) for train in result.spikes], np.int64)
    times_s = [train / result.fs for train in result.fine_spikes]
    confidence, accuracy = [np.full(count, np.nan) for count in counts], np.full(len(counts), np.nan)
    white = whiten(result)
    if white is None:
        lost_s = (
            np.empty((0, 2)) if result.signal is None else np.array([[0.0, result.n_samples / result.fs]])
        )
    else:
        lost_s = stretches(white.lost) / white.fs
        for unit, cues in gather_cues(white).items():
            times_s[unit] = (
                np.sort(white.times[white.units == unit]).clip(0, result.n_samples - 1) / result.fs
            )
            confidence[unit] = probability("spike", cues.spike)
            seen = np.ones(len(cues.room), bool)
            seen[np.searchsorted(times_s[unit], lost_s[lost_s[:, 1] - lost_s[:, 0] > _BLIND_S, 0])] = False
            missed = np.sum(probability("gap", cues.gap) * cues.room * seen)
            accuracy[unit] = confidence[unit].sum() / (counts[unit] + missed)
    why = reasons(times_s, accuracy, np.asarray(result.learnt, bool), np.asarray(result.doubtful, bool))
    return Judgement(times_s, confidence, accuracy, lost_s, why)


def assess(result: Decomposition) -> Quality:
    """Judge a decomposition by any engine, with no reference.

    A result without its signal gets only the statistics of its trains.
    """
    import pandas as pd

    from decomp.quality.band import band_view, measure_energy

    if not isinstance(result, Decomposition):
        raise ValueError(f"assess takes the Result of decomp.decompose, got {type(result).__name__}.")
    result = replace(result, fine_spikes=_fine_spikes(result))
    counts = np.array([len(train) for train in result.spikes], np.int64)
    times_s, confidence, accuracy, lost_s, why = judge(result)
    band = band_view(result, times_s, lost_s)
    energy = measure_energy(band)
    peaks = np.where(counts > 0, np.abs(band.waveforms).max(axis=1), np.nan)
    rate_hz, interval_cv, violations = np.reshape([_firing(times, lost_s) for times in times_s], (-1, 3)).T
    with np.errstate(divide="ignore", invalid="ignore"):
        snr_db = 20.0 * np.log10(peaks / energy.noise_sd)
    units = pd.DataFrame(
        {
            "unit": np.arange(len(counts)),
            "spikes": counts,
            "rate_hz": rate_hz,
            "interval_cv": interval_cv,
            "peak_to_peak": [
                np.ptp(row) if n else np.nan for row, n in zip(result.templates, counts, strict=True)
            ],
            "snr_db": np.where(np.isfinite(snr_db), snr_db, np.nan),
            "refractory_violations": violations,
            "estimated_accuracy": accuracy,
            "learnt": np.asarray(result.learnt, bool),
            "doubtful": np.array([reason is not None for reason in why], bool),
            "reason": [reason or np.nan for reason in why],
        }
    )
    return Quality(
        units=units,
        confidence=confidence,
        times_s=times_s,
        unexplained=energy.unexplained,
        noise_share=energy.noise_share,
        band_hz=band.hz,
        lost_s=lost_s,
    )
