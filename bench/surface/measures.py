"""The measures of a target task (Hofmann et al., Table I), from the path of the cursor."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from decomp.data.checks import as_floats, check_number

if TYPE_CHECKING:
    import pandas as pd

DWELL_S, TIMEOUT_S = 0.3, 20.0
LOG_COLUMNS = ("trial", "time_s", "x", "y", "target_x", "target_y", "target_radius")
# Logged times are rounded, and a dwell of exactly the limit must count.
SLACK_S = 1e-6


class TrialScore(NamedTuple):
    """One attempt at a target. A failed one has NaN for all but its overshoots.

    Attributes
    ----------
    completion_time_s : float
        From the first sample to the end of the dwell.
    overshoots : int
        How often the cursor left the target, or crossed it between two samples, before that.
    throughput_bit_s : float
        log2(1 + distance / diameter) over the completion time.
    path_efficiency : float
        The shortest way into the target, as a percentage of the path taken. NaN if it starts inside.
    """

    completed: bool
    completion_time_s: float
    overshoots: int
    throughput_bit_s: float
    path_efficiency: float


def score_trial(
    time_s: ArrayLike,
    position: ArrayLike,
    target: ArrayLike,
    radius: float,
    *,
    dwell_s: float = DWELL_S,
    timeout_s: float = TIMEOUT_S,
) -> TrialScore:
    """Score a (samples, dimensions) path that starts when the round target appears. Times may be uneven."""
    check_number("radius", radius, 1e-12, 1e12)
    check_number("dwell_s", dwell_s, 0, 3600)
    check_number("timeout_s", timeout_s, 0, math.inf)
    times, path, centre = (
        as_floats("time_s", time_s),
        as_floats("position", position),
        as_floats("target", target),
    )
    if times.ndim != 1 or not len(times) or path.shape != (len(times), centre.size):
        raise ValueError(
            "time_s, position and target must be (samples,), (samples, dimensions) and (dimensions,), "
            f"got {times.shape}, {path.shape} and {centre.shape}."
        )
    if not all(np.isfinite(each).all() for each in (times, path, centre)):
        raise ValueError("A time, position or target is missing.")
    if (np.diff(times) < 0).any():
        raise ValueError(f"time_s runs backwards after {times[np.argmax(np.diff(times) < 0)]:g} s.")
    times = times - times[0]
    path = (path - centre)[times <= timeout_s + SLACK_S]
    times = times[: len(path)]

    distance = np.linalg.norm(path, axis=1)
    inside = distance <= radius
    entered_s = np.maximum.accumulate(np.where(inside & ~np.r_[False, inside[:-1]], times, 0))
    done = inside & (times - entered_s >= dwell_s - SLACK_S)
    end = int(done.argmax()) if done.any() else len(path) - 1

    steps = np.diff(path[: end + 1], axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    along = np.clip(-np.sum(path[:end] * steps, axis=1) / np.maximum(lengths**2, 1e-300), 0, 1)
    touches = inside[:end] | (np.linalg.norm(path[:end] + along[:, None] * steps, axis=1) < radius)
    overshoots = int(np.sum(touches & ~inside[1 : end + 1]))
    if not done.any():
        return TrialScore(False, math.nan, overshoots, math.nan, math.nan)
    bits = math.log2(1 + distance[0] / (2 * radius))
    efficiency = math.nan if inside[0] else 100 * (distance[0] - radius) / lengths.sum()
    duration = float(times[end])
    return TrialScore(
        True, duration, overshoots, bits / duration if duration else math.nan, float(efficiency)
    )


def score_log(log: pd.DataFrame, *, dwell_s: float = DWELL_S, timeout_s: float = TIMEOUT_S) -> pd.DataFrame:
    """Score a log with a row for each sample and the columns `LOG_COLUMNS`. Return a row for each trial.

    A trial is a run of rows with one ``trial`` and one target, in which time does not start again.
    Other columns that are constant within every trial, such as a subject or a condition, are carried over.
    """
    import pandas as pd

    missing = [name for name in LOG_COLUMNS if name not in log.columns]
    if missing:
        raise ValueError(
            f"The log lacks {', '.join(missing)}. It needs the columns {', '.join(LOG_COLUMNS)}."
        )
    if log.empty:
        raise ValueError("The log holds no rows.")
    keys = log[["trial", "target_x", "target_y", "target_radius"]]
    if keys.isna().any(axis=None):
        raise ValueError(f"Row {keys.isna().any(axis=1).argmax() + 1} of the log lacks its trial or target.")
    times = pd.to_numeric(log["time_s"], errors="coerce")
    restarts = (times.diff() < 0) & (times <= times.cummin())
    trials = log.groupby((keys.ne(keys.shift()).any(axis=1) | restarts).cumsum().to_numpy())
    constant = (trials.nunique() <= 1).all()
    carried = [name for name in log.columns if constant[name] and name not in ("time_s", "x", "y")]
    rows = []
    for _, trial in trials:
        first = trial.iloc[:1].to_dict("records")[0]
        target = [first["target_x"], first["target_y"]]
        try:
            score = score_trial(
                trial["time_s"],
                trial[["x", "y"]],
                target,
                first["target_radius"],
                dwell_s=dwell_s,
                timeout_s=timeout_s,
            )
        except ValueError as error:
            raise ValueError(f"Trial {first['trial']}: {error}") from None
        rows.append({name: first[name] for name in carried} | score._asdict())
    return pd.DataFrame(rows)


def summarise(scores: pd.DataFrame, by: list[str] | None = None) -> pd.DataFrame:
    """Return the completion rate in percent and the mean of each measure, in all or for each group."""
    unknown = [name for name in by or [] if name not in scores.columns]
    if unknown:
        raise ValueError(f"Cannot group by {unknown[0]!r}: no such column is constant within the trials.")
    groups = scores.groupby(by or (lambda _: 0), sort=False, dropna=False)
    table = groups[list(TrialScore._fields[1:])].mean()
    table.insert(0, "completion_rate", 100 * groups["completed"].mean())
    table.insert(0, "trials", groups.size())
    return table.reset_index(drop=not by)
