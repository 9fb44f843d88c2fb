"""From the evidence to probabilities: that a spike is right, and that an interval hides a missed one.

The search's odds assume that the model is right. Two logistic regressions temper them with cues that it is
not. Their weights are in weights.csv, which ``simemg bench figures trust-fit`` makes.
"""

import csv
import functools
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decomp.data.order import median
from decomp.data.rhythm import rhythm
from decomp.data.trains import REFRACTORY_S, USUAL_S
from decomp.data.windows import smooth
from decomp.engines.pursuit.bank import weigh
from decomp.quality.verdict import PAUSE_INTERVALS
from decomp.quality.whitened import Whitened

Array = NDArray[np.float64]

_OVERLAP_S = 0.004  # between two spikes
_BEYOND_S = 10.0  # from the ends of a train to its next spikes, outside the recording
_ODD_RATIO, _WEAK_NATS = 1.8, 10.0
_CROWD = 10  # active units for each channel
_MISFITS = (0.5, 20.0)  # the residual's power at a spike over the usual: the range that the weights have seen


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


def _unit_cues(times_s: Array, odds: Array, added: Array) -> Cues:
    law, intervals = rhythm(times_s), np.pad(np.diff(times_s), 1, constant_values=_BEYOND_S)
    usual_s = (
        np.pad(law.usual_s.clip(0.004, 0.3), 1, "edge")
        if len(times_s) > 4
        else np.full(len(intervals), USUAL_S)
    )
    ratios, bursting = intervals / usual_s, usual_s < REFRACTORY_S
    spread = float(np.clip(1.48 * median(np.abs(ratios - 1.0)), 0.08, 0.5))
    violations, short, long = (
        min(np.count_nonzero(marked[1:-1]) / len(intervals), 0.4)
        for marked in (
            intervals < np.minimum(REFRACTORY_S, 0.4 * usual_s),
            ratios < 1 / _ODD_RATIO,
            (ratios > _ODD_RATIO) & ~bursting,
        )
    )
    # Odds are compressed, since a wrong model can make them as large as it likes.
    kept, added = np.arcsinh(odds / 4.0), np.arcsinh(added / 4.0)
    spike = {
        "constant": 1.0,
        "odds": kept,
        "odds against": np.minimum(kept, 0.0),
        "odds x spread": kept * spread,
        "odds x violations": kept * np.sqrt(violations),
        "short intervals": np.sqrt(short),
    }
    pause = ratios > np.where(bursting, 2.5, PAUSE_INTERVALS)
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


def gather_cues(white: Whitened, each: Any = map) -> dict[int, Cues]:
    """Return the cues of each unit that has spikes. `each` is a `map` that may use threads."""
    if white.bank is None or not any(map(len, white.centres)):
        return {}
    trains = [np.sort(train) for train in white.centres]
    weights = weigh(white.bank, white.residual, trains, white.seen, each)
    pooled = np.sort(np.concatenate(trains))
    cues = {
        unit: _unit_cues(train / white.fs, *weights[unit]) for unit, train in enumerate(trains) if len(train)
    }
    # The odds change one spike at a time, so they cannot see errors that make up for each other. Those come
    # with a crowd, a poor fit, and faults in the other trains.
    reach, (length, channels) = _OVERLAP_S * white.fs, white.residual.shape
    power = smooth(np.einsum("kc,kc->k", white.residual, white.residual).astype(np.float64), round(reach) | 1)
    power /= median(power[white.seen >= white.seen.max()]) + 1e-12
    short = np.sqrt(np.mean(np.concatenate([own.spike["short intervals"] for own in cues.values()]) ** 2))
    crowd = np.log1p(len(pooled) * USUAL_S * white.fs / length / channels / _CROWD)
    for unit, own in cues.items():
        train = trains[unit]
        own.spike |= {
            "overlaps": np.log(
                np.searchsorted(pooled, train + reach) - np.searchsorted(pooled, train - reach)
            ),
            "misfit": np.log(np.clip(power.take(train.astype(np.intp), mode="clip"), *_MISFITS)),
            "all units' short intervals": np.full(len(train), short),
        }
        own.gap["crowd"] = np.full(len(own.room), crowd)
    return cues
