"""From the evidence to probabilities: that a spike is right, and that an interval hides a missed one.

The odds of `alternatives` assume that the model is right. Two logistic regressions temper them with cues that it
is not. Their weights are in weights.csv, which ``python -m bench figures trust-fit`` makes.
"""

import csv
import functools
from dataclasses import dataclass
from importlib import resources

import numpy as np
from numpy.typing import NDArray

from decomp.quality.alternatives import HOPELESS, TICKS, Evidence, place_spikes, weigh
from decomp.quality.rhythm import Rhythm, fit_rhythm
from decomp.quality.whitened import Whitened

Array = NDArray[np.float64]

_NEAR_S = 0.004
_MAX_MISSED = 8


@dataclass
class Cues:
    """One unit's cues, by name. Its n spikes part the recording into n + 1 gaps."""

    spike: dict[str, Array]
    gap: dict[str, Array]
    room: Array  # how many spikes each gap could hide


@functools.cache
def _weights() -> dict[tuple[str, str], float]:
    text = resources.files("decomp.quality").joinpath("weights.csv").read_text("utf-8")
    return {(row["model"], row["cue"]): float(row["weight"]) for row in csv.DictReader(text.splitlines())}


def _logistic(log_odds: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(0.5 * log_odds)


def probability(model: str, cues: dict[str, Array]) -> Array:
    """For "spike", that each is right; for "gap", that a place in it holds a missed spike."""
    return _logistic(np.sum([_weights()[model, name] * values for name, values in cues.items()], axis=0))


def _crowding(times_s: Array, odds: Array) -> tuple[Array, Array]:
    """The number of other spikes that overlap each, and the lowest odds among them."""
    order = np.argsort(times_s, kind="stable")
    count, lowest = np.zeros(len(odds)), np.full(len(odds), -HOPELESS)
    for step in (1, 2, 3):
        near = times_s[order[step:]] - times_s[order[:-step]] < _NEAR_S
        early, late = order[:-step][near], order[step:][near]
        for one, other in ((early, late), (late, early)):
            count[one] += 1
            lowest[one] = np.minimum(lowest[one], odds[other])
    return count, lowest


def _unit_cues(
    rhythm: Rhythm, evidence: Evidence, unit: int, energy: float, odds: Array, crowd: Array, weakest: Array
) -> Cues:
    first, end = rhythm.first[unit : unit + 2]
    spikes, gaps = slice(first + 1, end - 1), slice(first, end - 1)
    ratios = np.diff(rhythm.times_s[first:end]) / rhythm.usual_s[gaps]
    misfit, noise, added = evidence.misfit[spikes], evidence.noise[spikes], evidence.added[gaps]
    odd = np.count_nonzero(np.abs(np.log(np.maximum(ratios[1:-1], 1e-3))) > np.log(1.8))
    whole_unit = {
        "constant": 1.0,
        "unit's doubt": np.log(np.mean(_logistic(-0.5 * odds)) + 0.003),
        "unit's odd intervals": np.sqrt((odd + 1.0) / (len(odds) + 1.0)),
        "unit's size error": np.median(np.minimum(np.abs(evidence.size_error[spikes]), 1.0)),
    }
    spike = {
        "odds": np.arcsinh(odds / 4.0),
        "close odds": np.tanh(odds / 4.0),
        "neighbour's odds": np.arcsinh(weakest / 4.0),
        "overlaps": np.log1p(crowd),
        "rhythm": np.clip(evidence.prior[spikes], -6.0, 6.0),
        "misfit": np.log(np.maximum(misfit / max(np.median(misfit), np.median(noise)), 1.0)),
        "clarity": np.log(np.clip(energy / np.maximum(misfit, noise), 1.0, 1000.0)),
        "size error": np.minimum(np.abs(evidence.size_error[spikes]), 1.0),
    }
    pause = ratios > _MAX_MISSED + 1.5
    pause[[0, -1]] = True
    bounds = np.pad(odds, 1, constant_values=-HOPELESS)
    gap = {
        "odds": np.arcsinh(added / 4.0),
        "close odds": np.tanh(added / 4.0),
        "ends' odds": np.arcsinh(np.minimum(bounds[:-1], bounds[1:]) / 4.0),
        "length": np.clip(ratios, 0.5, 2.0) * ~pause,
        "excess": np.clip((ratios - 1.0) / rhythm.spread[unit], 0.0, 4.0) * ~pause,
        "pause": pause.astype(np.float64),
    }
    return Cues(
        {name: np.full(len(odds), value) for name, value in whole_unit.items()} | spike,
        {name: np.full(len(ratios), value) for name, value in whole_unit.items()} | gap,
        np.where(pause, 1.0, np.maximum(np.rint(ratios) - 1.0, 1.0)),
    )


def gather_cues(white: Whitened) -> dict[int, Cues]:
    """Return the cues of each unit that has spikes."""
    if not len(white.units):
        return {}
    times_s = place_spikes(white) / (TICKS * white.fs)
    ends = np.searchsorted(white.units, np.arange(1, len(white.cores)))
    rhythm = fit_rhythm(np.split(times_s, ends), len(white.residual) / white.fs)
    evidence = weigh(white, rhythm)
    odds = (evidence.kept - evidence.dropped)[np.arange(len(times_s)) + 2 * white.units + 1]
    odds = np.clip(odds, HOPELESS, -HOPELESS)
    columns = [np.split(values, ends) for values in (odds, *_crowding(times_s, odds))]
    return {
        unit: _unit_cues(rhythm, evidence, unit, float(core @ core), *(column[unit] for column in columns))
        for unit, core in enumerate(white.cores)
        if len(columns[0][unit])
    }
