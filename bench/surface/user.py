"""A simulated user of a myoelectric controller. It is a model, and is fitted to no person."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from simemg.surface import Carrier, forearm_synergies

Floats = NDArray[np.float64]

FS, FRAME_S, N_CHANNELS = 2000.0, 0.04, 16
FRAME = round(FS * FRAME_S)

REACTION_S, MOVEMENT_S, LOOK_S = 0.2, 0.32, 0.2
# Noise in proportion to the signal: in the size of each movement, and in the force that is held.
MOVEMENT_CV, FORCE_CV, FORCE_MEMORY_S = 0.1, 0.02, 0.3
RESTING_SD = 0.03
_MAX_EFFORT = 1.5


class Forearm:
    """Two pairs of antagonists, which turn a signed effort in two DoFs into a frame of EMG."""

    def __init__(self, person: int, seed: int) -> None:
        self._synergies = forearm_synergies(6, N_CHANNELS, seed=person)[2:]
        self._carrier = Carrier(N_CHANNELS, FS, seed=seed)
        self._rng = np.random.default_rng([seed, 1])
        self._wander = self._rng.standard_normal(4)

    def contract(self, effort: Floats) -> Floats:
        memory = math.exp(-FRAME_S / FORCE_MEMORY_S)
        self._wander = memory * self._wander + math.sqrt(1 - memory**2) * self._rng.standard_normal(4)
        activations = np.maximum(np.outer(effort, (1, -1)).ravel(), 0) * (1 + FORCE_CV * self._wander)
        return np.hypot(activations @ self._synergies, RESTING_SD) * self._carrier.draw(FRAME)


class User:
    """Watches the arrow, and corrects it with one minimum-jerk movement at a time.

    It sees the screen `REACTION_S` late. It judges the arrow's pose by its mean over `LOOK_S`, moves by the
    error unless that pose is on the target, and waits to see the result. It knows nothing of the filter.
    """

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng([seed, 2])
        self._delay, self._look = round(REACTION_S / FRAME_S), round(LOOK_S / FRAME_S)
        self._seen = deque([np.zeros(2)] * (self._delay + self._look), self._delay + self._look)
        self._plan: deque[Floats] = deque()
        self._effort, self._wait = np.zeros(2), 0
        progress = np.linspace(0, 1, round(MOVEMENT_S / FRAME_S) + 1)[1:]
        self._profile = progress**3 * (10 - 15 * progress + 6 * progress**2)

    def notice_target(self) -> None:
        self._wait = max(self._wait, self._delay)

    def watch(self, pose: Floats) -> Floats | None:
        """Take the pose on the screen. Return the pose as the user judges it, if ready to move again."""
        self._seen.append(pose)
        if self._wait:
            self._wait -= 1
            return None
        return np.mean([self._seen[index] for index in range(self._look)], axis=0)

    def move(self, error: Floats) -> None:
        step = error * (1 + MOVEMENT_CV * self._rng.standard_normal(2))
        self._plan.extend(np.clip(self._effort + np.outer(self._profile, step), -_MAX_EFFORT, _MAX_EFFORT))
        self._wait = len(self._profile) + self._delay + self._look

    def effort(self) -> Floats:
        """Return the effort for the next frame."""
        if self._plan:
            self._effort = self._plan.popleft()
        return self._effort
