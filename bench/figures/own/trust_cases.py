"""Decompositions with errors of many kinds, and which of their spikes are right."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import decomp
import simemg
from bench.figures.shared.needle import withhold
from bench.scoring import TOLERANCE_MS, match, score
from decomp.data.waveforms import reconstruct
from decomp.quality import assess
from simemg import muscle

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Case:
    signal: dict[str, Any]
    decoder: dict[str, Any] = field(default_factory=dict)
    withheld: int = 0  # units whose templates are not given
    learnt: bool = False  # no templates are given
    edited: bool = False  # the true trains with random errors, in place of a decomposition
    absent: int = 0  # edited trains whose units are taken out of the signal
    share: float = 1.0  # of the usual duration
    fitted: bool = True  # whether the weights are fitted to it too


_REAL = dict(simemg.REALISTIC)
_SLOWER = _REAL | {"fs": 10_000.0, "t0_ms": (50.0, 140.0), "beta": (3.0, 8.0)}
_TEN = _REAL | {"n_units": 10, "snr_db": 15.0}
_VARIABLE = {"size_ratio": 8.0, "amplitude_jitter": 0.1, "shape_drift": 0.05, "background_db": -20.0}
_IRREGULAR = {"t0_ms": (60.0, 200.0), "beta": (1.2, 2.5), "refractory_ms": 20.0, "doublet_probability": 0.03}
_SCHEDULE = [(0, 10), [], (2, 2.5), (0, 10), [], (1, 9), [(0, 3), (6, 10)], (0, 10)]  # two units never fire
_TROUBLED = _SLOWER | {"recruitment": "all", "smallest_snr": 18.0, "waveforms": "fibres"}
_TROUBLES = ("drift+giant", "unstable:1.5", "bursts", "sporadic+opening", "drift+unstable+satellite+giant")
CASES = {
    "protocol": Case({"n_units": 10}),
    "low SNR": Case({"n_units": 10, "snr_db": 2.0}),
    "16 units": Case({"n_units": 16, "snr_db": 12.0, "subsample": True}, {"paths": 64}),
    "realistic": Case(_REAL | {"n_units": 8}),
    "realistic, 3 dB": Case(_SLOWER | {"n_units": 10, "snr_db": 3.0}, {"paths": 64}),
    "variable shapes": Case(_SLOWER | _VARIABLE | {"n_units": 8, "snr_db": 25.0}, {"paths": 64}),
    "irregular firing": Case(_REAL | _IRREGULAR | {"n_units": 8, "recruitment": _SCHEDULE}, {"paths": 64}),
    "2 of 10 withheld": Case(_TEN, {"paths": 64, "bystanders": False}, withheld=2),
    # Its residual is full of other units' spikes, which would teach the fit to overlook missed ones.
    "2 of 10 as bystanders": Case(_TEN, withheld=2, fitted=False),
    "learnt": Case(_REAL | {"n_units": 8}, learnt=True),
    **{
        kind: Case(_TROUBLED | {"troubles": kind, "n_units": 4 if kind == "bursts" else 7}, learnt=True)
        for kind in _TROUBLES
    },
    "whole muscle": Case({"effort": 0.35}, learnt=True),
    "whole muscle at 5 kHz": Case({"effort": 0.35, "fs": 5000.0}, learnt=True),
    "4 s of a muscle at 5 kHz": Case({"effort": 0.3, "fs": 5000.0}, learnt=True, share=0.4),
    "ramp": Case({"effort": 0.4, "profile": "ramp"}, learnt=True, share=1.4),
    "myopathic muscle": Case({"effort": 0.2, "myopathy": 0.6}, learnt=True),
    "8 paths": Case({"n_units": 10, "subsample": True}, {"paths": 8}),
    "1 of 8 absent": Case(_SLOWER | {"n_units": 8, "snr_db": 15.0}, edited=True, absent=1),
    "edited": Case(_SLOWER | {"n_units": 8, "fs": 24_000.0, "snr_db": 15.0}, edited=True),
}


def _edited(sim: simemg.Simulation, seed: int) -> decomp.Result:
    """Each unit loses up to 15 % of its spikes and gains up to 10 % at random times."""
    rng, trains = np.random.default_rng(seed), []
    for train in sim.spikes:
        lost, false = rng.random(2) ** 2 * [0.15, 0.1]
        extra = rng.integers(len(sim.signal), size=round(false * len(train)))
        trains.append(np.union1d(train[rng.random(len(train)) >= lost], extra))
    return decomp.Result(
        spikes=trains,
        fine_spikes=[train.astype(np.float64) for train in trains],
        templates=sim.templates,
        anchors=np.abs(sim.templates).argmax(axis=1),
        learnt=np.zeros(len(trains), bool),
        doubtful=np.zeros(len(trains), bool),
        fs=sim.fs,
        n_samples=len(sim.signal),
        signal=sim.signal,
    )


def decomposed(name: str, seed: int, duration_s: float) -> tuple[decomp.Result, list[Array]]:
    """Return a result, and the true times in seconds: those of its units, then those withheld."""
    case = CASES[name]
    simulate: Any = muscle.simulate if "effort" in case.signal else simemg.simulate
    sim = simulate(duration_s=case.share * duration_s, seed=seed, **case.signal)
    if case.edited:
        result, truth_s = _edited(sim, seed), list(sim.spike_times_s)
        for unit in withhold(sim.n_units, case.absent, seed)[1]:
            alone = decomp.Templates(result.templates[[unit]], result.anchors[[unit]])
            sim.signal[:] -= reconstruct(result.n_samples, [truth_s[unit] * sim.fs], alone)
            truth_s[unit] = np.empty(0)
        return result, truth_s
    given, hidden = withhold(len(sim.spikes), case.withheld, seed)
    with warnings.catch_warnings(action="ignore", category=decomp.RecordingWarning):
        templates = None if case.learnt else sim.rough_templates[given]
        result = decomp.decompose(sim.signal, sim.fs, templates, **case.decoder)
    return result, [sim.spike_times_s[unit] for unit in (*given, *hidden)]


def _matches(
    found_s: list[Array], truth_s: list[Array], learnt: NDArray[np.bool_]
) -> Iterator[tuple[int, NDArray[np.bool_], Array, Array]]:
    """For each unit with spikes: which are right, the true times of those, and the times that were missed.

    Units are paired with the truth: nothing can tell that a train follows another real unit than was meant.
    """
    rows = score(found_s, truth_s, 1.0, pair=True).units
    pairs = {
        row["found_unit"]: (row["unit"], row["offset_ms"] / 1000) for row in rows if row["unit"] is not None
    }
    for unit, train in enumerate(found_s):
        if len(train):
            partner, offset_s = pairs.get(unit, (unit, 0.0))
            truth = np.empty(0) if learnt[unit] and unit not in pairs else truth_s[partner] + offset_s
            right, hit = match(train, truth, TOLERANCE_MS / 1000)
            yield unit, right, truth[hit], truth[~hit]


def cue_tables(result: decomp.Result, truth_s: list[Array]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cues of spikes and of gaps, with counts in "yes" (right spikes; missed ones) and "no"."""
    from decomp.quality.cues import gather_cues
    from decomp.quality.whitened import whiten

    white = whiten(result)
    assert white is not None
    cues, spikes, gaps = gather_cues(white), [], []
    found_s = [np.sort(times) / result.fs for times in white.times]
    for unit, right, _, missed in _matches(found_s, truth_s, result.learnt):
        room = cues[unit].room
        counts = np.minimum(np.bincount(np.searchsorted(found_s[unit], missed), minlength=len(room)), room)
        spikes.append(pd.DataFrame(cues[unit].spike).assign(yes=1.0 * right, no=1.0 - right))
        gaps.append(pd.DataFrame(cues[unit].gap).assign(yes=counts, no=room - counts))
    return pd.concat(spikes), pd.concat(gaps)


def judge(result: decomp.Result, truth_s: list[Array], *, timed: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each spike and for each unit, with what `assess` says and what is true."""
    quality, spikes, units = assess(result), [], []
    for unit, right, true_s, missed in _matches(quality.times_s, truth_s, result.learnt):
        table = pd.DataFrame({"confidence": quality.confidence[unit], "right": right})
        for column, times_s in (
            ("whole_samples_us", result.spikes[unit] / result.fs),
            ("engine_us", result.fine_spikes[unit] / result.fs),
            ("fine_us", quality.times_s[unit]),
        ):
            table[column] = np.nan
            if timed and right.sum() > 10:
                errors = times_s[right] - true_s
                table.loc[right, column] = 1e6 * (errors - errors.mean())
        spikes.append(table)
        row = quality.units.iloc[unit]
        agreement = 100 * right.sum() / (len(right) + len(missed))
        units.append((unit, agreement, 100 * row.estimated_accuracy, bool(row.doubtful)))
    return pd.concat(spikes), pd.DataFrame(units, columns=["unit", "agreement", "estimated", "doubtful"])


def labelled_cues(name: str, seed: int, duration_s: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    return cue_tables(*decomposed(name, seed, duration_s))


def judged(name: str, seed: int, duration_s: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    spikes, units = judge(
        *decomposed(name, seed, duration_s), timed=CASES[name].signal.get("subsample", False)
    )
    return spikes.assign(case=name), units.assign(case=name, seed=seed)


def judged_recording(header: Path, withheld: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Judge a recording against the ``.eaf`` beside it, which also gives the templates.

    To provoke errors, each run may go without a few of them, until every one has been withheld.
    """
    from decomp.io import read_annotation, read_recording, read_templates

    recording, annotation = read_recording(header), header.with_suffix(".eaf")
    templates, truth_s = read_templates(annotation, recording), read_annotation(annotation).times_s
    units, runs = np.arange(len(templates)), []
    for first in range(0, len(units), withheld or len(units)):
        hidden = units[first : first + withheld]
        given = np.setdiff1d(units, hidden)
        known = decomp.Templates(templates.waveforms[given], templates.anchors[given])
        result = decomp.decompose(recording.signal, recording.fs, known, bystanders=False)
        runs.append(judge(result, [truth_s[unit] for unit in (*given, *hidden)], timed=False))
    return pd.concat(run[0] for run in runs), pd.concat((run[1] for run in runs), ignore_index=True)
