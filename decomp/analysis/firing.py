"""Discharge rates: smoothed, at the stages of a contraction, and of one unit at another's start and end."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from decomp.analysis.trains import Train, check_result, trains_of
from decomp.data.checks import as_floats, check_number
from decomp.data.result import Decomposition
from decomp.quality import Quality

if TYPE_CHECKING:
    import pandas as pd

Array = NDArray[np.float64]
Span = tuple[float, float]

WINDOW_S, _STEP_S = 2.0, 0.05
_INTERVALS = 3  # at recruitment and at derecruitment, between four discharges
_LEVEL, _SHORTEST_PLATEAU_S = 0.1, 2.0  # a plateau's depth, as a share of the force's height
_LATER_S, _CORRELATED, _MODULATED_HZ = 1.0, 0.7, 0.5  # what makes a pair valid for ΔF


def smoothed(bout_s: Array, at_s: Array, window_s: float = WINDOW_S) -> Array:
    """A line through the instantaneous rates under a Hann window, each weighed by its interval.

    Unlike a filtered spike train, it does not sag at a bout's ends. It is NaN beyond them.
    """
    intervals, values = np.diff(bout_s), np.full(len(at_s), np.nan)
    middles, inside = bout_s[:-1] + intervals / 2, np.flatnonzero((at_s >= bout_s[0]) & (at_s <= bout_s[-1]))
    for part in (inside[start : start + 200] for start in range(0, len(inside), 200)):
        reach = max(window_s / 2, intervals.max())
        near = slice(*np.searchsorted(middles, [at_s[part].min() - reach, at_s[part].max() + reach]))
        lags = middles[near] - at_s[part, None]
        weights = np.cos(np.pi / 2 * np.clip(lags / reach, -1, 1)) ** 2 * intervals[near]
        weights /= weights.sum(axis=1, keepdims=True)
        centre, mean = np.sum(weights * lags, axis=1), weights @ (1.0 / intervals[near])
        lags -= centre[:, None]
        slope = (weights * lags) @ (1.0 / intervals[near]) / (np.sum(weights * lags**2, axis=1) + 2e-4)
        values[part] = mean - slope * centre
    return values


def _curve(train: Train, at_s: Array, window_s: float) -> Array:
    curves = [smoothed(bout, at_s, window_s) for bout in train.bouts]
    return np.fmax.reduce([np.full(len(at_s), np.nan), *curves])


def _clock(result: Decomposition) -> Array:
    return result.start_s + np.arange(0, result.n_samples / result.fs, _STEP_S)


def _forces(result: Decomposition, times_s: Any, prefix: str = "") -> dict[str, Array]:
    if result.force is None:
        return {}
    force = result.force.at(np.asarray(times_s, np.float64))
    return {f"{prefix}force": force} | (
        {f"{prefix}percent_mvc": result.percent_mvc(force)} if result.mvc else {}
    )


def rates(
    result: Decomposition,
    *,
    window_s: float = WINDOW_S,
    doubtful: bool = False,
    quality: Quality | None = None,
) -> pd.DataFrame:
    """Each unit's smoothed rate at every 50 ms while it fires: ``unit, name, time_s, rate_hz``.

    A result with a force also gets ``force``, and one with its maximum ``percent_mvc``.
    """
    import pandas as pd

    check_number("window_s", window_s, 0.2, 60)
    trains, clock = trains_of(result, quality, doubtful)[0], _clock(result)
    curves = np.reshape([_curve(train, clock, window_s) for train in trains], (len(trains), len(clock)))
    rows, steps = np.nonzero(np.isfinite(curves))
    known = np.array([(train.unit, train.name) for train in trains], np.int64).reshape(-1, 2)[rows]
    columns = {
        "unit": known[:, 0],
        "name": known[:, 1],
        "time_s": clock[steps],
        "rate_hz": curves[rows, steps],
    }
    return pd.DataFrame(columns | _forces(result, clock[steps]))


def plateau(result: Decomposition) -> Span | None:
    """The longest stretch in which the force stays within 10 % of its top, if that lasts 2 s.

    The force is averaged over a second first. The ends are cut back to where it reaches the stretch's median.
    """
    from decomp.data.windows import stretches

    check_result(result)
    clock = _clock(result)
    force = np.full(len(clock), np.nan) if result.force is None else result.force.at(clock) - result.rest
    if not (seen := np.isfinite(force)).any():
        return None
    force, size = np.interp(clock, clock[seen], force[seen]), round(0.5 / _STEP_S)
    force *= np.sign(result.mvc or force.mean())
    level = np.convolve(np.pad(force, size, "edge"), np.ones(2 * size + 1) / (2 * size + 1), "valid")
    top = np.percentile(level, 90)
    runs = stretches(np.abs(level - top) <= _LEVEL * abs(top))
    if not len(runs):
        return None
    start, end = runs[np.diff(runs).argmax()]
    high = start + np.flatnonzero(force[start:end] >= np.median(force[start:end]))
    first, last = clock[high[0] if start else 0], clock[high[-1] if end < len(clock) else -1]
    return (float(first), float(last)) if last - first >= _SHORTEST_PLATEAU_S else None


def steady_span(result: Decomposition, plateau_s: Span | None) -> Span:
    """The given stretch; or else the force's plateau, which may be empty; or with no force, everything."""
    whole = result.start_s, result.start_s + result.n_samples / result.fs
    if plateau_s is None:
        return whole if result.force is None else plateau(result) or (whole[0], whole[0])
    span = as_floats("plateau_s", plateau_s)
    if span.shape != (2,) or not max(span[0], whole[0]) < min(span[1], whole[1]) or np.isnan(span).any():
        raise ValueError(
            f"plateau_s must be a start and a later end, within {whole[0]:g} to {whole[1]:g} s; "
            f"got {plateau_s}."
        )
    return max(float(span[0]), whole[0]), min(float(span[1]), whole[1])


def _stages(train: Train, span: Span) -> list[float]:
    intervals = np.diff(train.times_s)

    def mean_rate(part: slice, seen_s: float) -> float:
        whole = np.isfinite(seen_s) and train.active[part].sum() == _INTERVALS
        return float(np.mean(1.0 / intervals[part])) if whole else np.nan

    steady = intervals[train.active & (train.times_s[:-1] >= span[0]) & (train.times_s[1:] <= span[1])]
    enough = len(steady) >= _INTERVALS
    return [
        mean_rate(slice(_INTERVALS), train.recruitment_s),
        1.0 / steady.mean() if enough else np.nan,
        mean_rate(slice(-_INTERVALS, None), train.derecruitment_s),
        steady.std(ddof=1) / steady.mean() if enough else np.nan,
    ]


def discharge(
    result: Decomposition,
    *,
    plateau_s: Span | None = None,
    doubtful: bool = False,
    quality: Quality | None = None,
) -> pd.DataFrame:
    """A row for each unit: when and at which force it starts and stops, and its rates.

    The rates are the means of the instantaneous ones over the first four discharges and over the last four,
    and one over the mean interval on the `plateau`. A start or an end that was not seen is NaN.
    """
    import pandas as pd

    trains, span = trains_of(result, quality, doubtful)[0], steady_span(result, plateau_s)
    times, stages = ["recruitment_s", "derecruitment_s"], ["recruitment", "plateau", "derecruitment"]
    table = pd.DataFrame(
        [[own.unit, own.name, own.recruitment_s, own.derecruitment_s, *_stages(own, span)] for own in trains],
        columns=["unit", "name", *times, *(f"{stage}_rate_hz" for stage in stages), "plateau_interval_cv"],
    )
    for name in times:
        table = table.assign(**_forces(result, table[name], name[:-1]))
    return table


def _pair(control: Train, test: Train, curves: dict[int, Array], rate_hz: Array) -> list[Any] | None:
    """None unless the control unit fires from the test unit's recruitment to its derecruitment.

    `rate_hz` is the control unit's rate at those two times.
    """
    ends = np.array([test.recruitment_s, test.derecruitment_s])
    bout = next((bout for bout in control.bouts if bout[0] <= ends[0] and ends[1] <= bout[-1]), None)
    both = np.isfinite(curves[control.unit] + curves[test.unit])
    if bout is None or both.sum() < 3:
        return None
    own, other = curves[control.unit][both], curves[test.unit][both]
    later_s, a, b = ends[0] - bout[0], own - own.mean(), other - other.mean()
    correlation = a @ b / np.sqrt((a @ a) * (b @ b)) if min(a @ a, b @ b) > 1e-18 else np.nan
    modulation_hz = max(own.max() - rate_hz[0], 0.0)
    valid = later_s >= _LATER_S and correlation >= _CORRELATED and modulation_hz >= _MODULATED_HZ
    return [rate_hz[0] - rate_hz[1], later_s, correlation, modulation_hz, bool(valid)]


def delta_f(
    result: Decomposition,
    *,
    invalid: bool = False,
    window_s: float = WINDOW_S,
    doubtful: bool = False,
    quality: Quality | None = None,
) -> pd.DataFrame:
    """ΔF (Gorassini et al. 2002): a control unit's rate at a test unit's recruitment, less that at its end.

    A pair is valid if the test unit starts at least 1 s later, their rates correlate by 0.7 or more, and the
    control unit speeds up by 0.5 Hz or more after that start. `invalid` lists the other pairs too.
    """
    import pandas as pd

    check_number("window_s", window_s, 0.2, 60)
    trains, clock = trains_of(result, quality, doubtful)[0], _clock(result)
    curves = {train.unit: _curve(train, clock, window_s) for train in trains}
    ends = np.ravel([(train.recruitment_s, train.derecruitment_s) for train in trains])
    at_ends = [_curve(train, ends, window_s).reshape(-1, 2) for train in trains]
    rows = [
        [control.unit, control.name, test.unit, test.name, *values]
        for (t, test), (c, control) in itertools.permutations(enumerate(trains), 2)
        if (values := _pair(control, test, curves, at_ends[c][t])) and (invalid or values[-1])
    ]
    names = "control control_name test test_name delta_f_hz later_s correlation modulation_hz valid"
    return pd.DataFrame(rows, columns=names.split())
