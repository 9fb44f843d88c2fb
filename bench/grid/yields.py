"""What is counted in a whole muscle, where most units cannot be heard."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import simemg
from bench.scoring import agreement_matrix

RIGHT_AT, WRONG_UNDER = 90.0, 80.0  # rates of agreement, in percent
FEWEST_SPIKES = 5  # A shorter train agrees with one of so many true ones by chance.
TEMPLATES = (36, 72)  # the true ones that are given, on one channel and on several

NOTES = [
    f"Yield: the true units that a found unit agrees with at {RIGHT_AT:g} % or more, matched within 1 ms.",
    f"Wrong: trusted units that agree with no true unit at {WRONG_UNDER:g} %. A method with no verdict "
    "trusts all.",
    f"True templates: those of the sharpest active units, at most {TEMPLATES[0]} on one channel and "
    f"{TEMPLATES[1]} on several.",
]


class Verdict(NamedTuple):
    """Found units against the truth. The masks have a value for each found unit."""

    right: set[int]  # the true units that were found
    agreement: NDArray[np.float64]  # with the nearest true unit
    counted: NDArray[np.bool_]
    trusted: NDArray[np.bool_]

    @property
    def wrong(self) -> NDArray[np.bool_]:
        return self.trusted & (self.agreement < WRONG_UNDER)

    def columns(self) -> dict[str, int]:
        counts = {"units_found": self.counted, "trusted": self.trusted, "wrong": self.wrong}
        return {"yield": len(self.right)} | {name: int(mask.sum()) for name, mask in counts.items()}


def judge(found: Sequence[Any], trusted: NDArray[np.bool_], truth: Sequence[Any], fs: float) -> Verdict:
    """Set each found unit against every true one. A true unit that is found twice counts once."""
    counted = np.array([len(train) >= FEWEST_SPIKES for train in found], bool)
    agreements = agreement_matrix(found, truth, fs) * counted
    best = agreements.max(axis=0, initial=0.0)
    right = {int(agreements[:, unit].argmax()) for unit in np.flatnonzero(best >= RIGHT_AT)}
    return Verdict(right, best, counted, trusted & counted)


def trusted_of(result: Any, count: int) -> NDArray[np.bool_]:
    """The units that a method does not mark as doubtful. One that returns bare trains trusts them all."""
    return ~np.asarray(getattr(result, "doubtful", np.zeros(count)), bool)


def active(sim: simemg.Simulation) -> list[int]:
    return [unit for unit, train in enumerate(sim.spikes) if len(train) >= FEWEST_SPIKES]


def sharpest(sim: simemg.Simulation) -> list[int]:
    """The active units whose templates have the most energy in their slopes.

    Those with less than one step of the noise are left out. They cannot be heard, and mislead a search.
    """
    energy = np.square(np.diff(sim.templates, axis=1)).reshape(len(sim.templates), -1).sum(axis=1)
    audible = [unit for unit in active(sim) if energy[unit] > 2 * sim.noise_sd**2]
    return sorted(sorted(audible, key=lambda unit: -energy[unit])[: TEMPLATES[sim.signal.ndim > 1]])
