"""The target task of Hofmann et al., run in closed loop by a simulated user.

The arrow's pose is two numbers from -1 to 1: flexion slides its base, and rotation turns it.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from bench.surface.measures import DWELL_S, LOG_COLUMNS, SLACK_S, TIMEOUT_S
from bench.surface.user import FRAME, FRAME_S, FS, Floats, Forearm, User
from decomp import surface

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("Bayes", "Bayes, published", "MAV")
TYPES = {"T1": (0, 1), "T2": (1, 0), "T3": (1, 1)}
RADII_DP = {"large": 8.0, "small": 4.0}
SLIDE_DP, ARROW_DP = 120.0, 60.0
WINDOW_MS = 140.0
_SET = 4
_CALIBRATION_S, _CALIBRATION_TRIALS = 8.0, 2


def amplitude_filter(method: str, fs: float) -> Any:
    """Return an unfitted filter, by its name in the figures."""
    if method in ("MAV", "RMS"):
        return surface.MovingAmplitude(fs, kind=method.lower(), window_ms=WINDOW_MS)
    return surface.BayesAmplitude(fs) if method == "Bayes" else surface.BayesAmplitude.published(fs)


def tip(pose: Floats) -> tuple[float, float]:
    """Return the arrow's tip, which reaches 360 x 60 dp."""
    angle = pose[1] * math.pi / 2
    return SLIDE_DP * pose[0] + ARROW_DP * math.sin(angle), ARROW_DP * math.cos(angle)


def calibration(person: int) -> tuple[Floats, Floats]:
    """Return the EMG of a user who follows a cue through each DoF alone, and the cue at each frame."""
    phase = np.arange(0, _CALIBRATION_TRIALS, FRAME_S / _CALIBRATION_S)
    wave = np.sin(2 * np.pi * phase)
    sweep = np.sign(wave) * np.clip(1.5 * np.abs(wave) - 0.3, 0, 1)
    cues = np.concatenate([np.outer(sweep, dof) for dof in np.eye(2)])
    forearm = Forearm(person, seed=2 * person)
    return np.concatenate([forearm.contract(cue) for cue in cues]), cues


def run(method: str, person: int, targets_per_cell: int) -> pd.DataFrame:
    """Calibrate, attempt the targets of each type and size, and return the log.

    A person has the same muscles, behaviour and targets with every method.
    """
    import pandas as pd

    emg, cues = calibration(person)
    model = amplitude_filter(method, FS).fit(emg)
    features = _start_features(model)
    control = surface.DofNMF().fit([features(frame) for frame in emg.reshape(len(cues), FRAME, -1)], cues)
    commands, features = surface.stream(control), _start_features(model)
    forearm, user = Forearm(person, seed=2 * person + 1), User(person)

    rows, pose = [], np.zeros(2)
    for trial, (kind, size, goal) in enumerate(_targets(person, targets_per_cell)):
        centre, radius, entered = tip(goal), RADII_DP[size], math.inf
        user.notice_target()
        for frame in range(round(TIMEOUT_S / FRAME_S) + 1):
            now, position = frame * FRAME_S, tip(pose)
            rows.append((trial, now, *position, *centre, radius, kind, size))
            entered = min(entered, now) if math.dist(position, centre) <= radius else math.inf
            if now - entered >= DWELL_S - SLACK_S:
                break
            judged = user.watch(pose)
            if judged is not None and math.dist(tip(judged), centre) > radius:
                user.move(goal - judged)
            pose = commands.push(features(forearm.contract(user.effort()))[None])[0].clip(-1, 1)
    return pd.DataFrame(rows, columns=[*LOG_COLUMNS, "type", "size"]).assign(method=method, user=person)


def _start_features(model: Any) -> Callable[[Floats], Floats]:
    """Return a step from a frame of EMG to one amplitude for each channel, over the last `WINDOW_MS`."""
    amplitudes = surface.stream(model)
    if isinstance(model, surface.MovingAmplitude):
        return lambda frame: amplitudes.push(frame)[-1]
    length = round(WINDOW_MS * FS / 1000)
    recent: deque[Floats] = deque(maxlen=math.ceil(length / FRAME))

    def step(frame: Floats) -> Floats:
        recent.append(amplitudes.push(frame))
        return np.concatenate(recent)[-length:].mean(axis=0)

    return step


def _targets(person: int, per_cell: int) -> list[tuple[str, str, Floats]]:
    """Return targets in shuffled sets of one type and size, each on the other side from the last."""
    rng = np.random.default_rng([person, 3])
    sets = [
        (kind, size, min(_SET, per_cell - first))
        for kind in TYPES
        for size in RADII_DP
        for first in range(0, per_cell, _SET)
    ]
    targets, side = [], 1
    for kind, size, count in (sets[index] for index in rng.permutation(len(sets))):
        for _ in range(count):
            signs = np.array([side, side * (rng.choice([-1, 1]) if kind == "T3" else 1)])
            targets.append((kind, size, signs * TYPES[kind] * rng.uniform(0.25, 0.8, 2)))
            side = -side
    return targets
