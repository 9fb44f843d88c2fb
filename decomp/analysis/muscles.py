"""From MUAPs to muscles, and from muscles to groups, in which each subject counts once."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

Limits = Mapping[
    str, Mapping[str, Sequence[float | None]]
]  # by muscle, or "" for any; by measure; low and high

MUSCLE = ("subject", "muscle", "side", "group")  # what tells one muscle of a study from another
MEASURES = {
    "duration_ms": "Duration (ms)",
    "amplitude_uv": "Amplitude (µV)",
    "area_uv_ms": "Area (µV ms)",
    "thickness_ms": "Thickness (ms)",
    "size_index": "Size index",
    "rise_time_ms": "Rise time (ms)",
    "phases": "Phases",
    "turns": "Turns",
    "satellites": "Satellites",
    "jiggle_percent": "Jiggle, CAD (%)",
    "jiggle_ccc": "Jiggle, CCC",
}
OF_MUSCLES = MEASURES | {"polyphasic_percent": "Polyphasic (%)"}
RANKED = ("duration_ms", "amplitude_uv", "size_index")  # whose extremes a muscle's row has
ENOUGH, _RANK, _MOST_PHASES = 20, 3, 4


def _muscle(units: pd.DataFrame, limits: Mapping[str, Sequence[float | None]]) -> dict[str, Any]:
    """A neuron that several recordings hold counts where it is largest, since the needle is nearest there."""
    measurable = units[units.measurable].sort_values("amplitude_uv", ascending=False, kind="stable")
    own = measurable.drop_duplicates("neuron")
    count, rank = len(own), max(_RANK, round(_RANK * len(own) / ENOUGH))
    row: dict[str, Any] = {"recordings": units.recording.nunique(), "muaps": count}
    row |= {"repeats": len(measurable) - count} | {name: own[name].mean() for name in MEASURES}
    row["polyphasic_percent"] = 100.0 * (own.phases > _MOST_PHASES).mean()
    for name in RANKED:
        values = np.sort(own[name].to_numpy()) if count >= 2 * rank else np.full(rank, np.nan)
        row |= {f"{name}_sd": own[name].std(), f"{name}_low": values[rank - 1], f"{name}_high": values[-rank]}
    for name, (low, high) in limits.items():
        row[f"{name}_under"] = np.nan if low is None else int(np.sum(own[name] < low))
        row[f"{name}_over"] = np.nan if high is None else int(np.sum(own[name] > high))
    return row


def by_muscle(units: pd.DataFrame, limits: Limits | None = None) -> pd.DataFrame:
    """A row for each muscle. `units` has the columns of a study's ``units.csv``, and "" for the unknown.

    A recording with no subject stands alone.
    """
    import pandas as pd

    rows, limits = [], limits or {}
    alone = units.recording.where(units.subject == "", "")
    for (*key, recording), own in units.groupby([*MUSCLE, alone.rename("alone")], sort=False):
        known = dict(zip(MUSCLE, map(str, key), strict=True))
        row = _muscle(own, {**limits.get("", {}), **limits.get(known["muscle"].casefold(), {})})
        notes = [f"Fewer than {ENOUGH} MUAPs."] * (row["muaps"] < ENOUGH)
        notes += [f"The subject of {recording} is not known."] * bool(recording)
        rows.append(known | row | {"note": " ".join(notes)})
    table = pd.DataFrame(rows, columns=None if rows else [*MUSCLE, "muaps", *OF_MUSCLES, "note"])
    return table[[*table.columns.drop("note"), "note"]]


def by_subject(muscles: pd.DataFrame) -> pd.DataFrame:
    """Each subject's means in each muscle, over the MUAPs of both sides, if its group is known."""
    known = muscles[(muscles.subject != "") & (muscles.group != "") & (muscles.muaps > 0)]
    each = known.loc[known.index.repeat(known.muaps.astype(int))]
    return each.groupby(["muscle", "group", "subject"], sort=False, as_index=False)[list(OF_MUSCLES)].mean()


def by_group(subjects: pd.DataFrame) -> pd.DataFrame:
    import pandas as pd

    rows = [
        [muscle, group, name, own[name].count(), own[name].mean(), own[name].std()]
        for (muscle, group), own in subjects.groupby(["muscle", "group"], sort=False)
        for name in OF_MUSCLES
    ]
    return pd.DataFrame(rows, columns=["muscle", "group", "measure", "subjects", "mean", "sd"])


def _welch(first: pd.Series, second: pd.Series) -> list[float]:
    """The difference of the means, its 95 % interval, and p."""
    from scipy.special import stdtr, stdtrit

    difference, counts = second.mean() - first.mean(), np.array([first.count(), second.count()])
    if counts.min() < 2 or not (variances := np.array([first.var(), second.var()]) / counts).any():
        return [difference, np.nan, np.nan, np.nan]
    error, degrees = np.sqrt(variances.sum()), variances.sum() ** 2 / np.sum(variances**2 / (counts - 1))
    reach = stdtrit(degrees, 0.975) * error
    return [difference, difference - reach, difference + reach, 2 * stdtr(degrees, -abs(difference) / error)]


def differences(subjects: pd.DataFrame) -> pd.DataFrame:
    """Each pair of groups, as the second less the first, by Welch's test.

    Groups that share a subject's name may not be independent, and get no test.
    """
    import pandas as pd

    rows = []
    for muscle, own in subjects.groupby("muscle", sort=False):
        for (a, first), (b, second) in itertools.combinations(own.groupby("group", sort=False), 2):
            shared = bool(set(first.subject) & set(second.subject))
            for name in OF_MUSCLES:
                values = _welch(first[name], second[name])
                note = "A subject's name is in both groups, so there is no test." * shared
                rows.append([muscle, a, b, name, values[0], *([np.nan] * 3 if shared else values[1:]), note])
    return pd.DataFrame(
        rows, columns=["muscle", "first", "second", "measure", "difference", "low", "high", "p", "note"]
    )
