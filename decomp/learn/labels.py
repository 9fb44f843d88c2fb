"""Which of the units that were learnt the user's templates stand for.

A rough template can be drawn to a like unit that has none, while its own unit is found as a new one.
"""

from collections.abc import Sequence

import numpy as np

from decomp.learn.shapes import best_lag
from decomp.learn.unit import Shape

_KEPT = 0.9  # times its distance from its template: a unit keeps its number unless another is clearly nearer


def reassigned(given: Sequence[Shape], found: Sequence[Shape]) -> dict[int, tuple[int, float]]:
    """The first of `found` grew from `given`. For each template that another one fits better: that one's
    number, and the samples that bring its times to the template's."""
    from scipy.optimize import linear_sum_assignment

    def fit(template: Shape, unit: Shape) -> tuple[float, float]:
        fits = (best_lag(template.mean, mean, unit.channels) for mean in (unit.mean, unit.track[0]))
        lag, distance = min(fits, key=lambda each: each[1])
        return unit.first - template.first - lag, distance

    shifts, distances = np.array([[fit(template, unit) for unit in found] for template in given]).T
    distances[np.diag_indices(len(given))] *= _KEPT
    pairs = zip(*linear_sum_assignment(distances), strict=True)
    return {int(own): (int(unit), float(shifts[unit, own])) for unit, own in pairs if unit != own}
