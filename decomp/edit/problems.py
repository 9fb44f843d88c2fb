"""Where a result is most likely wrong."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.result import Decomposition
from decomp.data.trains import near
from decomp.quality.judge import Judgement

Array = NDArray[np.float64]

_MOST, _APART_S = 500, 0.01
_SHORT, _LONG, _LONGEST = 0.55, 1.7, 3.6  # of the usual interval
_MIXED = 0.12  # of a train's intervals, if they are short


class _Problem(NamedTuple):
    kind: str  # pair, mixture, doubtful, short, gap, unsure or residual
    sample: int  # where to look
    units: tuple[int, ...]  # their positions in the result
    weight: float  # roughly the errors that mending it would remove
    text: str


class Problem(_Problem):
    """A likely error. Its text knows the units by their lasting `names`."""

    names: tuple[int, ...] = ()


def _of_units(result: Decomposition, judgement: Judgement, open_: list[int]) -> Iterator[Problem]:
    from decomp.data.rhythm import rhythm
    from decomp.quality.verdict import are_one, has_no_pattern, is_locked

    trains = {unit: judgement.times_s[unit] for unit in open_ if len(judgement.times_s[unit]) > 1}
    laws, names = {unit: rhythm(train) for unit, train in trains.items()}, result.unit_names()

    def middle(unit: int) -> int:
        return int(result.spikes[unit][len(trains[unit]) // 2])

    for pair in itertools.combinations(trains, 2):
        fewer, more = sorted(pair, key=lambda unit: len(trains[unit]))
        tied = is_locked(trains[fewer], trains[more])
        if tied or are_one(trains[more], trains[fewer], (laws[more], laws[fewer])):
            why = "keep a fixed lag" if tied else "make one train"
            text = f"Units {names[pair[0]]} and {names[pair[1]]} {why}, so they may be one unit."
            yield Problem("pair", middle(fewer), pair, 2.0 * len(trains[fewer]), text)
    for unit, train in trains.items():
        short = np.diff(train) < _SHORT * laws[unit].usual_s
        if len(train) >= 12 and (has_no_pattern(train, laws[unit]) or short.mean() > _MIXED):
            yield Problem(
                "mixture",
                middle(unit),
                (unit,),
                0.5 * len(train),
                f"Unit {names[unit]} fires as a mixture of two would.",
            )
        elif judgement.reasons[unit]:
            text = f"Unit {names[unit]} is doubtful. {judgement.reasons[unit]}"
            yield Problem("doubtful", middle(unit), (unit,), 3.0 + 0.1 * len(train), text)
        if laws[unit].rhythmic:
            yield from _of_intervals(result, judgement, unit, laws[unit].usual_s)


def _of_intervals(
    result: Decomposition, judgement: Judgement, unit: int, usual_s: Array
) -> Iterator[Problem]:
    spikes, sure = result.spikes[unit], np.nan_to_num(judgement.confidence[unit], nan=0.5)
    intervals, name = np.diff(spikes) / result.fs, result.unit_names()[unit]
    ratios, gaps = intervals / usual_s, judgement.gaps[judgement.gaps[:, 0] == unit]
    for k in np.flatnonzero(ratios < _SHORT)[:_MOST].tolist():
        text = f"Unit {name} has an interval of only {1000 * intervals[k]:.0f} ms."
        yield Problem(
            "short", int(spikes[k + (sure[k + 1] < sure[k])]), (unit,), 1.6 - sure[k : k + 2].min(), text
        )
    hidden = np.zeros(len(ratios) + 1)
    hidden[np.searchsorted(judgement.times_s[unit], gaps[:, 1] - 1e-9).clip(0, len(ratios))] = gaps[:, 3]
    for k in np.flatnonzero((ratios > _LONG) & ((ratios < _LONGEST) | (hidden[:-1] > 0)))[:_MOST].tolist():
        text = f"Unit {name} has a gap of {1000 * intervals[k]:.0f} ms, {ratios[k]:.1f} usual intervals."
        place = spikes[k] + (spikes[k + 1] - spikes[k]) / round(ratios[k])
        yield Problem("gap", int(place), (unit,), 0.6 + min(hidden[k], 1.0), text)


def find_problems(result: Decomposition, judgement: Judgement) -> list[Problem]:
    """Units that the user has marked, and spikes that the user has added, are no problem."""
    decisions, names = result.unit_decisions(), result.unit_names()
    open_ = [unit for unit, decided in enumerate(decisions) if not decided.mark]
    found = list(_of_units(result, judgement, open_))
    for unit in open_:
        sure = judgement.confidence[unit]
        for k in np.flatnonzero(sure < 0.7)[:_MOST].tolist():
            text = f"This spike of unit {names[unit]} has a confidence of {sure[k]:.0%}."
            found.append(Problem("unsure", int(result.spikes[unit][k]), (unit,), 1.0 - sure[k], text))
    # A unit that is missing leaves many such peaks, so the largest few are worth more than any one spike.
    peaks = judgement.peaks[np.argsort(-judgement.peaks[:, 1], kind="stable")[:_MOST]]
    gaps = [problem for problem in found if problem.kind == "gap"][:_MOST]
    for rank, (time_s, power) in enumerate(peaks.tolist()):
        weight = 0.3 + 0.15 * np.log(power) + 0.05 * len(peaks) / (1 + rank) ** 2
        text = f"The residual here has {power:.0f} times its usual power."
        sample = round(time_s * result.fs)
        gap = min(gaps, key=lambda gap: abs(gap.sample - sample), default=None)
        units = gap.units if gap and abs(gap.sample - sample) < 3 * _APART_S * result.fs else ()
        text += "".join(f" Unit {names[unit]} has a gap here." for unit in units)
        found.append(Problem("residual", sample, units, weight + 0.5 * len(units), text))
    kept, reach = list[Problem](), _APART_S * result.fs
    for problem in sorted(found, key=lambda problem: -problem.weight)[: 2 * _MOST]:
        settled = problem.kind in ("short", "unsure") and near(
            problem.sample, decisions[problem.units[0]].added, 1
        )
        local = problem.kind not in ("pair", "mixture", "doubtful")
        if not settled and not (local and any(abs(problem.sample - other.sample) < reach for other in kept)):
            kept.append(problem._replace(weight=float(problem.weight)))
            kept[-1].names = tuple(names[unit] for unit in problem.units)
    return kept[:_MOST]
