"""`assess`: the measures of a result, put together."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from decomp.data.result import Decomposition
from decomp.data.signals import sizes_of
from decomp.quality.judge import Judgement, judge

if TYPE_CHECKING:
    import pandas as pd

    from decomp.quality.band import Band, Filter
    from decomp.quality.muaps import Muap

Array = NDArray[np.float64]

_PULSE_SAMPLES = 1 << 17  # of the stretch on which a unit's pulse train is scored


@dataclass(eq=False, repr=False, kw_only=True)
class Quality:
    """How far to trust a result. What cannot be measured is NaN. ``docs/quality.md`` has the definitions.

    Attributes
    ----------
    units : pandas.DataFrame
        A row for each unit: ``unit, spikes, rate_hz, interval_cv, peak_to_peak, snr_db,
        refractory_violations, estimated_accuracy, learnt, doubtful, reason``. The accuracy runs from 0 to 1.
        The reason says in words why a unit is doubtful, and is missing for the others. Then come
        ``recruitment_s, derecruitment_s``, the measures of ``docs/clinic.md`` with ``measurable``, and
        where they apply ``recruitment_force, derecruitment_force, channel, user_spikes, mark``, and with
        several channels ``pnr_db, silhouette``.
        ``unit`` is the position in the result, and the last column, ``name``, is what no edit changes.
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
    muaps : list of Muap or None
        Each unit's clean `waveform`, with the sample of the spike's time, `lead`, and its `discharges`.
    """

    units: pd.DataFrame
    confidence: list[Array]
    times_s: list[Array]
    unexplained: float
    noise_share: float
    band_hz: tuple[float, float]
    lost_s: Array
    muaps: list[Muap | None] = field(default_factory=list)

    def __repr__(self) -> str:
        return (
            f"<Quality: {len(self.units)} units, {self.units.doubtful.sum()} doubtful; "
            f"{self.unexplained:.1%} of the energy unexplained, {self.noise_share:.1%} noise>"
        )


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


def _recruitment(result: Decomposition, judgement: Judgement) -> dict[str, Array]:
    """When, and at which force, each unit starts and stops."""
    from decomp.data.trains import recruitment

    moves_s, ends = np.outer(result.moves, [1, 1]) / result.fs, [result.n_samples / result.fs, np.inf]
    unseen_s = np.vstack([[-np.inf, 0.0], judgement.lost_s, moves_s, ends])
    trains = list(zip(judgement.times_s, judgement.confidence, strict=True))
    columns = {
        "recruitment_s": [recruitment(times, sure, unseen_s) for times, sure in trains],
        "derecruitment_s": [-recruitment(-t[::-1], sure[::-1], -unseen_s[:, ::-1]) for t, sure in trains],
    }
    times = {name: result.start_s + np.array(values) for name, values in columns.items()}
    forces = {name[:-1]: result.force.at(times[name]) for name in times} if result.force else {}
    return (
        times
        | {name + "force": force for name, force in forces.items()}
        | {name + "percent_mvc": result.percent_mvc(force) for name, force in forces.items() if result.mvc}
    )


def _pulse_scores(result: Decomposition, judgement: Judgement, chosen: Filter) -> dict[str, Array]:
    from decomp.condition.pulses import scores
    from decomp.quality.band import band_passed
    from decomp.quality.muaps import best_stretches

    found = np.full((len(result.spikes), 2), np.nan)
    for (start, end), units in best_stretches(result, _PULSE_SAMPLES / chosen.fs).items():
        assert result.signal is not None
        lost_s = judgement.lost_s - start / result.fs
        signal = np.column_stack([band_passed(own, lost_s, chosen) for own in result.signal[start:end].T])
        trains = [(result.fine_spikes[unit] - start) / chosen.factor for unit in units]
        found[units] = scores(signal, chosen.fs, trains)
    return {"pnr_db": found[:, 0], "silhouette": found[:, 1]}


def _further_columns(
    result: Decomposition, judgement: Judgement, muaps: list[Muap | None], chosen: Filter
) -> dict[str, Any]:
    """When each unit is recruited, what its potential is like, and what the user has decided."""
    from decomp.quality.potentials import Potential, measure_potentials

    columns: dict[str, Any] = _recruitment(result, judgement)
    measured = measure_potentials(result, muaps, judgement.doubtful, chosen.surface)
    for name, default in Potential._field_defaults.items():
        values = [getattr(own, name) for own in measured]
        columns[name] = (
            [text or np.nan for text in values] if default == "" else np.array(values, type(default))
        )
    if result.n_channels > 1:
        columns["channel"] = np.array(result.file_channels())[result.home_channels()]
        columns |= _pulse_scores(result, judgement, chosen)
    if result.edits or result.decisions:
        decisions = result.unit_decisions()
        columns["user_spikes"] = np.array([len(decided.added) for decided in decisions], np.int64)
        columns["mark"] = [decided.mark or np.nan for decided in decisions]
    for name, k in (("first_discharge_s", 0), ("last_discharge_s", -1)):
        columns[name] = result.start_s + np.array([t[k] if len(t) else np.nan for t in judgement.times_s])
    return columns | {"name": np.array(result.unit_names(), np.int64)}


def assess(
    result: Decomposition, *, judgement: Judgement | None = None, bands: Iterable[Band] | None = None
) -> Quality:
    """Judge a decomposition by any engine, with no reference.

    A result without its signal gets only the statistics of its trains. A caller that has the spikes'
    `judgement`, or each channel's view in `bands`, can pass them on.
    """
    import pandas as pd

    from decomp.quality.band import band_view, choose_filter, measure_energy, overall
    from decomp.quality.muaps import clean_muaps

    if not isinstance(result, Decomposition):
        raise ValueError(f"assess takes the Result of decomp.decompose, got {type(result).__name__}.")
    result = replace(result, fine_spikes=result.fitted_spikes())
    counts = np.array([len(train) for train in result.spikes], np.int64)
    judgement = judgement or judge(result)
    times_s, confidence, accuracy, lost_s, why, *_ = judgement
    peaks, energies = [], []
    chosen = choose_filter(result)
    for band in bands or (
        band_view(result.channel(k), times_s, lost_s, chosen) for k in range(result.n_channels)
    ):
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
            "doubtful": judgement.doubtful,
            "reason": [reason or np.nan for reason in why],
        }
    )
    muaps = clean_muaps(result, lost_s, band.filter.surface)
    units = units.assign(**_further_columns(result, judgement, muaps, band.filter))
    units["peak_to_peak"] = units.amplitude.fillna(units.peak_to_peak)
    return Quality(
        units=units,
        confidence=confidence,
        times_s=times_s,
        unexplained=energy.unexplained,
        noise_share=energy.noise_share,
        band_hz=band.filter.hz,
        lost_s=lost_s,
        muaps=muaps,
    )
