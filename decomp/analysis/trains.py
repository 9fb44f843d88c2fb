"""The trains that an analysis takes from a result."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from decomp.data.result import REJECTED, Decomposition
from decomp.data.trains import firm_span, is_active
from decomp.quality import Quality, assess

Array = NDArray[np.float64]


class Train(NamedTuple):
    """Times are on the recording's clock."""

    unit: int
    name: int
    times_s: Array  # without the doubted spikes at either end
    active: NDArray[np.bool_]  # for each interval, whether it is no pause and was seen whole
    recruitment_s: float  # NaN if it was not seen
    derecruitment_s: float
    bouts: list[Array]  # the runs of three or more discharges


def check_result(result: object) -> None:
    if not isinstance(result, Decomposition):
        raise ValueError(f"An analysis takes the Result of decomp.decompose, got {type(result).__name__}.")


def trains_of(result: Decomposition, quality: Quality | None, doubtful: bool) -> tuple[list[Train], Array]:
    """The chosen units, and the rows of start and end of what was not seen."""
    check_result(result)
    quality = assess(result) if quality is None else quality
    if [len(train) for train in result.spikes] != [len(train) for train in quality.times_s]:
        raise ValueError("The quality is not that of this result: their spikes differ in number.")
    trains, lost_s = [], quality.lost_s + result.start_s
    for unit, (row, decided) in enumerate(
        zip(quality.units.itertuples(), result.unit_decisions(), strict=True)
    ):
        times = quality.times_s[unit] + result.start_s
        times = times[firm_span(times, quality.confidence[unit])]
        if len(times) and decided.mark != REJECTED and (doubtful or not row.doubtful):
            active = is_active(times, lost_s) & (np.diff(times) > 0)
            bouts = [run for run in np.split(times, np.flatnonzero(~active) + 1) if len(run) > 2]
            trains.append(Train(unit, row.name, times, active, row.recruitment_s, row.derecruitment_s, bouts))
    return trains, lost_s
