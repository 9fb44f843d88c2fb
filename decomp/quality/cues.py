"""From the evidence to probabilities: that a spike is right, and that an interval hides a missed one.

The odds of `search` assume that the model is right. Two logistic regressions temper them with cues that it is
not. Their weights are in weights.csv, which ``simemg bench figures trust-fit`` makes.
"""

import csv
import functools
from dataclasses import dataclass
from importlib import resources

import numpy as np
from numpy.typing import NDArray

from decomp.data.trains import REFRACTORY_S
from decomp.quality.alternatives import OVERLAP_S, weigh
from decomp.quality.rhythm import Rhythm, slots_of
from decomp.quality.search import HOPELESS, Evidence
from decomp.quality.whitened import Whitened

Array = NDArray[np.float64]

_MAX_MISSED = 8  # in one gap; a longer one is a pause
_ODD_RATIO, _WEAK_NATS = 1.8, 10.0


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


def _overlaps(times_s: Array) -> Array:
    """The number of other spikes near each."""
    pooled = np.sort(times_s)
    return np.searchsorted(pooled, times_s + OVERLAP_S) - np.searchsorted(pooled, times_s - OVERLAP_S) - 1.0


def _doubt(odds: Array) -> float:
    """The logarithm of the share of close calls among some spikes."""
    return float(np.log(np.mean(_logistic(-0.5 * odds)) + 0.003))


def _unit_cues(
    rhythm: Rhythm, evidence: Evidence, unit: int, odds: Array, overlaps: Array, doubt: float
) -> Cues:
    first, end = rhythm.first[unit : unit + 2]
    intervals = np.diff(rhythm.times_s[first:end])
    usual_s, spread = rhythm.usual_s[first : end - 1], rhythm.spread[unit]
    ratios, bursting = intervals / usual_s, usual_s < REFRACTORY_S
    violations, short, long = (
        min(np.count_nonzero(marked[1:-1]) / len(intervals), 0.4)
        for marked in (
            intervals < np.minimum(REFRACTORY_S, 0.4 * usual_s),
            ratios < 1 / _ODD_RATIO,
            (ratios > _ODD_RATIO) & ~bursting,
        )
    )
    # Odds are compressed, since a wrong model can make them as large as it likes.
    kept, added = np.arcsinh(odds / 4.0), np.arcsinh(evidence.added[first : end - 1] / 4.0)
    spike = {
        "constant": 1.0,
        "odds": kept,
        "odds against": np.minimum(kept, 0.0),
        "odds x spread": kept * spread,
        "odds x violations": kept * np.sqrt(violations),
        "odds x recording's doubt": kept * doubt,
        "overlaps": np.log1p(overlaps),
        "short intervals": np.sqrt(short),
        "unit's doubt": _doubt(odds),
    }
    pause = ratios > np.where(bursting, 1.0, _MAX_MISSED) + 1.5
    pause[[0, -1]] = True
    room = np.where(pause, 1.0, np.maximum(np.rint(ratios) - 1.0, 1.0))
    ends = np.pad(kept, 1, mode="edge")
    gap = {
        "constant": 1.0,
        "odds": added,
        "odds x odd intervals": added * np.sqrt(short + long),
        "ends' odds": np.minimum(ends[:-1], ends[1:]),
        "excess length": np.clip((ratios - 1.0) / spread, 0.0, 4.0) * ~pause,
        "room": np.log(room),
        "pause": 1.0 * pause,
        "violations": np.sqrt(violations),
        "weak spikes": np.mean(odds < _WEAK_NATS),
    }
    return Cues(
        {name: np.broadcast_to(values, odds.shape) for name, values in spike.items()},
        {name: np.broadcast_to(values, room.shape) for name, values in gap.items()},
        room,
    )


def gather_cues(white: Whitened) -> dict[int, Cues]:
    """Return the cues of each unit that has spikes."""
    if not len(white.units):
        return {}
    rhythm, evidence = weigh(white)
    slots = slots_of(white.units)
    odds = np.clip(evidence.kept[slots] - evidence.dropped[slots], HOPELESS, -HOPELESS)
    overlaps, doubt = _overlaps(rhythm.times_s[slots]), _doubt(odds)
    own = {int(unit): white.units == unit for unit in np.unique(white.units)}
    return {unit: _unit_cues(rhythm, evidence, unit, odds[k], overlaps[k], doubt) for unit, k in own.items()}
